"""Finding an impression's channel."""

from collections import defaultdict

from adalloc.serving.conditions import ALWAYS, NEVER, Condition, any_holds


class Router:
    """Finds the first of the channels' conditions that holds.

    Channels come from repeated splits, so they share their vetoes. Each veto is tried at most
    once, and one that holds rules out every channel that has it.
    """

    def __init__(self, channels: list[Condition]) -> None:
        sharers: dict[Condition, int] = defaultdict(int)
        for index, channel in enumerate(channels):
            for veto in _vetoes(channel):
                sharers[veto] |= 1 << index
        shared = {veto: (1 << i, (veto,), ~sharers[veto]) for i, veto in enumerate(sharers)}
        # Vetoes that many channels share, which are the earliest splits, go first.
        self._vetoes = [
            [shared[v] for v in sorted(_vetoes(channel), key=lambda v: -sharers[v].bit_count())]
            for channel in channels
        ]
        self._everything = (1 << len(channels)) - 1

    def find(self, passed: int) -> int | None:
        candidates, cleared = self._everything, 0
        while candidates:
            index = (candidates & -candidates).bit_length() - 1
            for bit, veto, others in self._vetoes[index]:
                if not cleared & bit:
                    if any_holds(veto, passed):
                        candidates &= others
                        break
                    cleared |= bit
            else:
                return index
        return None


def _vetoes(channel: Condition) -> list[Condition]:
    """The condition as vetoes alone: each of its own tests becomes the opposite test."""
    opposites = [Condition(1 << test, ~channel.want & 1 << test) for test in channel.tests()]
    return [ALWAYS] if channel == NEVER else [*opposites, *channel.vetoes]
