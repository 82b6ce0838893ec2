"""The columns of a bid sheet, and the headers that they go by."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import Field

from adalloc.supply.reports.names import column_named, phrase
from adalloc.tables.grid import Recogniser, Row
from adalloc.tables.notes import listed, refusal, shown
from adalloc.tables.options import SheetOptions


class BidSheetOptions(SheetOptions):
    """Overrides for reading a bid sheet."""

    columns: list[str] = Field(default_factory=list)
    """What columns mean, each as `header=term`: `Booked units=guarantee`."""
    features: list[str] = Field(default_factory=list)
    """Columns that list a feature's wanted values, such as `US, CA` under `geo`."""
    ignore: list[str] = Field(default_factory=list)
    """Columns to leave out."""


# Where a sheet has several headers of one term, the earliest here is read.
HEADERS = {
    "id": "id, bid id, line item, line item name, name, line item id, bid name, bid, line",
    "campaign": "campaign, campaign id, campaign name, order, order name, order id",
    "targeting": "targeting, targetting, target",
    "cpm": "cpm, ecpm, cpm rate, price cpm, rate cpm, cpm price, net cpm",
    "cpc": "cpc",
    "ctr": "ctr, click through rate, clickthrough rate, expected ctr",
    "cpa": "cpa",
    "conversion_rate": "conversion rate, cvr",
    "rate": "rate, price, cost per unit, unit price",
    "rate_type": "rate type, cost type, price type, pricing, pricing model",
    "start": "start, start date, start time, start date time, flight start, from, begin",
    "end": "end, end date, end time, end date time, flight end, to, until",
    "first_period": "first period",
    "last_period": "last period",
    "budget": "budget, total budget, max spend, spend cap",
    "max_impressions": "max impressions, maximum impressions, impression cap, impressions cap, cap",
    "guarantee": "guarantee, guarantee impressions, guaranteed impressions, guaranteed, goal,"
    " impression goal, impressions goal, goal impressions, goal quantity, booked impressions,"
    " contracted impressions, quantity, impressions",
    "penalty_cpm": "penalty cpm, guarantee penalty cpm, penalty",
    "bonus_impressions": "bonus impressions, bonus threshold",
    "bonus_payment": "bonus payment, bonus",
    "pacing": "pacing, delivery rate type, deliver impressions",
    "headroom": "headroom, pacing headroom",
    "min_share": "min share, pacing min share",
    "max_share": "max share, pacing max share",
    "representative": "representative, representative features",
    "tolerance": "tolerance, representative tolerance",
    "frequency_cap": "frequency cap, freq cap",
    "campaign_budget": "campaign budget, order budget",
}
_TERMS = {
    header.replace(" ", ""): (term, rank)
    for term, headers in HEADERS.items()
    for rank, header in enumerate(headers.split(", "))
}
_UNITS = re.compile(r"%|\b(usd|eur|gbp|cad|aud|chf)\b")
_VAGUE = ("quantity", "impressions")


@dataclass(frozen=True)
class Columns:
    headers: Row
    terms: dict[str, int]
    """Term -> its place in a row. Bonus tiers after the first end in their number."""
    features: list[int]

    def name(self, term: str) -> str:
        return shown(self.headers[self.terms[term]])


def recogniser(options: BidSheetOptions) -> Recogniser:
    told = {phrase(entry.rpartition("=")[0]) for entry in options.columns}

    def recognise(row: Row, below: Sequence[Row]) -> int:
        return len({_key(cell) for cell in row if _term_of(cell) or phrase(cell) in told})

    return recognise


def find_columns(headers: Row, options: BidSheetOptions, warnings: list[str]) -> Columns:
    terms = dict(_told(entry, headers) for entry in options.columns)
    features = [column_named(headers, name, "features") for name in options.features]
    taken = {
        *terms.values(),
        *features,
        *(column_named(headers, n, "ignore") for n in options.ignore),
    }
    free = [index for index, header in enumerate(headers) if header and index not in taken]
    known = sorted((found, index) for index in free if (found := _term_of(headers[index])))
    for (term, _), index in known:
        rival = terms.setdefault(term, index)
        if rival != index and _key(headers[rival]) == _key(headers[index]):
            raise refusal(
                f"columns {rival + 1} and {index + 1} are both called {shown(headers[index])};"
                " remove one"
            )
        if rival == index and _key(headers[index]) in _VAGUE:
            warnings.append(
                f"Column {shown(headers[index])} was read as guaranteed impressions. To change"
                " that,"
                " set `columns` or `ignore`."
            )
    unused = [headers[index] for index in free if index not in terms.values()]
    for header in unused:
        near = difflib.get_close_matches(_key(header), _TERMS, n=1, cutoff=0.85)
        if near and (term := _TERMS[near[0]][0]) not in terms:
            raise refusal(
                f"column {shown(header)} looks like a misspelling of {term}; rename it, or name"
                " it in"
                " `columns` or `ignore`",
                "columns",
            )
    if "id" not in terms:
        raise refusal(
            f"no column holds the bids' ids; the sheet has {listed(filter(None, headers))}."
            " Call one"
            " of them id, or name it in `columns`, as in Deal=id",
            "columns",
        )
    if unused:
        warnings.append(
            f"These columns of the bid sheet were not used: {listed(unused)}. If one holds a"
            " term or"
            " a feature to target, name it in `columns` or `features`."
        )
    return Columns(headers, terms, features)


def _key(header: str) -> str:
    return _UNITS.sub("", phrase(header)).replace(" ", "")


def _term_of(header: str) -> tuple[str, int] | None:
    key = _key(header[:100])
    if key.startswith("bonus") and (tier := re.search("[0-9]+", key)):
        found = _TERMS.get(key.replace(tier[0], ""))
        return found and (f"{found[0]}_{tier[0]}", found[1])
    return _TERMS.get(key)


def _told(entry: str, headers: Row) -> tuple[str, int]:
    header, _, term = entry.rpartition("=")
    if not header or not (found := _term_of(term)):
        raise refusal(
            f"`columns` takes header=term, not {shown(entry)}; the terms are {', '.join(HEADERS)}",
            "columns",
        )
    return found[0], column_named(headers, header, "columns")
