"""Users' text, made safe to print."""

import sys

from rich.console import Console


def printable(text: str) -> str:
    """Escapes control characters, so that no id can move the cursor or fake a line."""
    encoding = sys.stdout.encoding or "utf-8"
    written = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    return written.encode(encoding, "backslashreplace").decode(encoding)


def console(*, stderr: bool = False) -> Console:
    """Returns a console that reads no markup into what it prints."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)
