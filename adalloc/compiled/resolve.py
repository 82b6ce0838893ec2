"""From a problem to its instance: flights, prorating, pacing and what was already delivered."""

from dataclasses import replace
from typing import Any

import numpy as np

from adalloc.arrays import Floats, quotient
from adalloc.compiled.flights import Flight, FlightError, flight_of
from adalloc.compiled.goals import goals_of
from adalloc.compiled.instance import Instance
from adalloc.compiled.opening import deduct_opening_balances
from adalloc.compiled.pacing import PacingSupply, SteadyPace, even_pace, front_load
from adalloc.errors import Fault, InvalidInputError
from adalloc.limits import MAX_FAULTS
from adalloc.schema import Bid, Problem
from adalloc.supply.rows import Rows


def resolve(problem: Problem) -> Instance:
    """Compiles a problem whose ids and references are sound. It knows nothing of supply."""
    return _add_pacing(_compile_terms(problem), PacingSupply())


def on_supply(instance: Instance, rows: Rows) -> Instance:
    """Paces each bid over the days on which it has matching supply in this forecast."""
    return _add_pacing(instance, PacingSupply.of(instance.problem, rows))


def recompile(instance: Instance, **changes: Any) -> Instance:
    """Compiles the problem again with these fields changed, on the same supply."""
    return _add_pacing(
        _compile_terms(instance.problem.model_copy(update=changes)), instance.forecast
    )


def with_house_bidding(instance: Instance) -> Instance:
    """Makes house ads ordinary bids, so that an auction has lines for them."""
    if not instance.is_house.any():
        return instance
    return recompile(
        instance, bids=[bid.model_copy(update={"house": False}) for bid in instance.bids]
    )


def _compile_terms(problem: Problem) -> Instance:
    problem = deduct_opening_balances(problem)
    bids, periods = problem.bids, problem.horizon.periods
    now = problem.progress.period if problem.progress else 0
    flights = _flights(problem, now)
    first = np.array([flight.first for flight in flights], np.int64)
    last = np.array([flight.last for flight in flights], np.int64)
    past, by_period = np.zeros((len(bids), periods)), np.ones(len(bids), bool)
    delivered = problem.progress.delivered if problem.progress else {}
    for index, bid in enumerate(bids):
        entry = delivered.get(bid.id, [])
        if isinstance(entry, list):
            past[index, : len(entry)] = entry
        elif entry:
            flown = range(first[index], min(last[index] + 1, now)) or range(max(now, 1))
            past[index, flown] = entry / len(flown)
            by_period[index] = False

    share = np.array([flight.share_inside for flight in flights], float)
    served = past.sum(axis=1)

    def prorate(totals: list[float]) -> Floats:
        whole: Floats = np.array(totals, float)
        remaining = np.maximum(whole - served, 0)
        cut: Floats = np.multiply(
            remaining, 1 - share, out=np.zeros_like(whole), where=np.isfinite(whole)
        )
        return whole - cut

    return Instance(
        problem=problem,
        now=now,
        first=first,
        last=last,
        price=np.array([bid.price for bid in bids], float),
        penalty=np.array(
            [b.guarantee.penalty_cpm / 1000 if b.guarantee else 0 for b in bids], float
        ),
        owed=prorate([bid.guarantee.impressions if bid.guarantee else 0 for bid in bids]),
        cap=prorate([_cap(bid) for bid in bids]),
        period_cap=np.full(len(bids), np.inf),
        past=past,
        past_is_by_period=by_period,
        warnings=[text for flight in flights for text in flight.warnings],
    )


def _add_pacing(instance: Instance, forecast: PacingSupply) -> Instance:
    instance, paces, steady = replace(instance, forecast=forecast), {}, {}
    days, period_cap = instance.days, np.full(len(instance.bids), np.inf)
    goals = goals_of(instance)
    goals = np.where(
        goals < np.inf, goals, quotient(instance.funds()[instance.payer], instance.price, np.inf)
    )
    for index, bid in enumerate(instance.bids):
        flight = instance.in_flight[index]
        if (
            not bid.pacing
            or bid.pacing.headroom is None
            or not flight.any()
            or goals[index] == np.inf
        ):
            continue
        time = days.open_time(bid.targeting) * flight
        matching = np.where(time > 0, forecast.matching.get(bid.id, np.inf), 0)
        supplied, headroom = days.added_up(matching) > 0, bid.pacing.headroom
        if bid.pacing.steady:
            steady[index] = SteadyPace.of(goals[index], headroom, days.added_up(time), supplied)
            paces[index] = steady[index].ceilings(days.added_up(instance.past[index]))
            period_cap[index] = paces[index].max()
            continue
        pace = even_pace(goals[index], days.added_up(time), supplied)
        if bid.pacing.front_load:
            most = np.where(
                np.arange(instance.periods) < instance.now, instance.past[index], matching
            )
            pace = front_load(pace, supplied, bid.pacing.front_load, headroom, days.added_up(most))
        paces[index] = (1 + headroom) * pace
        period_cap[index] = paces[index].max()
    return replace(instance, period_cap=period_cap, paces=paces, steady=steady)


def _cap(bid: Bid) -> float:
    cap = bid.most_impressions
    if cap is None:
        cap = bid.guarantee.impressions if bid.guarantee else np.inf
    return min(cap, bid.budget / bid.price) if bid.budget is not None and bid.price else cap


def _flights(problem: Problem, now: int) -> list[Flight]:
    flights, faults = [], []
    for index, bid in enumerate(problem.bids):
        try:
            flights.append(flight_of(bid, problem.horizon, now))
        except FlightError as error:
            field = "periods" if bid.periods else "end" if bid.end else "start"
            faults.append(Fault(str(error), f"/bids/{index}/{field}", bid.id))
    if faults:
        raise InvalidInputError(faults[:MAX_FAULTS])
    return flights
