"""Contenders serve a log page by page, through the same loop as a book that counts events."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from statistics import fmean

import numpy as np

from adalloc.arrays import Floats, Ints
from adalloc.books.ad_requests import Answer
from adalloc.books.local import LocalBook
from adalloc.books.periods import itemise
from adalloc.books.terms import Terms
from adalloc.compiled import Instance
from adalloc.compiled.resolve import recompile
from adalloc.pageviews.terms import add_terms, has_frequency_caps
from adalloc.schema import Policy, Problem, Result
from adalloc.schema.ad_requests import Event, EventKind
from adalloc.schema.notice import WarningList
from adalloc.serving.ledger import HOLD_SECONDS
from adalloc.simulation.backtest import find_start, fit_to_horizon, list_moments, plan_on_the_way
from adalloc.simulation.pacer import list_ways, use_highest_price, use_pacer
from adalloc.simulation.pages.bound import find_bound
from adalloc.simulation.pages.hindsight import write_programme
from adalloc.simulation.pages.scoring import MARKET, Scorer
from adalloc.simulation.pages.traffic import PageTraffic
from adalloc.simulation.verdict import Score
from adalloc.supply.rows import SupplyFile
from adalloc.supply.stored.uploaded import NOTABLE_SHARE

CALL_SECONDS = HOLD_SECONDS // 2
"""The pages of so long are asked for together, and their events come before any hold expires."""


class PageBacktest:
    """`instance` is the problem on its forecast, with one market price and sizes as targeting.

    Each contender's method gives the winner of every placement. `is_blind` tells it no prices.
    """

    def __init__(
        self,
        problem: Problem,
        instance: Instance,
        supply: SupplyFile | None,
        traffic: PageTraffic,
        unsold_before: float = 0,
    ) -> None:
        fitted, self._bids = fit_to_horizon(problem, instance), problem.bids
        self._instance = recompile(instance, bids=fitted.bids)
        self._supply, self.traffic = supply, traffic
        written = fitted.model_dump(mode="json", exclude_none=True, exclude={"progress"})
        written["options"]["dispatch"] = "waterfall"
        self._terms, self._first_plan = Terms(problem=written), list[Result]()
        self.scorer, self.warnings = Scorer(self._instance, traffic, unsold_before), WarningList()
        if traffic.weight > 1:
            self.warnings.add(
                "log_sampled",
                f"The pages of one user in {traffic.weight:,} were served, each standing for as"
                " many. Hindsight is that of the same pages.",
            )
        capped = [bid.id for bid in instance.bids if has_frequency_caps(bid)]
        if capped and (share := (traffic.views.user < 0).mean()) >= NOTABLE_SHARE:
            self.warnings.add(
                "log_lacks_users",
                f"{share:.0%} of the log's impressions name no user, so bids with frequency caps"
                " did not serve on them.",
                bids=capped,
            )

    def run_book(self, plans_a_day: int, *, is_blind: bool = False) -> Ints:
        site, moments = self._open(is_blind), list(list_moments(self._instance, plans_a_day))
        for start, end in pairwise(moments):
            if start > moments[0]:
                plan_on_the_way(site.book, start, self.warnings)
            site.serve(start, end)
        return site.winners

    def run_pacer(self, *, is_blind: bool = False) -> Ints:
        site = self._open(is_blind)
        use_pacer(site.server, self._instance, saves_bonuses=True)
        return self._serve_all(site)

    def run_highest_price(self, *, chases_bonuses: bool) -> Ints:
        site = self._open(False)
        use_highest_price(site.server, self._instance, chases_bonuses=chases_bonuses)
        return self._serve_all(site)

    def run_policy(self, policy: Policy) -> Ints:
        """The policy steers, and is never planned again."""
        add_terms(policy := policy.model_copy(deep=True), self._instance)
        return self._serve_all(self._open(False, policy))

    def score(self, winners: Ints) -> Score:
        return self.scorer.score(winners)

    def score_highest_price(self) -> Score:
        runs = (self.run_highest_price(chases_bonuses=way) for way in list_ways(self._instance))
        return max(map(self.score, runs), key=lambda score: score.valuation.value)

    def find_hindsight(self) -> float:
        programme = write_programme(self.scorer, self._bids)
        variables = (each for c in self._instance.problem.campaigns for each in c.variables)
        return find_bound(programme) + sum(max(v.value * v.min, v.value * v.max) for v in variables)

    def _open(self, is_blind: bool, policy: Policy | None = None) -> "Site":
        """All start from one first plan. The baselines take only its terms and expected rates."""
        instance = self._instance
        edges = [moment.timestamp() for moment in instance.problem.horizon.boundaries]
        past = itemise(instance.past, instance.index, edges)
        book = LocalBook(self._terms, self._supply, past, self.traffic.weight, counting="events")
        if not self._first_plan:
            self._first_plan.append(book.plan(find_start(instance).timestamp()))
        first = self._first_plan[0]
        book.adopt(first.model_copy(update={"policy": policy} if policy else {}, deep=True))
        return Site(book, instance, self.traffic, is_blind)

    def _serve_all(self, site: "Site") -> Ints:
        site.serve(find_start(self._instance), self._instance.problem.horizon.boundaries[-1])
        return site.winners


class Site:
    """A site asks a book for its pages' ads, draws them, and tells the book what happened."""

    def __init__(
        self, book: LocalBook, instance: Instance, traffic: PageTraffic, is_blind: bool
    ) -> None:
        assert book.session
        self.book, self.server = book, book.session.pages.server
        self._instance, self._traffic, self._is_blind = instance, traffic, is_blind
        self.winners: Ints = np.full(len(traffic), MARKET)
        bids, views = instance.bids, traffic.views
        self._rates: dict[EventKind, tuple[Floats, list[float]]] = {
            "viewable": _list_rates(views.viewable, [bid.viewability for bid in bids]),
            "click": _list_rates(views.clicks, [bid.ctr for bid in bids]),
        }
        self._owed = defaultdict[tuple[str, int], float](lambda: 1 / 2)
        """A part of an event is carried to the winner's next placement."""

    def serve(self, start: datetime, end: datetime) -> None:
        assert self.book.session
        traffic, first = self._traffic, self._traffic.first
        if model := self.book.session.pages.rules.model:  # The log is a sample already.
            model.sample_rate = min(model.sample_rate * traffic.weight, 1)
        seconds = traffic.seconds[first[:-1]]
        low, high = np.searchsorted(seconds, [start.timestamp(), end.timestamp()]).tolist()
        calls = np.flatnonzero(np.diff(seconds[low:high] // CALL_SECONDS, prepend=-1, append=-1))
        for begin, after in pairwise((low + calls).tolist()):
            pages = range(begin, after)
            answers = self.book.serve(list(traffic.make_requests(pages, is_blind=self._is_blind)))
            drawn = map(self._draw, first[begin:after].tolist(), answers)
            self.book.count([event for events in drawn for event in events])

    def _draw(self, first: int, answers: list[Answer]) -> Iterator[Event]:
        traffic, index = self._traffic, self._instance.index
        market = traffic.views.cpm[first : first + len(answers)].tolist()
        for at, (answer, price) in enumerate(zip(answers, market, strict=True), first):
            if not traffic.rendered[at]:
                continue
            token, winner = answer["token"], index.get(answer["bid"], MARKET)
            if winner != MARKET and self._is_blind:
                lead = answer["cpm"] - price
                if self._instance.bids[winner].roadblock:
                    pairs = zip(answers, market, strict=True)
                    lead = sum(a["cpm"] - cpm for a, cpm in pairs if a["bid"] == answer["bid"])
                winner = winner if lead >= 0 else MARKET
            self.winners[at] = winner
            yield Event(token=token, kind="market" if winner == MARKET else "impression", cpm=price)
            for kind, (told, rates) in self._rates.items():
                share = told.item(at)
                self._owed[kind, winner] += rates[winner] if share != share else min(share, 1)
                if self._owed[kind, winner] >= 1:
                    self._owed[kind, winner] -= 1
                    yield Event(token=token, kind=kind)


def _list_rates(told: Floats, own: list[float | None]) -> tuple[Floats, list[float]]:
    """Gives what the log tells, and each winner's rate where it does not. The market's is last."""
    known = told[np.isfinite(told)]
    usual = float(known.mean()) if len(known) else fmean([rate for rate in own if rate] or [0])
    return told, [*(rate or usual for rate in own), usual]
