"""A policy beside the baselines, on the same traffic and under the same ad server."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, Protocol

import numpy as np

from adalloc.arrays import Floats
from adalloc.book import Book, value_of
from adalloc.book.market import at_mean_price, with_levels
from adalloc.book.validation import admit
from adalloc.dispatch.calendar import Calendar
from adalloc.dispatch.conditions import Tests
from adalloc.dispatch.opening import open_policy
from adalloc.engine.plan.auction import highest_price_first
from adalloc.engine.replay.flow import replay
from adalloc.errors import InvalidInputError
from adalloc.schema import Horizon, Policy, Problem, parse_problem
from adalloc.schema.base import Output
from adalloc.schema.horizon import TIME_FEATURES
from adalloc.schema.plan import Earnings
from adalloc.simulation.high_water_mark import high_water_mark
from adalloc.simulation.verdict import judge
from adalloc.supply.clock import Dayparts
from adalloc.supply.distinctions import Distinctions
from adalloc.supply.rows import Rows, SupplyFile
from adalloc.supply.source import Source
from adalloc.targeting import Node

SAMPLE_ROWS = 2**18
"""All contenders see the same sample, so most of its error cancels."""
FRESH_DRAW = 1_000
"""Draws of the supply from this number on are ones that no search has seen."""

Contender = Literal["policy", "high_water_mark", "highest_price_first"]


class Log(Protocol):
    def actual(self, horizon: Horizon, features: set[str]) -> Rows:
        """The traffic that came in each period of the horizon."""


class Outcome(Output):
    name: Contender
    value: float
    earnings: Earnings
    sold: float
    """Impressions that bids got and that count."""
    shortfall: float
    impressions: dict[str, float]
    """By bid id."""
    broken_terms: list[str]
    """Hard terms that the delivery breaks. `value` takes nothing off for them."""


class Simulation(Output):
    format: int = 1
    traffic: Literal["log", "forecast", "sample"]
    supply: float
    goals: dict[str, float | None]
    """By bid id: the guarantee, else the cap."""
    outcomes: list[Outcome]
    warnings: list[str]


def simulate(
    problem: Problem | Mapping[str, Any],
    policy: Policy | Mapping[str, Any],
    *,
    supply: SupplyFile | None = None,
    log: Log | None = None,
) -> Simulation:
    """Replay `log`, or else the problem's forecast. `supply` is the file of a `stored` supply.

    High water mark plans on the forecast, as the policy did. Neither sees the log beforehand.
    """
    book, warnings = admit(parse_problem(problem), supply)
    policy = open_policy(policy)
    targetings = _targetings(policy, book)
    source = Source(book.problem, supply, also=targetings)
    forecast = source.rows(SAMPLE_ROWS, FRESH_DRAW)
    if log is None:
        rows = source.rows(SAMPLE_ROWS, FRESH_DRAW + 1)
    else:
        rows = _logged(log, book, source.distinctions, forecast)
        warnings += _log_warnings(book, set(source.distinctions.tests), rows, forecast)
    warnings += forecast.warnings
    planned, book = at_mean_price(book, forecast), with_levels(book, rows)
    if any(bid.representative for bid in book.bids):
        warnings.append("`representative` terms are not checked, and the baselines ignore them.")

    def outcome(name: Contender, *variants: Policy) -> Outcome:
        seed = book.problem.options.seed
        served = [replay(each, book, rows, stop_at_caps=True, seed=seed) for each in variants]
        return max((_outcome(name, each, book, rows) for each in served), key=lambda o: o.value)

    # Chasing bonuses can cost a baseline more than it wins, so it gets the better of both ways.
    bonuses = any(b.bonuses for b in book.bids) or any(c.bonuses for c in book.problem.campaigns)
    ways = (False, True) if bonuses else (False,)
    goals = np.where(book.owed > 0, book.owed, book.cap)
    return Simulation(
        traffic="log" if log is not None else "sample" if source.sampled else "forecast",
        supply=float(rows.by_period().sum()),
        goals={b.id: g if g < np.inf else None for b, g in zip(book.bids, goals, strict=True)},
        outcomes=[
            outcome("policy", policy),
            outcome(
                "high_water_mark",
                *(high_water_mark(planned, forecast, chase_bonuses=w) for w in ways),
            ),
            _outcome("highest_price_first", highest_price_first(book, rows), book, rows),
        ],
        warnings=list(dict.fromkeys(warnings)),
    )


def _targetings(policy: Policy, book: Book) -> list[Node | None]:
    """The policy's targetings, once they are known to be sound and its periods the problem's."""
    edges = [moment.timestamp() for moment in book.problem.horizon.boundaries]
    if Calendar(policy).edges != edges:
        *starts, end = book.problem.horizon.local_boundaries()
        raise InvalidInputError(
            f"the policy's {len(policy.period_starts)} periods, which end at {policy.end}, are not"
            f" the problem's {len(starts)}, which end at {end}; give the problem that it was"
            " planned for"
        )
    placed = {f"/lines/{i}/targeting": line.targeting for i, line in enumerate(policy.lines)}
    placed |= {f"/channels/{i}/targeting": c.targeting for i, c in enumerate(policy.channels)}
    tests = Tests(())
    for pointer, targeting in placed.items():
        tests.condition(targeting, pointer)
    return list(placed.values())


def check_log(log: Log, horizon: Horizon) -> None:
    """Quick, so that a log which cannot be replayed is refused before anything is planned."""
    if not log.actual(horizon, set()).by_period().any():
        start, *_, end = horizon.local_boundaries()
        raise InvalidInputError(
            f"the log has no traffic in the horizon, {start} to {end}; plan for the days that it"
            " covers"
        )


def _logged(log: Log, book: Book, distinctions: Distinctions, forecast: Rows) -> Rows:
    horizon, features = book.problem.horizon, set(distinctions.tests)
    check_log(log, horizon)
    rows = distinctions.merged(log.actual(horizon, features))
    untimed = [name for name in TIME_FEATURES if name in features - set(rows.columns)]
    per_user = rows.impressions_per_user or forecast.impressions_per_user
    spread = Dayparts.of(horizon, distinctions, untimed).spread(rows)
    return replace(spread, impressions_per_user=per_user)


def _log_warnings(book: Book, features: set[str], rows: Rows, forecast: Rows) -> Iterator[str]:
    yield from rows.warnings
    if lacking := sorted(features - set(rows.columns)):
        names = ", ".join(map(repr, lacking[:10])) + ", and more" * (len(lacking) > 10)
        yield f"The log lacks features that bids test, so those tests fail: {names}."
    came, expected = rows.by_period()[book.now :], forecast.by_period()[book.now :]
    if idle := int(((came == 0) & (expected > 0)).sum()):
        yield (
            f"The log has no traffic in {idle} of the {len(came)} periods, while guarantees and"
            " bonuses are judged on the whole horizon."
        )
    total, due = came.sum(), expected[came > 0].sum()
    if not due / 2 <= total <= due * 2:
        yield (
            f"The log has {total:,.0f} impressions where the forecast has {due:,.0f}. If one is a"
            " sample, give it a column of counts that scales it up."
        )


def _outcome(name: Contender, delivered: Floats, book: Book, rows: Rows) -> Outcome:
    verdict = judge(book, book.counted(delivered))
    worth = value_of(book, delivered, rows.by_period(), verdict.variables)
    totals = worth.counted.sum(axis=1)
    return Outcome(
        name=name,
        value=worth.value,
        earnings=worth.earnings,
        sold=float(totals.sum()),
        shortfall=float(worth.shortfall.sum()),
        impressions=dict(zip(book.index, totals.tolist(), strict=True)),
        broken_terms=verdict.broken,
    )
