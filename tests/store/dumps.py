"""A store as a list of Redis commands, and the command that writes a release's fixture.

    python -m tests.store.dumps tests/store/fixtures/books-RELEASE.json

`test_format.py` opens every such file, and expects what `fill` has put in it.
"""

import base64
import contextlib
import json
import sys
import tempfile
from pathlib import Path

from adalloc.store import Store, keys
from tests.books import RunningBook, ok, tiny_problem
from tests.running import Up, until

LATE = "2027-03-02T23:59"
CAPPED = {"id": "capped", "cpm": 9, "end": "2027-03-02", "max_impressions": 900}


def load(redis, dump):
    """Each entry is a Redis command; an argument that is not text is in base64."""
    with redis.pipeline() as pipe:
        for command in json.loads(dump.read_text()):
            pipe.execute_command(
                *(base64.b64decode(a["base64"]) if isinstance(a, dict) else a for a in command)
            )
        pipe.execute()


def commands(redis):
    """Without what belongs to running processes."""
    for key in sorted(redis.scan_iter(f"{keys.PREFIX}*")):
        if key.startswith(keys.workers("").encode()):
            continue
        match redis.type(key):
            case b"string":
                command = ["SET", key, redis.get(key)]
            case b"hash":
                command = ["HSET", key, *(x for pair in redis.hgetall(key).items() for x in pair)]
            case b"list":
                command = ["RPUSH", key, *redis.lrange(key, 0, -1)]
            case b"set":
                command = ["SADD", key, *redis.smembers(key)]
            case _:
                scored = redis.zrange(key, 0, -1, withscores=True)
                command = ["ZADD", key, *(x for member, score in scored for x in (score, member))]
        yield list(map(_spelt, command))


def _spelt(argument):
    try:
        return argument.decode() if isinstance(argument, bytes) else argument
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(argument).decode()}


def fill(up):
    """A named job, its policy, and a book with every kind of record that a book has."""
    days = [f"2027-02-{day},US,400,0.4" for day in range(15, 29)]
    report = "\n".join(["date,geo,impressions,revenue", *days])
    stored = ok(up.client.post("/v1/supplies?name=february.csv", content=report))["id"]
    bids = [CAPPED, {"id": "gone", "cpm": 3}, {"id": "resting", "cpm": 2}]
    problem = tiny_problem(*bids) | {
        "supply": {"kind": "stored", "id": stored, "market_prices": True}
    }
    job = up.post(problem, params={"name": "March", "warning": "Row 9 has no price."})
    up.wait(job)
    ok(up.client.put("/v1/policies/live", json={"job": job}))

    book = RunningBook(up, "march")
    book.put("", {"job": job, "plan_every": None})
    book.plan()
    for hour in ("01", "22"):
        book.decide(
            300, f"2027-03-01T{hour}:00", exclude=["capped", "gone", "resting"], market_cpm=2
        )
    book.put(
        "/deliveries/east", {"as_of": "2027-03-02", "delivered": {"capped": [500], "gone": [40]}}
    )
    ok(book.client.delete(f"{book.url}/bids/gone"))
    book.put("/bids/resting", {"paused": True})
    book.plan("2027-03-02T23:00")
    assert book.decide(100, LATE, market_cpm=0) == {"capped": 100}
    until(lambda: book.bid("capped")["delivered"] == 600)


def write(path):
    with tempfile.TemporaryDirectory() as folder, Up(Path(folder)) as up:
        fill(up.ready())
        with contextlib.closing(Store(up.part("api").environ()["ADALLOC_REDIS_URL"])) as store:
            lines = ",\n".join(map(json.dumps, commands(store.redis)))
    with path.open("x") as file:  # a fixture is never written again
        file.write(f"[\n{lines}\n]\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
