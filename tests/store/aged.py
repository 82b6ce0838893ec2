"""Writes the fixture of books older than 35 days, and what the release that wrote them showed.

Run it in a checkout of that release: `python PATH/aged.py PATH/fixtures/aged-RELEASE`.
"""

import contextlib
import json
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

from adalloc.store import Store
from tests.books import START, RunningBook, ok, tiny_problem
from tests.running import Up, until
from tests.store.dumps import commands

AGE = 70


def day(number):
    return (date.fromisoformat(START) + timedelta(number)).isoformat()


def fill(up):
    """One book counts its decisions, and one the reports of two servers beside a progress."""
    history = "\n".join(["date,geo,impressions", *(f"{day(n)},US,400" for n in range(-14, 0))])
    supply = {"kind": "stored", "id": ok(up.client.post("/v1/supplies", content=history))["id"]}
    bids = [
        {"id": "capped", "cpm": 9, "max_impressions": 400},
        {"id": "clicks", "cpc": 2, "ctr": 0.003, "campaign": "acme"},
        {
            "id": "short",
            "cpm": 4,
            "end": day(9),
            "guarantee": {"impressions": 900, "penalty_cpm": 2},
        },
        {"id": "late", "cpm": 3, "start": day(20)},
        {"id": "gone", "cpm": 2},
        {"id": "banner", "sponsorship": {"share": 0.01, "cost_per_day": 1}},
    ]
    problem = tiny_problem(*bids) | {"supply": supply, "campaigns": [{"id": "acme", "budget": 90}]}
    decided, reported = RunningBook(up, "decided"), RunningBook(up, "reported")
    decided.put("", {"problem": problem, "plan_every": None})
    for number in range(0, AGE, 10):
        decided.plan(day(number))
        for later in (0, 1, 3):
            for exclude in ([], ["capped"], ["capped", "clicks", "short", "late"]):
                decided.decide(10, f"{day(number + later)}T23:59", market_cpm=0, exclude=exclude)
    progress = {"period": 2, "delivered": {"capped": [30, 30], "gone": 50}}
    settings = {"counts": "reports", "plan_every": None}
    reported.put("", {"problem": problem | {"progress": progress}} | settings)
    for last in (AGE - 20, AGE):
        rows = [
            f"{day(n)},{bid},{10 + n % 3}"
            for n in range(1 if last < AGE else AGE - 20, last)
            for bid in ("capped", "clicks", "short", "late", "gone")
        ]
        text = "\n".join(["date,line item,impressions", *rows])
        reported.plan(day(last))
        ok(reported.client.put(f"{reported.url}/deliveries/east", content=text))
    reported.put("/deliveries/west", {"as_of": day(AGE), "delivered": {"clicks": [7] * AGE}})
    for book in (decided, reported):
        ok(book.client.delete(f"{book.url}/bids/gone"))
        book.plan(day(AGE))
        until(lambda book=book: not book.summary()["planning"])
    return {book.name: book.get("?problem=false") for book in (decided, reported)}


def write(stem):
    with tempfile.TemporaryDirectory() as folder, Up(Path(folder)) as up:
        shown = fill(up.ready())
        with contextlib.closing(Store(up.part("api").environ()["ADALLOC_REDIS_URL"])) as store:
            for job in ok(up.client.get("/v1/jobs?limit=100"))["jobs"]:
                up.client.delete(f"/v1/jobs/{job['id']}")  # Those that decide are refused.
            lines = ",\n".join(map(json.dumps, commands(store.redis)))
    figures = {
        name: {
            "earned": book["earned"],
            "bids": {bid["id"]: [bid["delivered"], bid["spend"]] for bid in book["bids"]},
        }
        for name, book in shown.items()
    }
    with Path(f"{stem}.json").open("x") as dump, Path(f"{stem}.shown.json").open("x") as file:
        dump.write(f"[\n{lines}\n]\n")
        json.dump(figures, file, indent=1)


if __name__ == "__main__":
    write(sys.argv[1])
