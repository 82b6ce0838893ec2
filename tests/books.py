"""A book over HTTP, as its owner and its ad servers use it."""

import uuid
from collections import Counter

from tests.running import until

START = "2027-03-01"


def tiny_problem(*bids, periods=4, start=START, daily=1_000):
    """A thousand impressions a day from each of the US and Canada."""
    rows = [{"features": {"geo": geo}, "impressions": daily} for geo in ("US", "CA")]
    return {
        "horizon": {"start": start, "periods": periods},
        "supply": {"kind": "table", "rows": rows},
        "bids": list(bids),
        "market_cpm": 1,
    }


def ok(response):
    assert response.is_success, response.text
    return response.json() if response.content else None


class RunningBook:
    def __init__(self, served, name=None):
        self.served, self.client = served, served.client
        self.name = name or f"book-{uuid.uuid4().hex[:8]}"
        self.url = f"/v1/books/{self.name}"

    @classmethod
    def opened(cls, served, problem, **settings):
        """With no schedule unless one is given, and with its first plan."""
        book = cls(served)
        book.put("", {"problem": problem, "plan_every": None} | settings)
        if settings.get("plan_every"):
            book.settled()
        else:
            book.plan()
        return book

    def put(self, path, body, **request):
        return ok(self.client.put(self.url + path, json=body, **request))

    def get(self, path=""):
        return ok(self.client.get(self.url + path))

    def ask(self, at=None):
        """The job, once it has ended."""
        return self.served.wait(ok(self.client.post(f"{self.url}/plans", json={"at": at}))["id"])

    def plan(self, at=None):
        """The problem that was planned, with the plan as `plan`."""
        job = self.ask(at)
        assert job["status"] == "succeeded", job
        problem, plan = (
            ok(self.client.get(f"/v1/jobs/{job['id']}/{p}")) for p in ("problem", "plan")
        )
        return problem | {"plan": plan}

    def summary(self):
        return next(b for b in ok(self.client.get("/v1/books"))["books"] if b["name"] == self.name)

    def settled(self):
        """The book, once its plan knows of every edit."""
        until(lambda: (summary := self.summary())["up_to_date"] and not summary["planning"])
        return self.get()

    def jobs(self):
        listed = ok(self.client.get("/v1/jobs?limit=1000"))["jobs"]
        return [job for job in listed if job["book"] == self.name]

    def decide(self, count, time=f"{START}T12:00", geo="US", **fields):
        """How many each bid won."""
        impressions = [{"features": {"geo": geo}, "time": time} | fields] * count
        reply = ok(self.client.post(f"{self.url}/decisions", json={"impressions": impressions}))
        return Counter(decision["bid"] for decision in reply["decisions"])

    def bid(self, bid):
        return next(each for each in self.get()["bids"] if each["id"] == bid)

    def warnings(self):
        return {warning["kind"]: warning["detail"] for warning in self.get()["warnings"]}
