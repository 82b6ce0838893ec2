"""A book in one process. It plans and decides as the service does, with memory for its store."""

from random import Random
from typing import Any

from adalloc.books.deciding import Batch
from adalloc.books.delivery import Delivery
from adalloc.books.periods import Counts, itemise, sum_counts, tabulate
from adalloc.books.planning import Planning
from adalloc.books.terms import Terms
from adalloc.books.traffic import Observation, Traffic
from adalloc.schema import Result
from adalloc.serving import Decision
from adalloc.serving.server import Server
from adalloc.supply.rows import SupplyFile


class LocalBook:
    """`counts` are what was delivered before. Each decision stands for `weight` impressions."""

    def __init__(
        self, terms: Terms, supply: SupplyFile | None, counts: Counts, weight: int = 1
    ) -> None:
        self._terms, self._supply, self._counts, self._weight = terms, supply, counts, weight
        self._features = terms.list_features(supply)
        self._observations, self._traffic = list[Observation](), list[bytes]()
        self._present, self._random = 0.0, Random(0).random
        self._result: Result | None = None
        self.server: Server | None = None

    @property
    def counts(self) -> Counts:
        if not (self.server and (ledger := self.server.ledger)):
            return self._counts
        bids, edges = ledger.plan.index, ledger.plan.calendar.edges
        added = ledger.delivered - tabulate(self._counts, bids, edges)
        return sum_counts([self._counts, itemise(added, bids, edges)])

    def plan(self, at: float) -> Result:
        """Plans from a moment. If that fails, the last plan decides on."""
        if self._observations:
            (traffic := Traffic()).add(self._observations, self._weight)
            self._traffic += traffic.pack_by_day().values()
            self._observations = []
        delivery = Delivery.of_counts(self._terms, self.counts)
        planning = Planning(
            self._terms, "decisions", delivery, self._supply, self._traffic, at, at, self._result
        )
        self.adopt(result := planning.solve())
        self._present = at
        return result

    def adopt(self, result: Result) -> Server:
        server, self._counts = Server.open(result.policy, "decisions"), self.counts
        server.random, server.weight, ledger = self._random, self._weight, server.ledger
        assert ledger
        if self.server and self.server.ledger:
            ledger.take_over(self.server.ledger)
        ledger.reset(tabulate(self._counts, ledger.plan.index, ledger.plan.calendar.edges))
        ledger.pause_all_but(self._terms.bids.keys() - set(self._terms.paused))
        self.server, self._result = server, result
        return server

    def decide(self, impressions: list[Any]) -> list[Decision]:
        assert self.server
        batch = Batch(self.server, impressions, self._present)
        self._observations += batch.confirm(self._features).observations
        return batch.decisions
