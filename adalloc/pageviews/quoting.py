"""A quote that allows for page rules: the engine's, with the figures of a replay."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adalloc import engine
from adalloc.arrays import Floats, quotient
from adalloc.compiled.pacing import daily_cap
from adalloc.pageviews import terms
from adalloc.pageviews.pricing import Descent, DescentParams
from adalloc.pageviews.solving import PagePlanner
from adalloc.schema import (
    Bid,
    Plan,
    Policy,
    Problem,
    Quote,
    QuoteRequest,
    Result,
    parse,
    parse_problem,
)
from adalloc.schema.notice import notice_of, warning
from adalloc.schema.policy import Line
from adalloc.schema.quote import Displaced
from adalloc.schema.steering import SteeredBid, SteeredLine
from adalloc.supply.page_views import PageViews
from adalloc.supply.rows import SupplyFile

NOISE = 0.02
"""Two descents give a bid totals that differ by less than this share."""
_STALE = "displaces_guarantees", "cost_uncertain", "availability_uncertain"
"""These warnings of the engine tell of figures that a replay replaces."""
_SERVED_AS = {"id", "targeting", "periods", "start", "end", "advertiser", "creatives", "roadblock"}
_SERVED_AS |= {"max_per_page", "exclusions", "frequency_cap", "frequency_caps"}


def quote(
    problem: Problem | Mapping[str, Any],
    result: Result,
    request: QuoteRequest | Mapping[str, Any],
    *,
    supply: SupplyFile | None = None,
) -> Quote:
    """Quotes `request` against the problem that gave `result`."""
    return quote_pages(parse_problem(problem, has_file=supply is not None), result, request, supply)


def quote_pages(
    problem: Problem,
    result: Result,
    request: QuoteRequest | Mapping[str, Any],
    supply: SupplyFile | None,
    seen: PageViews | None = None,
) -> Quote:
    """`seen` are the page views of a book's own traffic."""
    asked = parse(QuoteRequest, request)

    def plan_with(bid: Bid) -> PagePlanner:
        return PagePlanner(problem.model_copy(update={"bids": [*problem.bids, bid]}), supply, seen)

    planner = plan_with(asked.bid)
    is_replayed = planner.replays and not asked.bid.house
    restated = terms.restate_for_engine(planner.problem, keeps_caps=not is_replayed)
    found = engine.quote(
        restated.model_copy(update={"bids": restated.bids[:-1]}),
        result,
        asked.model_copy(update={"bid": restated.bids[-1]}),
        supply=supply,
    )
    if is_replayed and found.impressions and asked.bid.sponsorship:
        cap = {"max_impressions": asked.impressions} if asked.impressions is not None else {}
        booked = plan_with(asked.bid.model_copy(update=cap | _find_price(asked.bid))).solve(result)
        return _compare(found, result.plan, booked.plan)
    if is_replayed and found.impressions and result.policy.steering:
        a_day = daily_cap(asked.bid)
        served_as = {name: getattr(asked.bid, name) for name in _SERVED_AS}
        unpaid = Bid.model_construct(
            **served_as, cpm=0, daily_impressions=a_day if a_day < np.inf else None
        )
        if (planner := plan_with(unpaid)).sample:
            return _Quoter(planner, result, asked).correct(found)
    return found


def _find_price(bid: Bid) -> dict[str, Any]:
    """A plan needs a price, though a quote does not."""
    pays = bid.sponsorship and (bid.sponsorship.fee or bid.sponsorship.cost_per_day)
    return {} if pays or bid.price else {"cpm": 0}


def _compare(found: Quote, before: Plan, after: Plan) -> Quote:
    """No price stops a sponsorship, so its quote is the difference that booking it makes."""
    *others, quoted = after.bids
    displaced = [
        Displaced(
            bid=was.id,
            impressions=was.impressions - now.impressions,
            spend=was.spend - now.spend,
            shortfall=max(now.shortfall - was.shortfall, 0),
        )
        for was, now in zip(before.bids, others, strict=True)
        if now.impressions < (1 - NOISE) * was.impressions
    ]
    impressions, short = quoted.impressions, sum(each.shortfall for each in displaced)
    cost = max(before.value - (after.value - quoted.spend), 0)
    warnings = [text for text in found.warnings if notice_of(text).code not in _STALE]
    if short:
        detail = "The sponsorship makes guarantees fall short; the cost includes their penalties."
        warnings.append(warning("displaces_guarantees", detail))
    return Quote(
        matching=found.matching,
        available=min(found.available, max(impressions - short, 0)),
        impressions=impressions,
        cost=cost,
        min_cpm=1000 * cost / impressions if impressions else None,
        gain=None if found.gain is None else quoted.spend - cost,
        displaced=sorted(displaced, key=lambda each: -each.impressions),
        from_market=max(impressions - sum(each.impressions for each in displaced), 0),
        warnings=warnings,
    )


class _Quoter:
    """The quoted bid is the last of the planner's."""

    def __init__(self, planner: PagePlanner, result: Result, asked: QuoteRequest) -> None:
        self._planner, self._result, self._asked = planner, result, asked
        self._instance = planner.instance

    def correct(self, found: Quote) -> Quote:
        instance, bid = self._instance, self._asked.bid
        before, _ = self._serve(0)
        owed = np.maximum(instance.owed - instance.counted_past, 0)
        kept = np.minimum(before, owed)
        most, _ = self._serve(np.inf, kept)
        available = min(max(most[-1] - np.maximum(kept - most, 0).sum(), 0), found.available)
        goal = bid.guarantee.impressions if bid.guarantee else bid.most_impressions
        is_open = self._asked.impressions is None and goal is None and bid.budget is None
        wanted = available if is_open else found.impressions
        after, last_price = self._serve(wanted)
        impressions = wanted if after[-1] >= (1 - NOISE) * wanted else after[-1]
        if impressions < wanted:  # Its price rose for impressions that are not there.
            after, last_price = self._serve(impressions * (1 - NOISE))
        # The cost is the integral of the marginal price, by Radau's rule of two points.
        cost = impressions * (3 * self._serve(impressions / 3)[1] + last_price) / 4 / 1000
        lost = np.where(before - after > NOISE * before, before - after, 0)[:-1]
        lost *= min(quotient(impressions, lost.sum(), 1), 1)
        displaced = [
            Displaced(
                bid=instance.bids[each].id,
                impressions=lost[each],
                spend=lost[each] * instance.price[each],
                shortfall=max(kept[each] - before[each] + lost[each], 0),
            )
            for each in np.argsort(-lost)[: np.count_nonzero(lost)]
        ]
        warnings = [text for text in found.warnings if notice_of(text).code not in _STALE]
        if impressions < wanted:
            warnings = [w for w in warnings if notice_of(w).code != "partly_deliverable"]
            detail = f"Only {impressions:,.0f} impressions can be delivered; those are priced."
            warnings.append(warning("partly_deliverable", detail))
        if impressions > available * (1 + NOISE):
            detail = (
                f"Past {available:,.0f} impressions the bid makes guarantees fall short; the cost"
                " includes their penalties."
            )
            warnings.append(warning("displaces_guarantees", detail))
        gain = found.gain
        if gain is not None:
            gain += found.cost - cost - (found.impressions - impressions) * bid.price
        return Quote(
            matching=found.matching,
            available=available,
            impressions=impressions,
            cost=cost,
            min_cpm=1000 * cost / impressions if impressions else None,
            gain=gain,
            displaced=displaced,
            from_market=max(impressions - lost.sum(), 0),
            warnings=warnings,
        )

    def _serve(self, impressions: float, kept: Floats | None = None) -> tuple[Floats, float]:
        """Gives what each bid then gets, and the price of the quoted bid's last impression.

        With `kept`, the others come first up to those counts, and the quoted bid takes all it can.
        """
        policy = self._add_bid(impressions, kept)
        assert policy.steering
        descent = Descent(self._planner.open_replay(policy), policy.steering.bids, 1)
        cpms, schedule, *_ = descent.run(DescentParams(passes=6), np.random.default_rng(0))
        return schedule.sum(axis=1), float(quotient(cpms[-1] @ schedule[-1], schedule[-1].sum()))

    def _add_bid(self, impressions: float, kept: Floats | None) -> Policy:
        instance, policy = self._instance, self._result.policy
        assert policy.steering
        steering, bid = policy.steering.model_copy(deep=True), instance.bids[-1]
        flown = np.flatnonzero(instance.open[-1]).tolist()
        most = np.array([instance.room(instance.past, period)[-1] for period in flown])
        if (pacing := self._asked.bid.pacing) and pacing.headroom is not None:
            most = np.minimum(most, (1 + pacing.headroom) * impressions / len(flown))
        prices = [cpm for line in steering.lines for cpm in line.cpms] or [steering.market_cpm]
        worths = [each.cpm + each.penalty_cpm for each in steering.bids]
        top, usual = 2 * max(*prices, *worths, instance.problem.market_cpm, 1e-3), np.median(prices)
        quoted = SteeredBid(
            id=bid.id,
            first=flown[0],
            planned=[0] * len(flown),
            most=most.tolist() if np.isfinite(most).all() else None,
            stop=impressions if kept is None else None,
            cpm=0 if kept is None else top,
            penalty_cpm=top,
            guarantee=impressions if kept is None else 0,
        )
        for steered, count in zip(steering.bids, () if kept is None else kept, strict=False):
            if count > 0:
                steered.firm, steered.guarantee = True, sum(steered.delivered) + count
        steering.bids.append(quoted)
        steering.lines.append(SteeredLine(cpms=[usual if kept is None else top] * len(flown)))
        line = Line(bid=bid.id, targeting=bid.targeting)
        own = {"lines": [line], "steering": steering.model_copy(update={"bids": [quoted]})}
        terms.add_terms(policy.model_copy(update=own), instance)
        return policy.model_copy(update={"lines": [*policy.lines, line], "steering": steering})
