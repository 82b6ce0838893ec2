"""Why each bid won a placement or could not, worked out afterwards from what decided its page."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple, get_args

from adalloc.serving.conditions import Condition, any_holds
from adalloc.serving.decision import Tier
from adalloc.serving.pages.requests import Placement
from adalloc.serving.pages.server import Trace

Code = Literal[
    "won",
    "outbid",
    "competitor",
    "page_limit",
    "roadblock",
    "below_floor",
    "held_back",
    "no_room",
    "frequency_cap",
    "no_user",
    "size",
    "no_creative",
    "targeting",
    "not_in_flight",
    "paused",
    "not_planned",
]
"""They run from the bids that came nearest to winning."""
_ORDER = {code: place for place, code in enumerate(get_args(Code))}


class Verdict(NamedTuple):
    bid: str
    code: Code
    detail: str


class Explanation:
    """`serving` are the bids that were not paused. Only caps and budgets are read as of now."""

    def __init__(self, trace: Trace, serving: Collection[str]) -> None:
        self._trace, self._serving, pages = trace, set(serving), trace.pages
        self._rules, self._ledger, self._policy = pages.rules, pages.ledger, trace.state.policy
        self._lines = defaultdict[str, list[int]](list)
        for line, bid in enumerate(self._policy.bids):
            self._lines[bid].append(line)
        offers, self._offers = trace.state.offers, dict[int, tuple[int, float]]()
        if offers:
            lines, tiers, cpms, _ = offers.waterfall
            self._offers = dict(zip(lines, zip(tiers, cpms, strict=True), strict=True))
        self._tested = {
            test: name
            for name, feature in self._policy.reader.tests.features.items()
            for tests in (*feature.listing.values(), [test for _, test in feature.ranges])
            for test in tests
        }

    def list_verdicts(self, place: int, bids: Collection[str]) -> list[Verdict]:
        verdicts = (Verdict(bid, *self._judge(bid, place)) for bid in bids)
        return sorted(verdicts, key=lambda verdict: _ORDER[verdict.code])

    def _judge(self, bid: str, place: int) -> tuple[Code, str]:
        trace, plan = self._trace, self._ledger.plan
        placement, win = trace.placements[place], trace.wins[place]
        if win and win.bid == bid:
            if Tier[win.priority] < Tier.price:
                return "won", "It comes before any price."
            return "won", f"It offered {win.cpm:.2f}."
        if bid not in self._serving:
            return "paused", "It was paused, or not yet in the book."
        if bid not in self._lines:
            return "not_planned", "It is not in the plan: it is new, or has nothing to deliver."
        number, passed = plan.index[bid], placement.request.passed
        if plan.most[number, trace.period] <= 0:
            return "not_in_flight", "It is outside its flight, or has nothing left for this period."
        conditions = {line: self._policy.conditions[line] for line in self._lines[bid]}
        lines = [line for line, each in conditions.items() if any_holds((each,), passed)]
        if not lines:
            names = {name for each in conditions.values() for name in self._blame(each, passed)}
            return "targeting", f"Its targeting does not match. See {', '.join(sorted(names))}."
        if not (sizes := self._rules.sizes.get(number)):
            return "no_creative", "The plan has no creative for it."
        if placement.sizes and sizes.isdisjoint(placement.sizes):
            return "size", f"No creative fits. It has {', '.join(sorted(sizes))}."
        if bid in trace.audience.excluded:
            if trace.knows_user:
                return "frequency_cap", "This user has reached its frequency cap."
            return "no_user", "It has a frequency cap, and the user is not known."
        return next(self._list_obstacles(bid, number, lines, place))

    def _list_obstacles(
        self, bid: str, number: int, lines: list[int], place: int
    ) -> Iterator[tuple[Code, str]]:
        """Yields what stood in the way of a bid that matched and fitted."""
        trace, rules, index = self._trace, self._rules.rules, self._ledger.plan.index
        placement, win = trace.placements[place], trace.wins[place]
        others = [each.bid for at, each in enumerate(trace.wins) if each and at != place]
        if others.count(bid) >= self._rules.max_per_page[number]:
            yield "page_limit", "It has all the placements that it may have on one page."
        if others.count(bid) >= trace.audience.room.get(bid, len(trace.wins)):
            yield "frequency_cap", "Its other placements here take this user to its frequency cap."
        for other in set(others) - {bid}:
            is_same = rules.advertisers[number] == rules.advertisers[index[other]] >= 0
            if rules.labels[number] & rules.labels[index[other]] and not is_same:
                yield "competitor", f"Its competitor {other} is on the page."
        if not self._ledger.has_room(number, trace.period):
            yield "no_room", "As counts stand now, its pacing, a cap or its budget leaves no room."
        if rules.roadblocks[number]:
            yield (
                "roadblock",
                "As a roadblock, it had to win all that it fits together, and did not.",
            )
        if not trace.state.offers:
            yield "held_back", "The book counts reports, so the plan's fixed order decided."
        if offered := [self._offers[line] for line in lines if line in self._offers]:
            tier, offer = min(offered, key=lambda each: (each[0], -each[1]))
            offer = self._weigh(number, lines[0], offer, placement) if tier == Tier.price else offer
            if tier >= Tier.price and offer <= (floor := placement.request.market_cpm or -1):
                yield "below_floor", f"It offered {offer:.2f}, and the floor was {floor:.2f}."
            if win and (Tier[win.priority], -win.cpm) <= (tier, -offer):
                yield "outbid", f"It offered {offer:.2f}, and {win.bid} came first."
        yield "held_back", "Its pacing, its share or the rest of the page kept it back."

    def _weigh(self, number: int, line: int, offer: float, placement: Placement) -> float:
        has_goal, price = self._ledger.plan.has_paid_goal[number], self._policy.prices[line]
        paid = offer if has_goal else min(offer, price or 0)
        return offer + paid * (self._rules.compute_yield(number, placement.expected) - 1)

    def _blame(self, condition: Condition, passed: int) -> Iterator[str]:
        """Yields the features of the tests that made a condition fail."""
        failed = Condition(condition.mask & (passed ^ condition.want), 0)
        vetoes = [veto for veto in condition.vetoes if any_holds((veto,), passed)]
        for each in (failed, *vetoes):
            yield from (self._tested[test] for test in each.tests() if test in self._tested)
            vetoes = list(each.vetoes)
            while vetoes:
                vetoes += (veto := vetoes.pop()).vetoes
                yield from (self._tested[test] for test in veto.tests() if test in self._tested)
