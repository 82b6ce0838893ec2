"""A bid's terms. Each is one function; those that only bound a slot are in `slot_limits`."""

import math

import numpy as np
import pyomo.core as pyo

from adalloc.arrays import Floats
from adalloc.compiled.face_value import priority_weight_of
from adalloc.engine.terms.block import Market, Terms
from adalloc.engine.terms.caution import premium, reserve
from adalloc.engine.terms.program import Term
from adalloc.schema.notice import warning

REACH = 1 + 1e-9
"""Forgives rounding where a threshold equals a cap."""
TIE_BREAK = 1e-7
"""Of the top price: above the solver's tolerance, and below any gap."""
RUINOUS = 1e6
"""Times the top price. Beside a larger penalty the prices drown in the solver's tolerance."""
CAP_STAKE = 0.5
"""Of its premium. What a cap with no promise misses mostly goes to another bid, not the market."""
BONUS_STAKE = 2
"""Times its payment for each impression: a bonus that falls a little short loses all of it."""


def slot_limits(market: Market) -> Floats:
    """The most that each slot can take, by supply, caps, pacing, frequency and budgets."""
    book = market.book
    room = np.maximum(book.cap - book.counted_past, 0)
    for _, budget, members in book.budgets:
        paying = members[book.price[members] > 0]
        left = max(budget - float(book.price[paying] @ book.counted_past[paying]), 0)
        room[paying] = np.minimum(room[paying], left / book.price[paying])
    lines = market.lines
    most = np.minimum(room[lines.slot_bid], np.minimum(market.matching, market.frequency_limit))
    # Only supply limits a level: a bound of its own would let its price stray from the market's.
    most[book.is_level[lines.slot_bid]] *= 2
    for period in np.unique(lines.slot_first).tolist():
        here = lines.slot_first == period
        most[here] = np.minimum(most[here], book.room(book.past, period)[lines.slot_bid[here]])
    return most


def prices(terms: Terms) -> None:
    """An impression pays its price, in place of the market's."""
    book = terms.book
    terms.per_impression += (book.price - book.market)[terms.slot_bid]
    terms.earn(float(book.price @ book.counted_past))


def sponsorships(terms: Terms) -> None:
    """Their shares never reach the search, so all that they pay is a fixed sum."""
    book, sponsors = terms.book, terms.market.lines.sponsors
    terms.earn(float(book.flat_pay.sum()))
    if sponsors:
        terms.earn(float((book.price - book.market) @ sponsors.delivered.sum(axis=1)))


def cap(terms: Terms, bid: int) -> None:
    if len(slots := terms.slots(bid)) < 2 and not terms.market.lines.reserves:
        return
    room = terms.room(bid)
    if len(slots) > 1 and terms.most[slots].sum() > room:
        name = terms.book.bids[bid].id
        terms.at_most(terms.planned(bid), room, Term(f"the cap of bid {name!r}", (name,)))
    if terms.book.owed[bid] < terms.book.cap[bid] < math.inf:
        stake = CAP_STAKE * premium(terms, float(terms.book.price[bid]))
        reserve(terms, bid, terms.planned(bid), room, stake)


def guarantee(terms: Terms, bid: int) -> None:
    book = terms.book
    owed, penalty = float(book.owed[bid] - book.counted_past[bid]), float(book.penalty[bid])
    if owed <= 0:
        return
    if penalty > (ruinous := RUINOUS * terms.top_price):
        # Doubles cannot weigh it beside the prices. A lesser one ranks the same, and bounds truly.
        penalty = ruinous * (1 + math.log(penalty / ruinous))
    if book.price[bid] + penalty == book.market:  # a tie goes to the guarantee
        penalty += TIE_BREAK * terms.top_price
    met = [terms.delivered[slot] for slot in terms.slots(bid)]
    if terms.room(bid) > owed:
        met = [terms.variable(0, owed)]
        terms.at_most(met[0], terms.planned(bid))
        terms.earn(penalty * met[0])
    else:
        terms.earn_per_impression(bid, penalty)
    terms.earn(-penalty * owed)
    stake = premium(terms, float(book.price[bid]) + penalty)
    stake += priority_weight_of(book).premium if book.is_firm[bid] else 0
    if terms.market.lines.reserves:
        reserve(terms, bid, pyo.quicksum(met), min(owed, terms.room(bid)), stake)
    if book.is_firm[bid]:
        terms.firm += met


def firmness(terms: Terms) -> None:
    """A premium puts the firm guarantees first. `engine.firmness` keeps it out of the value."""
    favour, expected = priority_weight_of(terms.book)
    terms.earn(favour * (pyo.quicksum(terms.firm) - expected))


def all_or_nothing(terms: Terms, thresholds: dict[int, float], payment: float) -> None:
    """Pays if every bid reaches its threshold."""
    book = terms.book
    needs = {
        bid: threshold - float(book.counted_past[bid]) for bid, threshold in thresholds.items()
    }
    if any(
        need > terms.room(bid) * REACH or book.first[bid] > book.last[bid]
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
            reserve(terms, bid, need * won, need, BONUS_STAKE * payment / need / len(needs))


def bonuses(terms: Terms, bid: int) -> None:
    for bonus in terms.book.bids[bid].bonuses:
        all_or_nothing(terms, {bid: bonus.impressions}, bonus.payment)


def daily_limits(terms: Terms, bid: int) -> None:
    """Pacing with headroom, and daily caps. Only a day that has several slots needs a row."""
    book, name = terms.book, terms.book.bids[bid].id
    if book.day_cap[bid, 0] == math.inf or len(by_day := terms.slots_by_day(bid)) == len(
        terms.slots(bid)
    ):
        return
    rooms = np.maximum(book.day_cap[bid] - book.days.added_up(book.past[bid]), 0).tolist()
    is_paced = book.period_cap[bid] < math.inf
    limit = "pacing" if is_paced else "daily cap"
    for day, slots in by_day.items():
        if len(slots) > 1 and terms.most[slots].sum() > rooms[day]:
            term = Term(f"the {limit} of bid {name!r}", (name,), "pacing" if is_paced else None)
            terms.at_most(terms.total(slots), rooms[day], term)


def share_pacing(terms: Terms, bid: int) -> None:
    book = terms.book
    pacing, name = book.bids[bid].pacing, book.bids[bid].id
    if pacing is None or not pacing.by_share or not terms.slots(bid):
        return
    least, most = pacing.min_share or 0, 1 if pacing.max_share is None else pacing.max_share
    ahead, flown = _slots_by_period(terms, bid), np.flatnonzero(book.in_flight[bid])
    past = (
        book.counted_past_by_period[bid]
        if book.has_begun and book.past_is_by_period[bid]
        else np.zeros(0)
    )
    if not len(past) and most * len(ahead) < 1:
        most *= len(flown) / len(ahead)  # the rest alone has too few periods for the share as given
    term = Term(f"the pacing of bid {name!r}", (name,), "pacing", bends=bool(past.any()))
    total = terms.named_total(bid) + float(past.sum())
    for period, slots in ahead.items():
        got = terms.total(slots) + float(past[period : period + 1].sum())
        if least > 0:
            terms.at_most(least * total, got, term)
        if most < 1:
            terms.at_most(got, most * total, term)
    if not len(behind := past[flown[flown < len(past)]][: len(flown) - len(ahead)]):
        return
    terms.at_most(float(behind.max()), most * total, term)
    intact = behind[behind * REACH >= least * past.sum()] if past.any() else behind[:0]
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
        terms.book.bids[bid].representative,
        terms.market.lines,
        terms.book.bids[bid].id,
    )
    if wish is None:
        return
    slots = np.array(terms.slots(bid), np.int64)
    by_slot = terms.market.matching if lines.mix is None else lines.mix
    if not (matching := by_slot[slots].sum()):
        return
    total = terms.named_total(bid)
    term = Term(f"the representative mix of bid {name!r}", (name,), "representative")
    for group in np.split(slots, np.flatnonzero(np.diff(lines.slot_line[slots])) + 1):
        share, got = (
            float(by_slot[group].sum() / matching),
            terms.total(group.tolist()),
        )
        if (1 + wish.tolerance) * share < 1:
            terms.at_most(got, (1 + wish.tolerance) * share * total, term)
        if wish.tolerance < 1:
            terms.at_most((1 - wish.tolerance) * share * total, got, term)


def frequency_cap(terms: Terms, bid: int) -> None:
    """Rows are needed only where several lines share the bid's limit in a period."""
    if not terms.book.bids[bid].representative:
        return
    name = terms.book.bids[bid].id
    for slots in _slots_by_period(terms, bid).values():
        if len(slots) > 1 and terms.most[slots].sum() > (
            limit := terms.market.frequency_limit[slots[0]]
        ):
            terms.at_most(
                terms.total(slots),
                float(limit),
                Term(f"the frequency cap of bid {name!r}", (name,)),
            )


def _slots_by_period(terms: Terms, bid: int) -> dict[int, list[int]]:
    return terms.slots_by(bid, np.arange(terms.book.periods))
