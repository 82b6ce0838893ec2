"""Results as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from itertools import chain

from adalloc.schema import Channels, Plan

DIGITS = 9
"""The solver's tolerance is in the next significant digit, and turns 6000000 into 5999999.999."""
DECIMALS = 9
"""What lies below these is left over from subtracting, and stands for zero."""
_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
_BID_FIELDS = (
    "campaign",
    "cpm",
    "start",
    "end",
    "impressions",
    "goal",
    "guarantee",
    "matching",
    "spend",
    "shortfall",
    "penalty",
    "marginal_cpm",
    "limited_by",
    "explanation",
)


def plan_csv(plan: Plan) -> str:
    """Returns one row a bid."""
    rows = (
        (
            bid.id,
            *(getattr(bid, field) for field in _BID_FIELDS),
            sum(bonus.payment for bonus in bid.bonuses_won),
        )
        for bid in plan.bids
    )
    return write_csv(("bid", *_BID_FIELDS, "bonuses"), rows)


def delivery_csv(plan: Plan) -> str:
    """Returns one row for each bid and period in which it is delivered."""
    rows = (
        (bid.id, period, plan.period_starts[period], impressions)
        for bid in plan.bids
        for period, impressions in enumerate(bid.impressions_by_period)
        if impressions
    )
    return write_csv(("bid", "period", "period_start", "impressions"), rows)


def channels_csv(channels: Channels) -> str:
    """Returns a row for each channel, period and bid. The row with no bid is the market's.

    What was delivered before the plan has rows with no channel, so bids add up as in the plan.
    """
    past = (
        (None, "Delivered before this plan", index, None, bid, None, impressions)
        for bid, by_period in channels.delivered.items()
        for index, impressions in enumerate(by_period)
        if impressions
    )
    rows = (
        (channel.id, channel.description, index, period.floor_cpm, bid, share, share * size)
        for channel in channels.channels
        for index, period in enumerate(channel.periods)
        if index >= channels.first_period
        for size in [period.impressions]
        for bid, share in [
            *period.fractions.items(),
            (None, max(0.0, 1 - period.unpaid - sum(period.fractions.values()))),
        ]
    )
    header = ("channel", "description", "period", "floor_cpm", "bid", "fraction", "impressions")
    return write_csv(header, chain(rows, past))


def write_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    out = io.StringIO()
    csv.writer(out).writerow(header)
    # Quoting all text keeps it in one cell where a spreadsheet splits on semicolons too.
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([_inert(_round(cell)) for cell in row] for row in rows)
    return out.getvalue()


def _round(cell: object) -> object:
    if not isinstance(cell, float):
        return cell
    whole_digits = len(f"{abs(cell):.0f}")
    number = round(float(f"{cell:.{max(DIGITS, whole_digits)}g}"), DECIMALS)
    return int(number) if number.is_integer() else number


def _inert(cell: object) -> object:
    """Returns the cell, behind an apostrophe if a spreadsheet would run it as a formula."""
    if isinstance(cell, str) and (
        cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r", "\n"))
    ):
        return "'" + cell
    return cell
