"""A bid's terms. Each is one function; those that only bound a demand are in `demand_limits`."""

import math

import numpy as np
import pyomo.core as pyo

from adalloc.arrays import Floats
from adalloc.compiled.face_value import priority_weight_of
from adalloc.engine.parameters import CAUTION, EPSILON, TOLERANCE
from adalloc.engine.terms.block import TermInputs, Terms
from adalloc.engine.terms.caution import premium, reserve
from adalloc.engine.terms.program import Term
from adalloc.schema.notice import warning

RUINOUS = 1e6
"""A penalty is ruinous past this multiple of the top price. Beside a larger penalty the prices
drown in the solver's tolerance."""


def demand_limits(market: TermInputs) -> Floats:
    """Returns the most that each demand can take, by supply, caps, pacing and budgets."""
    instance = market.instance
    room = np.maximum(instance.cap - instance.counted_past, 0)
    for _, budget, members in instance.budgets:
        paying = members[instance.price[members] > 0]
        left = max(budget - float(instance.price[paying] @ instance.counted_past[paying]), 0)
        room[paying] = np.minimum(room[paying], left / instance.price[paying])
    lines = market.lines
    most = np.minimum(room[lines.demand_bid], np.minimum(market.matching, market.frequency_limit))
    # Only supply limits a level: a bound of its own would let its price stray from the market's.
    most[instance.is_level[lines.demand_bid]] *= 2
    for period in np.unique(lines.demand_first).tolist():
        here = lines.demand_first == period
        most[here] = np.minimum(
            most[here], instance.room(instance.past, period)[lines.demand_bid[here]]
        )
    return most


def prices(terms: Terms) -> None:
    """An impression pays its price, in place of the market's."""
    instance = terms.instance
    terms.per_impression += (instance.price - instance.market)[terms.demand_bid]
    terms.earn(float(instance.price @ instance.counted_past))


def sponsorships(terms: Terms) -> None:
    """Their shares never reach the search, so all that they pay is a fixed sum."""
    instance, sponsors = terms.instance, terms.market.lines.sponsors
    terms.earn(float(instance.flat_pay.sum()))
    if sponsors:
        terms.earn(float((instance.price - instance.market) @ sponsors.delivered.sum(axis=1)))


def cap(terms: Terms, bid: int) -> None:
    if len(demands := terms.demands(bid)) < 2 and not terms.market.lines.reserves:
        return
    room = terms.room(bid)
    if len(demands) > 1 and terms.most[demands].sum() > room:
        name = terms.instance.bids[bid].id
        terms.at_most(terms.planned(bid), room, Term(f"the cap of bid {name!r}", (name,)))
    if terms.instance.owed[bid] < terms.instance.cap[bid] < math.inf:
        stake = CAUTION.cap_stake * premium(terms, float(terms.instance.price[bid]))
        reserve(terms, bid, terms.planned(bid), room, stake)


def guarantee(terms: Terms, bid: int) -> None:
    instance = terms.instance
    owed, penalty = (
        float(instance.owed[bid] - instance.counted_past[bid]),
        float(instance.penalty[bid]),
    )
    if owed <= 0:
        return
    if penalty > (ruinous := RUINOUS * terms.top_price):
        # Doubles cannot weigh it beside the prices. A lesser one ranks the same, and bounds truly.
        penalty = ruinous * (1 + math.log(penalty / ruinous))
    if instance.price[bid] + penalty == instance.market:  # a tie goes to the guarantee
        penalty += TOLERANCE * terms.top_price
    met = [terms.delivered[demand] for demand in terms.demands(bid)]
    if terms.room(bid) > owed:
        met = [terms.variable(0, owed)]
        terms.at_most(met[0], terms.planned(bid))
        terms.earn(penalty * met[0])
    else:
        terms.earn_per_impression(bid, penalty)
    terms.earn(-penalty * owed)
    stake = premium(terms, float(instance.price[bid]) + penalty)
    stake += priority_weight_of(instance).premium if instance.is_firm[bid] else 0
    if terms.market.lines.reserves:
        reserve(terms, bid, pyo.quicksum(met), min(owed, terms.room(bid)), stake)
    if instance.is_firm[bid]:
        terms.firm += met


def firmness(terms: Terms) -> None:
    """A premium puts the firm guarantees first. `engine.priorities` keeps it out of the value."""
    favour, expected = priority_weight_of(terms.instance)
    terms.earn(favour * (pyo.quicksum(terms.firm) - expected))


def all_or_nothing(terms: Terms, thresholds: dict[int, float], payment: float) -> None:
    """Pays if every bid reaches its threshold."""
    instance = terms.instance
    needs = {
        bid: threshold - float(instance.counted_past[bid]) for bid, threshold in thresholds.items()
    }
    if any(
        need > terms.room(bid) * (1 + EPSILON) or instance.first[bid] > instance.last[bid]
        for bid, need in needs.items()
    ):
        return
    won = terms.variable(0, 1, binary=True) if max(needs.values()) > 0 and payment else 1
    terms.earn(payment * won)
    for bid, need in needs.items():
        if need > 0 and payment:
            terms.at_most(
                min(need * (1 + float(terms.market.margin[bid])), terms.room(bid)) * won,
                terms.planned(bid),
            )
            reserve(terms, bid, need * won, need, CAUTION.bonus_stake * payment / need / len(needs))


def bonuses(terms: Terms, bid: int) -> None:
    for bonus in terms.instance.bids[bid].bonuses:
        all_or_nothing(terms, {bid: bonus.impressions}, bonus.payment)


def daily_limits(terms: Terms, bid: int) -> None:
    """Holds even pacing and daily caps. Only a day that has several demands needs a row."""
    instance, name = terms.instance, terms.instance.bids[bid].id
    if instance.day_cap[bid, 0] == math.inf or len(by_day := terms.demands_by_day(bid)) == len(
        terms.demands(bid)
    ):
        return
    rooms = np.maximum(
        instance.day_cap[bid] - instance.days.added_up(instance.past[bid]), 0
    ).tolist()
    is_paced = instance.period_cap[bid] < math.inf
    limit = "pacing" if is_paced else "daily cap"
    for day, demands in by_day.items():
        if len(demands) > 1 and terms.most[demands].sum() > rooms[day]:
            term = Term(f"the {limit} of bid {name!r}", (name,), "pacing" if is_paced else None)
            terms.at_most(terms.total(demands), rooms[day], term)


def share_pacing(terms: Terms, bid: int) -> None:
    instance = terms.instance
    pacing, name = instance.bids[bid].pacing, instance.bids[bid].id
    if pacing is None or not pacing.by_share or not terms.demands(bid):
        return
    least, most = pacing.min_share or 0, 1 if pacing.max_share is None else pacing.max_share
    ahead, flown = _demands_by_period(terms, bid), np.flatnonzero(instance.in_flight[bid])
    past = (
        instance.counted_past_by_period[bid]
        if instance.has_begun and instance.past_is_by_period[bid]
        else np.zeros(0)
    )
    if not len(past) and most * len(ahead) < 1:
        most *= len(flown) / len(ahead)  # the rest alone has too few periods for the share as given
    term = Term(f"the pacing of bid {name!r}", (name,), "pacing", is_elastic=bool(past.any()))
    total = terms.named_total(bid) + float(past.sum())
    for period, demands in ahead.items():
        got = terms.total(demands) + float(past[period : period + 1].sum())
        if least > 0:
            terms.at_most(least * total, got, term)
        if most < 1:
            terms.at_most(got, most * total, term)
    if not len(behind := past[flown[flown < len(past)]][: len(flown) - len(ahead)]):
        return
    terms.at_most(float(behind.max()), most * total, term)
    intact = behind[behind * (1 + EPSILON) >= least * past.sum()] if past.any() else behind[:0]
    if least > 0 and len(intact):
        terms.at_most(least * total, float(intact.min()), term)
    if least > 0 and len(intact) < len(behind):
        terms.warnings.append(
            warning(
                "term_already_broken",
                f"A past period already broke {term.name}; it holds for the other periods.",
                bids=term.bids,
            )
        )


def representative(terms: Terms, bid: int) -> None:
    wish, lines, name = (
        terms.instance.bids[bid].representative,
        terms.market.lines,
        terms.instance.bids[bid].id,
    )
    if wish is None:
        return
    demands = np.array(terms.demands(bid), np.int64)
    by_demand = terms.market.matching if lines.mix is None else lines.mix
    if not (matching := by_demand[demands].sum()):
        return
    total = terms.named_total(bid)
    term = Term(f"the representative mix of bid {name!r}", (name,), "representative")
    for group in np.split(demands, np.flatnonzero(np.diff(lines.demand_line[demands])) + 1):
        share, got = (float(by_demand[group].sum() / matching), terms.total(group.tolist()))
        if (1 + wish.tolerance) * share < 1:
            terms.at_most(got, (1 + wish.tolerance) * share * total, term)
        if wish.tolerance < 1:
            terms.at_most((1 - wish.tolerance) * share * total, got, term)


def frequency_cap(terms: Terms, bid: int) -> None:
    """Rows are needed only where several lines share the bid's limit in a period."""
    if not terms.instance.bids[bid].representative:
        return
    name = terms.instance.bids[bid].id
    for demands in _demands_by_period(terms, bid).values():
        if len(demands) > 1 and terms.most[demands].sum() > (
            limit := terms.market.frequency_limit[demands[0]]
        ):
            terms.at_most(
                terms.total(demands),
                float(limit),
                Term(f"the frequency cap of bid {name!r}", (name,)),
            )


def _demands_by_period(terms: Terms, bid: int) -> dict[int, list[int]]:
    return terms.demands_by(bid, np.arange(terms.instance.periods))
