"""A book's next terms: which lines go on, which leave, and from when a new price holds."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property

import numpy as np

from adalloc.books import campaigns, prices
from adalloc.books.billing import Bill
from adalloc.books.delivery import Delivery
from adalloc.books.identity import align_ids, find_free, match_bids
from adalloc.books.rolling import LONGEST_LEAP
from adalloc.books.terms import NEVER, Idle, Json, Line, Price, Terms
from adalloc.clock import DAY
from adalloc.errors import Fault, InvalidInputError

RECENTLY_REMOVED = 100
"""This many removed bids are remembered with nothing to bill, since a report may still come."""


def open_terms(problem: Json, paused: Collection[str] = ()) -> Terms:
    terms = Terms(problem=problem)
    return terms.change(
        paused=[bid for bid in terms.bids if bid in paused],
        idle=_idle({}, terms.bids, paused, 0),
        began=terms.periods.start(0),
    )


class Revision:
    """The book that has this delivery is given a new problem `now`.

    `price_from` is "now", or a date. With None, a new price corrects the past too.
    """

    def __init__(
        self, delivery: Delivery, problem: Json, now: float, price_from: str | None = None
    ) -> None:
        self._delivery, self._now, self._price_from = delivery, now, price_from
        held, newer = delivery.terms, Terms(problem=problem)
        self._newer = newer = newer.change(began=min(held.began, newer.periods.start(0)))
        self.matches = match_bids(held, newer, _list_served(delivery))
        """It maps the earlier id of each line that goes on to its new one."""
        self.earlier = align_ids(held, newer, self.matches)
        """These are the earlier terms, with the new ids."""
        self._held_as = {held.line(bid).key: bid for bid in held.all_bids}

    def make_terms(self, paused: Collection[str] | None = None) -> Terms:
        """With `paused` None, pauses stay."""
        earlier, newer, now = self.earlier, self._newer, self._now
        paused, removed = earlier.paused if paused is None else paused, self._list_removed()
        since, periods = {}, newer.periods
        if (earlier.periods.start(0), earlier.periods.length) == (periods.start(0), periods.length):
            since = {
                bid: earlier.since.get(bid, 0)
                if bid in earlier.bids or (bid in earlier.removed and self._has_served(bid))
                else periods.at(now)
                for bid in newer.bids
            }
        lines = {bid: self._continue_line(bid) for bid in newer.bids}
        for bid in removed:
            left = {"removed_at": now, "flight": earlier.flight(bid)} if bid in earlier.bids else {}
            lines[bid] = earlier.line(bid).model_copy(update=left)
        problem, won_bonuses = self._keep_bonuses(lines)
        return Terms(
            problem=problem,
            won_bonuses=won_bonuses,
            paused=[bid for bid in newer.bids if bid in paused],
            removed=removed,
            since={bid: period for bid, period in since.items() if period > 0},
            idle=_idle(earlier.idle, removed | newer.bids, {*paused, *removed}, now),
            lines={bid: line for bid, line in lines.items() if line != Line(key=bid)},
            began=newer.began,
        )

    def list_repriced(self) -> list[str]:
        """Lists the bids that have served, and whose price changes."""
        was = self.earlier.all_bids
        return [
            bid
            for bid, said in self._newer.bids.items()
            if bid in was and prices.differ(was[bid], said) and self._has_served(bid)
        ]

    def _has_served(self, bid: str) -> bool:
        return self._delivery.totals[self._held_as[self.earlier.line(bid).key]].impressions > 0

    def _list_removed(self) -> dict[str, Json]:
        earlier, newer = self.earlier, self._newer
        gone = {
            bid: said if bid in earlier.removed else _date_flight(earlier, bid)
            for bid, said in (earlier.removed | earlier.bids).items()
            if bid not in newer.bids
        }
        recent = set(list(gone)[-RECENTLY_REMOVED:])
        return {
            bid: said
            for bid, said in gone.items()
            if bid in recent or self._has_served(bid) or _earns_unserved(said)
        }

    def _keep_bonuses(self, lines: Mapping[str, Line]) -> tuple[Json, list[Json]]:
        """Gives the problem, and the bonuses that stay won though one of their bids has left."""
        earlier, problem, won = self.earlier, self._newer.problem, list(self.earlier.won_bonuses)
        remnants = []
        for name, bonus in _list_bonuses(earlier.problem):
            needs = bonus["thresholds"]
            rest = {bid: need for bid, need in needs.items() if bid in self._newer.bids}
            if rest != needs and all(map(self._has_reached, needs.items())):
                won.append(_key_thresholds(bonus, earlier.line))
                remnants.append((name, bonus | {"thresholds": rest}))
        if remnants and "campaigns" in problem:
            kept = [each for each in _list_bonuses(problem) if each not in remnants]
            problem = problem | {
                "campaigns": [
                    each | {"bonuses": [bonus for name, bonus in kept if name == each["id"]]}
                    if "bonuses" in each
                    else each
                    for each in problem["campaigns"]
                ]
            }
        # One that comes back with its bids must not be paid twice.
        listed = [_key_thresholds(bonus, lines.__getitem__) for _, bonus in _list_bonuses(problem)]
        return problem, [bonus for bonus in won if bonus not in listed]

    def _has_reached(self, threshold: tuple[str, float]) -> bool:
        line = self._delivery.index[self._held_as[self.earlier.line(threshold[0]).key]]
        return bool(self._bill.counted_units[line, 0] >= threshold[1])

    def _continue_line(self, bid: str) -> Line:
        if (was := self.earlier.all_bids.get(bid)) is None:
            # The key of a renewal must not be that of the line whose id it takes.
            return Line(key=find_free(f"{bid}\x00", self._held_as) if bid in self._held_as else bid)
        line, said = self.earlier.line(bid), self._newer.bids[bid]
        if was.get("name") and was["name"] != said.get("name"):
            line = line.remember(was["name"])
        earlier_prices = self._date_price(was, line) if prices.differ(was, said) else line.prices
        openings = self._keep_openings(was, said, line)
        return Line(
            key=line.key, former_names=line.former_names, prices=earlier_prices, openings=openings
        )

    def _keep_openings(self, was: Json, said: Json, line: Line) -> list[Json]:
        """A newer sheet's balance must not move what an earlier one showed into another month."""
        earlier, newer = was.get("opening_balance"), said.get("opening_balance")
        if not (earlier and newer) or earlier == newer:
            return line.openings if newer else []
        seconds, rest = self._newer.periods.seconds, self._delivery.opening
        place = self._delivery.index[self._held_as[line.key]]
        since = seconds(line.openings[-1]["as_of"]) if line.openings else 0
        is_needed = ((rest.line == place) & (rest.start >= since)).any()
        months: dict[str, list[Json]] = {}
        for each in [*line.openings, *[earlier] * bool(is_needed)]:
            is_before = seconds(each["as_of"]) < seconds(newer["as_of"])
            if is_before and each["impressions"] <= newer["impressions"]:
                months.setdefault(each["as_of"][:7], []).append(each)
        return [each for own in months.values() for each in own[:1] + own[1:][-1:]]

    def _date_price(self, was: Json, line: Line) -> list[Price]:
        if self._price_from is None:
            return []
        days, is_now = self._newer.periods.days, self._price_from == "now"
        day = days.start(days.at(self._now if is_now else days.seconds(self._price_from)))
        kept = self._bill.count_day(self._held_as[line.key], day) if is_now else [0, 0, 0]
        return prices.end_price(was, line, day, kept, self._now)

    @cached_property
    def _bill(self) -> Bill:
        return Bill(self._delivery, self._now)


def _list_served(delivery: Delivery) -> dict[str, float]:
    facts, ends = delivery.facts, np.full(len(delivery.ids), NEVER)
    np.minimum.at(ends, facts.line, np.where(facts.impressions > 0, facts.end, NEVER))
    return {bid: end for bid, end in zip(delivery.ids, ends.tolist(), strict=True) if end < NEVER}


def _list_bonuses(problem: Json) -> list[tuple[str, Json]]:
    listed = problem.get("campaigns", [])
    return [(each["id"], bonus) for each in listed for bonus in each.get("bonuses", [])]


def _key_thresholds(bonus: Json, find_line: Callable[[str], Line]) -> Json:
    return bonus | {"thresholds": {find_line(bid).key: n for bid, n in bonus["thresholds"].items()}}


def _earns_unserved(bid: Json) -> bool:
    return bool(bid.get("sponsorship") or (bid.get("guarantee") or {}).get("penalty_cpm"))


def replace_bids(delivery: Delivery, bids: list[Json], *, keep_others: bool = False) -> Json:
    """Returns the problem with these bids, and no campaign term that names one that has gone."""
    terms = delivery.terms
    newer = terms.change(problem=terms.problem | {"bids": bids})
    matches = match_bids(terms, newer, _list_served(delivery))
    renamed = {was: now for was, now in matches.items() if was != now}
    if keep_others:
        # Only the ad server's id shows that a bid which could stay is the same as a listed one.
        renamed = {
            was: now
            for was, now in renamed.items()
            if terms.all_bids[was].get("external_id") and newer.bids[now].get("external_id")
        }
        kept = {renamed.get(bid, bid): said for bid, said in terms.bids.items()}
        others = [said for bid, said in kept.items() if bid not in newer.bids]
        # One bid keeps its place, and a list of them comes first.
        bids = list((kept | newer.bids).values()) if len(bids) == 1 else bids + others
    gone = terms.bids.keys() - {bid["id"] for bid in bids} - renamed.keys()
    problem = terms.problem | {"bids": bids}
    if (gone or renamed) and "campaigns" in problem:
        problem["campaigns"] = [
            campaigns.rename(campaigns.without(c, gone, delivery.counts, terms.periods), renamed)
            for c in problem["campaigns"]
        ]
    return problem


def _date_flight(terms: Terms, bid_id: str) -> Json:
    """Restates the bid's flight as moments, which mean the same in any later horizon."""
    periods, (first, last) = terms.periods, terms.spans[bid_id]
    bid = {name: term for name, term in terms.bids[bid_id].items() if name != "periods"}
    end = None if last is None else periods.isoformat(periods.start(last + 1))
    return bid | {"start": periods.isoformat(periods.start(first)), "end": end}


def _idle(earlier: Idle, bids: dict[str, Json], stopped: Collection[str], now: float) -> Idle:
    idle: Idle = {}
    for bid in (bid for bid, said in bids.items() if said.get("sponsorship")):
        times = idle[bid] = list(earlier.get(bid, []))
        was_stopped = bool(times) and times[-1][1] is None
        if was_stopped and bid not in stopped:
            times[-1] = times[-1][0], now
        elif bid in stopped and not was_stopped:
            times.append((now, None))
    return {bid: times for bid, times in idle.items() if times}


def check_dates(terms: Terms, now: float) -> None:
    """A date beyond today's horizon must not fail the plan that first reaches it."""
    step, periods = terms.parsed.horizon.step, terms.periods
    earliest = terms.began - LONGEST_LEAP
    latest = max(now + DAY, periods.start(periods.horizon.periods))
    for index, bid in enumerate(terms.parsed.bids):
        first, last = terms.spans[bid.id]
        if bid.start and bid.end and last is not None and 0 <= last < first:
            fault = Fault(f"the flight holds no whole {step}", f"/bids/{index}/end", bid.id)
            raise InvalidInputError([fault])
        opening = bid.opening_balance
        if opening and not earliest <= periods.seconds(opening.as_of) <= latest:
            message = "this is long before the book began, or after its horizon; check the year"
            raise InvalidInputError(
                [Fault(message, f"/bids/{index}/opening_balance/as_of", bid.id)]
            )
