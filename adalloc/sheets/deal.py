"""What kind of deal a row is: its price, and what its goal counts."""

import re
from typing import Any

from adalloc.schema.notice import warning
from adalloc.sheets.cells import Line
from adalloc.sheets.columns import Columns
from adalloc.sheets.words import CellError

PER_UNIT = ("cpm", "vcpm", "cpc", "cpa")
_FIXED = ("cost_per_day", "fee")
_RATE_OF = {"clicks": "ctr", "viewable": "viewability", "conversions": "conversion_rate"}
_UNIT_OF = {"cpc": "clicks", "vcpm": "viewable", "cpa": "conversions"}
_UNPROMISED = ("remnant", "network", "house")
_VAGUE_SUMS = ("cost", "value", "amount", "total")
_IMPLAUSIBLE_CPM = 1e6
"""It is above any CPM in any currency, and is where CPMs of 1 start in millionths."""
_HIGH_CPM = 100
_ODD_MULTIPLE = 25
"""No CPM is so many times the usual one of its own sheet."""
_HIGH_MULTIPLE = 10

Terms = dict[str, Any]


def deal_terms(line: Line, columns: Columns) -> Terms:
    """Returns the bid's price, with its guarantee, sponsorship or cap. Raises `CellError`."""
    cells = line.cells
    kind = cells.get("line_type")
    prices = _prices(line, columns)
    goal, unit = _goal(line, columns, prices)
    terms: Terms = {name: prices[name] for name in PER_UNIT if name in prices}
    fixed = {name: prices[name] for name in _FIXED if name in prices}
    is_absolute = columns.keys.get("guarantee") == "primarygoalunitsabsolute"
    share = _share(line, goal, unit, is_fixed=bool(fixed), is_absolute=is_absolute)
    if share is not None and kind in _UNPROMISED:
        if any(fixed.values()):
            line.notes.add(
                "term_unused",
                "A fixed price for unsold traffic is not a term, so {} will run as house ads, and"
                " that price is in no plan or statement.",
            )
            return {"house": True}
        if share < 1:
            line.notes.add(
                "term_unused",
                "A share of the unsold traffic is not a term, so {} may take all that is left. To"
                " hold that back, write a number of impressions as the goal.",
            )
        share = goal = None
    if share is not None:
        terms["sponsorship"] = {"share": share, **fixed}
        if goal and cells.get("share") and is_absolute:  # Ad Manager's impression cap is there.
            terms["max_impressions"] = min(goal, cells.get("max_impressions", goal))
        elif goal and cells.get("share") and goal > 100:
            line.notes.add(
                "term_unused",
                "A sponsorship has only its share, so the goal of {} was not used. To stop it"
                " there, put that under Impression cap.",
            )
    else:
        if goal is not None:
            terms |= _goal_terms(line, goal, unit)
        if any(fixed.values()):
            terms |= _spread_fee(line, fixed, terms)
        elif fixed:
            terms.setdefault("cpm", 0)
    if _is_house(line, terms):
        return {name: term for name, term in terms.items() if name not in PER_UNIT} | {
            "house": True
        }
    if "sponsorship" in terms or "guarantee" in terms:
        is_paid = prices or any(term.startswith(("bonus", "penalty")) for term in cells)
        line.notes += (
            []
            if is_paid
            else [warning("no_price", "No price is given for {}, so delivery earns nothing.")]
        )
    for price, counted in _UNIT_OF.items():
        if price in terms:
            terms[_RATE_OF[counted]] = _rate(line, counted, price)
    if "max_clicks" in cells or "max_clicks" in terms or "clicks" in terms.get("guarantee", ()):
        terms["ctr"] = _rate(line, "clicks", "guarantee")
    return terms


def check_rate(line: Line, usual: float, lowest: float) -> None:
    """Finds a fee that passes for a CPM, by the sheet's median rate and its lowest sold price."""
    cells = line.cells
    rate, cpm = cells.get("rate", 0), cells.get("rate") or cells.get("cpm", 0)
    is_sponsored = re.search("sponsor|takeover|tenanc", line.heading, re.IGNORECASE)
    is_unlimited = cells.keys().isdisjoint(("guarantee", "share", "budget", "line_type"))
    if "rate_type" in cells:
        return
    if rate and (rate >= max(_HIGH_CPM, _ODD_MULTIPLE * usual) or (is_sponsored and is_unlimited)):
        raise CellError(
            "rate",
            f"{rate:,g} looks like a sponsorship's price, and not a CPM; write it like"
            f" {rate:g} flat or {rate:g}/day with a goal like 100%, or else as {rate:g} CPM",
        )
    if cpm >= _HIGH_CPM and (is_sponsored or cpm >= _HIGH_MULTIPLE * lowest):
        line.notes.add(
            "price_assumed",
            f"The price of {{}} was read as a CPM of {cpm:,g}. If it is a sponsorship's, write it"
            f" like {cpm:g} flat or {cpm:g}/day, with a goal like 100%.",
        )


def _prices(line: Line, columns: Columns) -> dict[str, float]:
    cells = line.cells
    prices = {name: cells[name] for name in (*PER_UNIT, *_FIXED) if name in cells}
    kind = cells.get("rate_type")
    if kind == "free":
        return {"cpm": 0}
    if "rate" in cells:
        if prices.setdefault(kind or "cpm", cells["rate"]) != cells["rate"]:
            raise CellError("rate", f"the row already has another {kind or 'cpm'}; clear one")
        if not kind and cells["rate"] and "rate_type" in columns.terms:
            line.notes.add("price_assumed", "The rate of {} has no type, and was read as a CPM.")
    if kind in prices:
        prices = {kind: prices[kind]}
    elif kind and any(prices.values()):
        raise CellError(
            "rate_type",
            f"the row's price is a {next(iter(prices))}, not a {kind}; fix the type, or call the"
            " price's column Rate",
        )
    elif any(prices.values()):
        prices = {name: price for name, price in prices.items() if price}
    if not prices and "ecpm" in cells and columns.terms.keys().isdisjoint(("rate", "cpm")):
        line.notes.add("price_assumed", "With no other price, the eCPM of {} was read as a CPM.")
        prices["cpm"] = cells["ecpm"]
    if prices.get("cpm", 0) >= _IMPLAUSIBLE_CPM:
        raise CellError(
            "rate" if "rate" in cells else "cpm",
            f"a CPM of {prices['cpm']:,.0f} looks like millionths; add (micros) to the header",
        )
    return prices | _from_total(line, columns, prices)


def _from_total(line: Line, columns: Columns, prices: dict[str, float]) -> dict[str, float]:
    """A deal's total is its fee if it has no price, and its budget if nothing else limits it."""
    cells = line.cells
    is_limited = not cells.keys().isdisjoint(("guarantee", "click_goal", "share", "budget"))
    is_settled = prices and (is_limited or not any(prices.get(name) for name in PER_UNIT))
    if not cells.get("total_cost") or is_settled:
        return {}
    if columns.keys["total_cost"] in _VAGUE_SUMS:
        raise CellError(
            "total_cost",
            "this may be a price, a fee or a budget; call the column Rate, Total cost or Budget",
        )
    if not prices:
        return {"fee": cells["total_cost"]}
    cells["budget"] = cells["total_cost"]
    line.notes.add("budget_assumed", "With no goal, the total cost of {} was read as a budget.")
    return {}


def _goal(
    line: Line, columns: Columns, prices: dict[str, float]
) -> tuple[float | None, str | None]:
    """Returns the goal, and its unit if the row or the header gives one."""
    cells = line.cells
    said = [cells.get(term) for term in ("goal_word", "goal_unit", "goal_type")]
    goal = cells.get("guarantee")
    if cells.get("click_goal"):
        if goal:
            raise CellError("click_goal", "the row has a goal in impressions too; clear one")
        return cells["click_goal"], "clicks"
    is_typed = "line_type" in cells or columns.keys.get("guarantee") == "goalquantity"
    if goal is None or "unlimited" in said or (goal == 0 and is_typed):
        return None, None
    unit = next((word for word in said if word not in (None, "lifetime", "daily")), None)
    header = columns.keys["guarantee"]
    if unit is None and not ("impressions" in header or "guarantee" in header):
        unit = next((_UNIT_OF[price] for price in prices if price in _UNIT_OF), None)
        if unit and cells.get("line_type") != "sponsorship" and "share" not in cells:
            line.notes.add(
                "goal_assumed",
                f"The goal of {{}} was read in {unit.replace('viewable', 'viewable impressions')},"
                " like the price. For impressions, add a Goal unit column.",
            )
    return goal, unit


def _share(
    line: Line, goal: float | None, unit: str | None, is_fixed: bool, is_absolute: bool
) -> float | None:
    """Returns None if the row is not sold as a share of the traffic."""
    cells = line.cells
    kind = cells.get("line_type")
    is_daily = "daily" in (cells.get("goal_type"), cells.get("goal_unit"))
    # Ad Manager gives a percentage as a bare number, in the column of goals.
    may_be_percent = kind in ("sponsorship", "house", "network") or (kind is None and is_fixed)
    share: float | None = cells.get("share") or None
    if share is not None and goal and unit not in ("percent", "fraction"):
        if kind == "standard":
            line.notes.add(
                "term_unused", "The share of {} was not used: a Standard line has only its goal."
            )
            return None
        if not (may_be_percent or is_daily or kind == "remnant"):
            raise CellError(
                "share", "the row has a goal too; clear one, or give it the type Sponsorship"
            )
        if kind in _UNPROMISED and (goal > 100 or kind == "remnant"):
            return None
    elif share is None and goal is not None:
        is_count = kind != "sponsorship" and (is_absolute or cells.get("goal_word") in _RATE_OF)
        if unit == "fraction":
            share = goal
        elif unit == "percent" or (may_be_percent and goal <= 100 and not is_count):
            share = goal / 100
        if share is not None and unit != "percent" and kind not in _UNPROMISED:
            line.notes.add(
                "goal_assumed", "The goal of {} was read as a share of the matching traffic."
            )
    if share is None and kind == "sponsorship":
        raise CellError(
            "guarantee",
            "a sponsorship takes a share of the traffic; write its goal like 50%, or give it the"
            " type Standard",
        )
    if share is not None and (kind == "standard" or share > 1):
        raise CellError(
            "share" if "share" in cells else "guarantee",
            "a share is at most 100%"
            if share > 1
            else "a Standard line's goal is a number; write one, or give it the type Sponsorship",
        )
    return share


def _goal_terms(line: Line, goal: float, unit: str | None) -> Terms:
    cells = line.cells
    is_promised = cells.get("line_type") not in _UNPROMISED
    is_daily = "daily" in (cells.get(term) for term in ("goal_word", "goal_unit", "goal_type"))
    if is_daily and is_promised:
        raise CellError(
            "guarantee",
            "a guarantee is for the whole flight; write the total, and this under Daily cap",
        )
    if unit in _RATE_OF and (unit != "clicks" or is_daily):
        goal, unit = goal / _rate(line, unit, "guarantee"), None
    counted = "clicks" if unit == "clicks" else "impressions"
    if is_promised:
        return {"guarantee": {counted: goal}}
    cap = "daily_impressions" if is_daily else f"max_{counted}"
    return {cap: min(goal, cells.get(cap, goal))}


def _spread_fee(line: Line, fixed: dict[str, float], terms: Terms) -> Terms:
    """One fee for a number of impressions is a CPM."""
    impressions = terms.get("guarantee", {}).get("impressions")
    if set(fixed) != {"fee"} or not impressions or any(terms.get(name) for name in PER_UNIT):
        raise CellError(
            "rate" if "rate" in line.cells else next(iter(fixed)),
            "a price by the day, or a flat fee, buys a share of the traffic; write the goal like"
            " 100%, or give a CPM",
        )
    line.notes.add("price_assumed", "The fee of {} was spread over the goal, as a CPM.")
    return {"cpm": 1000 * fixed["fee"] / impressions}


def _is_house(line: Line, terms: Terms) -> bool:
    prices = [terms[name] for name in PER_UNIT if name in terms]
    if line.cells.get("line_type") == "house":
        if any(prices):
            line.notes.add(
                "term_unused", "House ads earn nothing, so the price of {} was not used."
            )
        return True
    has_bonus = any(term.startswith("bonus") for term in line.cells)
    is_free = prices and not (any(prices) or has_bonus or {"guarantee", "sponsorship"} & set(terms))
    if is_free:
        line.notes.add("house_assumed", "With a price of 0 and no goal, {} will run as house ads.")
    return bool(is_free)


def _rate(line: Line, unit: str, term: str) -> float:
    """Returns how many of the unit an impression brings."""
    cells, name = line.cells, _RATE_OF[unit]
    rate: float | None = cells.get(name)
    if unit == "clicks" and not rate and cells.get("delivered") and cells.get("delivered_clicks"):
        line.notes.add(
            "ctr_assumed", "The CTR of {} was worked out from the clicks delivered so far."
        )
        return float(cells["delivered_clicks"] / cells["delivered"])
    if rate is None or (not rate and (term == "guarantee" or "delivered" in cells)):
        column, example = {"clicks": ("CTR", "0.2%"), "viewable": ("Viewability", "70%")}.get(
            unit, ("Conversion rate", "0.01%")
        )
        raise CellError(
            term,
            f"{'a price' if term in PER_UNIT else 'a goal or cap'} in"
            f" {unit.replace('viewable', 'viewable impressions')} and the expected {name} go"
            f" together; give it in a column {column}, like {example}",
        )
    return rate
