"""What a line has delivered, as an opening balance, and its goals with or without that."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

from adalloc.schema import Bid
from adalloc.sheets.cells import Line

SO_FAR = ("delivered", "delivered_clicks", "spent")
CAMPAIGN_BUDGET = "campaign/budget"

Terms = dict[str, Any]


def read_balance(line: Line, bid: Bid, counted: float) -> dict[str, float]:
    """Returns impressions, clicks and spend, stated or worked out, less the part `counted`."""
    cells = line.cells
    if "delivered" in cells:
        impressions = cells["delivered"]
    elif "delivered_clicks" in cells and bid.ctr:
        impressions = cells["delivered_clicks"] / bid.ctr
    else:
        impressions = cells.get("spent", 0) / bid.price if bid.price else 0
    clicks = cells.get("delivered_clicks", impressions * (bid.ctr or 0))
    spend = cells.get("spent", bid.cpc * clicks if bid.cpc else impressions * bid.price)
    share = max(1 - counted / impressions, 0) if impressions else 1
    amounts = {"impressions": impressions, "clicks": clicks, "spend": spend}
    return {name: tidy_amount(share * amount) for name, amount in amounts.items()}


def list_totals(bid: Terms) -> dict[str, str]:
    """Maps the path of each goal, cap and threshold that the bid has to what counts towards it."""
    totals = {f"guarantee/{unit}": unit for unit in ("impressions", "clicks")}
    totals |= {"max_impressions": "impressions", "max_clicks": "clicks", "budget": "spend"}
    totals |= {
        f"bonuses/{n}/impressions": "impressions" for n in range(len(bid.get("bonuses", ())))
    }
    return {path: unit for path, unit in totals.items() if _add(bid, path, 0) is not None}


def deduct(terms: Terms, path: str, amount: float) -> float:
    """Lowers a total, but not below zero, and returns by how much."""
    return -(_add(terms, path, -amount) or 0)


def restore_goals(problem: Terms) -> Terms:
    """Returns a valid problem with its goals as contracted, where a sheet gave what was left."""
    if not any(
        (bid.get("opening_balance") or {}).get("deducted") for bid in problem.get("bids", ())
    ):
        return problem
    problem = problem | {part: deepcopy(problem.get(part, [])) for part in ("bids", "campaigns")}
    campaigns = {str(campaign["id"]): campaign for campaign in problem["campaigns"]}
    for bid in problem["bids"]:
        terms = bid | {"campaign": campaigns.get(str(bid.get("campaign")))}
        for path, amount in (bid.get("opening_balance") or {}).pop("deducted", {}).items():
            _add(terms if path == CAMPAIGN_BUDGET else bid, path, float(amount))
    return problem


def tidy_amount(amount: float) -> float:
    return int(amount) if (amount := round(float(amount), 6)).is_integer() else amount


def _add(terms: Any, path: str, amount: float) -> float | None:
    """Returns the change, or None if the terms have no such total."""
    *steps, name = path.split("/")
    with suppress(LookupError, TypeError):
        for step in steps:
            terms = terms[int(step) if step.isdigit() else step]
        before = float(terms[name])
        terms[name] = tidy_amount(max(before + amount, 0))
        return tidy_amount(terms[name] - before)
    return None
