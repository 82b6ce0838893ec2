"""How flags, a problem file and a bid sheet make one horizon and one book."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

from adalloc import files
from adalloc.clock import STEP_HOURS
from adalloc.errors import InvalidInputError
from adalloc.schema import Horizon, parse, parse_problem
from adalloc.sheets.delivered import SO_FAR
from adalloc.supply.files import UploadedSupply
from adalloc.supply.vocabulary import vocabulary_of
from app.cli.flags import Flags

_HORIZON_FLAGS = {name: name for name in Horizon.model_fields}
_ANY_HORIZON = {"start": "2000-01-01", "periods": 1}


def sheet_setting(
    problem: dict[str, Any], supply: UploadedSupply | None, flags: Flags
) -> dict[str, Any]:
    """Returns what `read_bids` takes beside the sheet: the supply, and when the plan begins."""
    setting: dict[str, Any] = {"supply": supply, "timezone": _zone(supply, flags)}
    parse(Horizon, _ANY_HORIZON | {"timezone": setting["timezone"]})
    # Faults in the problem file are reported later, with the others.
    with suppress(InvalidInputError):
        setting["start"] = date.fromisoformat(
            parse(Horizon, problem.get("horizon")).local_boundaries()[0][:10]
        )
    with suppress(InvalidInputError):
        if supply is None:
            own = parse_problem({"horizon": _ANY_HORIZON, "supply": problem.get("supply")})
            setting["supply"] = vocabulary_of(own, None)
    return setting | ({"start": day_of(flags.start, "--start")} if flags.start else {})


def put_sheet(problem: dict[str, Any], sheet: files.BidSheet, keep_campaigns: bool) -> None:
    if problem.get("progress"):
        for header, term in sheet.columns.items():
            if term in SO_FAR:
                raise InvalidInputError(
                    f"column {header!r} and the problem's progress would count the same delivery"
                    " twice; remove one, or leave the column out with `ignore`"
                )
    problem["bids"] = sheet.bids
    if sheet.currency and problem.setdefault("currency", sheet.currency) != sheet.currency:
        raise InvalidInputError(
            f"the sheet is in {sheet.currency}, but the problem is in {problem['currency']}"
        )
    problem["campaigns"] = _campaigns(problem.get("campaigns") if keep_campaigns else [], sheet)


def merge(written: Any, overrides: Mapping[str, Any]) -> Any:
    """What is not an object is left for validation to refuse."""
    return {**(written or {}), **overrides} if isinstance(written, dict | None) else written


def _campaigns(written: Any, sheet: files.BidSheet) -> Any:
    """Returns the problem file's campaigns, with the sheet's budgets."""
    if not isinstance(written, list | None):
        return written
    listed = {campaign["id"]: campaign for campaign in sheet.campaigns}
    kept = [
        merge(campaign, listed.pop(str(campaign.get("id")), {}))
        if isinstance(campaign, dict)
        else campaign
        for campaign in written or []
    ]
    return [*kept, *listed.values()]


def _zone(supply: UploadedSupply | None, flags: Flags) -> str:
    return flags.timezone or (supply.reading.timezone if supply else None) or "UTC"


def horizon_of(problem: dict[str, Any], supply: UploadedSupply | None, flags: Flags) -> Any:
    given = flags.given(_HORIZON_FLAGS)
    written = problem.get("horizon")
    last = day_of(flags.end, "--end") if flags.end else None
    if written is None:
        reading = supply.reading if supply else None
        bids = parse_problem({**problem, "horizon": _ANY_HORIZON}).bids
        flights = [bid.model_dump(include={"start", "end", "periods"}) for bid in bids]
        # A day in the past, given as the start or the end, asks for flights that are over too.
        earliest = day_of(flags.start, "--start") if flags.start else last and _if_past(last)
        written = files.suggest_horizon(flights, reading, _zone(supply, flags), earliest=earliest)
        if flags.start and any(bid.end for bid in bids) and not last:
            suggested = _last_day(parse(Horizon, written))
            last = suggested if suggested.isoformat() >= flags.start[:10] else None
    horizon = merge(written, given)
    if flags.periods is not None or not (last or flags.step) or not isinstance(horizon, dict):
        return horizon
    # Count the periods that reach the last day, or that keep the horizon's length.
    shape = parse(Horizon, {**horizon, "periods": 1})
    start = shape.boundaries[0]
    if last:
        length = shape.instant((last + timedelta(days=1)).isoformat()) - start
        if length <= timedelta(0):
            raise InvalidInputError(
                f"--end: {last} comes before the horizon's start, {shape.start}"
            )
    else:
        edges = parse(Horizon, written).boundaries
        length = edges[-1] - edges[0]
    slack = timedelta(hours=0 if shape.step == "hour" else 1)  # clocks may go back on the way
    steps = (length - slack) / timedelta(hours=STEP_HOURS[shape.step])
    return {**horizon, "periods": max(1, math.ceil(steps))}


def _if_past(last: date) -> date | None:
    return date.min if last < date.today() else None


def _last_day(horizon: Horizon) -> date:
    return (horizon.boundaries[-1] - timedelta(minutes=1)).astimezone(horizon.zone).date()


def day_of(text: str, flag: str) -> date:
    try:
        day = date.fromisoformat(text[:10])
    except ValueError:
        day = date.min
    if not 1970 <= day.year <= 9000:
        raise InvalidInputError(f"{flag}: expected a date such as 2027-03-01")
    return day
