"""The record of what each stage did."""

import math

from adalloc.engine.deadline import Deadline
from adalloc.schema.plan import Stage


class Stages:
    def __init__(self, deadline: Deadline) -> None:
        self._deadline, self._ended = deadline, 0.0
        self._done: dict[str, Stage] = {}

    def record(
        self, name: str, value: float, channels: int, columns: int = 0, rounds: int = 0
    ) -> Stage:
        """A stage that runs again adds to its record. One that found no policy adds no value."""
        if not math.isfinite(value):
            value = next((stage.value for stage in reversed(self._done.values())), 0)
        stage = self._done.setdefault(
            name, Stage(name=name, value=value, added=0, seconds=0, channels=channels)
        )
        started, self._ended = self._ended, self._deadline.elapsed()
        stage.value, stage.channels = value, channels
        stage.seconds += self._ended - started
        stage.columns += columns
        stage.rounds += rounds
        return stage

    def listed(self) -> list[Stage]:
        before = 0.0
        for stage in self._done.values():
            stage.added, before = stage.value - before, stage.value
        return list(self._done.values())
