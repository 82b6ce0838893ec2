"""Small policies, problems and impressions for the dispatch tests."""

from datetime import UTC, datetime, timedelta

import numpy as np

from adalloc.compiled import resolve
from adalloc.schema import parse_problem
from adalloc.supply.source import Source

START = datetime(2027, 3, 1, tzinfo=UTC)
NOON = "2027-03-01T12:00:00Z"
VALUES = ["a", " A", "b", "Straße", "STRASSE", "", 0, 1, True, 2, "2", 2.0, 2.5, "-3", "1e1"]
NAMES = ["x", " X", "y", "z"]


def policy_of(lines, waterfalls, spare=(), periods=1, channels=(None,)):
    """The same waterfalls in every channel and day. A line may be a bare bid id."""
    days = [(START + timedelta(days=day)).isoformat() for day in range(periods + 1)]
    period = {"waterfalls": waterfalls, "spare": list(spare)}
    return {
        "format": 1,
        "timezone": "UTC",
        "period_starts": days[:-1],
        "end": days[-1],
        "lines": [{"bid": line} if isinstance(line, str) else line for line in lines],
        "channels": [
            {"id": f"c{index}", "targeting": targeting, "periods": [period] * periods}
            for index, targeting in enumerate(channels)
        ],
    }


def in_order(*lines, rates=None):
    return [{"fraction": 1, "lines": list(lines), "rates": rates}]


def problem_of(bids, rows=(({}, 1000),), periods=1, users=None, **fields):
    rows = [{"features": features, "impressions": count} for features, count in rows]
    return {
        "horizon": {"start": "2027-03-01", "periods": periods},
        "supply": {"kind": "table", "rows": rows, "impressions_per_user": users},
        "bids": bids,
        **fields,
    }


def book_and_rows(problem, also=None):
    problem = parse_problem(problem)
    return resolve(problem), Source(problem, also=also).rows()


def random_tree(random, depth=3):
    kind = random.choice(["in", "in", "range"] + ["all", "any", "not"] * depth)
    if kind == "in":
        return {"feature": random.choice(NAMES), "in": random.sample(VALUES, random.randint(0, 6))}
    if kind == "range":
        operators = random.sample(["gte", "gt", "lte", "lt"], random.randint(1, 2))
        return {"feature": random.choice(NAMES)} | {op: random.randint(0, 3) for op in operators}
    if kind == "not":
        return {"not": random_tree(random, depth - 1)}
    return {kind: [random_tree(random, depth - 1) for _ in range(random.randint(0, 3))]}


def random_features(random):
    def held():
        several = random.sample([*VALUES, None], random.randint(0, 3))
        return several if random.random() < 0.2 else random.choice([*VALUES, None])

    return {name: held() for name in NAMES if random.random() < 0.7}


def random_policy(random, bids=6):
    """Twice as many lines as bids, with rates, repeats and spare lines, in two channels."""
    lines = [{"bid": f"b{i % bids}", "targeting": random_tree(random, 2)} for i in range(2 * bids)]
    waterfalls = [
        {
            "fraction": fraction,
            "lines": random.choices(range(len(lines)), k=5),
            "rates": random.choices([0, 0.3, 0.7, 1], k=5),
        }
        for fraction in (0.5, 0.3, 0.1)
    ]
    split = random_tree(random, 1)
    spare = random.sample(range(len(lines)), 3)
    policy = policy_of(lines, waterfalls, spare, channels=(split, {"not": split}))
    policy["channels"][1]["periods"] = [{"waterfalls": waterfalls[1:]}]
    return policy


def assert_within_sampling_error(counts, expected):
    """Five standard deviations, and a little more for the smallest counts."""
    counts, expected = np.asarray(counts, float), np.asarray(expected, float)
    assert (np.abs(counts - expected) <= 5 * np.sqrt(expected) + 4).all(), (counts, expected)
