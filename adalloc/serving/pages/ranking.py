"""Ranking a page is as pure as ranking an impression: it counts nothing."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

from adalloc.serving.conditions import any_holds
from adalloc.serving.decision import PRIORITY_FLOOR, Tier
from adalloc.serving.ledger import ROUNDING, Ledger
from adalloc.serving.pages.assignment import Slate, assign, compute_gain
from adalloc.serving.pages.requests import Page, Placement
from adalloc.serving.pages.terms import PageRules
from adalloc.serving.ranking import Candidate, State, rank


class Entry(NamedTuple):
    """An entry is a candidate on one placement, with the offer and the gain that it has there."""

    tier: Tier
    loss: float
    """It is the gain negated, so that entries sort best first."""
    bid: int
    cpm: float
    candidate: Candidate


class Audience(NamedTuple):
    """It tells what frequency caps leave this page's user."""

    excluded: Collection[str]
    room: Mapping[str, int]
    """A bid that is not listed has no cap."""


class PageRanking:
    def __init__(
        self,
        page: Page,
        state: State,
        rules: PageRules,
        audience: Audience,
        random: Callable[[], float],
    ) -> None:
        assert state.ledger
        self._page, self._state, self._rules, self._audience = page, state, rules, audience
        self._ledger: Ledger = state.ledger
        self._period, self._random = state.policy.calendar.period(page.time), random
        self._roadblocks: dict[int, tuple[Candidate, int]] = {}
        self._drawn: dict[str, float] = {}
        self._limits: dict[int, float] = {}

    def find_winners(self) -> list[Entry | None]:
        placements = self._page.placements
        listed = [list(self._list(placement)) for placement in placements]
        for bid, roadblock in self._roadblocks.items():
            for place, entry in self._spread(bid, *roadblock):
                listed[place].append(entry)
        # A search that is cut short has then given the best offers the cheapest placements.
        order = sorted(range(len(listed)), key=lambda place: self._find_market(placements[place]))
        entries, first, size = list[Entry](), [0], len(order)
        for place in order:
            entries += sorted(listed[place])
            first.append(len(entries))
        slate = Slate(
            first,
            [entry.bid for entry in entries],
            [entry.tier for entry in entries],
            [-entry.loss for entry in entries],
            [self._find_limit(entry.bid, entry.candidate) for entry in entries],
            *([0] * (size + 1) for _ in range(5)),
        )
        assign(slate, size, self._rules.rules)
        won = dict(zip(order, slate.winners, strict=False))
        return [entries[won[place]] if won[place] >= 0 else None for place in range(size)]

    def _list(self, placement: Placement) -> Iterator[Entry]:
        """Yields candidates until they could fill the page, and notes the roadblocks before."""
        state, rules, known = self._state, self._rules, placement.request.market_cpm
        is_steered, owners = state.offers is not None, self._ledger.plan.owners
        request = placement.request._replace(
            excluded=self._audience.excluded, market_cpm=0 if is_steered else known or 0
        )
        highest = rules.find_highest_yield(placement.expected) if is_steered else 1
        floor, wanted, labels = known or -1, len(self._page.placements), 0
        draw = 0 if is_steered else self._random()
        place = 0
        for candidate in rank(request, state, request.time, draw):
            bid, is_priced = owners[candidate.line], candidate.tier >= Tier.price
            if is_priced and candidate.offer * highest <= floor:
                return
            if not self._fits(bid, placement):
                continue
            if rules.rules.roadblocks[bid]:
                if self._draws(candidate):
                    self._roadblocks[bid] = (
                        candidate,
                        max(place, self._roadblocks.get(bid, (0, 0))[1]),
                    )
                    place += 1
                continue
            cpm = self._find_offer(bid, candidate, placement)
            if (is_priced and cpm <= floor) or not self._draws(candidate):
                continue
            kind = candidate.tier if is_steered else Tier.firm  # A waterfall's order holds.
            gain = compute_gain(kind, place, cpm, self._find_market(placement), known is not None)
            gain *= placement.expected.renders
            yield Entry(candidate.tier, -gain, bid, cpm if is_priced else PRIORITY_FLOOR, candidate)
            own, place = rules.rules.labels[bid], place + 1
            if not own & labels:
                wanted -= wanted if not own and self._is_free(bid, candidate) else 1
            labels |= own
            if wanted <= 0:
                if highest == 1 or not is_priced:
                    return
                floor = cpm  # Only a bid that pays by the view or the click can still beat it.

    def _spread(self, bid: int, candidate: Candidate, order: int) -> Iterator[tuple[int, Entry]]:
        """Yields a roadblock's entries. A dear placement's offer is met from the cheap ones'."""
        conditions = [self._state.policy.conditions[line] for line in self._rules.lines[bid]]
        covered = {
            place: (placement, self._find_offer(bid, candidate, placement))
            for place, placement in enumerate(self._page.placements)
            if any_holds(tuple(conditions), placement.request.passed) and self._fits(bid, placement)
        }
        leads = [cpm - (each.request.market_cpm or 0) for each, cpm in covered.values()]
        is_unsold = not any(each.request.market_cpm for each, _ in covered.values())
        if candidate.tier >= Tier.price and sum(leads) <= 0 and not is_unsold:
            return
        for place, (placement, cpm) in covered.items():
            market = self._find_market(placement)
            gain = compute_gain(candidate.tier, order, cpm, market, True)
            if candidate.tier == Tier.price:
                gain = min(gain, cpm - market) if market else gain
            if candidate.tier < Tier.price:
                cpm = PRIORITY_FLOOR
            elif min(leads) <= 0:
                cpm = (placement.request.market_cpm or 0) + sum(leads) / len(leads)
            loss = -gain * placement.expected.renders
            yield place, Entry(candidate.tier, loss, bid, cpm, candidate)

    def _find_offer(self, bid: int, candidate: Candidate, placement: Placement) -> float:
        """What a bid pays by the view or the click rises and falls with the placement's rate."""
        offer = candidate.offer
        if bid not in self._rules.paid_events or candidate.tier != Tier.price:
            return offer
        paid = offer if self._ledger.plan.has_paid_goal[bid] else min(offer, candidate.price or 0)
        return offer + paid * (self._rules.compute_yield(bid, placement.expected) - 1)

    def _find_market(self, placement: Placement) -> float:
        request, offers = placement.request, self._state.offers
        if request.market_cpm is not None:
            return request.market_cpm
        if placement.expected.market_cpm or request.channel is None:
            return placement.expected.market_cpm
        mean = self._state.policy.channels[request.channel][self._period].market_cpm
        return mean or (offers.market_cpm if offers else 0)

    def _find_limit(self, bid: int, candidate: Candidate) -> float:
        if bid not in self._limits:
            room = self._ledger.room(bid, self._period) + ROUNDING
            seen = self._audience.room.get(candidate.bid, math.inf)
            self._limits[bid] = min(self._rules.max_per_page[bid], seen, min(room, 1e9) // 1)
        return self._limits[bid]

    def _is_free(self, bid: int, candidate: Candidate) -> bool:
        return self._find_limit(bid, candidate) >= len(self._page.placements)

    def _fits(self, bid: int, placement: Placement) -> bool:
        if not (sizes := self._rules.sizes.get(bid)):
            return self._page.trace is None  # A browser has nothing to draw for it.
        return not (placement.sizes and sizes.isdisjoint(placement.sizes))

    def _draws(self, candidate: Candidate) -> bool:
        if candidate.rate >= 1:
            return True
        if not self._rules.draws_by_page:
            return self._random() < candidate.rate
        return self._drawn.setdefault(candidate.bid, self._random()) < candidate.rate
