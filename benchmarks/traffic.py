"""Traffic that differs from its forecast: drift, spikes, a lasting drop, a spread of prices."""

import tempfile
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from adalloc.supply.files import UploadedSupply, read_supply
from benchmarks.instances import Wire

START = datetime(2027, 3, 1)
HISTORY_DAYS = 21
VALUES = {
    "geo": ["us", "gb", "de", "in", "br"],
    "device": ["phone", "desktop", "tablet"],
    "section": ["news", "sport", "money", "food"],
}
SEGMENTS = [dict(zip(VALUES, values, strict=True)) for values in product(*VALUES.values())]
WEEK = np.array([1.1, 1.1, 1.05, 1.05, 1, 0.8, 0.9])
DAYPARTS = np.array([0.1, 0.27, 0.33, 0.3])
"""Night, morning, afternoon and evening."""
TIERS = np.array([0.35, 0.85, 1.8])
"""Each segment's traffic comes evenly at these multiples of its own mean price."""
DRIFT, NOISE, SPIKE, SPIKE_CHANCE = 0.03, 0.07, 1.8, 0.05
"""Of one feature value in a day: its level's step, its own error, a spike and how often."""


@dataclass(frozen=True)
class Season:
    problem: Wire
    history: UploadedSupply
    log: UploadedSupply


def season(
    seed: int,
    *,
    bids: int = 40,
    days: int = 14,
    daily: int = 20_000,
    booked: float = 0.9,
    drop: float = 0,
    hourly: bool = False,
) -> Season:
    """`drop` is the share of the traffic that is lost for good, a third of the way in."""
    random = np.random.default_rng(seed)
    share, price = draw_factors(random, 0.7), draw_factors(random, 0.35)
    usual = daily * share / share.sum()
    mean = (
        usual
        * np.resize(WEEK, HISTORY_DAYS + days)[:, None]
        * draw_strays(random, HISTORY_DAYS + days)
    )
    mean[HISTORY_DAYS + days // 3 :] *= 1 - drop
    hours = np.repeat(DAYPARTS / 6, 6) if hourly else np.ones(1)
    counts = random.poisson(np.einsum("ds,h,t->dhst", mean, hours, np.full(3, 1 / 3)))
    cpm = np.outer(price / (price @ usual) * daily, TIERS).round(2)
    problem = {
        "horizon": {"start": f"{START:%Y-%m-%d}", "periods": days},
        "supply": {"kind": "stored", "id": "history", "market_prices": True},
        "bids": draw_bids(random, bids, days, usual, booked),
    }
    history = _report(counts[:HISTORY_DAYS], cpm, START - timedelta(HISTORY_DAYS))
    return Season(problem, history, _report(counts[HISTORY_DAYS:], cpm, START))


def draw_factors(random: np.random.Generator, spread: float) -> NDArray[np.float64]:
    factor = {value: random.lognormal(0, spread) for values in VALUES.values() for value in values}
    return np.array([np.prod([factor[value] for value in each.values()]) for each in SEGMENTS])


def draw_strays(random: np.random.Generator, days: int) -> NDArray[np.float64]:
    """Days x segments. All traffic moves together, and each feature value on its own too."""

    def path() -> NDArray[np.float64]:
        moves = random.normal(0, DRIFT, days).cumsum() + random.normal(0, NOISE, days)
        spiked = np.where(random.random(days) < SPIKE_CHANCE, SPIKE, 1.0)
        return np.asarray(spiked * np.exp(moves))

    paths = {value: np.sqrt(path()) for values in VALUES.values() for value in values}
    own = [np.prod([paths[value] for value in each.values()], axis=0) for each in SEGMENTS]
    strays: NDArray[np.float64] = (path() * np.array(own)).T
    return strays


def _report(counts: NDArray[np.int64], cpm: NDArray[np.float64], start: datetime) -> UploadedSupply:
    lines = [",".join(["date", *VALUES, "impressions", "revenue"])]
    spelling = "%Y-%m-%d %H:%M" if counts.shape[1] > 1 else "%Y-%m-%d"
    for day, hour, segment, tier in np.argwhere(counts).tolist():
        when, count = start + timedelta(day, hours=hour), counts[day, hour, segment, tier]
        revenue = f"{count * cpm[segment, tier] / 1000:.5f}"
        lines.append(
            ",".join([f"{when:{spelling}}", *SEGMENTS[segment].values(), str(count), revenue])
        )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.csv")
        path.write_text("\n".join(lines))
        return read_supply(path)


def draw_bids(
    random: np.random.Generator, count: int, days: int, usual: NDArray[np.float64], booked: float
) -> list[Wire]:
    """Guarantees, caps and all-or-nothing deals in turn, at two to four times the market."""
    bids, matching = list[Wire](), np.zeros(count)
    for index in range(count):
        wanted = {
            str(name): random.choice(VALUES[name], random.integers(1, 3), replace=False).tolist()
            for name in random.choice(list(VALUES), random.integers(1, 3), replace=False)
        }
        length = int(random.integers(min(2, days), days + 1))
        first = int(random.integers(0, days - length + 1))
        inside = [all(each[name] in wanted[name] for name in wanted) for each in SEGMENTS]
        matching[index] = usual[inside].sum() * length
        tests = [{"feature": name, "in": values} for name, values in wanted.items()]
        bids.append(
            {"id": f"b{index}", "targeting": {"all": tests}, "periods": [first, first + length - 1]}
        )
    appetite = matching * random.uniform(0.3, 1, count)
    goals = np.minimum(appetite * booked * usual.sum() * days / appetite.sum(), 0.7 * matching)
    for index, (bid, goal) in enumerate(zip(bids, np.ceil(goals).tolist(), strict=True)):
        cpm = round(random.uniform(2, 4), 2)
        if index % 4 == 3:
            bid["bonuses"] = [{"impressions": goal, "payment": round(1.2 * cpm * goal / 1000, 2)}]
            continue
        owed = {"guarantee": {"impressions": goal, "penalty_cpm": round(0.4 * cpm, 2)}}
        bid |= {"cpm": cpm} | ({"max_impressions": goal} if index % 4 == 2 else owed)
        if random.random() < 0.6:
            bid["pacing"] = "even"
    return bids
