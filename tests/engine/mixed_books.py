"""Mid-size books that mix terms as real ones do, and an ad server with users to serve them."""

from collections import Counter, defaultdict
from datetime import datetime, timedelta
from itertools import product

import numpy as np

import adalloc

FEATURES = {"site": 6, "geo": 4, "device": 3}
PER_USER = {1: 0.5, 2: 0.2, 4: 0.2, 12: 0.1}
START = datetime(2027, 3, 1)


def mixed_book(seed, bids=40, days=7, capped=0.0, daily=40_000):
    """Oversold by a fifth."""
    rng = np.random.default_rng(seed)
    cells = list(product(*map(range, FEATURES.values())))
    mass = rng.lognormal(0, 1, len(cells))[:, None] * rng.uniform(0.7, 1.3, (len(cells), days))
    mass *= daily * days / mass.sum()
    book = [_bid(rng, f"b{n}", days, 1.2 * daily * days / bids, capped) for n in range(bids)]
    first, second = book[:2]
    ratio = _goal(first) / _goal(second)
    tie = {"bid": first["id"], "to": second["id"], "min": ratio / 2, "max": 2 * ratio}
    rows = [
        {"features": dict(zip(FEATURES, cell, strict=True)), "impressions": own.tolist()}
        for cell, own in zip(cells, mass, strict=True)
    ]
    return {
        "horizon": {"start": START.date().isoformat(), "periods": days},
        "supply": {"kind": "table", "rows": rows, "impressions_per_user": PER_USER},
        "market_cpm": 0.5,
        "bids": book,
        "campaigns": [{"id": "pair", "ratios": [tie]}],
    }


def _bid(rng, name, days, usual, capped):
    feature = str(rng.choice(list(FEATURES)))
    values = rng.choice(FEATURES[feature], 2, replace=False).tolist()
    goal, cpm = round(usual * rng.uniform(0.3, 1.7)), round(rng.uniform(1, 9), 2)
    bid = {"id": name, "cpm": cpm, "targeting": {"feature": feature, "in": values}}
    if rng.random() < 0.5:
        bid["guarantee"] = {"impressions": goal, "penalty_cpm": cpm / 2}
    else:
        bid["max_impressions"] = goal
    pacing = rng.choice(3, p=[0.45, 0.4, 0.15])
    if pacing:
        bid["pacing"] = (
            "even" if pacing == 1 else {"min_share": 0.6 / days, "max_share": 1.5 / days}
        )
    if rng.random() < capped:
        bid["frequency_cap"] = int(rng.integers(1, 4))
    if rng.random() < 0.1:
        bid["representative"] = {"features": ["device"], "tolerance": 0.25}
    if rng.random() < 0.1:
        bid["bonuses"] = [{"impressions": round(0.8 * goal), "payment": goal / 500}]
    return bid


def _goal(bid):
    return bid.get("max_impressions") or bid["guarantee"]["impressions"]


def served_by_day(data, policy, seed=0):
    """Bid id -> impressions, to users who are new each day and keep to one row."""
    rng, dispatcher = np.random.default_rng(seed), adalloc.Dispatcher(policy, seed=seed)
    rows, served = data["supply"]["rows"], Counter()
    columns = {name: np.array([row["features"][name] for row in rows]) for name in FEATURES}
    sizes, shares = np.array(list(PER_USER)), np.array(list(PER_USER.values()))
    for day, start in enumerate(policy.period_starts):
        mass = np.array([row["impressions"][day] for row in rows])
        users = round(mass.sum() / (sizes @ shares))
        size, row = (
            rng.choice(sizes, users, p=shares),
            rng.choice(len(rows), users, p=mass / mass.sum()),
        )
        seen = {bid["id"]: np.zeros(users) for bid in data["bids"] if "frequency_cap" in bid}
        for visit in range(sizes.max()):
            here = np.flatnonzero(size > visit)
            won = dispatcher.decide_columns(
                {name: column[row[here]] for name, column in columns.items()},
                start,
                seen={bid: counts[here] for bid, counts in seen.items()},
            ).bid
            served.update(won.tolist())
            for bid, counts in seen.items():
                counts[here] += won == bid
    return served


def served_to_returning_users(policy, days, mean, users=4000, seed=0):
    """Bids' shares of each day's impressions, to users who behave as the docs say by default."""
    rng, dispatcher = np.random.default_rng(seed), adalloc.Dispatcher(policy, seed=seed)
    served, totals = defaultdict(lambda: np.zeros(days)), np.zeros(days)
    for rate in rng.exponential(0.25, users):
        wins = []
        for day in np.flatnonzero(rng.poisson(rate, days)).tolist():
            hours = [int(rng.integers(24))]
            for _ in range(rng.geometric(1 / mean) - 1):
                hours.append(hours[-1] if rng.random() < 0.8 else int(rng.integers(24)))
            for hour in sorted(hours):
                now = {"hour": (day, hour), "day": day, "week": day // 7, "flight": 0}
                seen = defaultdict(Counter)
                for bid, then in wins:
                    seen[bid].update(window for window in now if now[window] == then[window])
                time = START + timedelta(days=day, hours=hour)
                totals[day] += 1
                if bid := dispatcher.decide({}, time, seen=seen).bid:
                    wins.append((bid, now))
                    served[bid][day] += 1
    return {bid: counts / totals for bid, counts in served.items()}
