"""Replays a sample of pages under a policy's terms: at fixed offers, or steered as a book is."""

from typing import NamedTuple

import numpy as np

from adalloc.arrays import Floats, Ints, quotient, summed
from adalloc.clock import DAY, HOUR
from adalloc.limits import MAX_PLACEMENTS
from adalloc.pageviews import kernel
from adalloc.pageviews.learning import predict
from adalloc.pageviews.sampling import Sample
from adalloc.schema import Policy
from adalloc.schema.policy import WINDOWS, frequency_caps
from adalloc.schema.steering import PlacementModel
from adalloc.serving.decision import Tier
from adalloc.serving.ledger import Ledger
from adalloc.serving.pacing.plan import DeliveryPlan
from adalloc.serving.pages import assignment
from adalloc.serving.pages.assignment import Rules
from adalloc.serving.pages.estimates import Estimate
from adalloc.serving.pages.terms import PageRules
from adalloc.serving.server import Pacing

STEPS = 170
"""A steered replay makes its offers about so often: every two hours, over two weeks."""
LEAST_STEPS_A_DAY = 6
LABEL_BITS = 63
"""Labels past so many share bits, so a plan may then keep some bids apart that need not be."""


class Replayed(NamedTuple):
    """The arrays are bids x periods, and leave out the past."""

    won: Floats
    paid: Floats
    """It counts paid events, as impressions at the plan's rate."""
    displaced: float
    losses: Floats


class Replay:
    """Bids are numbered as in the policy's steering section, and so are the sample's."""

    def __init__(self, policy: Policy, sample: Sample, is_blind: bool) -> None:
        self.plan = plan = DeliveryPlan(policy)
        rules, views, firsts = PageRules(policy), sample.views, sample.first[:-1]
        model = rules.model or PlacementModel(base=Estimate(), factors={})
        expected = predict(model, views.columns, len(views))
        expected[3] = np.where(expected[3] > 0, expected[3], views.cpm.mean() if len(views) else 0)
        time, period = views.time[firsts], sample.period[firsts]
        windows = [time // HOUR, time // DAY, (time // DAY + 3) // 7]  # 1970 began on a Thursday.
        windows[WINDOWS.index(plan.calendar.step)] = period
        self.pages = kernel.Pages(
            sample.first,
            views.user[firsts],
            views.is_anonymous[firsts],
            period,
            np.stack(windows, axis=1),
            sample.kind,
            sample.weight,
            views.rendered != 0,
            views.cpm,
            np.ascontiguousarray(expected),
            is_blind,
        )
        self._terms = _compile_terms(policy, plan, rules, sample)
        self.is_ahead = sample.is_ahead[firsts]
        self.ahead = np.flatnonzero(self.is_ahead)
        self._time = time
        self._seen = kernel.Seen(
            np.full(views.user.max(initial=0) + 1, -1),
            np.zeros((len(views), 3), np.int64),
            np.zeros(1, np.int64),
        )
        # Users have seen what was delivered before, at about today's prices.
        prices = self.average_by_bid(plan.cpms.max(axis=1))[None].repeat(plan.calendar.periods, 0)
        past = np.flatnonzero(~self.is_ahead)
        self._serve(past, self.bid(prices, plan.delivered.T.copy()), self._seen, self._tally())

    def average_by_bid(self, by_line: Floats) -> Floats:
        owner, bids = self.plan.line_bid, len(self.plan.index)
        return quotient(summed(owner, by_line, bids), np.bincount(owner, minlength=bids))

    def list_rivals(self, bid: int, *, are_competitors: bool) -> Floats:
        """Gives the share of each bid's traffic on which it can keep this one out."""
        pages, (matches, rules, *_) = self.pages, self._terms
        if are_competitors:
            return np.array(
                [assignment.are_competitors(rules, bid, o) for o in self.plan.index.values()], float
            )
        weight = summed(pages.kind, pages.weight, len(matches))
        own = matches[:, bid]
        shares = quotient(weight[own] @ matches[own], weight @ matches)
        shares[bid] = 0
        return shares

    def bid(
        self, offers: Floats, room: Floats, tiers: Ints | None = None, rates: Floats | None = None
    ) -> kernel.Bidding:
        """Orders steps x bids. A bid with no room in a step is left out of it."""
        tiers = np.broadcast_to(Tier.price.value if tiers is None else tiers, offers.shape).copy()
        offers = np.where(room > 0, offers, -1.0)
        order = np.lexsort((-offers, tiers, offers < 0))
        rates = np.ones(offers.shape) if rates is None else rates
        return kernel.Bidding._make(map(np.ascontiguousarray, (order, tiers, offers, rates, room)))

    def serve_fixed(self, pages: Ints, bidding: kernel.Bidding) -> Replayed:
        """`bidding` has a step for each period."""
        self._serve(pages, bidding, self._copy_seen(), tally := self._tally())
        return Replayed(tally.won, tally.paid, float(tally.displaced.sum()), tally.losses)

    def serve_steered(
        self,
        plan: DeliveryPlan,
        pacing: Pacing,
        traffic: float = 1,
        *,
        steps: int = STEPS,
        explains: bool = False,
    ) -> Replayed:
        """Serves `traffic` times the forecast, with offers that follow the counts."""
        ledger, seen, tally = Ledger(plan), self._copy_seen(), self._tally(explains)
        served, edges = self.pages._replace(weight=self.pages.weight * traffic), plan.calendar.edges
        for pages, period, time in self._split_into_steps(edges, steps):
            step, bidding = self._tally(), self._make_bidding(ledger, pacing, period, time)
            kernel.serve(
                pages, served, self._terms, bidding, seen, step._replace(losses=tally.losses)
            )
            for bid in np.flatnonzero(step.won[:, period]).tolist():
                won, paid = step.won.item(bid, period), step.paid.item(bid, period)
                # Bids that share a budget were each given all of its room.
                kept = min(max(ledger.find_shared_room(bid, period, {}), 0) / (paid or won), 1)
                events = plan.paid_events[bid].rate * paid if bid in plan.paid_events else 0
                ledger.record_events(plan.ids[bid], time, kept * won, kept * events, kept * events)
                tally.won[bid, period] += kept * won
                tally.paid[bid, period] += kept * paid
                tally.displaced[bid] += kept * step.displaced[bid]
        return Replayed(tally.won, tally.paid, float(tally.displaced.sum()), tally.losses)

    def _split_into_steps(self, edges: list[float], total: int) -> list[tuple[Ints, int, float]]:
        """Gives each step's pages, period and middle. A period's steps hold equal traffic."""
        period, steps = self.pages.period[self.ahead], []
        periods = np.unique(period).tolist()
        for each in periods:
            pages, length = self.ahead[period == each], edges[each + 1] - edges[each]
            count = max(
                total // len(periods), round(LEAST_STEPS_A_DAY * length / DAY) if total else 1, 1
            )
            wall = self._find_wall_start(each, edges)
            for part in np.array_split(pages, min(count, len(pages))):
                into = min(max(self._time[part[len(part) // 2]] - wall, 0), length - 1)
                steps.append((part, each, edges[each] + into))
        return steps

    def _find_wall_start(self, period: int, edges: list[float]) -> float:
        return edges[period] + self.plan.calendar.find_offset(edges[period])

    def _make_bidding(
        self, ledger: Ledger, pacing: Pacing, period: int, time: float
    ) -> kernel.Bidding:
        plan, (lines, tiers, cpms, rates) = ledger.plan, pacing(ledger, period, time).waterfall
        bid, size = plan.line_bid[list(lines)], len(plan.index)
        lines_of = np.bincount(bid, minlength=size)
        room, tier = np.zeros(size), np.zeros(size, np.int64)
        serving = np.flatnonzero(lines_of)
        room[serving] = [ledger.room(each, period) for each in serving.tolist()]
        # A step is too long for the small leads that hold ratios and mixes, so the plan holds them.
        is_held = plan.is_coupled | np.isfinite(plan.tolerance)
        room[is_held] = np.minimum(room, plan.due[:, period] - ledger.totals)[is_held]
        tier[bid] = list(tiers)
        offers, shares = (
            quotient(summed(bid, each, size), lines_of)[None]
            for each in (cpms, rates or np.ones(len(bid)))
        )
        return self.bid(offers, room[None], tier, shares)

    def _serve(
        self, pages: Ints, bidding: kernel.Bidding, seen: kernel.Seen, tally: kernel.Tally
    ) -> None:
        kernel.serve(pages, self.pages, self._terms, bidding, seen, tally)

    def _copy_seen(self) -> kernel.Seen:
        """The entries past `size` are free, so replays that run in turn may share them."""
        return self._seen._replace(latest=self._seen.latest.copy(), size=self._seen.size.copy())

    def _tally(self, explains: bool = False) -> kernel.Tally:
        won, losses = (
            np.zeros_like(self.plan.planned),
            (len(self.plan.index) * explains, len(kernel.Loss)),
        )
        return kernel.Tally(won, won.copy(), np.zeros(len(won)), np.zeros(losses))


def compile_kernel() -> None:
    """Serves no pages, with arrays of the real types."""
    ints, floats, mask = (np.zeros(0, kind) for kind in (np.int64, float, bool))
    ints_2, floats_2, mask_2 = (each.reshape(0, 0) for each in (ints, floats, mask))
    kernel.serve(
        ints,
        kernel.Pages(ints, ints, mask, ints, ints_2, ints, floats, mask, floats, floats_2, False),
        kernel.BidTerms(
            mask_2, Rules(ints, ints, mask), ints, ints_2, ints, floats, mask, floats, 1.0, False
        ),
        kernel.Bidding(ints_2, ints_2, floats_2, floats_2, floats_2),
        kernel.Seen(ints, ints_2, ints),
        kernel.Tally(floats_2, floats_2, floats, floats_2),
    )


def _compile_terms(
    policy: Policy, plan: DeliveryPlan, page: PageRules, sample: Sample
) -> kernel.BidTerms:
    size = len(plan.index)
    caps, paid_by, rate = np.full((size, len(WINDOWS)), -1), np.zeros(size, np.int64), np.ones(size)
    for bid, by_window in frequency_caps(policy, plan.calendar.step).items():
        caps[plan.index[bid]] = [min(by_window.get(window, 2**62), 2**62) for window in WINDOWS]
    for index, events in page.paid_events.items():
        is_viewable = events.kind == "viewable"
        paid_by[index] = Estimate._fields.index("viewability" if is_viewable else "clicks")
        rate[index] = events.rate if is_viewable else 1
    labels = [
        sum({1 << bit % LABEL_BITS for bit in range(each.bit_length()) if each >> bit & 1})
        for each in page.rules.labels
    ]
    rules = Rules(
        np.array(labels, np.int64),
        np.array(page.rules.advertisers, np.int64),
        np.array(page.rules.roadblocks, bool),
    )
    limits = np.minimum(page.max_per_page, MAX_PLACEMENTS).astype(np.int64)
    matches = np.ascontiguousarray(sample.matches)
    return kernel.BidTerms(
        matches,
        rules,
        limits,
        caps,
        paid_by,
        rate,
        plan.has_paid_goal,
        plan.price,
        float(page.least_viewability),
        page.draws_by_page,
    )
