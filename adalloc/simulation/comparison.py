"""A policy beside the baselines, on the same traffic and under the same ad server."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field

from adalloc.arrays import Floats
from adalloc.compiled import Instance, value_of
from adalloc.compiled.goals import goals_of
from adalloc.compiled.market import at_mean_price, with_levels
from adalloc.compiled.resolve import on_supply
from adalloc.compiled.validation import admit
from adalloc.engine.plan.auction import highest_price_first
from adalloc.engine.replay.flow import replay
from adalloc.errors import InvalidInputError
from adalloc.pageviews.terms import assume_users, has_page_rules, restate_for_engine, target_sizes
from adalloc.schema import Policy, Problem, parse_problem
from adalloc.schema.base import Output
from adalloc.schema.notice import Warned, Warnings, warning
from adalloc.schema.plan import Earnings
from adalloc.serving.opening import open_policy
from adalloc.serving.waterfalls import CompiledPolicy
from adalloc.simulation.backtest import Backtest
from adalloc.simulation.high_water_mark import high_water_mark
from adalloc.simulation.logs import Log, Logged
from adalloc.simulation.pacer import list_ways
from adalloc.simulation.pages.backtest import PageBacktest
from adalloc.simulation.verdict import Score, judge
from adalloc.supply.rows import Rows, SupplyFile
from adalloc.supply.source import Source
from adalloc.targeting import Node

SAMPLE_ROWS = 2**18
"""All contenders see the same sample, so most of its error cancels."""
MAX_PLANS_A_DAY = 24
"""As often as a book plans by default."""
FRESH_DRAW = 1_000
"""Draws of the supply from this number on are ones that no search has seen."""

Contender = Literal["policy", "high_water_mark", "highest_price_first", "book", "pacer"]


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


class Simulation(Warned):
    format: int = 1
    traffic: Literal["log", "forecast", "sample"]
    supply: float
    goals: dict[str, float | None]
    """By bid id: the guarantee, else the cap."""
    outcomes: list[Outcome]
    """The policy and the two baselines that, like it, are fixed at the start."""
    running: list[Outcome] = Field(default_factory=list)
    """The book and the pacer, which both follow live counts. Only with `plans_a_day`."""
    hindsight: float | None = None
    """What no policy beats on the log. Only with `plans_a_day`."""
    pages: float | None = None
    """The log's page views, if they were served whole. High water mark then does not run."""
    warnings: Warnings


def simulate(
    problem: Problem | Mapping[str, Any],
    policy: Policy | Mapping[str, Any],
    *,
    supply: SupplyFile | None = None,
    log: Log | None = None,
    plans_a_day: int = 0,
) -> Simulation:
    """Replay `log`, or else the problem's forecast. `supply` is the file of a `stored` supply.

    High water mark plans on the forecast, as the policy did. Neither sees the log beforehand.
    With `plans_a_day`, the problem is also run through the log as a book.
    """
    if not 0 <= plans_a_day <= MAX_PLANS_A_DAY:
        raise InvalidInputError(f"`plans_a_day` runs from 0 to {MAX_PLANS_A_DAY}")
    given = assume_users(parse_problem(problem, has_file=supply is not None), supply)
    sized, size_warnings = target_sizes(restate_for_engine(given), supply)
    book, warnings = admit(sized, supply)
    warnings += size_warnings
    policy = open_policy(policy)
    targetings = _targetings(policy, book)
    source = Source(book.problem, supply, also=targetings)
    forecast = source.rows(SAMPLE_ROWS, FRESH_DRAW)
    logged = None if log is None else Logged(log, book, source.distinctions, forecast)
    rows = logged.rows if logged else source.rows(SAMPLE_ROWS, FRESH_DRAW + 1)
    warnings += [*(logged.warnings() if logged else ()), *forecast.warnings]
    problem, planned = book.problem, at_mean_price(on_supply(book, forecast), forecast)
    book = with_levels(planned, rows)
    if any(bid.representative for bid in book.bids):
        detail = "`representative` terms are not checked, and the baselines ignore them."
        warnings.append(warning("mixes_not_checked", detail))
    goals = goals_of(planned)
    found = Simulation(
        traffic="log" if logged else "sample" if source.sampled else "forecast",
        supply=float(rows.by_period().sum()),
        goals={bid: g if g < np.inf else None for bid, g in zip(planned.index, goals, strict=True)},
        outcomes=[],
        warnings=[],
    )
    if logged and (traffic := logged.read_pages(given, planned)):
        unsold = planned.unsold(planned.supply_of(rows), planned.past)[: planned.now].sum()
        contest = PageBacktest(given, planned, supply, traffic, unsold)
        _serve_pages(found, contest, policy, plans_a_day)
        found.warnings = list(dict.fromkeys(warnings + contest.warnings))
        return found
    if ruled := [bid.id for bid in problem.bids if has_page_rules(bid)]:
        detail = (
            "No contender keeps limits for each page, exclusions or roadblocks here, so each may"
            " show more than it would earn. That takes a log with user or page-view ids, which ends"
            " within 28 days of the horizon's start."
        )
        warnings.insert(0, warning("page_rules_not_kept", detail, bids=ruled))

    def outcome(name: Contender, *variants: Policy) -> Outcome:
        seed = book.problem.options.seed
        served = [replay(each, book, rows, stop_at_caps=True, seed=seed) for each in variants]
        return max((_outcome(name, each, book, rows) for each in served), key=lambda o: o.value)

    marks = [high_water_mark(planned, forecast, chase_bonuses=way) for way in list_ways(planned)]
    found.outcomes = [
        outcome("policy", policy),
        outcome("high_water_mark", *marks),
        _outcome("highest_price_first", highest_price_first(book, rows), book, rows),
    ]
    if logged and plans_a_day:
        backtest = Backtest(planned, supply, logged.stream())
        for name, contender in backtest.run(problem, plans_a_day).items():
            found.running.append(_outcome(name, contender.add_levels(book, rows), book, rows))
        found.hindsight = logged.hindsight(planned.problem.market_cpm)
        warnings += backtest.warnings
    found.warnings = list(dict.fromkeys(warnings))
    return found


def _serve_pages(
    found: Simulation, contest: PageBacktest, policy: Policy, plans_a_day: int
) -> None:
    def outcome(name: Contender, score: Score) -> Outcome:
        return _report(name, score, list(found.goals))

    found.pages = (len(contest.traffic.first) - 1) * contest.traffic.weight
    if policy.steering:
        found.outcomes.append(outcome("policy", contest.score(contest.run_policy(policy))))
    else:
        detail = "The policy has no steering section, so it cannot serve pages and is left out."
        contest.warnings.add("policy_not_run", detail)
    found.outcomes.append(outcome("highest_price_first", contest.score_highest_price()))
    if plans_a_day:
        found.running = [
            outcome("book", contest.score(contest.run_book(plans_a_day))),
            outcome("pacer", contest.score(contest.run_pacer())),
        ]
        found.hindsight = contest.find_hindsight()


def _targetings(policy: Policy, book: Instance) -> list[Node | None]:
    """The policy's targetings, once they are known to be sound and its periods the problem's."""
    edges = [moment.timestamp() for moment in book.problem.horizon.boundaries]
    if CompiledPolicy(policy).calendar.edges != edges:
        *starts, end = book.problem.horizon.local_boundaries()
        raise InvalidInputError(
            f"the policy's {len(policy.period_starts)} periods, which end at {policy.end}, are not"
            f" the problem's {len(starts)}, which end at {end}; give the problem that it was"
            " planned for"
        )
    return [line.targeting for line in policy.lines] + [c.targeting for c in policy.channels]


def _outcome(name: Contender, delivered: Floats, book: Instance, rows: Rows) -> Outcome:
    verdict = judge(book, book.counted(delivered))
    worth = value_of(book, delivered, book.supply_of(rows), verdict.variables)
    totals = worth.counted.sum(axis=1)[~book.is_level]
    return _report(name, Score(worth, totals, verdict.broken), list(book.index))


def _report(name: Contender, score: Score, bids: list[str]) -> Outcome:
    worth, totals, broken = score
    return Outcome(
        name=name,
        value=worth.value,
        earnings=worth.earnings,
        sold=float(totals.sum()),
        shortfall=float(worth.shortfall.sum()),
        impressions=dict(zip(bids, totals.tolist(), strict=False)),
        broken_terms=broken,
    )
