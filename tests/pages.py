"""Pages and their events, for a book over HTTP and for one in this process alike."""

from collections import Counter

from adalloc import AdServer
from tests.books import START, RunningBook, ok

NOON = f"{START}T12:00:00"


def page(*markets, user=None, time=NOON, sizes=None, **features):
    """A request with one placement for each market price; None is a price that is not told."""
    placements = [
        {"id": f"p{at}", "market_cpm": market, "sizes": sizes and sizes[at]}
        for at, market in enumerate(markets)
    ]
    return {
        "user": user,
        "time": time,
        "features": {"geo": "US"} | features,
        "placements": placements,
    }


def winners(answers):
    return [answer["bid"] for answer in answers]


def events(kind, answers, time=NOON, **fields):
    return [{"token": answer["token"], "kind": kind, "time": time} | fields for answer in answers]


class Pages:
    def request(self, request):
        return self.request_ads([request])[0]

    def show(self, request):
        """The winners, once each placement has rendered."""
        answers, time = self.request(request), request["time"]
        won, unsold = ([a for a in answers if bool(a["bid"]) == is_won] for is_won in (True, False))
        self.count_events(events("impression", won, time) + events("market", unsold, time))
        return winners(answers)

    def tally(self, requests):
        return Counter(bid for request in requests for bid in self.show(request))


class LocalPages(Pages, AdServer):
    @classmethod
    def opened(cls, problem, **settings):
        server = cls(problem, **settings)
        server.first_plan = server.plan(problem["horizon"]["start"])
        return server


class ServedPages(Pages, RunningBook):
    @classmethod
    def opened(cls, served, problem, **settings):
        return super().opened(served, problem, **{"counts": "events"} | settings)

    def post(self, route, **body):
        return self.client.post(f"{self.url}/{route}", json=body)

    def request_ads(self, requests):
        return [
            each["placements"]
            for each in ok(self.post("ad-requests", requests=requests))["requests"]
        ]

    def count_events(self, given):
        return ok(self.post("events", events=given))

    @property
    def counts(self):
        return {
            bid["id"]: {name: bid[name] for name in ("delivered", "viewable", "clicks")}
            for bid in self.get()["bids"]
        }
