"""Each bid and campaign against its schedule."""

import numpy as np

from adalloc.books.outlook import Projection
from adalloc.books.risks import assess_risk
from adalloc.books.standing import BidStanding, BookStatus, CampaignStanding, GoalKind, Risk, State
from adalloc.books.terms import NEVER, Span
from adalloc.clock import DAY
from adalloc.compiled import resolve
from adalloc.compiled.goals import goals_of
from adalloc.schema import Campaign

LISTED_AFTER = 35 * DAY
"""A removed bid is listed for the review of the month in which it left."""


def review_book(projection: Projection, first: int) -> BookStatus:
    """`first` is the first period to show."""
    review, periods = _Review(projection, first), projection.terms.periods
    first, after = review.first, projection.window.after
    bids = [review.bid(index) for index in range(len(projection.instance.bids))]
    recent = {bid.id for bid in bids if review.is_recent(bid)}
    members: dict[str, list[BidStanding]] = {c.id: [] for c in projection.terms.parsed.campaigns}
    for bid in bids:
        if bid.campaign is not None:
            members.setdefault(bid.campaign, []).append(bid)
    return BookStatus(
        earned=projection.earned,
        expected=projection.expected,
        period=projection.now - first,
        first_period=first,
        period_starts=[periods.isoformat(periods.start(period)) for period in range(first, after)],
        end=periods.isoformat(periods.start(after)),
        bids=[bid for bid in bids if bid.id in recent],
        campaigns=[
            review.campaign(name, own)
            for name, own in members.items()
            if not own or any(bid.id in recent for bid in own)
        ],
    )


class _Review:
    def __init__(self, projection: Projection, first: int) -> None:
        self._projection, self._terms, instance = projection, projection.terms, projection.instance
        self.first = min(max(first, projection.window.first), projection.window.after - 1)
        self._shown = slice(self.first - projection.window.first, None)
        self._plans = {bid.id: bid for bid in projection.plan.bids} if projection.plan else {}
        self._campaigns = {c.id: (at, c) for at, c in enumerate(instance.problem.campaigns)}
        contracted = projection.bill.terms.problem.get("campaigns", [])
        self._budgets = {campaign["id"]: campaign.get("budget") for campaign in contracted}
        self._paused = set(self._terms.paused)
        # With no flight, nothing is prorated.
        flightless = {"periods": None, "start": None, "end": None}
        bids = [bid.model_copy(update=flightless) for bid in instance.bids]
        self._whole = resolve(instance.problem.model_copy(update={"bids": bids}))
        self._goals = goals_of(self._whole, "first")

    def is_recent(self, bid: BidStanding) -> bool:
        """A bid that left the book and its horizon long ago is only in its statements."""
        if bid.state != "removed":
            return True
        terms, projection = self._terms, self._projection
        since = min(
            projection.known - LISTED_AFTER, NEVER if terms.rolls else terms.periods.start(0)
        )
        first = max(terms.periods.at(since) - projection.window.first, 0)
        served = projection.instance.past[projection.instance.index[bid.id], first:].any()
        return bool(served) or (terms.line(bid.id).removed_at or 0) >= since

    def bid(self, index: int) -> BidStanding:
        projection, periods = self._projection, self._terms.periods
        instance, bid = projection.instance, projection.instance.bids[index]
        span, plan = self._terms.spans.get(bid.id), self._plans.get(bid.id)
        state, (goal, kind) = self._state(bid.id, span), self._goal(index)
        delivered, expected = instance.past[index].sum(), projection.projected[index].sum()
        risk, stake = None, 0.0
        if span and state != "ended" and goal and kind in ("guarantee", "bonus"):
            is_seen = span.last is not None and span.last < projection.window.after
            if kind == "guarantee":
                need = goal if state == "paused" else instance.owed[index]
                stake = max(need - expected, 0) * instance.penalty[index]
            else:
                need = goal if is_seen or state == "paused" else 0
                stake = min(bid.bonuses, key=lambda bonus: bonus.impressions).payment
            risk = assess_risk(need, kind, delivered, expected, plan, state == "paused")
        schedule, due = self._schedule(goal, span)
        why, remedies = risk or (None, [])
        live = plan if state in ("waiting", "running") else None
        by_period = projection.projected[index, self._shown].round(1).tolist()
        after = None if span is None or span.last is None else periods.start(span.last + 1)
        bill = projection.bill
        totals = bill.delivery.totals[bid.id]
        return BidStanding(
            id=bid.id,
            campaign=bid.campaign,
            external_id=bid.external_id,
            advertiser=bid.advertiser,
            viewable=totals.viewable if totals.measured_viewable or totals.viewable else None,
            clicks=totals.clicks if totals.measured_clicks or totals.clicks else None,
            missed=bill.missed.get(bid.id),
            state=state,
            cpm=1000 * instance.price[index],
            start=periods.isoformat(periods.start(span.first)) if span else None,
            end=None if after is None else periods.isoformat(after),
            delivered=delivered,
            delivered_by_period=instance.past[index, self._shown].tolist(),
            goal=goal,
            goal_kind=kind,
            schedule_by_period=schedule,
            due=due,
            expected=expected if projection.plan else None,
            expected_by_period=by_period if projection.plan else None,
            spend=bill.spend[bill.delivery.index[bid.id]],
            chance=live.chance if live else None,
            at_risk=risk is not None,
            at_stake=stake if risk else 0,
            why=why,
            would_help=remedies,
            limited_by=live.limited_by if live else None,
            explanation=live.explanation if live else None,
        )

    def campaign(self, name: str, bids: list[BidStanding]) -> CampaignStanding:
        place, terms = self._campaigns.get(name, (0, None))
        risky, own = [bid for bid in bids if bid.at_risk], terms and self._bonus_risk(place, terms)
        whys = [f"{bid.id}: {bid.why}" for bid in risky] + ([own.why] if own else [])
        remedies = [f"{bid.id}: {remedy}" for bid in risky for remedy in bid.would_help]
        scheduled = [bid for bid in bids if bid.schedule_by_period is not None]
        schedule = self._sum([bid.schedule_by_period for bid in scheduled])
        expected = self._sum([bid.expected_by_period for bid in bids])
        has_plan = self._projection.plan is not None
        return CampaignStanding(
            id=name,
            bids=[bid.id for bid in bids],
            budget=self._budgets.get(name),
            delivered=sum(bid.delivered for bid in bids),
            delivered_by_period=self._sum([bid.delivered_by_period for bid in bids]),
            goal=sum(bid.goal or 0 for bid in bids) or None,
            schedule_by_period=schedule if scheduled else None,
            due=sum(bid.due or 0 for bid in scheduled) if scheduled else None,
            expected=sum(bid.expected or 0 for bid in bids) if has_plan else None,
            expected_by_period=expected if has_plan else None,
            spend=sum(bid.spend for bid in bids),
            chance=min((bid.chance for bid in bids if bid.chance is not None), default=None),
            at_risk=bool(whys),
            at_stake=sum(bid.at_stake for bid in risky) + (own.at_stake if own else 0),
            why=" ".join(whys) or None,
            would_help=remedies + (own.would_help if own else []),
            bonus_risk=own,
        )

    def _bonus_risk(self, place: int, campaign: Campaign) -> Risk | None:
        """Tells of the campaign's bonuses that are still open, but not expected."""
        projection, whys, stake = self._projection, [], 0.0
        counted, index = projection.in_all.counted, projection.instance.index
        won = {bonus.index for bonus in projection.in_all.campaign_bonuses[place]}
        for tier, bonus in enumerate(campaign.bonuses):
            gaps = {
                bid: gap
                for bid, need in bonus.thresholds.items()
                if (gap := need - counted[index[bid]].sum()) > 0
            }
            lasts = [self._terms.spans[bid].last or 0 for bid in gaps]
            is_open = all(projection.now <= last < projection.window.after for last in lasts)
            if tier not in won and gaps and gaps.keys() <= self._plans.keys() and is_open:
                short = ", ".join(f"{gap:,.0f} impressions of {bid}" for bid, gap in gaps.items())
                whys.append(f"Its bonus of {bonus.payment:,.2f} is not expected: short by {short}.")
                stake += bonus.payment
        remedy = "Lower the bonus's thresholds, or widen the bids that fall short."
        return Risk(why=" ".join(whys), would_help=[remedy], at_stake=stake) if whys else None

    def _state(self, bid: str, span: Span | None) -> State:
        if span is None:
            return "removed"
        if span.last is not None and span.last < self._projection.now:
            return "ended"
        if bid in self._paused:
            return "paused"
        return "waiting" if span.first > self._projection.now else "running"

    def _goal(self, index: int) -> tuple[float | None, GoalKind | None]:
        goal = float(self._goals[index])
        if self._whole.owed[index] > 0:
            return goal, "guarantee"
        if self._whole.bids[index].bonuses:
            return goal, "bonus"
        return (goal, "cap") if goal < np.inf else (None, None)

    def _schedule(
        self, goal: float | None, span: Span | None
    ) -> tuple[list[float] | None, float | None]:
        if goal is None or span is None or span.last is None or span.last < span.first:
            return None, None
        projection, periods = self._projection, self._terms.periods
        length = span.last + 1 - span.first
        shown = np.arange(self.first, projection.window.after)
        schedule = goal / length * ((span.first <= shown) & (shown <= span.last))
        into_period = (projection.known - periods.start(projection.now)) / periods.length
        flown = projection.now - span.first + into_period
        return schedule.round(1).tolist(), goal * min(max(flown / length, 0), 1)

    def _sum(self, lists: list[list[float] | None]) -> list[float]:
        total = np.zeros(self._projection.window.after - self.first)
        for each in lists:
            total += each or 0
        return list(total.round(1).tolist())
