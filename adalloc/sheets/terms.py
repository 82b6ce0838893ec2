"""From one line of a bid sheet to a bid."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from adalloc.errors import InvalidInputError
from adalloc.schema import Bid, parse
from adalloc.sheets.cells import PRICES, SHARES, Line, kind_of
from adalloc.sheets.columns import Columns
from adalloc.sheets.deal import PER_UNIT, deal_terms
from adalloc.sheets.delivered import CAMPAIGN_BUDGET, SO_FAR, deduct, list_totals, read_balance
from adalloc.sheets.options import BidSheetOptions
from adalloc.sheets.pages import page_terms
from adalloc.sheets.words import CellError
from adalloc.tables.notes import show
from adalloc.targeting import fold

_PLAIN = (
    *("id", "external_id", "name", "advertiser", "campaign", "targeting"),
    *("start", "end", "budget", "daily_budget"),
    *("max_impressions", "daily_impressions", "max_clicks", "frequency_cap", "frequency_caps"),
)
_TERM_AT = {
    "periods": "first_period",
    "bonuses": "bonus_impressions",
    "sponsorship": "share",
    "frequency_caps": "frequency_cap",
    "creatives": "html",
}
_KEPT = ("external_id", "advertiser", "creatives")
"""A book's bid keeps these where its row gives none."""
_WORTH = {*PER_UNIT, "guarantee", "bonuses", "sponsorship", "house"}

Cells = dict[str, Any]


class TermReader:
    """The sheet tells of delivery before `as_of`. `book` has the bids that it updates, if any."""

    def __init__(
        self,
        columns: Columns,
        options: BidSheetOptions,
        as_of: str,
        counted: Mapping[str, float],
        book: Collection[dict[str, Any]] | None,
    ) -> None:
        self._columns, self._options, self._as_of = columns, options, as_of
        self._counted, self._book = counted, book
        self._budgets: dict[str, float | None] = {}
        self._spellings: dict[str, str] = {}
        self._labels: dict[str, str] = {}
        self._spent: dict[str | None, float] = defaultdict(float)
        self._balances: dict[str | None, list[tuple[dict[str, Any], float]]] = defaultdict(list)

    def bid(self, line: Line, earlier: dict[str, Any] | None) -> dict[str, Any]:
        """The bid as it would be posted, checked. `earlier` is a book's. Raises `CellError`."""
        cells = line.cells
        self._note_budget(cells)
        deal = deal_terms(line, self._columns)
        bid = {term: cells[term] for term in _PLAIN if term in cells} | deal
        if cells.get("status") == "held":
            bid["held"] = True
        if bid.get("frequency_cap") == 0:
            del bid["frequency_cap"]
        elif "frequency_cap" in bid:
            line.notes.add(
                "frequency_period_assumed",
                "The frequency cap of {} names no period, so it holds for each of the plan's: a"
                " day, if it plans by day. To be sure, write it like 3/day.",
            )
        if bid.get("budget") == 0:
            line.notes.add("budget_assumed", "With a budget of 0, {} will not serve.")
        labels = [cells.get("exclusions", ""), *(line.row[place] for place in self._columns.labels)]
        bid |= _compound_terms(cells) | page_terms(line, labels, self._labels)
        bid |= {t: earlier[t] for t in _KEPT if earlier and earlier.get(t) and t not in bid}
        self._bind_guarantee(line, bid)
        if pacing := self._pacing(line, bid):
            bid["pacing"] = pacing
        if _WORTH.isdisjoint(bid):
            raise CellError(
                next((term for term in PRICES if term in self._columns.terms), ""),
                "a bid needs a price, a guarantee or a bonus; fill one in, or start the row with #"
                " if it is only a heading",
            )
        self._open_balance(line, bid, _check(bid), earlier)
        return bid

    def note_stopped(self, line: Line) -> None:
        """A line that is left out may still give its campaign's budget, and have spent of it."""
        cells = line.cells
        self._note_budget(cells)
        key = cells.get("external_id"), cells.get("id")
        is_booked = any(
            (key[0] and key[0] == bid.get("external_id")) or key[1] in (bid["id"], bid.get("name"))
            for bid in self._book or ()
        )
        if not (is_booked or cells.keys().isdisjoint(SO_FAR)):
            priced = _check({"id": "stopped", **deal_terms(line, self._columns)})
            balance = read_balance(line, priced, self._counted.get(cells.get("id", ""), 0))
            self._spent[cells.get("campaign")] += balance["spend"]

    def campaigns(self) -> list[dict[str, Any]]:
        if all(budget is None for budget in self._budgets.values()):
            return []
        found = []
        for name, budget in self._budgets.items():
            found.append(campaign := {"id": name} | ({} if budget is None else {"budget": budget}))
            deduct(campaign, "budget", self._spent[name])
            for opening, spend in self._balances[name]:
                if taken := deduct(campaign, "budget", spend):
                    opening.setdefault("deducted", {})[CAMPAIGN_BUDGET] = taken
        return found

    def _open_balance(
        self, line: Line, bid: dict[str, Any], checked: Bid, earlier: dict[str, Any] | None
    ) -> None:
        """A book gets the goals as contracted. Anyone else gets what is left of them."""
        cells, day, counted = line.cells, self._as_of, self._counted.get(checked.id, 0)
        used, totals = read_balance(line, checked, counted), list_totals(bid)
        is_under_way = bid.get("start", day)[:10] < day <= bid.get("end", day)[:10]
        if earlier and not (bid.get("start", "")[:10] < day and any(used.values())):
            bid |= {"opening_balance": was} if (was := earlier.get("opening_balance")) else {}
        elif any(used.values()):
            stated = {"clicks": "delivered_clicks", "spend": "spent"}
            opening: dict[str, Any] = {"as_of": self._as_of, "impressions": used["impressions"]}
            opening |= {name: used[name] for name, term in stated.items() if term in cells}
            bid["opening_balance"] = opening
            if bid.get("start", "")[:10] >= day:
                line.notes.add(
                    "delivered_assumed",
                    f"The flights of {{}} had not begun before {day}, yet they have delivered. Set"
                    " `start` to the day on which the sheet was made, or a report of the same"
                    " days may count twice.",
                )
            if self._book is None:
                self._balances[checked.campaign].append((opening, used["spend"]))
                taken = {path: deduct(bid, path, used[unit]) for path, unit in totals.items()}
                opening |= {"deducted": taken} if taken else {}
            if totals:
                note = f"What was delivered before {day} counts towards the goals and caps of {{}}."
                line.notes.add("delivered_deducted", note)
        elif totals and is_under_way and cells.keys().isdisjoint(SO_FAR) and counted < math.inf:
            line.notes.add(
                "delivered_unknown",
                f"The flights of {{}} began before {day}, and the sheet does not say what they have"
                " delivered, so their whole goals and budgets are planned. Add a column Delivered.",
            )

    def _note_budget(self, cells: Cells) -> None:
        name, budget = cells.get("campaign"), cells.get("campaign_budget")
        if name is None:
            if budget is not None:
                raise CellError("campaign_budget", "a campaign's budget needs the campaign's name")
            return
        if "campaign_budget" in self._columns.terms:  # or else ACME would escape Acme's budget
            name = cells["campaign"] = self._spellings.setdefault(fold(name), name)
        earlier = self._budgets.get(name)
        if None not in (earlier, budget) and earlier != budget:
            raise CellError(
                "campaign_budget", f"an earlier row gives {show(name)} {earlier:,}; keep one"
            )
        self._budgets[name] = earlier if budget is None else budget

    def _bind_guarantee(self, line: Line, bid: dict[str, Any]) -> None:
        cells = line.cells
        is_standard = cells.get("line_type") == "standard"
        if "guarantee" not in bid:
            if cells.get("penalty_cpm"):
                raise CellError("penalty_cpm", "a penalty needs a guarantee beside it")
            if "sponsorship" not in bid and (is_standard or cells.get("firm") == "yes"):
                line.notes.add(
                    "term_unused", "Nothing is guaranteed to {}, since there is no goal."
                )
            return
        if "penalty_cpm" in cells:
            bid["guarantee"]["penalty_cpm"] = cells["penalty_cpm"]
        if (
            cells.get("firm", "yes" if is_standard or self._options.firm_guarantees else "")
            == "yes"
        ):
            bid["guarantee"]["firm"] = True

    def _pacing(self, line: Line, bid: dict[str, Any]) -> Any:
        cells = line.cells
        if limits := {t: cells[t] for t in ("headroom", "min_share", "max_share") if t in cells}:
            return limits
        word = cells.get(
            "pacing", "steady" if self._options.even_pacing and "guarantee" in bid else ""
        )
        # An ad server gives every line a pacing, even one that has nothing to spread.
        has_no_goal = bid.keys().isdisjoint(
            ("guarantee", "budget", "max_impressions", "max_clicks")
        )
        is_moot = "sponsorship" in bid or (has_no_goal and ("line_type" in cells or "house" in bid))
        return None if word == "asap" or is_moot else word


def _pair(cells: Cells, first: str, second: str) -> bool:
    """Tells whether the row has both; one alone is a fault."""
    for given, lacking in ((first, second), (second, first)):
        if given in cells and lacking not in cells:
            raise CellError(given, f"it needs a {lacking} beside it")
    return first in cells


def _compound_terms(cells: Cells) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    if _pair(cells, "first_period", "last_period"):
        terms["periods"] = [cells["first_period"], cells["last_period"]]
    for tier in sorted({term.removeprefix(kind_of(term)) for term in cells if "bonus" in term}):
        threshold, payment = f"bonus_impressions{tier}", f"bonus_payment{tier}"
        if _pair(cells, threshold, payment):
            bonus = {"impressions": cells[threshold], "payment": cells[payment]}
            terms.setdefault("bonuses", []).append(bonus)
    if "representative" in cells:
        features = [name.strip() for name in re.split("[,;|]", cells["representative"])]
        terms["representative"] = {"features": features}
        terms["representative"] |= {"tolerance": cells["tolerance"]} if "tolerance" in cells else {}
    return terms


def _check(bid: dict[str, Any]) -> Bid:
    try:
        checked = parse(Bid, bid)
    except InvalidInputError as error:
        fault = error.faults[0]
        path = [part for part in fault.pointer.split("/") if part] or [""]
        term = (
            path[-1] if path[-1] in (*SHARES, "image", "link") else _TERM_AT.get(path[0], path[0])
        )
        raise CellError(term, fault.message.replace("`", "")) from None
    if checked.start and checked.end and checked.end[:10] < checked.start[:10]:
        raise CellError(
            "end",
            f"the flight ends ({checked.end}) before it starts ({checked.start}); fix a date",
        )
    return checked
