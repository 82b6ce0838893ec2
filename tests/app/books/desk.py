"""A book's offloaded tasks, called in this process on a real store. It never plans."""

import json
import uuid
from datetime import date, timedelta

from adalloc.store.books.ledger import count_field
from adalloc.store.keys import BookKeys
from adalloc.supply.files import read_supply
from app.books.editing import BookEdits
from app.books.reading import BookReadings
from app.books.reporting import BookReports
from app.settings import Settings
from tests.books import START


def day(number):
    return (date.fromisoformat(START) + timedelta(number)).isoformat()


def codes(reply):
    return [notice["code"] for notice in reply["notices"]]


class Desk:
    def __init__(self, url, folder):
        self._url, self._file, self.name = url, folder / "body", uuid.uuid4().hex
        self.restart()

    def restart(self):
        settings = Settings(redis_url=self._url)
        self._edits, self._readings = BookEdits(settings), BookReadings(settings)
        self._reports, self.store = BookReports(settings), settings.open_store()

    def close(self):
        for task in (self._edits, self._readings, self._reports):
            task._store.close()
        self.store.close()

    def open(self, *bids, rolls=False, horizon=(), **problem):
        supply = {"kind": "table", "rows": [{"features": {"geo": "US"}, "impressions": 1_000}]}
        if rolls:
            supply = {"kind": "stored", "id": self._store_supply()}
        horizon = {"start": START, "periods": 14 if rolls else 90} | dict(horizon)
        problem = {"horizon": horizon, "supply": supply, "bids": list(bids)} | problem
        self.edit("put_book", {"problem": problem, "counts": "reports", "plan_every": None})
        return self

    def _store_supply(self):
        self._file.write_text("date,geo,impressions\n2027-02-01,US,900\n2027-02-02,US,800\n")
        supply = read_supply(self._file)
        return self.store.supplies.add(supply.to_bytes(), supply.reading.model_dump(mode="json")).id

    def edit(self, task, body=None, price_from=None, **arguments):
        target = {"name": self.name, "if_match": None, "if_none_match": None, "preview": False}
        if body is not None:
            self._file.write_text(json.dumps(body))
            arguments["body"] = {"path": self._file, "content_type": "", "encoding": ""}
        reply = getattr(self._edits, task)(target | {"price_from": price_from}, **arguments)
        return json.loads(reply.partition(b"\n")[2])

    def put_bid(self, bid, price_from=None):
        return self.edit("put_bid", bid, price_from, bid_id=bid["id"])

    def put_bids(self, *bids, price_from=None):
        return self.edit("put_bids", {"bids": list(bids)}, price_from)

    def send(self, text, source="east", complete=False, preview=False, **options):
        self._file.write_text(text if isinstance(text, str) else json.dumps(text))
        arguments = self.name, source, self._file, "", options, complete, preview
        return json.loads(self._reports.add_deliveries(*arguments))

    def report(self, *rows, header="date,line item,impressions", **options):
        """Each row begins with the number of its day, or with a time."""
        cells = [[day(when) if isinstance(when, int) else when, *rest] for when, *rest in rows]
        return self.send(
            "\n".join([header, *(",".join(map(str, row)) for row in cells)]), **options
        )

    def count(self, bid, number, amount, kind="d"):
        """Counts as a replica does."""
        moment = self.store.books.get(self.name).periods.seconds(day(number))
        field = count_field(kind, bid, int(moment))
        self.store.redis.hincrby(BookKeys(self.name).recent, field, amount)

    def show(self):
        return json.loads(self._readings.show_book(self.name, True).partition(b"\n")[2])

    def figures(self, field="delivered"):
        found = {bid["id"]: bid[field] for bid in self.show()["bids"]}
        return {bid: round(n, 6) if isinstance(n, float) else n for bid, n in found.items()}

    def statement(self, month="2027-03"):
        return json.loads(self._readings.show_statement(self.name, month, None))

    def lines(self, field, month="2027-03"):
        return {line["bid"]: line[field] for line in self.statement(month)["lines"]}
