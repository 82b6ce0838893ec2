"""The exception tree: everything that adalloc raises on purpose is an `AdallocError`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


class AdallocError(Exception):
    """The root of the tree."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input, and where it is."""

    message: str
    pointer: str = ""
    """A JSON pointer into the input, such as `/bids/3/cpm`."""
    bid: str | None = None
    parameter: str | None = None
    """The parameter that is wrong, or that would settle an ambiguous reading."""
    column: str | None = None
    """The header of a bid sheet's column that was not understood."""
    choices: tuple[str, ...] = ()
    """What that column could be. `column=choice` in the parameter `columns` settles it."""
    cause: str | None = None
    """What is wrong with that column, without the remedies that the message goes on to give."""

    def __str__(self) -> str:
        place = self.pointer if self.bid is None else f"{self.pointer} (bid {self.bid!r})".strip()
        return f"{place}: {self.message}" if place else self.message


class InvalidInputError(AdallocError, ValueError):
    """The input cannot be used; `faults` says why."""

    def __init__(self, faults: Sequence[Fault] | str) -> None:
        self.faults = [Fault(faults)] if isinstance(faults, str) else list(faults)
        super().__init__("\n".join(map(str, self.faults)))


class TooLargeError(InvalidInputError):
    """The input is past a stated limit."""


class InfeasibleError(AdallocError):
    """Hard terms cannot all hold, or no policy that keeps them was found in time."""


class OutOfTimeError(InfeasibleError):
    """The search ended with no policy, and with no proof that there is none."""


class SolverError(AdallocError):
    """The optimiser failed, or its policy did not pass the final check."""


def pointer_to(path: Iterable[str | int]) -> str:
    """The RFC 6901 pointer for a path of keys and indexes."""
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in path)
