"""A month's statement, by line and by advertiser."""

from collections.abc import Iterator
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal
from typing import Any, Literal

import numpy as np

from adalloc.arrays import Floats
from adalloc.books.billing import Bill
from adalloc.books.facts import Kind
from adalloc.files.exports import write_csv
from adalloc.schema.base import Output
from adalloc.schema.notice import Warned, Warnings, warning
from adalloc.tables.notes import show_all

_DECIMALS = {
    0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF",
    3: "BHD IQD JOD KWD LYD OMR TND",
    4: "CLF UYW",
}
"""ISO 4217 gives every other currency two."""
_MONEY = ("billed", "bonuses", "penalties", "total")


class Figures(Output):
    """Each sum of money is worked out exactly, and rounded once."""

    impressions: float
    viewable: float | None
    clicks: float | None
    """Each of these two is null if it was not measured."""
    over_cap: float
    """So many of the impressions came past a cap or a budget, and are not billed."""
    billed: float
    bonuses: float
    penalties: float
    total: float
    """What is billed, and the bonuses, less the penalties."""


class StatementLine(Figures):
    bid: str
    external_id: str | None
    advertiser: str | None
    campaign: str | None


class AdvertiserTotal(Figures):
    advertiser: str | None
    """Null stands for the lines that name none."""


class Statement(Warned):
    month: str
    months: list[str]
    """The months of the book's life so far."""
    currency: str | None
    decimals: int
    """Money is rounded to so many."""
    counted_until: str
    lines: list[StatementLine]
    """Those that delivered, earned or owe something in the month."""
    advertisers: list[AdvertiserTotal]
    totals: Figures
    warnings: Warnings


def find_month(bill: Bill, month: str) -> tuple[float, float]:
    first = date.fromisoformat(f"{month}-01")
    following = (first + timedelta(days=31)).replace(day=1)
    return bill.terms.periods.seconds(str(first)), bill.terms.periods.seconds(str(following))


def list_months(bill: Bill) -> list[str]:
    first, last = (np.datetime64(bill.terms.periods.isoformat(t)[:7]) for t in bill.edges[[0, -2]])
    return list(map(str, np.arange(first, last + 1)))


def draw_statement(bill: Bill, month: str) -> Statement:
    terms, (start, end) = bill.terms, find_month(bill, month)
    sums = bill.sum_up(start, end)
    currency = terms.problem.get("currency")
    decimals = next((n for n, codes in _DECIMALS.items() if currency in codes.split()), 2)
    lines, groups = [], dict[str | None, list[int]]()
    for place, (bid, said) in enumerate(terms.all_bids.items()):
        if sums[place].any():
            names = {name: said.get(name) for name in ("external_id", "advertiser", "campaign")}
            lines.append(StatementLine(bid=bid, **names, **_sum_up(sums[place], decimals)))
            groups.setdefault(names["advertiser"], []).append(place)
    return Statement(
        month=month,
        months=list_months(bill),
        currency=currency,
        decimals=decimals,
        counted_until=terms.periods.isoformat(bill.known // 1),
        lines=sorted(lines, key=lambda line: (*_by_name(line.advertiser), line.bid)),
        advertisers=[
            AdvertiserTotal(advertiser=name, **_sum_up(sums[groups[name]].sum(axis=0), decimals))
            for name in sorted(groups, key=_by_name)
        ],
        totals=Figures(**_sum_up(sums.sum(axis=0), decimals)),
        warnings=list(_list_caveats(bill, sums, start, end)),
    )


def write_statement_csv(statement: Statement, by: Literal["line", "advertiser"]) -> str:
    names = ["bid", "external_id", "advertiser", "campaign"] if by == "line" else ["advertiser"]
    header, rows = [*names, *Figures.model_fields], []
    for each in statement.lines if by == "line" else statement.advertisers:
        cells = dict(each) | {n: _round(getattr(each, n), statement.decimals) for n in _MONEY}
        rows.append([*(cells[name] for name in header), statement.currency, statement.month])
    return write_csv([*header, "currency", "month"], rows)


def _by_name(advertiser: str | None) -> tuple[bool, str]:
    return advertiser is None, (advertiser or "").casefold()


def _sum_up(sums: Floats, decimals: int) -> dict[str, Any]:
    impressions, viewable, clicks, viewed, clicked, counted, billed, bonuses, owed = sums.tolist()
    money = billed, bonuses, owed, billed + bonuses - owed
    return {
        "impressions": round(impressions, 6),
        "viewable": round(viewable, 6) if viewed or viewable else None,
        "clicks": round(clicks, 6) if clicked or clicks else None,
        "over_cap": round(impressions - counted),
    } | {name: float(_round(each, decimals)) for name, each in zip(_MONEY, money, strict=True)}


def _round(money: float, decimals: int) -> Decimal:
    """Floating point may leave an exact half just below itself, so its noise goes first."""
    units = Decimal(f"{money * 10**decimals:.6f}").to_integral_value(ROUND_HALF_UP)
    return (units + 0).scaleb(-decimals)


def _list_caveats(bill: Bill, sums: Floats, start: float, end: float) -> Iterator[str]:
    delivery, periods = bill.delivery, bill.terms.periods
    if bill.known < end:
        until = periods.isoformat(bill.known)[:16].replace("T", " at ")
        yield warning("month_open", f"The month is not over: its counts reach {until}.")
    totals = delivery.undivided
    crosses = (totals.start < end) & (totals.end > start)
    crosses &= (totals.start < start) | (totals.end > end) | totals.has(Kind.MERGED)
    for is_merged, where in (
        (True, "is merged into the month of its last day"),
        (False, "is spread evenly over its days"),
    ):
        lines = np.unique(totals.line[crosses & (totals.has(Kind.MERGED) == is_merged)])
        if bids := [delivery.ids[line] for line in lines]:
            yield warning(
                "totals_not_by_day",
                f"Some of what {show_all(bids)} delivered is known only as a total, not by day."
                f" That total {where}. A report of all its days replaces it.",
                bids=bids,
            )
    for price, measured, what in (
        ("vcpm", sums[:, 3], "viewable impressions"),
        ("cpc", sums[:, 4], "clicks"),
        ("cpa", 0, "conversions"),
    ):
        unmeasured = sums[:, 0] - measured > 0.5
        said = zip(bill.terms.all_bids.items(), unmeasured, strict=True)
        if bids := [bid for (bid, terms), lacks in said if lacks and terms.get(price)]:
            yield warning(
                "billed_by_estimate",
                f"No {what} were reported for some days of {show_all(bids)}, so those days are"
                " billed by an estimate.",
                bids=bids,
            )
