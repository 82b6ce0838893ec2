"""A line that is under way is planned for what is left of it."""

from datetime import date
from typing import Any

from adalloc.schema import Bid
from adalloc.sheets.cells import Line

SO_FAR = ("delivered", "delivered_clicks", "spent")


def left_of(total: float, used: float) -> float:
    left = float(max(round(total - used, 6), 0))
    return int(left) if left.is_integer() else left


def spend_so_far(line: Line, bid: Bid) -> float:
    cells = line.cells
    if "spent" in cells:
        return float(cells["spent"])
    if bid.cpc is not None and "delivered_clicks" in cells:
        return float(bid.cpc * cells["delivered_clicks"])
    return _impressions(line, bid) * bid.price


def discount(line: Line, bid: Bid, counted: float) -> None:
    """Leaves, of what the line has delivered, the part that a book has not counted itself."""
    if impressions := _impressions(line, bid):
        for term in line.cells.keys() & SO_FAR:
            line.cells[term] *= max(1 - counted / impressions, 0)


def take_off(
    line: Line, checked: Bid, bid: dict[str, Any], first_day: date, *, is_counted: bool
) -> None:
    """Lowers the bid's goals, caps and bonus thresholds by what was delivered, or else warns.

    Pacing then spreads the rest over the days that are left.
    """
    cells = line.cells
    impressions = _impressions(line, checked)
    clicks = cells.get("delivered_clicks", impressions * (checked.ctr or 0))
    guarantee, bonuses = bid.get("guarantee", {}), bid.get("bonuses", [])
    totals = [
        (holder, name, used)
        for holder, name, used in (
            (guarantee, "impressions", impressions),
            (guarantee, "clicks", clicks),
            (bid, "max_impressions", impressions),
            (bid, "max_clicks", clicks),
            (bid, "budget", spend_so_far(line, checked)),
            *((bonus, "impressions", impressions) for bonus in bonuses),
        )
        if name in holder
    ]
    day = first_day.isoformat()
    is_under_way = bid.get("start", day)[:10] < day <= bid.get("end", day)[:10]
    if totals and is_under_way and not is_counted and cells.keys().isdisjoint(SO_FAR):
        line.notes.add(
            "delivered_unknown",
            f"The flights of {{}} began before {day}, and the sheet does not say what they have"
            " delivered, so their whole goals and budgets are planned. Add a column Delivered.",
        )
    if not any(used for _, _, used in totals):
        return
    for holder, name, used in totals:
        holder[name] = left_of(holder[name], used)
    if bonuses:  # one that was reached is no longer at stake
        bid["bonuses"] = [bonus for bonus in bonuses if bonus["impressions"]]
        if not bid["bonuses"] and not checked.price:
            bid.setdefault("cpm", 0)
    line.notes.add(
        "delivered_deducted", "What was delivered is taken off the goals and budgets of {}."
    )


def _impressions(line: Line, bid: Bid) -> float:
    cells = line.cells
    if "delivered" in cells:
        return float(cells["delivered"])
    if "delivered_clicks" in cells and bid.ctr:
        return float(cells["delivered_clicks"] / bid.ctr)
    return cells.get("spent", 0) / bid.price if bid.price else 0.0
