"""The assignment of a page, against trying every one."""

import random
from itertools import product

import pytest

from adalloc.serving.pages.assignment import Rules, Slate, are_competitors, assign, compute_gain


def draw_page(rng):
    bids = range(6)
    rules = Rules(
        [rng.choice([0, 0, 1, 2, 3]) for _ in bids],
        [rng.choice([-1, -1, 0]) for _ in bids],
        [bid == 0 and rng.random() < 0.5 for bid in bids],
    )
    limits = [rng.choice([1, 2, 9]) for _ in bids]
    listed = [
        sorted(
            (
                (rng.uniform(-2 * rules.roadblocks[bid], 5), bid)
                for bid in bids
                if rng.random() < 0.6
            ),
            reverse=True,
        )
        for _ in range(rng.randint(1, 4))
    ]
    return listed, limits, rules


def is_allowed(chosen, listed, limits, rules):
    won = [entry[1] for entry in chosen if entry]
    covered = sum(any(bid == 0 for _, bid in entries) for entries in listed)
    return (
        all(won.count(bid) <= limits[bid] for bid in won)
        and not any(are_competitors(rules, one, other) for one in won for other in won)
        and not (rules.roadblocks[0] and 0 < won.count(0) < covered)
    )


def fill(listed, limits, rules, tier_of=lambda bid: 2):
    entries = [entry for each in listed for entry in each]
    first = [sum(map(len, listed[:at])) for at in range(len(listed) + 1)]
    bids = [bid for _, bid in entries]
    work = ([0] * (len(listed) + 1) for _ in range(5))
    gains = [gain for gain, _ in entries]
    slate = Slate(first, bids, list(map(tier_of, bids)), gains, [limits[b] for b in bids], *work)
    assign(slate, len(listed), rules)
    return [entries[won] if won >= 0 else None for won in slate.winners[: len(listed)]]


def gain_of(chosen):
    return sum(entry[0] for entry in chosen if entry)


def test_a_short_page_gets_the_best_assignment_that_keeps_the_rules():
    rng = random.Random(1)
    for _ in range(400):
        page = draw_page(rng)
        every = product(*([*entries, None] for entries in page[0]))
        best = max(gain_of(chosen) for chosen in every if is_allowed(chosen, *page))
        assert is_allowed(chosen := fill(*page), *page)
        assert gain_of(chosen) == pytest.approx(best)


def test_a_higher_tier_is_seated_first_whatever_the_gains():
    rules = Rules([1, 1], [-1, -1], [False, False])
    chosen = fill([[(9, 1), (0.1, 0)], [(9, 1)]], [1, 9], rules, lambda bid: 1 + bid)
    assert chosen == [(0.1, 0), None]


def test_a_long_page_is_filled_within_the_rules():
    bids = range(60)
    rules = Rules([1 << bid // 2 for bid in bids], [-1] * 60, [False] * 60)
    listed = [[(100 - bid - place / 100, bid) for bid in bids] for place in range(50)]
    chosen = fill(listed, [1] * 60, rules)
    assert is_allowed(chosen, listed, [1] * 60, rules)
    assert sum(map(bool, chosen)) == 30


def test_against_an_unknown_price_a_higher_offer_and_a_cheaper_placement_gain_more():
    offers = [compute_gain(2, 0, offer, 1.5, False) for offer in (0, 1e-300, 0.5, 1.5, 9, 1e15)]
    assert offers == sorted(offers)
    assert offers[0] > 0
    assert compute_gain(2, 0, 2, 1, False) > compute_gain(2, 0, 2, 3, False)
