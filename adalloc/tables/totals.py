"""What makes a row a total, in any table: a label that proposes it, and a group that it sums."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from adalloc.arrays import Floats, Ints, Mask

VALUE, EMPTY, HINT, TOTAL, SURE = range(5)
"""A label says one of these of its row: `news`, nothing, `All sites`, `Total`, `Subtotal`."""
ROUNDING = 1e-4

_WORD = (
    r"(?:totals?|totaal|totale?s?|sum|summe|(?:gesamt)?ergebnis|gesamt(?:summe)?|insgesamt|somme"
    r"|合計|итого)"
)
TOTAL_LABEL = re.compile(
    rf"\W*(?:(?:grand|sub|report|overall)[ -]?)?{_WORD}(?: g[eé]n[eé]ral| geral| \(.*\))?\W*", re.I
)
_HINT = re.compile(rf"\b(?:sub-?)?{_WORD}\b|^\W*(?:all|alle|overall|everything)\b", re.I)
_SURE = re.compile(r"\W*(?:(?:grand|sub)[ -]?totals?\b.*|totals?: .+)", re.I)
_OF_GROUP = re.compile(
    rf"(.+?)\W+(?:sub[ -]?)?{_WORD}\W*|(?:sub[ -]?)?{_WORD}\W+(?:for |of )?(.+)", re.I
)


def read_label(text: str) -> int:
    if text in ("", "-"):
        return EMPTY
    if len(text) > 200 or not (_HINT.search(text) or TOTAL_LABEL.fullmatch(text)):
        return VALUE
    return SURE if _SURE.fullmatch(text) else TOTAL if TOTAL_LABEL.fullmatch(text) else HINT


def read_group(text: str) -> str | None:
    """Returns `news` for `news Total` or `Total for news`."""
    found = _OF_GROUP.fullmatch(text) if read_label(text) >= HINT else None
    return found and (found[1] or found[2])


def find_groups(texts: Sequence[str]) -> dict[int, int]:
    """Maps the place of a label such as `news Total` to that of `news`, where both are there."""
    named = {place: group for place, text in enumerate(texts) if (group := read_group(text))}
    places = {text: place for place, text in enumerate(texts)} if named else {}
    return {place: places[group] for place, group in named.items() if group in places}


def is_sum(whole: Any, parts: Any) -> Any:
    return (whole > 0) & (abs(whole - parts) <= ROUNDING * whole)


def count_parts(totals: Floats, places: Ints, parts: Floats) -> tuple[Ints, Ints]:
    """Returns how many parts just above each total add up to it, and how many just below; or 0.

    `places` says how many of the parts come before each total.
    """
    running = np.r_[0, np.cumsum(np.nan_to_num(parts).clip(0))]
    slack = ROUNDING * totals
    above = np.searchsorted(running, running[places] - totals - slack)
    below = np.searchsorted(running, running[places] + totals + slack, "right") - 1
    sizes = []
    for end in (above.clip(max=len(parts)), below):
        adds_up: Mask = is_sum(totals, abs(running[end] - running[places]))
        sizes.append(abs(end - places) * adds_up)
    return sizes[0], sizes[1]
