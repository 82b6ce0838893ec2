"""From flags and files to a problem, with messages that speak of flags and rows."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from datetime import date, timedelta
from typing import Any

from adalloc import files
from adalloc.book.validation import admit
from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import Horizon, Options, Problem, parse, parse_problem
from adalloc.schema.horizon import STEP_HOURS
from adalloc.schema.supply import StoredSupply
from adalloc.supply.files import ReadOptions, UploadedSupply, read_supply
from adalloc.supply.prices import has_prices
from app.cli.flags import BIDS_PREFIX, Flags
from app.cli.terminal import printable

Names = Mapping[str, str]
"""Parameter -> the field of `Flags` that sets it."""

SUPPLY_FLAGS = {name: name for name in ReadOptions.model_fields} | {"timezone": "supply_timezone"}
BID_FLAGS = {name: BIDS_PREFIX + name for name in files.BidSheetOptions.model_fields}
_HORIZON_FLAGS = {name: name for name in Horizon.model_fields}
_OPTION_FLAGS = {
    name: name for name in Options.model_fields if name in {each.name for each in fields(Flags)}
}
_STORED_FLAGS = {name: name for name in ("span_days", "direct_sales")}
_PLAN_FLAGS = SUPPLY_FLAGS | _STORED_FLAGS | {"impressions_per_user": "impressions_per_user"}


@dataclass(frozen=True)
class Inputs:
    problem: Problem
    supply: UploadedSupply | None
    warnings: list[str] = field(default_factory=list)
    """From the bid sheet and the flags. Those from the supply file come back in the plan."""
    horizon_was_chosen: bool = False


def load_inputs(flags: Flags) -> Inputs:
    """A problem that is fit to solve. Raises `InvalidInputError`."""
    _check_combination(flags)
    problem: dict[str, Any] = {}
    if flags.example:
        problem = files.example(_day(flags.start, "--start") if flags.start else None)
    elif flags.file:
        with speaking_of({}, str(flags.file)):
            problem = files.read_problem(flags.file)
    sheet = supply = None
    if flags.bids:
        with speaking_of(BID_FLAGS, str(flags.bids)):
            sheet = files.read_bids(
                flags.bids, parse(files.BidSheetOptions, flags.given(BID_FLAGS))
            )
        problem["bids"] = sheet.bids
        problem["campaigns"] = _campaigns([] if flags.example else problem.get("campaigns"), sheet)
    if flags.supply:
        with speaking_of(SUPPLY_FLAGS, str(flags.supply)):
            options = parse(ReadOptions, flags.given(SUPPLY_FLAGS))
            supply = read_supply(flags.supply, options, name=flags.supply.name)
    chosen = "horizon" not in problem
    with _placing_faults(flags, sheet):
        _set_supply(problem, flags)
        problem["horizon"] = _horizon(problem, supply, flags)
        problem["options"] = _merged(problem.get("options"), flags.given(_OPTION_FLAGS))
        problem |= flags.given({"market_cpm": "market_cpm"})
        parsed = parse_problem(problem)
        if parsed.supply.kind == "stored" and supply is None:
            raise InvalidInputError("the problem's supply is a stored file; give it with --supply")
        admit(parsed, supply)
    warnings = [respelt(warning, BID_FLAGS) for warning in sheet.warnings] if sheet else []
    if supply and supply.reading.revenue_column and not has_prices(parsed):
        warnings.append(
            f"The supply file has revenue, at a mean CPM of {supply.reading.mean_cpm:.3g}. With"
            " --market-prices, the plan leaves the dearest impressions to the market."
        )
    return Inputs(
        parsed, supply, warnings, chosen and not (flags.start and (flags.end or flags.periods))
    )


def respelt(message: str, names: Names = _PLAN_FLAGS) -> str:
    """The message, with each parameter that it names written as its flag."""
    return re.sub(r"`(\w+)`", lambda m: _flag(names[m[1]]) if m[1] in names else m[0], message)


@contextmanager
def speaking_of(names: Names, source: str) -> Iterator[None]:
    """Refusals from reading a file name the file, and flags in place of parameters."""
    try:
        yield
    except InvalidInputError as error:
        lines = []
        for fault in error.faults:
            parameter = fault.pointer.strip("/").split("/")[0]
            place = _flag(names[parameter]) if parameter in names else source
            lines.append(f"{place}: {respelt(fault.message, names)}")
        raise type(error)([Fault(printable(line)) for line in lines]) from None


@contextmanager
def _placing_faults(flags: Flags, sheet: files.BidSheet | None) -> Iterator[None]:
    """A fault in the problem is shown where the user wrote it: a flag, a row or the file."""

    def placed(fault: Fault) -> str:
        path = fault.pointer.strip("/").split("/")
        message = respelt(fault.message)
        if path == ["supply", "market_prices"]:
            message = message.replace(
                "was stored without prices; upload it again,", "has no prices; give one"
            )
        if sheet and path[0] == "bids" and len(path) > 1:
            headers = [h for h, term in sheet.columns.items() if [term] == path[2:3]]
            column = f", column {headers[0]!r}" if headers else ""
            message = message.replace('{"1": 0.6, "5": 0.4}', "1=0.6,5=0.4")
            return f"{flags.bids}: row {sheet.rows[int(path[1])]}{column}: {message}"
        if fault.parameter == "span_days":
            return f"{flags.supply}: {message}"
        is_setting = path[0] in ("horizon", "options", "market_cpm", "supply", *_HORIZON_FLAGS)
        for name in path[:2] if is_setting else []:
            if name != "supply" and getattr(flags, name, None) is not None:
                return f"{_flag(name)}: {message}"
        return str(Fault(message, fault.pointer, fault.bid))

    try:
        yield
    except InvalidInputError as error:
        raise type(error)([Fault(printable(placed(fault))) for fault in error.faults]) from None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_combination(flags: Flags) -> None:
    if flags.example and flags.file:
        raise InvalidInputError("give a problem file or --example, not both")
    if not (flags.example or flags.file or flags.supply):
        raise InvalidInputError(
            "give a problem file, or --supply FILE with --bids FILE, or try --example"
        )
    if flags.end and flags.periods is not None:
        raise InvalidInputError("give --end or --periods, not both")
    if flags.market_prices and not flags.supply:
        raise InvalidInputError("--market-prices goes with --supply")
    for file, names in (
        ("supply", SUPPLY_FLAGS | _STORED_FLAGS),
        ("bids", BID_FLAGS),
    ):
        if getattr(flags, file) is None and (given := flags.given(names)):
            raise InvalidInputError(f"{_flag(names[next(iter(given))])} goes with {_flag(file)}")


def _merged(written: Any, overrides: Mapping[str, Any]) -> Any:
    """What is not an object is left for validation to refuse."""
    return {**(written or {}), **overrides} if isinstance(written, dict | None) else written


def _campaigns(written: Any, sheet: files.BidSheet) -> Any:
    """The problem file's campaigns, with the sheet's budgets."""
    if not isinstance(written, list | None):
        return written
    listed = {campaign["id"]: campaign for campaign in sheet.campaigns}
    kept = [
        _merged(campaign, listed.pop(str(campaign.get("id")), {}))
        if isinstance(campaign, dict)
        else campaign
        for campaign in written or []
    ]
    return [*kept, *listed.values()]


def _set_supply(problem: dict[str, Any], flags: Flags) -> None:
    written = problem.get("supply")
    if flags.supply:
        kept = written if isinstance(written, dict) else {}
        problem["supply"] = {
            **{name: kept[name] for name in StoredSupply.model_fields if name in kept},
            **flags.given(_STORED_FLAGS),
            **({"market_prices": True} if flags.market_prices or flags.direct_sales else {}),
            "kind": "stored",
            "id": "file",
        }
    if flags.impressions_per_user and "supply" in problem:
        try:
            pairs = [pair.split("=") for pair in flags.impressions_per_user.split(",")]
            shares = {int(seen): float(share) for seen, share in pairs}
        except ValueError:
            raise InvalidInputError("--impressions-per-user: write it like 1=0.6,5=0.4") from None
        problem["supply"] = _merged(problem["supply"], {"impressions_per_user": shares})


def _horizon(problem: dict[str, Any], supply: UploadedSupply | None, flags: Flags) -> Any:
    given = flags.given(_HORIZON_FLAGS)
    written = problem.get("horizon")
    last = _day(flags.end, "--end") if flags.end else None
    if written is None:
        reading = supply.reading if supply else None
        bids = parse_problem({**problem, "horizon": {"start": "2000-01-01", "periods": 1}}).bids
        flights = [bid.model_dump(include={"start", "end", "periods"}) for bid in bids]
        zone = flags.timezone or (reading and reading.timezone) or "UTC"
        written = files.suggest_horizon(flights, reading, zone)
        if flags.start and any(bid.end for bid in bids) and not last:
            suggested = _last_day(parse(Horizon, written))
            last = suggested if suggested.isoformat() >= flags.start[:10] else None
    horizon = _merged(written, given)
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


def _last_day(horizon: Horizon) -> date:
    return (horizon.boundaries[-1] - timedelta(minutes=1)).astimezone(horizon.zone).date()


def _day(text: str, flag: str) -> date:
    try:
        day = date.fromisoformat(text[:10])
    except ValueError:
        day = date.min
    if not 1970 <= day.year <= 9000:
        raise InvalidInputError(f"{flag}: expected a date such as 2027-03-01")
    return day
