"""The supply's features and values, under the names that people give them."""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files

from adalloc.sheets.words import squeeze
from adalloc.supply.clock import CLOCK_VALUES
from adalloc.supply.reports.names import phrase
from adalloc.supply.stored.uploaded import UploadedSupply
from adalloc.targeting import fold

Supply = UploadedSupply | Mapping[str, Iterable[str]]
"""It is a file that was read, or else a map from features to their values."""

_SAME_FEATURES = [
    set(names.split())
    for names in (
        "country geo geography countrycode countryname",
        "device devicecategory devicetype devicecategoryname",
        "section sitesection contentsection",
        "adunit adunitname",
        "size adsize creativesize",
        "os operatingsystem",
        "weekday dayofweek dayoftheweek daysofweek day",
        *("hour", "browser", "city", "region", "language", "site", "audience", "gender", "age"),
    )
]
_SAME_VALUES = (
    "mobile, phone, smartphone, mobile phone",
    "desktop, pc, computer",
    "connected tv, ctv, tv, smart tv",
    *("mon, monday", "tue, tues, tuesday", "wed, wednesday", "thu, thur, thurs, thursday"),
    *("fri, friday", "sat, saturday", "sun, sunday"),
)
_COUNTRY_NAMES = {
    "US": "USA, United States of America",
    "GB": "UK, United Kingdom, Great Britain, Britain",
    "KR": "South Korea",
    "AE": "UAE",
    "CZ": "Czechia",
    "NL": "The Netherlands, Holland",
    "TR": "Türkiye",
}


class Features:
    """With no supply, the usual features are taken to exist, and values stay as written."""

    def __init__(self, supply: Supply | None) -> None:
        self.are_known = supply is not None
        self._values: Mapping[str, Iterable[str]] = {}
        self.names: list[str] = []
        if isinstance(supply, UploadedSupply):
            self._values = supply.values()
            self.names = [c.name for c in supply.reading.columns if c.role == "feature"]
        elif supply is not None:
            self._values = {fold(name): values for name, values in supply.items()}
            self.names = list(supply)
        self._folded = {*self._values, *CLOCK_VALUES}
        self.names += [name for name in CLOCK_VALUES if name not in set(map(fold, self.names))]
        self._by_key = {_key(name): name for name in reversed(self.names)}
        self._spellings: dict[str, dict[str, str]] = {}

    def has(self, name: str) -> bool:
        return fold(name) in self._folded

    def named(self, name: str) -> str | None:
        """Returns the feature that a header or a word stands for."""
        if self.has(name):
            return name
        key = _key(name)
        for spelling in (key, re.sub("ies$", "y", key), key.removesuffix("s")):
            if spelling in self._by_key:
                return self._by_key[spelling]
            for same in (same for same in _SAME_FEATURES if spelling in same):
                if len(found := same & self._by_key.keys()) == 1:
                    return self._by_key[found.pop()]
                if not self.are_known:
                    return name
        return None

    def value(self, feature: str, text: str) -> str | None:
        """`text` if the feature has that value; else the value that means the same, if any."""
        known = self._index_values(feature)
        if fold(text) in known:
            return text
        key = squeeze(text)
        for spelling in (key, *_synonyms().get(key, ()), key.removesuffix("s"), f"{key}s"):
            # Signs tell values such as 18+ and <18 apart, so only words are matched loosely.
            if spelling.isalpha() and f" {spelling}" in known:
                return known[f" {spelling}"]
        return None

    def holders(self, text: str) -> list[str]:
        """Returns the features that have this value."""
        return [name for name in self.names if name != "hour" and self.value(name, text)]

    def _index_values(self, feature: str) -> dict[str, str]:
        """Returns the values by their folded form, and by their squeezed form behind a space."""
        name = fold(feature)
        if name not in self._spellings:
            values = list(self._values.get(name) or CLOCK_VALUES.get(name, ()))
            self._spellings[name] = {f" {squeeze(value)}": value for value in values}
            self._spellings[name] |= {fold(value): value for value in values}
        return self._spellings[name]


def is_country(text: str) -> bool:
    return squeeze(text) in _countries()


def _key(name: str) -> str:
    return squeeze(re.sub(r"^target(ed)? | target(ing|s)?$", "", phrase(name)))


@cache
def _countries() -> dict[str, list[str]]:
    """Maps each code and name of a country to all of them, from the time zone database."""
    table = files("tzdata").joinpath("zoneinfo/iso3166.tab").read_text("utf-8")
    found: dict[str, list[str]] = {}
    for code, name in (line.split("\t") for line in table.splitlines() if line[0] != "#"):
        others = _COUNTRY_NAMES.get(code, name.replace("&", "and")).split(",")
        same = [squeeze(text) for text in (code, name, *others)]
        found |= dict.fromkeys(same, same)
    return found


@cache
def _synonyms() -> dict[str, list[str]]:
    groups = [list(map(squeeze, group.split(","))) for group in _SAME_VALUES]
    return _countries() | {word: group for group in groups for word in group}
