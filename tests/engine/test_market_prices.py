"""Rows with market prices of their own, against the exact optimum and the dispatch rule."""

import random

import numpy as np
import pytest

import adalloc
from tests.engine.audit import close, turnover
from tests.engine.contract import Contract, holds
from tests.engine.exact import optimum
from tests.engine.random_problems import every_term, per_impression
from tests.problems import bid, fault, guarantee, problem, row, with_options

PRICES = [0, 0.4, 1, 2.5, 3, 6.5]
SPREAD = [row(500, geo="US") | {"market_cpm": cpm} for cpm in (0.5, 4)]


def priced(seed):
    data, rng = (every_term if seed % 2 else per_impression)(seed), random.Random(seed)
    rows = data["supply"].get("rows") or [row(900, geo="US", device="tv", age=25, interest="golf")]
    rows = [each | {"market_cpm": rng.choice([*PRICES, None])} for each in rows * 2]
    return data | {"supply": {"kind": "table", "rows": rows}}


def with_the_market_as_bids(data):
    """The same problem in terms that the exact solve knows."""
    cpms = [
        data["market_cpm"] if r["market_cpm"] is None else r["market_cpm"]
        for r in data["supply"]["rows"]
    ]
    rows = [
        row(each["impressions"], **each["features"], price=float(cpm))
        for each, cpm in zip(data["supply"]["rows"], cpms, strict=True)
    ]
    levels = [
        bid(f"market {cpm}", {"feature": "price", "in": [float(cpm)]}, cpm=cpm) for cpm in set(cpms)
    ]
    supply = {"kind": "table", "rows": rows}
    return data | {"supply": supply, "bids": data["bids"] + levels, "market_cpm": 0}


def followed(contract, policy):
    """Bids x cells, by the rule of docs/dispatch.md. The market's bids get what is left."""
    delivery = np.zeros((len(contract.deals), len(contract.mass)))
    for cell, (features, period) in enumerate(zip(contract.features, contract.period, strict=True)):
        (channel,) = (each for each in policy.channels if holds(each.targeting, features))
        for waterfall in channel.periods[period].waterfalls:
            left = waterfall.fraction * contract.mass[cell]
            for place, line in enumerate(policy.lines[index] for index in waterfall.lines):
                cpm = waterfall.cpms[place] if waterfall.cpms else np.inf
                if holds(line.targeting, features) and cpm > features["price"]:
                    won = left * (waterfall.rates[place] if waterfall.rates else 1)
                    delivery[contract.index[line.bid], cell] += won
                    left -= won
        unsold = contract.mass[cell] - delivery[:, cell].sum()
        level = next(d for d in contract.deals if d.id.startswith("market") and d.matches[cell])
        delivery[contract.index[level.id], cell] = unsold
    return delivery


def test_a_cautious_policy_gives_a_price_to_each_line_that_waits_to_catch_up():
    rows = [row(1000) | {"market_cpm": cpm} for cpm in (0.5, 3)]
    data = problem(bid("early", cpm=2, max_impressions=300), rows=rows, periods=4)
    policy = adalloc.solve(with_options(data, forecast_error=0.1)).policy
    last = policy.channels[0].periods[-1].waterfalls
    assert [(each.lines, len(each.cpms)) for each in last] == [([0], 1)]
    assert 0.5 < last[0].cpms[0] <= 2


@pytest.mark.parametrize("seed", range(30))
def test_the_plan_is_optimal_and_its_policy_earns_it(seed):
    data = priced(seed)
    contract = Contract(with_the_market_as_bids(data))
    if (best := optimum(contract)) is None:
        with pytest.raises(adalloc.InfeasibleError):
            adalloc.solve(data)
        return
    result = adalloc.solve(data)
    plan, slack = result.plan, 3e-4 * turnover(result.plan)
    assert plan.value == pytest.approx(best.value, abs=slack)
    assert plan.upper_bound >= best.value - slack / 30
    variables = {(c.id, name): at for c in plan.campaigns for name, at in c.variables.items()}
    earned = contract.value(followed(contract, result.policy), variables)
    assert earned == pytest.approx(plan.value, abs=slack / 30)
    assert [each.id for each in plan.bids] == [each["id"] for each in data["bids"]]


def test_a_guarantee_is_filled_from_the_cheap_impressions():
    result = adalloc.solve(problem(bid("a", cpm=5, guarantee=guarantee(400)), rows=SPREAD))
    plan, (channel,) = result.plan, result.channels.channels
    assert (plan.earnings.prices, plan.earnings.market) == close((2, 0.05 + 2))
    assert plan.unsold_by_period == close([600])
    assert plan.highest_price_value == close(2 + 0.6 * 2.25)
    assert channel.periods[0].fractions == close({"a": 0.4})
    assert channel.periods[0].floor_cpm == close(2.25)
    assert result.policy.format == 2
    assert result.policy.channels[0].periods[0].market_cpm == close(2.25)


def test_one_price_keeps_the_policy_in_format_1_and_still_yields_to_a_dearer_market():
    policy = adalloc.solve(problem(bid("a", cpm=5), market_cpm=1)).policy
    assert policy.format == 1
    decide, time = adalloc.Dispatcher(policy).decide, policy.period_starts[0]
    assert [decide({}, time, market_cpm=cpm).bid for cpm in (None, 4.9, 5)] == ["a", "a", None]
    decision = decide({}, time, market_cpm=0)
    assert (tuple(decision), decision.cpm) == (("a", "c0", "waterfall"), close(5))


def test_many_prices_are_grouped_at_little_cost():
    cpms = np.random.default_rng(1).lognormal(0, 1, 500).round(4)
    rows = [row(10) | {"market_cpm": cpm} for cpm in cpms.tolist()]
    plan = adalloc.solve(problem(bid("a", cpm=9, max_impressions=2000), rows=rows)).plan
    assert plan.value == pytest.approx(18 + np.sort(cpms)[200:].sum() / 100, rel=1e-3)


def test_a_quote_costs_what_the_market_would_have_paid():
    data = problem(bid("a", cpm=5, guarantee=guarantee(400)), rows=SPREAD)
    asked = {"bid": {"id": "new"}, "impressions": 300}
    answer = adalloc.quote(data, adalloc.solve(data), asked)
    assert (answer.cost, answer.from_market) == close((0.05 + 0.8, 300))
    assert answer.displaced == []


def test_the_past_keeps_its_market_earnings():
    data = problem(bid("a", cpm=5, max_impressions=400), rows=SPREAD, periods=2)
    plan = adalloc.solve(data | {"progress": {"period": 1, "delivered": {"a": [200]}}}).plan
    assert plan.earnings.market == close(0.8 * 2.25 + 0.15 + 2)


def test_random_dispatch_is_refused():
    found = fault(with_options(problem(bid("a", cpm=5), rows=SPREAD), dispatch="random"))
    assert found.pointer == "/options/dispatch"
