"""What a policy really earns: replayed on traffic that no search has seen."""

from collections.abc import Mapping
from typing import Any

from adalloc.arrays import Floats
from adalloc.compiled import resolve, value_of
from adalloc.engine.plan.auction import highest_price_first
from adalloc.engine.replay.flow import replay
from adalloc.schema import Policy, parse_problem
from adalloc.simulation.high_water_mark import high_water_mark
from adalloc.supply.source import Source

FRESH_DRAW = 99


class Scorer:
    """Holds one problem's traffic: all of it, or a fresh sample where it cannot be listed."""

    def __init__(self, problem: Mapping[str, Any], quick: bool) -> None:
        parsed = parse_problem(problem)
        self.book = resolve(parsed)
        self._source = Source(parsed)
        self.rows = self._source.rows(2**17 if quick else 2**20, draw=FRESH_DRAW)
        self._chase = {False, any(bid.bonuses for bid in parsed.bids)}

    def value(self, delivered: Floats) -> float:
        return value_of(self.book, delivered, self.rows.by_period()).value

    def score(self, policy: Policy | Mapping[str, Any]) -> float:
        """Nothing stops a bid at its cap, so whatever the policy over-delivers is lost."""
        policy = Policy.model_validate(policy)
        return self.value(replay(policy, self.book, self.rows, stop_at_caps=False))

    def highest_price_first(self) -> float:
        return self.value(highest_price_first(self.book, self.rows))

    def high_water_mark(self) -> float:
        forecast = self._source.rows()
        policies = (high_water_mark(self.book, forecast, chase_bonuses=c) for c in self._chase)
        return max(map(self._stopped, policies))

    def _stopped(self, policy: Policy) -> float:
        return self.value(replay(policy, self.book, self.rows, stop_at_caps=True))
