"""A book in one process. It plans and decides as the service does, with memory for its store."""

import secrets
import time
from collections import defaultdict
from random import Random
from typing import Any

import numpy as np

from adalloc.books import events, page_sample, traffic
from adalloc.books.ad_requests import Answer, PageBatch, PageCall
from adalloc.books.deciding import Batch, ImpressionBatch, Session, Statistics
from adalloc.books.delivery import Delivery, count_paid_events, count_source
from adalloc.books.facts import Facts, Kind, Row
from adalloc.books.memory import MemoryStore
from adalloc.books.page_sample import PageSample, SampleRow
from adalloc.books.periods import Counts
from adalloc.books.planning import Planning
from adalloc.books.present import RECENT_TIMES, Clock
from adalloc.books.sources import DECISIONS, EVENTS, PROGRESS, Source
from adalloc.books.terms import Terms
from adalloc.books.traffic import Observation, Traffic
from adalloc.clock import DAY
from adalloc.schema import Result
from adalloc.schema.ad_requests import AdRequest, Event, EventReceipt
from adalloc.serving import Decision
from adalloc.serving.pages.server import PageServer
from adalloc.serving.pages.tokens import SECRET_BYTES, Signer
from adalloc.serving.server import Counting
from adalloc.supply.rows import SupplyFile

FILED_AT_ONCE = 100_000
"""So many rows of traffic wait to be packed, which bounds their memory between two plans."""


class LocalBook:
    """`counts` are what was delivered before. Each decision stands for `weight` impressions."""

    def __init__(
        self,
        terms: Terms,
        supply: SupplyFile | None,
        counts: Counts,
        weight: int = 1,
        *,
        counting: Counting = "decisions",
        follows_wall_clock: bool = False,
    ) -> None:
        self._terms, self._supply, self._weight, self._counting = terms, supply, weight, counting
        self._before, self._features = count_source(terms, counts), terms.list_features(supply)
        self._awaits_events, self._follows_wall_clock = counting == "events", follows_wall_clock
        self._observations, self._traffic = list[Observation](), dict[int, bytes]()
        self._rows, self._sample = list[SampleRow](), dict[int, bytes]()
        self._clock, self._random = Clock(), Random(0).random
        self._signer, self._store = Signer(secrets.token_bytes(SECRET_BYTES)), MemoryStore()
        self._counted: dict[tuple[str, int], Any] = defaultdict(lambda: np.zeros(3))
        """It holds each bid's impressions, viewable ones and clicks, by the start of a slot."""
        self._result: Result | None = None
        self.session: Session | None = None

    @property
    def delivery(self) -> Delivery:
        terms, slots, rows = self._terms, self._terms.periods.slots, list[Row]()
        lines, is_measured = {bid: at for at, bid in enumerate(terms.bids)}, self._awaits_events
        for (bid, start), counts in self._counted.items():
            impressions, viewable, clicks = counts if is_measured else (counts[0], None, None)
            end = slots.start(slots.at(start) + 1)
            rows.append((lines[bid], start, end, impressions, viewable, clicks, Kind.PLAIN))
        own = Source().add([terms.line(bid).key for bid in lines], Facts.of(rows))
        return Delivery(terms, {PROGRESS: self._before, EVENTS if is_measured else DECISIONS: own})

    @property
    def counts(self) -> Counts:
        return self.delivery.counts

    @property
    def present(self) -> float:
        if self._follows_wall_clock:
            return time.time()
        return self._clock.find_present(self._terms.periods.start(0))

    def plan(self, at: float) -> Result:
        """Plans from a moment. If that fails, the last plan decides on."""
        self._file()
        self._store.forget_expired()
        planning = Planning(
            self._terms,
            self._counting,
            self.delivery,
            self._supply,
            list(self._traffic.values()),
            at,
            at,
            self._result,
            list(self._sample.values()),
        )
        self.adopt(result := planning.solve())
        self._clock = Clock(at)
        return result

    def adopt(self, result: Result) -> PageServer:
        pages, delivery = PageServer(result.policy, self._counting), self.delivery
        pages.server.random, pages.server.weight, ledger = self._random, self._weight, pages.ledger
        pages.serves_capped_without_user = self._terms.parsed.options.serve_capped_without_user
        if self.session:
            ledger.take_over(self.session.pages.ledger)
        plan = ledger.plan
        counts = delivery.tabulate(plan.ids, plan.calendar.edges)
        ledger.reset(counts, count_paid_events(delivery, plan.ids, plan.paid_events))
        ledger.pause_all_but(set(self._terms.list_serving()))
        self.session = Session(pages, self._features, self._signer, self._awaits_events, {})
        self._result = result
        return pages

    def decide(self, impressions: list[Any]) -> list[Decision]:
        assert self.session
        self._confirm(batch := ImpressionBatch(self.session, impressions, self.present))
        return batch.decisions

    def serve(self, requests: list[AdRequest]) -> list[list[Answer]]:
        assert self.session
        call = PageCall.read(self.session, requests, self.present)
        batch = PageBatch(self.session, [call], self.present)
        batch.give_records(self._store.read_users(batch.users), batch.users)
        self._store.change_users(batch.list_changes())
        self._confirm(batch)
        return batch.answers

    def count(self, given: list[Event]) -> EventReceipt:
        periods, present = self._terms.periods, None if self._follows_wall_clock else self.present
        heard, receipt = events.read_events(given, self._signer, periods, present)
        befores = list(map(self._store.mark, heard))
        for event, before in zip(heard, befores, strict=True):
            if event.token.awaits_events and not before & event.bit:
                self._count(event, before)
        self._note(events.summarise_events(heard, befores, receipt, periods.start(0)))
        return receipt

    def _count(self, event: events.ValidEvent, before: int) -> None:
        assert self.session
        token, ledger, slots = event.token, self.session.pages.ledger, self._terms.periods.slots
        if token.bid is None:
            return
        was, now = map(events.count_for_winner, (before, before | event.bit))
        if was != now:
            added = [
                (after - earlier) * self._weight for after, earlier in zip(now, was, strict=True)
            ]
            self._counted[token.bid, slots.start(slots.at(token.second))] += added
            ledger.record_events(token.bid, token.second, *added)
            ledger.record_group(token.bid, token.group, added[0])
        if events.is_settling(event, before):
            ledger.hold(token.bid, token.second, -self._weight)

    def _confirm(self, batch: Batch) -> None:
        if self._counting == "decisions":
            for win, impressions in batch.count_wins(weighted=True).items():
                self._counted[win][0] += impressions
        self._note(batch.confirm())

    def _note(self, found: Statistics) -> None:
        self._observations += found.observations
        self._rows += found.sample
        self._clock = self._clock._replace(times=(*self._clock.times, *found.times)[-RECENT_TIMES:])
        if len(self._observations) + len(self._rows) > FILED_AT_ONCE:
            self._file()

    def _file(self) -> None:
        seen, sample, today = Traffic(), PageSample(), self.present // DAY
        if self._observations:
            seen.add(self._observations, self._weight)
        sample.add(self._rows)
        self._observations, self._rows = [], []
        _add_to_days(self._traffic, seen, today, traffic.DAYS_KEPT)
        _add_to_days(self._sample, sample, today, page_sample.DAYS_KEPT)


def _add_to_days(
    days: dict[int, bytes], table: Traffic | PageSample, today: float, kept: int
) -> None:
    for day, new in table.pack_by_day().items():
        days[day] = type(table)(filter(None, [days.get(day), new])).pack()
    for day in sorted(day for day in days if day <= today)[:-kept]:
        del days[day]
