"""Which column holds what. One that is not understood, and might change a deal, is asked about."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from adalloc.errors import Fault, InvalidInputError
from adalloc.limits import MAX_FAULTS
from adalloc.schema.notice import WarningList
from adalloc.sheets import headers as names
from adalloc.sheets import words
from adalloc.sheets.features import Features
from adalloc.sheets.headers import HEADERS, Meaning, key_of, meaning_of
from adalloc.sheets.options import BidSheetOptions
from adalloc.supply.reports.names import bare, column_named, phrase
from adalloc.tables.dates import clock_reading, time_readings
from adalloc.tables.grid import Recogniser, Row
from adalloc.tables.notes import refusal, show, show_all
from adalloc.tables.numbers import number_readings

_VAGUE_KINDS = {"type", "priority", "model", "basis", "unit", "units", "per", "delivery", "tier"}
_VAGUE_GOALS = {"quantity", "impressions", "units", "qty", "volume", "estimpressions"}
REPORT_GOALS = {"goalquantity", "contractedquantity", "primarygoalunitsabsolute"}
_RESULTS = {
    "impressions": "delivered",
    "totalimpressions": "delivered",
    "clicks": "delivered_clicks",
}
_BUYERS = ("account", "accountname", "brand", "sponsor", "company")
_DESCRIPTIONS = ("external_id", "advertiser", "link", "creative")
_ORDER_NUMBER = re.compile("(io|order|insertionorder|contract)(number|no|id)?")
_IMPLIED_BY = {
    "delivered": re.compile("date|week|month(andyear)?|.*remaining.*|.*left.*|togo|spend"),
    "line_type": re.compile("(lineitem)?priority"),
    "end": re.compile("(billing|flight)?(month|quarter)"),
}
"""It holds keys of columns that say nothing new beside a term."""
_DURATION = re.compile("(flight|total|numberof)?(days|weeks|duration|length)")
_BY_NUMBERS = {"target": "goal", "delivery": "delivered"}
"""These headers mean something else above numbers."""
_TWIN = re.compile("(name|time|value)$")
"""Ad Manager gives a type as a code and as a name, and a date with and without its time."""
_PROGRESS = re.compile(
    r"\b(pac(e|ing)|(to|of|vs) (goal|target)|fulfil\w+|needed|behind|ahead|variance|elapsed"
    r"|on track|under|over|shortfall|projected|expected|complete\w*|progress|delivery)\b"
)
_LENGTH = re.compile(
    r"-?[0-9.,]+ ?(d|days?|w|wks?|weeks?|months?)?|#.*|tb[acd]|ongoing", re.IGNORECASE
)
_EXCLUDED = re.compile(r"^(?:exclude[ds]?|excl|blocked|not) (.+)|(.+) (?:exclu\w+|to exclude)$")


class FeatureColumn(NamedTuple):
    place: int
    feature: str
    is_excluded: bool = False


@dataclass
class Columns:
    headers: Row
    terms: dict[str, int] = field(default_factory=dict)
    """It maps each term to its place in a row. Later bonus tiers end in their number."""
    keys: dict[str, str] = field(default_factory=dict)
    """It maps each term to the spelling that it was found under."""
    features: list[FeatureColumn] = field(default_factory=list)
    names: list[int] = field(default_factory=list)
    """These are further ids, orders and advertisers, which tell lines of one name apart."""
    title: int | None = None
    """It is the place of the lines' names, where their ids are in another column."""
    labels: list[int] = field(default_factory=list)
    """These are further columns of exclusions, as a line has its order's labels too."""

    def header(self, term: str) -> str:
        return self.headers[self.terms[term]]

    def name(self, term: str) -> str:
        return show(self.header(term))


def recogniser(options: BidSheetOptions) -> Recogniser:
    told = {phrase(entry.rpartition("=")[0]) for entry in options.columns}

    def recognise(row: Row, below: Sequence[Row]) -> int:
        return len(
            {
                key
                for cell in row
                if (key := key_of(cell)) in _VAGUE_KINDS or meaning_of(cell) or phrase(cell) in told
            }
        )

    return recognise


def choices(features: Features) -> list[str]:
    """Returns all that a column can be said to be."""
    lists = [f"{kind}:{name}" for kind in ("feature", "exclude") for name in features.names]
    return [*HEADERS, *lists, "ignore"]


class ColumnFinder:
    """`rows` are those that hold bids, each at least as wide as `headers`."""

    def __init__(
        self, headers: Row, rows: Sequence[Row], features: Features, warnings: WarningList
    ) -> None:
        self._headers, self._rows = headers, rows
        self._features, self._warnings = features, warnings
        self._found = Columns(headers)
        self._free = set(range(len(headers)))
        self._unused: list[int] = []
        self._faults: list[Fault] = []

    def find(self, options: BidSheetOptions) -> Columns:
        self._take_told(options)
        told = set(self._found.terms)
        self._take_terms(told)
        self._take_names(told)
        for place in sorted(self._free):
            self._take_other(place)
        if self._faults:
            raise InvalidInputError(self._faults[:MAX_FAULTS])
        if unused := [self._headers[place] for place in sorted(self._unused) if self._cells(place)]:
            self._warnings.add(
                "columns_unused",
                "These columns of the bid sheet set no term, and were not used:"
                f" {show_all(unused)}.",
                columns=unused,
            )
        notes = [place for place in sorted(self._unused) if names.holds_notes(self._headers[place])]
        said = dict.fromkeys(row[place] for place in notes for row in self._rows)
        if binding := list(filter(words.sounds_like_a_term, said)):
            self._warnings.add(
                "notes_not_planned",
                f"These notes sound like terms, but notes are not planned: {show_all(binding, 5)}."
                " If they bind a deal, put them in columns such as Targeting, Status or Frequency"
                " cap.",
                columns=[self._headers[place] for place in notes],
            )
        return self._found

    def _cells(self, place: int) -> set[str]:
        return {row[place] for row in self._rows} - {""}

    def _take(self, place: int, meaning: Meaning) -> None:
        self._found.terms[meaning.term], self._found.keys[meaning.term] = place, meaning.key
        self._free.discard(place)

    def _take_told(self, options: BidSheetOptions) -> None:
        for parameter, name, choice in [
            *(("columns", *entry.rpartition("=")[::2]) for entry in options.columns),
            *(("features", name, "feature") for name in options.features),
            *(("ignore", name, "ignore") for name in options.ignore),
        ]:
            kind, _, feature = choice.strip().partition(":")
            meaning = None if feature else meaning_of(choice)
            if not name or not (meaning or kind in ("feature", "exclude", "ignore")):
                raise refusal(
                    f"`columns` takes header=term, not {show(f'{name}={choice}'.lstrip('='))}; the"
                    f" terms are {', '.join(HEADERS)}, feature:NAME, exclude:NAME and ignore",
                    "columns",
                )
            place = column_named(self._headers, name, parameter)
            self._free.discard(place)
            if meaning:
                self._take(place, meaning)
            elif kind != "ignore":
                header = self._headers[place]
                feature = feature or self._features.named(header) or header
                self._found.features.append(FeatureColumn(place, feature, kind == "exclude"))

    def _take_terms(self, told: set[str]) -> None:
        meanings = {place: found for place in self._free if (found := self._meaning(place))}
        is_report = any(m.key in REPORT_GOALS or m.term == "delivered" for m in meanings.values())
        is_report |= self._tracks_delivery(meanings)
        if not {"html", "image"} & {*told, *(meaning.term for meaning in meanings.values())}:
            meanings = {p: m for p, m in meanings.items() if m.term not in ("link", "creative")}

        def precedence(place: int) -> tuple[bool, float, bool, int]:
            is_code = not key_of(self._headers[place]).endswith("name")
            meaning = meanings[place]
            rank = math.inf if is_report and meaning.key in _RESULTS else meaning.rank
            return meaning.stands_in, rank, is_code, place

        for place in sorted(meanings, key=precedence):
            meaning = meanings[place]
            if meaning.term == "cpm" and meaning.stands_in and "rate" in self._found.terms:
                self._free.discard(place)
                self._unused.append(place)
            elif meaning.term not in self._found.terms:
                self._take(place, meaning)
            elif meaning.key not in _RESULTS or meaning.term in told:
                self._settle(place, meaning, is_overruled=meaning.term in told)
        for place in sorted(self._free):
            key = key_of(self._headers[place])
            if (term := _RESULTS.get(key)) and is_report:
                self._free.discard(place)
                if term in self._found.terms:
                    self._unused.append(place)
                else:
                    self._take(place, Meaning(term, True, 0, key))
        if self._found.keys.get("guarantee") in _VAGUE_GOALS and "guarantee" not in told:
            self._warnings.add(
                "goal_column_assumed",
                f"Column {self._found.name('guarantee')} was read as what is guaranteed. To change"
                " that, set `columns` or `ignore`.",
                columns=[self._found.header("guarantee")],
                parameters=["columns", "ignore"],
            )

    def _tracks_delivery(self, meanings: dict[int, Meaning]) -> bool:
        """In a list of statuses or paces, Impressions beside a goal is how far each has come."""
        places = {m.key if m.stands_in else m.term: place for place, m in meanings.items()}
        is_tracked = places.keys() & {"status", "pacing"} or any(
            _PROGRESS.search(phrase(header)) for header in self._headers
        )
        goal = next((k for k in ("guarantee", "contracted", "booked") if k in places), None)
        if not (goal and "impressions" in places and is_tracked):
            return False
        pairs = [
            [max(number_readings(row[places[key]]).values(), default=0) for row in self._rows]
            for key in ("impressions", goal)
        ]
        return pairs[0] != pairs[1] and sum(pairs[0]) <= 1.5 * sum(pairs[1])

    def _meaning(self, place: int) -> Meaning | None:
        """Judges by the header, and by the cells where a header is used for several things."""
        header, cells = self._headers[place], self._cells(place)
        key, meaning = key_of(header).removeprefix("lineitem"), meaning_of(header)
        if (not meaning or meaning.stands_in) and self._features.has(header):
            return None
        if key == "exclusions" and any(map(self._features.holders, cells)):
            return None  # These are pages to avoid, and not competitors.
        if key in _BY_NUMBERS and cells and all(map(number_readings, cells)):
            return meaning_of(_BY_NUMBERS[key])
        if meaning and meaning.term == "pacing" and words.shows_standing(cells):
            return None
        terms = []
        if key in _VAGUE_KINDS or (
            key.endswith("type") and (not meaning or meaning.term == "line_type")
        ):
            terms = ["line_type", "rate_type", "goal_unit", "pacing"]
        elif key in ("guarantee", "guaranteed") and not any(map(number_readings, cells)):
            terms = ["firm"]
        for term in terms if cells else []:
            known = sum(bool(words.CHOICES[term].get(cell)) for cell in cells)
            if 2 * known > len(cells):
                is_named = meaning and meaning.term == term
                return meaning if is_named else Meaning(term, key == "priority", len(HEADERS), key)
        is_clock = all(clock_reading(cell) and not time_readings(cell) for cell in cells)
        if key in ("starttime", "endtime") and cells and is_clock:
            return meaning_of(key.replace("time", " hour"))
        return meaning

    def _settle(self, place: int, meaning: Meaning, is_overruled: bool) -> None:
        """Skips a second column for a term if it cannot differ, and otherwise asks about it."""
        first, header = self._found.terms[meaning.term], self._headers[place]
        is_asked = not is_overruled and meaning.term not in _DESCRIPTIONS
        if key_of(self._headers[first]) == key_of(header) and is_asked:
            raise refusal(
                f"columns {first + 1} and {place + 1} are both called {show(header)}; remove one"
            )
        self._free.discard(place)
        if meaning.term in ("id", "campaign", "advertiser"):
            self._found.names.append(place)
        elif meaning.term == "exclusions" and not is_overruled:
            self._found.labels.append(place)
        elif (
            not is_asked
            or (meaning.stands_in and not _may_contradict(meaning))
            or len({_TWIN.sub("", key_of(self._headers[each])) for each in (first, place)}) == 1
            or all(row[place] in ("", row[first]) for row in self._rows)
        ):
            self._unused.append(place)
        else:
            both = f"columns {show(self._headers[first])} and {show(header)}"
            self._ask(place, f"{both} both give the {meaning.term}, and differ")

    def _take_names(self, told: set[str]) -> None:
        found = self._found
        keys = {place: key_of(header) for place, header in enumerate(self._headers)}
        for place in [found.terms["id"], *found.names] if "id" in found.terms else ():
            if keys[place] == "lineitemid" and "external_id" not in told:
                found.terms["external_id"], found.keys["external_id"] = place, keys[place]
            elif keys[place] in ("lineitem", "lineitemname", "name", "linename"):
                found.title = place
        found.names += [found.terms[t] for t in ("campaign", "advertiser") if t in found.terms]
        if "id" not in found.terms:
            self._take_id()
        if "external_id" in found.terms:
            found.names.insert(0, found.terms["external_id"])
        found.names += [
            place for place in sorted(self._free) if _ORDER_NUMBER.fullmatch(keys[place])
        ]

    def _take_id(self) -> None:
        found = self._found
        # Beside a column of names, what was sold may stand for targeting, and is asked about.
        products = [
            place
            for place in sorted(self._free)
            if key_of(self._headers[place]).removesuffix("name") in ("product", "adproduct")
            and not self._features.has(self._headers[place])
        ]
        numbers = [found.terms["external_id"]] if "external_id" in found.terms else []
        buyers = [p for p in sorted(self._free) if key_of(self._headers[p]) in _BUYERS]
        if not (places := products or found.names or numbers or buyers):
            self._ask_for_names()
            return
        place = max(places, key=lambda place: len(self._cells(place)))
        self._take(place, Meaning("id", True, 0, "id"))
        self._warnings.add(
            "id_column_assumed",
            f"Column {found.name('id')} names the bids. To change that, set `columns`.",
            columns=[found.header("id")],
            parameters=["columns"],
        )

    def _ask_for_names(self) -> None:
        trouble = (
            f"no column holds the bids' ids; the sheet has {show_all(filter(None, self._headers))}"
        )
        free = [place for place in sorted(self._free) if self._headers[place]]
        if not free:
            raise refusal(f"{trouble}. Add one called Line item", "columns")
        place = max(free, key=lambda place: len(self._cells(place)))
        self._free.discard(place)
        self._ask(place, f"{trouble}. Column {show(self._headers[place])} may be a Line item", "id")

    def _take_other(self, place: int) -> None:
        header, cells = self._headers[place], self._cells(place)
        excluded = _EXCLUDED.fullmatch(phrase(header))
        feature = self._features.named(excluded[1] or excluded[2] if excluded else bare(header))
        key, terms = key_of(header), self._found.terms
        is_implied = any(
            term in terms and keys.fullmatch(key) for term, keys in _IMPLIED_BY.items()
        ) and not any(map(self._features.holders, cells))
        if "end" in terms and _DURATION.fullmatch(key):
            is_implied = all(map(_LENGTH.fullmatch, cells))
        if "delivered" in terms and _PROGRESS.search(phrase(header)):
            is_implied = words.shows_standing(cells) or all(
                words.shows_progress(cell) or words.YES_OR_NO.get(cell) for cell in cells
            )
        is_undated = terms.keys().isdisjoint(("start", "end", "flight", "delivered"))
        if not header:
            if cells:
                self._warnings.add(
                    "column_unnamed",
                    f"Column {place + 1} of the bid sheet has no header, so its cells, such as"
                    f" {show(min(cells))}, were not used. If they set a term, give it one.",
                )
        elif feature and not is_implied and not names.names_people(header):
            self._found.features.append(FeatureColumn(place, feature, bool(excluded)))
        elif key == "month" and is_undated and cells and all(map(time_readings, cells)):
            self._take(place, Meaning("flight", True, 0, key))
        elif is_implied or names.is_bookkeeping(header) or all(map(_says_nothing, cells)):
            self._unused.append(place)
        elif (term := names.guess_term(header)) and term not in self._found.terms:
            self._ask(place, f"column {show(header)} looks like a misspelling of {term}", term)
        else:
            self._ask(
                place,
                f"column {show(header)}, with cells such as {show(min(cells))}, is neither a term"
                f" nor a feature{' of the supply' * self._features.are_known}, and might change a"
                " deal",
            )

    def _ask(self, place: int, trouble: str, likeliest: str | None = None) -> None:
        header = self._headers[place]
        self._faults.append(
            Fault(
                f"{trouble}; rename or delete it, say what it is with `columns`"
                f" ({header[:60]}={likeliest or 'TERM'}), or leave it out with `ignore`",
                parameter="columns",
                column=header,
                cause=trouble,
                choices=tuple(sorted(choices(self._features), key=lambda c: c != likeliest)),
            )
        )


def _may_contradict(stand_in: Meaning) -> bool:
    """An estimate, or what Ad Manager bills, may differ from the goal. A Quantity may not."""
    return stand_in.term in ("guarantee", "status") and not stand_in.key.startswith(
        ("est", "contractedquantity")
    )


def _says_nothing(cell: str) -> bool:
    is_zero = set(number_readings(cell.rstrip("% ")).values()) == {0}
    return is_zero or words.is_everything(cell) or cell.casefold() == "false"
