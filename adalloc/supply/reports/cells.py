"""From a column's texts to features: blanks, lists of values, and key-values."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from adalloc.arrays import Codes
from adalloc.schema.notice import WarningList
from adalloc.supply.reports import names
from adalloc.supply.rows import Column
from adalloc.tables.coded import Coded
from adalloc.tables.grid import BLANKS, ERRORS
from adalloc.tables.limits import MAX_KEYS
from adalloc.tables.notes import show
from adalloc.targeting import fold, spell

_LISTS = {"size", "sizes", "tag", "tags", "interest", "interests", "segment", "segments"}
_LISTS |= {"keyword", "keywords", "categories", "audience", "audiences", "topics", "labels", "ids"}
_PLACES = {"country", "geo", "region", "continent", "market", "city", "metro", "state", "land"}
_PROSE = _PLACES | {"title", "url", "agent", "ua", "referrer", "referer", "advertiser"}
_SEPARATOR = re.compile("[,;|]")
_KEY_VALUE = re.compile(r"\s*([\w.-][\w. -]{0,80}?)\s*[~*]?=(.*)", re.DOTALL)

Cell = tuple[str, ...]


@dataclass(frozen=True)
class Feature:
    name: str
    header: str
    column: Column


def holds_key_values(texts: Collection[str]) -> bool:
    return 2 * sum(bool(_KEY_VALUE.match(text)) for text in texts) > len(texts)


def blanks_of(header: str, texts: Sequence[str], told: Collection[str]) -> set[str]:
    """Returns the texts that stand for no value."""
    spellings = {"", *map(fold, told)} if told else BLANKS | ERRORS
    blank = {text for text in texts if text.casefold() in spellings}
    others = [text for text in texts if text not in blank]
    # NA is Namibia or North America among other codes.
    has_codes = bool(others) and all(len(text) <= 5 and text.isalpha() for text in others)
    if not told and has_codes:
        is_place = not _PLACES.isdisjoint(names.words(header))
        blank -= {"NA"} if is_place or all(map(str.isupper, others)) else set()
        blank -= {"na"} if is_place and all(map(str.islower, others)) else set()
    return blank


def plain_feature(
    header: str, coded: Coded, blank: set[str], split: bool | None, warnings: WarningList
) -> Feature:
    """`split` says whether cells list several values; None leaves that to the evidence."""
    texts = [text for text in coded.texts if text not in blank]
    lists = (
        {} if split is False else {t: found for t in texts if (found := _parse_list(t)) is not None}
    )
    if split is None:
        split = not lists and _lists_values(header, texts, warnings)
    # A column of whole numbers with gaps in it leaves pandas as 351.0.
    floated = all(re.fullmatch(r"-?[0-9]+\.0", text) for text in texts)
    floated &= "version" not in names.words(header)

    def cell(text: str) -> Iterable[str]:
        if text in blank:
            return ()
        if text in lists:
            return lists[text]
        if split:
            return (part for part in _parts(text) if part not in blank)
        return (text[:-2] if floated else text,)

    return Feature(names.bare(header), header, _column(map(cell, coded.texts), coded.codes))


def key_value_features(header: str, coded: Coded, warnings: WarningList) -> list[Feature]:
    """Returns a feature for each key of cells such as `section=sport;tag=golf;tag=cars`."""
    cells: dict[str, dict[Cell, int]] = defaultdict(lambda: {(): 0})
    places: dict[str, list[int]] = defaultdict(list)
    spelling: dict[str, str] = {}
    for index, text in enumerate(coded.texts):
        held: dict[str, list[str]] = defaultdict(list)
        for pair in re.split(r"[;&](?=[^;&=]*=)|;$", text):
            if found := _KEY_VALUE.match(pair):
                spelling.setdefault(key := fold(found[1]), found[1])
                held[key] += _parts(found[2])
        for key, values in held.items():
            places[key] += index, cells[key].setdefault(tuple(values), len(cells[key]))
    if len(places) > MAX_KEYS:
        warnings.add(
            "too_many_keys",
            f"Column {show(header)} has {len(places):,} keys; only the limit of {MAX_KEYS}, those"
            " that occur most, became features.",
            columns=[header],
        )
    features = []
    for key in sorted(places, key=lambda key: (-len(places[key]), key))[:MAX_KEYS]:
        of_text = np.zeros(len(coded.texts), np.min_scalar_type(len(cells[key])))
        of_text[places[key][::2]] = places[key][1::2]
        features.append(Feature(spelling[key], header, _column(cells[key], of_text[coded.codes])))
    return features


def _column(cells: Iterable[Iterable[str]], codes: Codes) -> Column:
    """Cells that differ only in case or order become one."""
    index: dict[frozenset[str], int] = {}
    kept: list[Cell] = []
    merged = []
    for cell in cells:
        values = {value.casefold(): value for value in cell}
        merged.append(index.setdefault(frozenset(values), len(index)))
        if len(index) > len(kept):
            kept.append(tuple(values.values()))
    return Column(kept, np.array(merged, np.min_scalar_type(len(kept)))[codes])


def _parts(text: str) -> list[str]:
    return [value for part in _SEPARATOR.split(text) if (value := part.strip())]


def _parse_list(text: str) -> list[str] | None:
    """Returns the values of a list as JSON or Python writes it."""
    if not (text.startswith("[") and text.endswith("]")):
        return None
    try:
        values = json.loads(text)
    except (ValueError, RecursionError):
        if not text.startswith("['"):
            return None
        values = [part.strip("'\"") for part in _parts(text[1:-1])]
    written = (spell(value) for value in values if value is not None)
    return [value.encode(errors="replace").decode() for value in written if value]


def _lists_values(header: str, texts: Sequence[str], warnings: WarningList) -> bool:
    joined = [text for text in texts if _SEPARATOR.search(text)]
    if not joined:
        return False
    words = set(names.words(header))
    if words & _LISTS:
        return True
    # Values of a list also turn up alone, or at other places in it; the parts of a name do not.
    places = Counter(
        value
        for value, _ in {
            (fold(v), i) for text in texts[:20_000] for i, v in enumerate(_parts(text))
        }
    )
    alone = {fold(text) for text in texts}
    recurring = sum(
        any(places[fold(value)] > 1 or fold(value) in alone for value in _parts(text))
        for text in joined[:2_000]
    ) / len(joined[:2_000])
    if words & _PROSE:
        split = len(joined) > 2 and all(fold(v) in alone for t in joined for v in _parts(t))
    else:
        split = recurring >= 0.5 or not any("," in text or " | " in text for text in joined)
    how, remedy = ("several values", "single_valued") if split else ("one value", "multi_valued")
    warnings.add(
        "list_cells_assumed",
        f"In column {show(header)}, cells such as {show(joined[0])} were read as {how}."
        f" To change that, name the column in `{remedy}`.",
        columns=[header],
        parameters=[remedy],
    )
    return split
