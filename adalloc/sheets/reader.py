"""A spreadsheet of line items, one bid a row."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime
from functools import cache
from pathlib import Path
from statistics import median_low
from typing import Any

from pydantic import Field

from adalloc.errors import Fault, InvalidInputError
from adalloc.limits import MAX_FAULTS
from adalloc.schema import Horizon, parse
from adalloc.schema.notice import Warned, WarningList, Warnings, reword, warning
from adalloc.sheets.cells import CellReader, Line
from adalloc.sheets.columns import ColumnFinder, Columns, choices, recogniser
from adalloc.sheets.dates import Dates
from adalloc.sheets.deal import check_rate
from adalloc.sheets.features import Features, Supply
from adalloc.sheets.matching import match_lines
from adalloc.sheets.options import BidSheetOptions
from adalloc.sheets.pages import read_creatives
from adalloc.sheets.repeats import deduplicate
from adalloc.sheets.rows import bid_rows, body_of, read_rows, samples
from adalloc.sheets.statuses import apply_status, split_by_status
from adalloc.sheets.targeting import TargetingReader
from adalloc.sheets.terms import TermReader
from adalloc.sheets.words import CellError, check_for_error
from adalloc.supply.reports.names import bare
from adalloc.supply.stored.uploaded import UploadedSupply
from adalloc.tables import grid
from adalloc.tables.limits import MAX_BID_SHEET_BYTES
from adalloc.tables.notes import show, show_all
from adalloc.tables.unpack import unpack
from adalloc.tables.workbook import Sheet
from adalloc.targeting import TargetingError, all_of, describe, negation, parse_text

_TOTALS = ("budget", "daily_budget", "guarantee", "max_impressions", "fee", "total_cost")
"""It holds terms that a cell merged over several rows may be meant to share among them."""
_FOR_THE_REPORTS_DATES = (
    *("adserverimpressions", "totallineitemlevelimpressions", "totalimpressions", "impressions"),
)
_ANY_LABELS = ("exclusions", "lineitemlabels", "orderlabels", "advertiserlabels")


class BidSheet(Warned):
    bids: list[dict[str, Any]]
    campaigns: list[dict[str, Any]] = Field(default_factory=list)
    """Listed if the sheet gives any of them a budget."""
    rows: list[int] = Field(default_factory=list)
    """Each bid's row in the sheet, counting from 1."""
    columns: dict[str, str]
    """Header -> the term that it was read as."""
    choices: list[str] = Field(default_factory=list)
    """What else a column could be. `header=choice` in the parameter `columns` says so."""
    currency: str | None = None
    """The ISO 4217 code, if the sheet states one."""
    warnings: Warnings = Field(default_factory=list)


def read_bids(
    path: str | os.PathLike[str],
    options: BidSheetOptions | None = None,
    *,
    supply: Supply | None = None,
    start: date | None = None,
    timezone: str = "UTC",
    counted: Mapping[str, float] | None = None,
    book: Collection[dict[str, Any]] | None = None,
) -> BidSheet:
    """Reads a CSV, xlsx or xls file. Each fault of an `InvalidInputError` names row and column.

    `supply` tells which columns are features, and how values are written. `start` is the plan's
    first day, by default today in `timezone`: it tells which flights are under way, and the year of
    a date that has none. What the sheet says was delivered is an opening balance as of that day.
    `counted` gives, by bid, impressions to leave out of it, or infinity for all.
    `book` has the bids that the sheet updates: its lines take their ids, and whole goals.
    """
    options, features = options or BidSheetOptions(), Features(supply)
    start = start or _first_day(supply, timezone)
    warnings = WarningList()
    with tempfile.TemporaryDirectory(prefix="adalloc-") as folder:
        file = unpack(Path(path), Path(folder), MAX_BID_SHEET_BYTES)
        rows, workbook = read_rows(file, options, warnings)
    top = grid.header_index(rows, options, recogniser(options))
    headers = grid.header_cells(rows[top])
    body = body_of(rows, top, len(headers), warnings)
    columns = ColumnFinder(headers, samples(body), features, warnings).find(options)
    faults = _Faults(columns, workbook)
    terms = TermReader(columns, options, start.isoformat(), counted or {}, book)
    running, stopped = split_by_status(bid_rows(body, columns, warnings), columns, warnings)

    reader = _LineReader(running, columns, options, features, start, warnings)
    lines = []
    for line in running:
        with faults.of(line):
            lines.append(reader.read(line))
    lines = deduplicate(lines, columns, faults.add)
    bids = []
    usual_rate = median_low([line.cells["rate"] for line in lines if line.cells.get("rate")] or [0])
    prices = {
        (line.cells.get("guarantee") is None, price)
        for line in lines
        if (price := line.cells.get("rate") or line.cells.get("cpm"))
    }
    lowest = min(prices, default=(0, 0))[1]  # Remnant is far cheaper than what is guaranteed.
    earlier = match_lines([line.cells for line in lines], book or (), start)
    for line, was in zip(lines, earlier, strict=True):
        with faults.of(line):
            reader.target_sizes(line)
            check_rate(line, usual_rate, lowest)
            bids.append(terms.bid(line, was))
    if "campaign_budget" in columns.terms:
        for line in stopped:
            with faults.of(line):
                terms.note_stopped(reader.read_amounts(line))
    faults.raise_any()

    warnings += [
        *reader.warnings(),
        *_warn_of_merged_totals(columns, workbook, lines),
        *_notes(lines),
    ]
    if not bids:
        warnings.add("no_bids", "The bid sheet has no bids.")
    elif all("end" in bid and bid["end"][:10] < start.isoformat() for bid in bids):
        warnings.add(
            "flights_ended", f"Every flight in the bid sheet ends before {start}. Check its dates."
        )
    read_as = {place: term for term, place in columns.terms.items()} | {columns.terms["id"]: "id"}
    read_as |= dict.fromkeys(columns.labels, "exclusions")
    read_as |= {column.place: "feature" for column in columns.features}
    return BidSheet(
        bids=bids,
        campaigns=terms.campaigns(),
        rows=[line.number for line in lines],
        columns={headers[place]: term for place, term in sorted(read_as.items())},
        choices=choices(features),
        currency=reader.currency,
        warnings=warnings,
    )


class _LineReader:
    """Gives each of a line's cells its value."""

    def __init__(
        self,
        lines: list[Line],
        columns: Columns,
        options: BidSheetOptions,
        features: Features,
        near: date,
        warnings: WarningList,
    ) -> None:
        rows = [line.row for line in lines]
        self._columns, self._first_day = columns, near
        self._cells = CellReader(rows, columns, options.decimal, warnings)
        self.currency = self._cells.currency
        header = columns.header("sizes") if "sizes" in columns.terms else "size"
        self._size = features.named(bare(header)) or features.named("size")
        self._dates = Dates(rows, columns, options.date_order, near, warnings)
        self._translations: dict[str, None] = {}
        self._targeting = TargetingReader(features, self._translations.setdefault)
        self._text_of = cache(self._targeting.text)

    def read_amounts(self, line: Line) -> Line:
        for term in self._columns.terms:
            self._cells.read(line, term)
        return line

    def read(self, line: Line) -> Line:
        cells = self.read_amounts(line).cells
        if "id" not in cells:
            raise CellError("id", "the bid has no id; give it a name")
        for edge in ("start", "end"):
            cells.pop(edge, None)
        cells |= self._dates.flight(line.row)
        if targeting := self._read_targeting(line.row, cells.pop("targeting", "")):
            cells["targeting"] = targeting
        if (title := self._columns.title) is not None and line.row[title]:
            cells["name"] = str(line.row[title])
        if sizes := read_creatives(line):
            cells["sizes"] = sizes
        apply_status(line, self._first_day)
        return line

    def target_sizes(self, line: Line) -> None:
        """With no markup there is no creative, so the sizes can only be targeted."""
        cells = line.cells
        if "sizes" in cells and (self._size is None or "creatives" in cells):
            line.notes.add(
                "term_unused",
                "Sizes with no creative were not used for {}. Give each size its HTML, or an image"
                " and a link; or else leave those out, and use a supply with a column of sizes.",
            )
        elif "sizes" in cells and self._size:
            try:
                test = self._targeting.listed(self._size, cells["sizes"])
            except TargetingError as error:
                raise CellError("sizes", str(error).replace("`", "'")) from None
            if test := all_of(parse_text(cells.get("targeting", "")), test):
                cells["targeting"] = describe(test)

    def warnings(self) -> Iterator[str]:
        terms = self._columns.terms
        if "rate" in terms and "rate_type" not in terms:
            yield warning(
                "price_assumed",
                f"Column {self._columns.name('rate')} was read as a CPM, where a cell does not"
                " say. To change that, add a column Rate type.",
                columns=[self._columns.header("rate")],
            )
        if self._columns.keys.get("delivered", "") in _FOR_THE_REPORTS_DATES:
            yield warning(
                "delivered_assumed",
                f"Column {self._columns.name('delivered')} was read as all that each line has"
                " delivered. If the report begins after a flight did, add its lifetime"
                " impressions.",
                columns=[self._columns.header("delivered")],
            )
        if self._columns.keys.get("exclusions") in _ANY_LABELS:
            yield warning(
                "exclusions_assumed",
                f"Column {self._columns.name('exclusions')} was read as competitive labels: lines"
                " of different advertisers that share one never share a page. To change that, set"
                " `ignore`.",
                columns=[self._columns.header("exclusions")],
                parameters=["ignore"],
            )
        if self._translations:
            more = " and more" * (len(self._translations) > 12)
            yield warning(
                "targeting_translated",
                "To fit the supply, targeting read"
                f" {', '.join(list(self._translations)[:12])}{more}.",
            )

    def _read_targeting(self, row: grid.Row, written: str) -> str | None:
        place: str | int = "targeting"
        try:
            text = self._text_of(written) if written else None
            tests = []
            for place, feature, is_excluded in self._columns.features:
                check_for_error(place, row[place])
                if row[place] and (test := self._targeting.listed(feature, row[place])):
                    tests.append(negation(test) if is_excluded else test)
            return describe(all_of(parse_text(text or ""), *tests)) if tests else text
        except TargetingError as error:
            raise CellError(place, str(error).replace("`", "'")) from None


class _Faults:
    def __init__(self, columns: Columns, workbook: Sheet | None) -> None:
        self._columns, self._workbook = columns, workbook
        self._faults: list[tuple[int, Fault]] = []

    @contextmanager
    def of(self, line: Line) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            self.add(line, error)

    def add(self, line: Line, error: CellError) -> None:
        # One parameter settles every cell that needs it, so saying so once is enough.
        if error.parameter and any(f.parameter == error.parameter for _, f in self._faults):
            return
        terms = self._columns.terms
        place = terms.get(error.column) if isinstance(error.column, str) else error.column
        where = f"row {line.number}"
        if place is not None:
            where += f", column {show(self._columns.headers[place])}"
            if self._workbook:
                where += f" (cell {self._workbook.address(line.number - 1, place)})"
        name = line.row[terms["id"]][:200] or None
        self._faults.append((line.number, Fault(f"{where}: {error}", "", name, error.parameter)))
        if len(self._faults) == MAX_FAULTS:
            self.raise_any()

    def raise_any(self) -> None:
        if self._faults:
            in_order = sorted(self._faults, key=lambda each: each[0])
            raise InvalidInputError([fault for _, fault in in_order]) from None


def _first_day(supply: Supply | None, timezone: str) -> date:
    """Today, unless the supply is a forecast that begins later."""
    zone = parse(Horizon, {"start": "2000-01-01", "periods": 1, "timezone": timezone}).zone
    today = datetime.now(zone).date()
    begins = supply.reading.start if isinstance(supply, UploadedSupply) else None
    return max(today, date.fromisoformat(begins[:10])) if begins else today


def _warn_of_merged_totals(
    columns: Columns, workbook: Sheet | None, lines: list[Line]
) -> Iterator[str]:
    for term in _TOTALS:
        merged = set(workbook.repeats.get(columns.terms.get(term, -1), ())) if workbook else set()
        if names := [line.cells["id"] for line in lines if line.number - 1 in merged]:
            yield warning(
                "merged_cell",
                f"In column {columns.name(term)}, a merged cell holds in full for each of its"
                f" rows, so for {show_all(names, 5)} too. If they share it, give each row its"
                " part, or use a column Campaign budget.",
                bids=names,
                columns=[columns.header(term)],
            )


def _notes(lines: list[Line]) -> Iterator[str]:
    named: dict[str, dict[str, None]] = defaultdict(dict)
    for line in lines:
        for note in line.notes:
            named[note][line.cells["id"]] = None
    for note, names in named.items():
        yield reword(note, note.replace("{}", show_all(names, 5)), bids=list(names))
