"""Small random problems that mix the terms."""

import random

import numpy as np

from tests.engine.contract import Contract
from tests.engine.exact import optimum
from tests.problems import bonus, guarantee, marginals, problem, row, with_users

VALUES = {"geo": ["US", "CA", "FR"], "device": ["phone", "tv"], "age": [15, 25, 40]}
INTERESTS = ["cars", "golf", "food"]
GAP = 1e-4


def per_impression(seed):
    """Prices, flights, caps, guarantees, campaign budgets and a market."""
    return _draw(random.Random(seed), mixed=False)


def every_term(seed):
    """All but frequency caps, which no MIP states exactly."""
    return _draw(random.Random(seed), mixed=True)


def as_sold(seed):
    """With sponsorships, firm guarantees, house ads, daily caps, clicks and viewable prices."""
    data, rng = (per_impression if seed % 3 == 0 else every_term)(seed), random.Random(-seed)
    contract, periods = Contract(data), data["horizon"]["periods"]
    for bid, deal in zip(data["bids"], contract.deals, strict=True):
        size = round(contract.mass @ deal.matches) + 10
        if "guarantee" in bid or rng.random() < 0.3:
            promise = bid.setdefault("guarantee", guarantee(_part(rng, size), 0))
            promise["firm"] = rng.random() < 0.7
            if "cpc" in bid:
                promise["clicks"] = promise.pop("impressions") * bid["ctr"]
        if rng.random() < 0.3:
            term, each = rng.choice([("daily_impressions", 1), ("daily_budget", 0.003)])
            bid[term] = _part(rng, size / periods) * each
        if "cpm" in bid and rng.random() < 0.2:
            bid |= {"vcpm": bid.pop("cpm"), "viewability": 0.7}
    for index in range(rng.randint(0, 3)):
        pay = rng.choice([{}, {"fee": 5}, {"cost_per_day": 2}])
        bid = {"id": f"s{index}", "periods": _span(rng, periods + 1)} | ({} if pay else {"cpm": 1})
        if rng.random() < 0.7 and "weekday" not in str(targeting := _targeting(rng)):
            bid["targeting"] = targeting
        sponsorship = {"share": rng.choice([0.1, 0.3, 0.5, 1]), **pay}
        data["bids"].insert(rng.randrange(3), bid | {"sponsorship": sponsorship})
    for index in range(rng.randint(0, 2)):
        cap = rng.choice([{}, {"max_impressions": 300}, {"daily_impressions": 100}])
        bid = {"id": f"h{index}", "house": True, "targeting": _targeting(rng), **cap}
        data["bids"].insert(rng.randrange(3), bid)
    return data


def frequency_capped(seed):
    data, rng = (every_term if seed % 2 else per_impression)(seed), random.Random(seed)
    for bid in rng.sample(data["bids"], rng.randint(1, 2)):
        bid["frequency_cap"] = rng.randint(1, 3)
    return with_users(data, {"1": rng.random(), "3": rng.random(), "8": rng.random()})


def steadily_paced(seed):
    """Guarantees that beat the market are steady, over enough days for the band to matter."""
    data = _draw(random.Random(seed), mixed=False, periods=(3, 20))
    for bid, deal in zip(data["bids"], Contract(data).deals, strict=True):
        is_plain = deal.owed <= deal.cap and "campaign" not in bid
        if deal.owed and is_plain and 1000 * (deal.price + deal.penalty) > data["market_cpm"]:
            bid["pacing"] = "steady"
    return data


def under_way(seed, draw=every_term):
    """Some periods into a plan that was made for other prices."""
    data, rng = draw(seed), random.Random(seed)
    periods = data["horizon"]["periods"]
    earlier = Contract(data)
    for deal in earlier.deals:
        deal.price *= 1 if deal.terms.get("campaign") else rng.uniform(0.3, 3)
        deal.penalty *= rng.uniform(0, 3)
    if periods == 1 or (found := optimum(earlier)) is None:
        return data
    now, delivered = rng.randrange(1, periods), {}
    for deal, got in zip(earlier.deals, found.delivery, strict=True):
        history = np.bincount(earlier.period, got, periods)[:now].tolist()
        by_period = "pacing" in deal.terms or "periods" in str(data["campaigns"])
        delivered[deal.id] = history if by_period or rng.random() < 0.5 else sum(history)
    return data | {"progress": {"period": now, "delivered": delivered}}


def _draw(rng, mixed, periods=(1, 4)):
    periods = rng.randint(*periods)
    data = problem(periods=periods, supply=_supply(rng, periods), options={"gap": GAP})
    data["market_cpm"] = rng.choice([0, 0.5, 2])
    data["campaigns"] = [{"id": f"c{index}"} for index in range(rng.randint(0, 2))]
    data["bids"] = [_bid(rng, index, data) for index in range(rng.randint(2, 8))]
    contract = Contract(data)
    size = {deal.id: round(contract.mass @ deal.matches) + 10 for deal in contract.deals}
    for bid in data["bids"]:
        _add_caps(rng, bid, size[bid["id"]])
        if mixed:
            _add_terms(rng, bid, size[bid["id"]], periods)
    for campaign in data["campaigns"]:
        if rng.random() < 0.6:
            campaign["budget"] = round(rng.uniform(0.2, 3) * contract.supply / 1000, 2)
        if mixed:
            _add_ties(rng, campaign, size, periods)
    return data


def _supply(rng, periods):
    def counts(most):
        if rng.random() < 0.4:
            return rng.randint(1, most)
        return [rng.randint(1, most) * (rng.random() < 0.85) for _ in range(periods)]

    if rng.random() < 0.2:
        shares = {
            name: {str(value): rng.uniform(0.05, 1 / len(values)) for value in values[:2]}
            for name, values in (VALUES | {"interest": INTERESTS}).items()
            if name != "device"
        }
        return marginals(counts(9000), device={"phone": 1}, **shares)
    rows = [
        row(
            counts(1000),
            interest=rng.sample(INTERESTS, rng.randint(0, 2)),
            **{name: rng.choice([*values, *values, None]) for name, values in VALUES.items()},
        )
        for _ in range(rng.randint(3, 12))
    ]
    return {"kind": "table", "rows": rows}


def _targeting(rng, depth=2):
    draw = rng.random()
    if depth and draw < 0.4:
        return {rng.choice(["all", "any"]): [_targeting(rng, depth - 1) for _ in range(2)]}
    if depth and draw < 0.55:
        return {"not": _targeting(rng, depth - 1)}
    if draw > 0.96:
        return {"feature": "weekday", "in": rng.sample(["mon", "tue", "wed"], 2)}
    name, values = rng.choice([*VALUES.items(), ("interest", INTERESTS)])
    if name == "age":
        return {"feature": name, rng.choice(["gte", "gt", "lte", "lt"]): 25}
    return {"feature": name, "in": rng.sample(values, rng.randint(1, len(values) - 1))}


def _span(rng, periods):
    return sorted([rng.randrange(periods), rng.randrange(periods)])


def _bid(rng, index, data):
    cpm = rng.choice([2, 3, round(rng.uniform(0.3, 9), 2), round(rng.uniform(0.3, 9), 2)])
    prices = [{"cpc": cpm / 10, "ctr": 0.01}, {"cpa": cpm * 2, "conversion_rate": 0.0005}]
    bid = {"id": f"b{index}", **rng.choice([{"cpm": cpm}] * 4 + prices)}
    if rng.random() < 0.85:
        bid["targeting"] = _targeting(rng)
    if rng.random() < 0.5:
        bid["periods"] = _span(rng, data["horizon"]["periods"] + (2 if rng.random() < 0.25 else 0))
    if data["campaigns"] and rng.random() < 0.5:
        bid["campaign"] = rng.choice(data["campaigns"])["id"]
    return bid


def _part(rng, size):
    return round(size * rng.uniform(0.1, 1.05))


def _add_caps(rng, bid, size):
    if rng.random() < 0.4:
        bid["budget"] = _part(rng, size) * 0.003
    if rng.random() < 0.25:
        bid["max_impressions"] = _part(rng, size)
    if rng.random() < 0.35:
        bid["guarantee"] = guarantee(_part(rng, size), rng.randint(0, 12))


def _add_terms(rng, bid, size, periods):
    if rng.random() < 0.4:
        thresholds = [_part(rng, size) for _ in range(rng.randint(1, 3))]
        bid["bonuses"] = [bonus(need, need * rng.uniform(0.001, 0.008)) for need in thresholds]
        if "cpm" in bid and rng.random() < 0.5:
            del bid["cpm"]
    first, last = bid.get("periods", (0, periods - 1))
    even = 1 / max(1, min(last + 1, periods) - first)
    draw = rng.random()
    if draw < 0.35 and ("guarantee" in bid or "max_impressions" in bid):
        bid["pacing"] = rng.choice(["even", {"headroom": 0}, {"headroom": 0.5}])
    elif draw > 0.8:
        shares = {"min_share": even * rng.uniform(0.3, 1), "max_share": min(1, even * 1.3)}
        bid["pacing"] = dict(rng.sample(list(shares.items()), rng.randint(1, 2)))
    if rng.random() < 0.2:
        features = rng.sample([*VALUES, "interest"], rng.randint(1, 2))
        bid["representative"] = {"features": features, "tolerance": rng.choice([0, 0.1, 0.5])}


def _add_ties(rng, campaign, size, periods):
    ids = list(size)
    if rng.random() < 0.4:
        one, other = rng.sample(ids, 2)
        limits = rng.choice(
            [{"min": 0.5}, {"max": 2}, {"min": 0.8, "max": 1.2}, {"min": 1, "max": 1}]
        )
        campaign["ratios"] = [{"bid": one, "to": other, **limits}]
    if rng.random() < 0.4:
        needs = {id: _part(rng, size[id] * 0.7) for id in rng.sample(ids, 2)}
        campaign["bonuses"] = [{"thresholds": needs, "payment": sum(needs.values()) * 0.004}]
    if rng.random() < 0.4:
        return
    one, other = rng.sample(ids, 2)
    early, late = {"bid": one, "periods": _span(rng, periods)}, {"bid": other}

    def times(coefficient, variable="switch"):
        return {"variable": variable, "coefficient": coefficient}

    either_or = [
        {"sum": [early, times(-size[one])], "max": 0},
        {"sum": [late, times(size[other])], "max": size[other]},
    ]
    in_sequence = [
        {"sum": [early, times(-_part(rng, size[one] / 2))], "min": 0},
        {"sum": [late, times(-size[other])], "max": 0},
    ]
    paid_for_the_lesser = [{"sum": [each, times(-1, "level")], "min": 0} for each in (early, late)]
    floors = [{"sum": [{"bid": id}], "min": _part(rng, size[id] * 0.8)} for id in (one, other)]
    within = [{"sum": [early, late | {"coefficient": -0.5}], "min": -100, "max": 50}]
    chosen = rng.sample([either_or, in_sequence, paid_for_the_lesser, floors, within], 2)
    campaign["constraints"] = [rule for rules in chosen[: rng.randint(1, 2)] for rule in rules]
    campaign["variables"] = [
        {"id": "switch", "value": rng.choice([0, -1, 2])},
        {"id": "level", "kind": "continuous", "max": 500, "value": rng.choice([0.004, -0.001])},
    ]
