"""The ledger, against a list of impressions that is added up anew at every step."""

from random import Random

import pytest

import adalloc
from adalloc.serving.ledger import Ledger
from adalloc.serving.pacing.plan import DeliveryPlan
from tests.problems import bid, problem

BIDS = [
    bid("capped", cpm=4, max_impressions=25, campaign="shared"),
    bid("daily", cpm=2, daily_impressions=8, campaign="shared"),
    bid("short", cpm=3, periods=[1, 1]),
]
BUDGET = 0.12


@pytest.fixture(scope="module")
def plan():
    data = problem(*BIDS, periods=3, campaigns=[{"id": "shared", "budget": BUDGET}])
    return DeliveryPlan(adalloc.solve(data).policy)


def count(entries, bid, period=None):
    return sum(n for b, p, n in entries if b == bid and period in (None, p))


def find_room(entries, bid, period):
    money = 1000 * BUDGET - 4 * count(entries, 0) - 2 * count(entries, 1)
    return [
        min(25 - count(entries, 0), money / 4),
        min(8 - count(entries, 1, period), money / 2),
        float("inf") if period == 1 else -count(entries, 2, period),
    ][bid]


@pytest.mark.parametrize("seed", range(10))
def test_reservations_hold_their_place_until_they_are_confirmed_or_released(plan, seed):
    random, ledger, delivered, held = Random(seed), Ledger(plan), [], []
    for _ in range(150):
        line, period, step = random.randrange(3), random.randrange(3), random.random()
        owner = plan.owners[line]
        if step < 0.5 and ledger.has_room(owner, period):
            held.append(ledger.reserve(line, period, random.choice([1, 3])))
            assert ledger.has_room(owner, period, 0)
        elif step < 0.9 and held:
            reservation = held.pop(random.randrange(len(held)))
            (ledger.confirm if step < 0.7 else ledger.release)(reservation)
            delivered += [reservation[1:]] * (step < 0.7)
        elif step < 0.95:
            ledger.record(owner, period, 1)
            delivered.append((owner, period, 1))
        else:
            ledger.reset(ledger.delivered)
        every = delivered + [reservation[1:] for reservation in held]
        for each, when in ((b, p) for b in range(3) for p in range(3)):
            assert ledger.room(each, when) == pytest.approx(find_room(every, each, when), abs=1e-9)
            assert ledger.delivered[each, when] == count(delivered, each, when)
