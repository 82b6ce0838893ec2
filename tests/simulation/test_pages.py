"""Contenders on a log's own pages and users, and the bound that they are measured against."""

from collections import Counter, defaultdict
from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import milp

import adalloc
from adalloc.schema.notice import notice_of
from adalloc.simulation.comparison import simulate
from adalloc.simulation.pages import traffic as page_traffic
from adalloc.simulation.pages.bound import find_bound
from adalloc.simulation.pages.hindsight import write_programme
from adalloc.simulation.pages.scoring import MARKET
from adalloc.supply.files import read_supply
from benchmarks.pages import open_backtest
from benchmarks.visitors import PageSeason, page_season

DAY = 86_400
BOX = [{"id": "box", "size": "300x250", "html": "<p>An ad</p>"}]


def list_faults(bids, traffic, winners):
    """A plain model of the terms that hold for each user and page."""
    views, seen, pages = traffic.views, Counter(), defaultdict(list)
    sizes = views.columns["size"]
    for at in np.flatnonzero(winners != MARKET):
        bid, day = bids[winners[at]], views.time[at] // DAY
        pages[traffic.page[at]].append(bid)
        if "creatives" in bid and sizes.cells[sizes.codes[at]] != ("300x250",):
            yield "size"
        for cap in bid.get("frequency_caps", ()):
            window = {"day": day, "week": (day + 3) // 7, "flight": 0}[cap["per"]]
            seen[key := (bid["id"], views.user[at], cap["per"], window)] += 1
            if seen[key] > cap["impressions"]:
                yield "frequency cap"
    for page, won in pages.items():
        rendered = traffic.rendered[traffic.first[page] : traffic.first[page + 1]].sum()
        for bid in won:
            if won.count(bid) > bid.get("max_per_page", 99):
                yield "limit for a page"
            if bid.get("roadblock") and won.count(bid) != rendered:
                yield "roadblock"
        for one, other in combinations(won, 2):
            if one is not other and {*one.get("exclusions", ())} & {*other.get("exclusions", ())}:
                yield "exclusion"
    for index, bid in enumerate(bids):
        most = bid.get("max_impressions", bid.get("guarantee", {}).get("impressions", np.inf))
        if (winners == index).sum() > most:
            yield "cap"


def test_an_oversold_book_comes_near_hindsight_beats_the_pacer_and_passes_no_cap():
    """Hindsight also knows what will render, which on so few pages is worth some per cent."""
    made = page_season(2, bids=16, days=3, daily=3000, booked=1.3, drifts=False)
    test = open_backtest(made)
    runs = test.run_book(1), test.run_pacer()
    book, pacer = np.array([test.score(r).valuation.value for r in runs]) / test.find_hindsight()
    assert pacer < book <= 1
    assert book > 0.935
    for winners in runs:
        assert not list(list_faults(made.problem["bids"], test.traffic, winners))


def test_the_search_for_hindsight_ends_just_above_an_exact_solve():
    test = open_backtest(page_season(2, bids=12, days=2, daily=500, booked=1.3))
    programme = write_programme(test.scorer, test.scorer.instance.bids)
    constant, gains, matrix, limits, binaries = programme
    exact = milp(
        -gains,
        integrality=np.isin(np.arange(len(gains)), binaries),
        bounds=(0, 1),
        constraints=(matrix, -np.inf, limits),
        options={"mip_rel_gap": 0},
    )
    assert 1 - 1e-9 <= find_bound(programme) / (constant - exact.fun) <= 1.002


@pytest.fixture(scope="module")
def tiny():
    return page_season(3, bids=1, days=1, daily=300)


@pytest.mark.parametrize("seed", range(6))
def test_no_seating_that_keeps_the_terms_earns_more_than_hindsight(tiny, seed):
    random = np.random.default_rng(seed)
    first = random.choice(np.flatnonzero(np.diff(tiny.ahead.page, prepend=-1))[:100])
    once = [{"per": "day", "impressions": 1}]
    terms = [
        {"cpm": 3, "frequency_caps": once, "exclusions": ["cars"]},
        {"vcpm": 5, "viewability": 0.5, "budget": 0.01, "max_per_page": 1, "exclusions": ["cars"]},
        {"cpm": 2, "roadblock": True, "guarantee": {"impressions": 3, "penalty_cpm": 2}},
        {"bonuses": [{"impressions": 2, "payment": 0.008}], "creatives": BOX},
    ]
    bids = [{"id": f"b{at}"} | terms[at] for at in random.permutation(4)[:3]]
    made = PageSeason(
        tiny.problem | {"bids": bids}, tiny.history, tiny.ahead.take(first + np.arange(5))
    )
    test = open_backtest(made)
    choices = [range(MARKET, 3 if shown else 0) for shown in test.traffic.rendered]
    valid = (
        w for w in map(np.array, product(*choices)) if not any(list_faults(bids, test.traffic, w))
    )
    best = max(test.score(winners).valuation.value for winners in valid)
    assert best - 1e-9 <= test.find_hindsight() <= 1.25 * best


def write_pages(path, columns="user_id,page_view_id", days=(1,)):
    """Each day, 40 users see 3 pages with a wide placement that is viewed and a box that is not."""
    lines = [f"time,{columns},size,viewable,revenue"]
    for day, user, page in product(days, range(40), range(3)):
        time = f"2027-03-{day:02}T{user // 2:02}:{user % 2}{page}:07"
        ids = f"u{user},p{day}-{user}-{page}"
        lines += [f"{time},{ids},728x90,1,0.001", f"{time},{ids},300x250,0,0.001"]
    path.write_text("\n".join(lines))
    return read_supply(path)


def simulate_on(log, bids, has_log=True, **settings):
    problem = {
        "horizon": {"start": "2027-03-01", "periods": 1},
        "supply": {"kind": "stored", "id": "log", "market_prices": True},
        "bids": bids,
    }
    policy = adalloc.solve(problem, supply=log).policy
    return simulate(problem, policy, supply=log, log=log if has_log else None, **settings)


@pytest.mark.parametrize(
    ("bids", "sold", "value"),
    [
        ([{"cpm": 5, "max_per_page": 1}], 120, 0.72),
        ([{"cpm": 5, "frequency_cap": 2}], 80, 0.56),
        (
            [{"cpm": 5, "creatives": BOX, "exclusions": ["a"]}, {"cpm": 2, "exclusions": ["a"]}],
            120,
            0.72,
        ),
        ([{"vcpm": 10, "viewability": 0.9, "max_per_page": 1}], 120, 1.32),
    ],
)
def test_every_contender_keeps_a_logs_pages_users_and_views(tmp_path, bids, sold, value):
    bids = [{"id": f"b{at}"} | bid for at, bid in enumerate(bids)]
    found = simulate_on(write_pages(tmp_path / "log.csv"), bids, plans_a_day=1)
    outcomes = {each.name: each for each in (*found.running, *found.outcomes)}
    assert list(outcomes) == ["book", "pacer", "policy", "highest_price_first"]
    assert found.pages == 120
    assert found.hindsight == pytest.approx(value, rel=2e-3)
    for each in outcomes.values():
        assert (each.sold, each.value) == pytest.approx((sold, value)), each.name


def test_a_large_log_is_served_as_a_sample_of_whole_users(tmp_path, monkeypatch):
    monkeypatch.setattr(page_traffic, "MOST_PLACEMENTS", 120)
    bids = [{"id": "a", "cpm": 5, "frequency_cap": 2}]
    found = simulate_on(write_pages(tmp_path / "log.csv"), bids, plans_a_day=1)
    assert found.running[0].sold == pytest.approx(80, abs=4)
    assert "log_sampled" in [notice.code for notice in found.notices]


def test_without_pages_it_says_that_no_page_rule_is_kept_but_sizes_are(tmp_path):
    bids = [{"id": "a", "cpm": 5, "max_per_page": 1, "creatives": BOX}]
    found = simulate_on(write_pages(tmp_path / "log.csv"), bids, has_log=False)
    assert notice_of(found.warnings[0]).code == "page_rules_not_kept"
    assert found.pages is None
    assert [each.sold for each in found.outcomes] == pytest.approx([found.supply / 2] * 3)
