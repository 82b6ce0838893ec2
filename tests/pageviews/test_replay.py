"""The compiled replay and serving each list a page's candidates, and must choose alike."""

import random
from collections import Counter
from datetime import UTC, datetime

import numpy as np
import pytest

import adalloc
from adalloc.pageviews.solving import PagePlanner
from adalloc.schema import parse_problem
from adalloc.schema.ad_requests import AdRequest
from adalloc.serving.pacing.offers import Offers, sort_lines
from adalloc.serving.pages.server import PageServer
from adalloc.serving.pages.users import write_entry

DAYS = 2


def draw_bid(number, rng):
    bid = {"id": f"b{number}", "cpm": round(rng.uniform(1, 4), 3)}
    bid["targeting"] = rng.choice([None, "place = top", "place != top", "geo = US"])
    if number < 2:
        return bid | {"roadblock": True, "cpm": 2.6 + number / 9}
    bid |= rng.choice(
        [{"frequency_cap": 3}, {"max_per_page": 1}, {"max_per_page": 2, "frequency_cap": 4}]
    )
    bid |= rng.choice([{}, {"exclusions": [rng.choice("xy")], "advertiser": rng.choice("pqr")}])
    return bid | rng.choice([{}, {"frequency_caps": [{"impressions": 2, "per": "day"}]}])


@pytest.mark.parametrize("seed", range(3))
def test_a_replay_at_fixed_offers_gives_each_bid_what_serving_does(tmp_path, seed):
    rng, lines = random.Random(seed), ["time,user_id,page_view_id,geo,place,revenue"]
    for number in range(600):
        time = f"2027-03-0{1 + number // 300}T{number % 300 * 24 // 300:02}:{number % 60:02}:00"
        who = f"{time},u{rng.randrange(40)},v{number},{rng.choice(['US', 'CA'])}"
        places = rng.sample(["top", "side", "foot", "end"], rng.randint(1, 4))
        lines += [f"{who},{place},{rng.uniform(0.0005, 0.004):.7f}" for place in places]
    (path := tmp_path / "log.csv").write_text("\n".join(lines))
    problem = {
        "horizon": {"start": "2027-03-01", "periods": DAYS},
        "supply": {"kind": "stored", "id": "log", "market_prices": True},
        "bids": [draw_bid(number, rng) for number in range(12)],
        "options": {"counts": "events"},
    }
    planner = PagePlanner(parse_problem(problem), adalloc.read_supply(path))
    policy, sample = planner.solve().policy, planner.sample
    replay, pages = planner.open_replay(policy), PageServer(policy, "events")
    replay.pages.weight[:] = 1
    plan = replay.plan
    bidding = replay.bid(np.tile(plan.price, (DAYS, 1)), np.full((DAYS, len(plan.ids)), np.inf))
    replayed = replay.serve_fixed(replay.ahead, bidding).won.sum(axis=1)

    def offer_prices(ledger, period, time):
        return Offers(sort_lines(ledger, period, plan.price[plan.line_bid], plan.owed), 0, {}, {})

    pages.server.pacing, views = offer_prices, sample.views
    won, records = Counter(), {}
    for first, after in zip(sample.first, sample.first[1:], strict=False):
        placements = [
            {
                "id": str(at),
                "market_cpm": float(views.cpm[at]),
                "features": {name: c.cells[c.codes[at]][0] for name, c in views.columns.items()},
            }
            for at in range(first, after)
        ]
        second, user = int(views.time[first]), views.user[first]
        request = AdRequest(time=datetime.fromtimestamp(second, UTC), placements=placements)
        for win in filter(
            None, pages.reserve(pages.reader.read([request], 0)[0], records.get(user, b""))
        ):
            won[win.bid] += 1
            records[user] = records.get(user, b"") + write_entry(win.bid, second, None)
    assert len(won) > 5
    assert [won[bid] for bid in plan.ids] == pytest.approx(replayed.tolist(), abs=3)
