"""Refusals and warnings that name the parameter which settles them.

Messages write a parameter between backticks, so that the command line can respell it as a flag.
"""

from collections.abc import Iterable

from adalloc.errors import Fault, InvalidInputError


def refusal(message: str, parameter: str | None = None) -> InvalidInputError:
    return InvalidInputError([Fault(message, parameter=parameter)])


def show(text: object) -> str:
    """Returns a cell or a name, quoted and cut short."""
    return repr(str(text)[:60])


def show_all(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(show, names[:most])) + more
