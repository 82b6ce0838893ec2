"""From one row of a bid sheet to a bid."""

import re
from collections.abc import Sequence
from typing import Any

from adalloc.errors import InvalidInputError
from adalloc.limits import MAX_NUMBER
from adalloc.schema import Bid, parse
from adalloc.sheets.cells import (
    COUNTS,
    DATES,
    PRICES,
    SHARES,
    SUMS,
    CellError,
    Dates,
    Numbers,
    kind_of,
)
from adalloc.sheets.columns import BidSheetOptions, Columns
from adalloc.tables.grid import Row
from adalloc.tables.notes import shown
from adalloc.targeting import all_of, describe

_PLAIN = (
    "id",
    "campaign",
    "targeting",
    "cpm",
    "cpc",
    "ctr",
    "cpa",
    "conversion_rate",
    "start",
    "end",
    "budget",
    "max_impressions",
    "frequency_cap",
)
_EVEN = {"even", "evenly", "yes", "true"}
_UNPACED = {"asap", "as fast as possible", "as_fast_as_possible", "none", "no", "false"}
_EVERYTHING = {"all", "everything", "any", "none", "run of network", "run of site", "ron", "ros"}
_TERM_AT = {"periods": "first_period", "bonuses": "bonus_impressions"}

Cells = dict[str, Any]


class TermReader:
    def __init__(
        self, rows: Sequence[Row], columns: Columns, options: BidSheetOptions, warnings: list[str]
    ) -> None:
        self._columns = columns
        self._numbers = Numbers(rows, columns, options.decimal, warnings)
        self._dates = Dates(rows, columns, options, warnings)
        self._campaigns: dict[str, float | None] = {}
        if "rate" in columns.terms and "rate_type" not in columns.terms:
            warnings.append(
                f"Column {columns.name('rate')} was read as a CPM. To change that, set `columns`."
            )

    def bid(self, row: Row) -> dict[str, Any]:
        """The bid as it would be posted, checked. Raises `CellError`."""
        places = self._columns.terms.items()
        cells = {term: self._value(term, row[index]) for term, index in places if row[index]}
        if "id" not in cells:
            raise CellError("id", "the bid has no id")
        _name_the_rate(cells)
        self._note_campaign(cells)
        bid = {term: cells[term] for term in _PLAIN if term in cells}
        if bid.get("targeting", "").casefold() in _EVERYTHING:
            del bid["targeting"]
        bid |= _compound_terms(cells)
        checked = _checked(bid)
        if tests := [
            self._listed(index, row[index]) for index in self._columns.features if row[index]
        ]:
            bid["targeting"] = describe(all_of(checked.targeting, *tests))
        if not ({"cpm", "cpc", "cpa", "guarantee", "bonuses"} & set(bid)):
            price = next((term for term in PRICES if term in self._columns.terms), "")
            raise CellError(price, "a bid needs a price, a guarantee or a bonus")
        return bid

    def campaigns(self) -> list[dict[str, Any]]:
        if all(budget is None for budget in self._campaigns.values()):
            return []
        return [
            {"id": name} if budget is None else {"id": name, "budget": budget}
            for name, budget in self._campaigns.items()
        ]

    def _value(self, term: str, cell: str) -> Any:
        if term in DATES:
            return self._dates.read(term, cell)
        if kind_of(term) not in PRICES + SUMS + COUNTS + SHARES:
            return _straightened(cell) if term == "targeting" else str(cell)
        number = self._numbers.read(term, cell)
        if not 0 <= number <= MAX_NUMBER:
            raise CellError(term, f"{shown(cell)} must lie between 0 and {MAX_NUMBER:g}")
        return number

    def _listed(self, column: int, cell: str) -> dict[str, Any]:
        values = [value for part in re.split("[,;|]", cell) if (value := part.strip())]
        return {"feature": self._columns.headers[column], "in": values}

    def _note_campaign(self, cells: Cells) -> None:
        name, budget = cells.get("campaign"), cells.get("campaign_budget")
        if name is None:
            if budget is not None:
                raise CellError("campaign_budget", "a campaign's budget needs the campaign's name")
            return
        earlier = self._campaigns.get(name)
        if None not in (earlier, budget) and earlier != budget:
            raise CellError("campaign_budget", f"an earlier row gives {shown(name)} {earlier:,}")
        self._campaigns[name] = earlier if budget is None else budget


def _straightened(targeting: str) -> str:
    """With the curly quotes that autocorrect puts around values made straight again."""
    targeting = re.sub('[\u201c\u201e]([^\u201c\u201d"]*)[\u201d\u201c]', r'"\1"', targeting)
    return re.sub("\u2018([^\u2018\u2019']*)\u2019", r"'\1'", targeting)


def _name_the_rate(cells: Cells) -> None:
    if "rate" not in cells:
        return
    kind = cells.get("rate_type", "cpm").casefold()
    if kind not in ("cpm", "cpc", "cpa"):
        raise CellError("rate_type", f"{shown(cells['rate_type'])} is not CPM, CPC or CPA")
    if cells.setdefault(kind, cells["rate"]) != cells["rate"]:
        raise CellError("rate", f"the row already has another {kind}")


def _pair(cells: Cells, first: str, second: str) -> bool:
    """Whether the row has both; one alone is a fault."""
    for given, lacking in ((first, second), (second, first)):
        if given in cells and lacking not in cells:
            raise CellError(given, f"it needs a {lacking} beside it")
    return first in cells


def _compound_terms(cells: Cells) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    if _pair(cells, "first_period", "last_period"):
        terms["periods"] = [cells["first_period"], cells["last_period"]]
    if "guarantee" in cells:
        terms["guarantee"] = {"impressions": cells["guarantee"]}
        terms["guarantee"] |= (
            {"penalty_cpm": cells["penalty_cpm"]} if "penalty_cpm" in cells else {}
        )
    elif cells.get("penalty_cpm"):
        raise CellError("penalty_cpm", "a penalty needs a guarantee beside it")
    for tier in sorted({term.removeprefix(kind_of(term)) for term in cells if "bonus" in term}):
        threshold, payment = f"bonus_impressions{tier}", f"bonus_payment{tier}"
        if _pair(cells, threshold, payment):
            bonus = {"impressions": cells[threshold], "payment": cells[payment]}
            terms.setdefault("bonuses", []).append(bonus)
    if pacing := _pacing(cells):
        terms["pacing"] = pacing
    if "representative" in cells:
        features = [name.strip() for name in re.split("[,;|]", cells["representative"])]
        terms["representative"] = {"features": features}
        terms["representative"] |= {"tolerance": cells["tolerance"]} if "tolerance" in cells else {}
    return terms


def _pacing(cells: Cells) -> Any:
    word = cells.get("pacing", "none").casefold()
    if word not in _EVEN | _UNPACED:
        raise CellError("pacing", f"{shown(cells['pacing'])} is not even or asap")
    limits = {term: cells[term] for term in ("headroom", "min_share", "max_share") if term in cells}
    return limits or ("even" if word in _EVEN else None)


def _checked(bid: dict[str, Any]) -> Bid:
    try:
        checked = parse(Bid, bid)
    except InvalidInputError as error:
        fault = error.faults[0]
        path = [part for part in fault.pointer.split("/") if part] or [""]
        term = path[-1] if path[-1] in SHARES else _TERM_AT.get(path[0], path[0])
        raise CellError(term, fault.message.replace("`", "")) from None
    if checked.start and checked.end and checked.end[:10] < checked.start[:10]:
        raise CellError(
            "end", f"the flight ends ({checked.end}) before it starts ({checked.start})"
        )
    return checked
