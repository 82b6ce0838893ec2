"""From flags and files to a problem, with messages that speak of flags and rows."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

from adalloc import files
from adalloc.compiled.validation import admit
from adalloc.errors import Fault, InvalidInputError
from adalloc.schema import Horizon, Options, Problem, parse, parse_problem
from adalloc.schema.notice import reword, warning
from adalloc.schema.supply import StoredSupply
from adalloc.supply.files import ReadOptions, UploadedSupply, read_supply
from adalloc.supply.prices import has_prices
from app.cli.flags import BIDS_PREFIX, Flags
from app.cli.setting import day_of, horizon_of, merge, put_sheet, sheet_setting
from app.cli.terminal import printable

Names = Mapping[str, str]
"""It maps each parameter to the field of `Flags` that sets it."""

SUPPLY_FLAGS = {name: name for name in ReadOptions.model_fields} | {"timezone": "supply_timezone"}
_SWITCH_FLAGS = {name: name for name in ("firm_guarantees", "even_pacing")}
BID_FLAGS = {
    name: BIDS_PREFIX + name for name in files.BidSheetOptions.model_fields
} | _SWITCH_FLAGS
_OPTION_FLAGS = {
    name: name for name in Options.model_fields if name in {each.name for each in fields(Flags)}
}
_STORED_FLAGS = {name: name for name in ("span_days", "direct_sales")}
_USER_FLAGS = {name: name for name in ("impressions_per_user", "mean_impressions_per_user_per_day")}
_PLAN_FLAGS = SUPPLY_FLAGS | _STORED_FLAGS | _USER_FLAGS | _SWITCH_FLAGS


@dataclass(frozen=True)
class Inputs:
    problem: Problem
    supply: UploadedSupply | None
    warnings: list[str] = field(default_factory=list)
    """These come from the bid sheet and the flags. The supply file's come back in the plan."""
    horizon_was_chosen: bool = False
    sheet_columns: dict[str, str] = field(default_factory=dict)
    """It maps each header to the term that it was read as."""


def load_inputs(flags: Flags) -> Inputs:
    """Returns a problem that is fit to solve. Raises `InvalidInputError`."""
    _check_combination(flags)
    problem: dict[str, Any] = {}
    if flags.example:
        problem = files.example(day_of(flags.start, "--start") if flags.start else None)
    elif flags.file:
        with speaking_of({}, str(flags.file)):
            problem = files.read_problem(flags.file)
    sheet = supply = None
    if flags.supply:
        with speaking_of(SUPPLY_FLAGS, str(flags.supply)):
            options = parse(ReadOptions, flags.given(SUPPLY_FLAGS))
            supply = read_supply(flags.supply, options, name=flags.supply.name)
    if flags.bids:
        with _placing_faults(flags, None):
            setting = sheet_setting(problem, supply, flags)
        with speaking_of(BID_FLAGS, str(flags.bids)):
            reading = parse(files.BidSheetOptions, flags.given(BID_FLAGS))
            sheet = files.read_bids(flags.bids, reading, **setting)
            put_sheet(problem, sheet, keep_campaigns=not flags.example)
    chosen = "horizon" not in problem
    with _placing_faults(flags, sheet):
        _set_supply(problem, flags)
        problem["horizon"] = horizon_of(problem, supply, flags)
        problem["options"] = merge(problem.get("options"), flags.given(_OPTION_FLAGS))
        problem |= flags.given({"market_cpm": "market_cpm"})
        parsed = parse_problem(problem)
        if parsed.supply.kind == "stored" and supply is None:
            raise InvalidInputError("the problem's supply is a stored file; give it with --supply")
        admit(parsed, supply)
    warnings = [with_flag_names(text, BID_FLAGS) for text in sheet.warnings] if sheet else []
    if supply and supply.reading.revenue_column and not has_prices(parsed):
        warnings.append(
            warning(
                "market_prices_unused",
                f"The supply file has revenue, at a mean CPM of {supply.reading.mean_cpm:.3g}. With"
                " --market-prices, the plan leaves the most expensive impressions to the market.",
                parameters=["market_prices"],
            )
        )
    chosen &= not (flags.start and (flags.end or flags.periods))
    return Inputs(parsed, supply, warnings, chosen, sheet.columns if sheet else {})


def with_flag_names(message: str, names: Names = _PLAN_FLAGS) -> str:
    """Returns the message, with each parameter that it names written as its flag."""
    text = re.sub(r"`(\w+)`", lambda m: _flag(names[m[1]]) if m[1] in names else m[0], message)
    return reword(message, text)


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
            lines.append(f"{place}: {with_flag_names(fault.message, names)}")
        raise type(error)([Fault(printable(line)) for line in lines]) from None


@contextmanager
def _placing_faults(flags: Flags, sheet: files.BidSheet | None) -> Iterator[None]:
    """A fault in the problem is shown where the user wrote it: a flag, a row or the file."""

    def place(fault: Fault) -> str:
        path = fault.pointer.strip("/").split("/")
        message = with_flag_names(fault.message)
        if path == ["supply", "market_prices"]:
            message = with_flag_names(
                "the supply has no prices; give one with a column of revenue or eCPM (name it with"
                " `revenue_column` if it is not recognised)"
            )
        if sheet and path[0] == "bids" and len(path) > 1:
            terms = [name.removesuffix("s") for name in path[2:3]] + path[2:3]
            headers = [header for header, term in sheet.columns.items() if term in terms]
            column = f", column {headers[0]!r}" if headers else ""
            message = message.replace('{"1": 0.6, "5": 0.4}', "1=0.6,5=0.4")
            return f"{flags.bids}: row {sheet.rows[int(path[1])]}{column}: {message}"
        if fault.parameter == "span_days":
            return f"{flags.supply}: {message}"
        is_setting = path[0] in (
            "horizon",
            "options",
            "market_cpm",
            "supply",
            *Horizon.model_fields,
        )
        for name in path[:2] if is_setting else []:
            if name != "supply" and getattr(flags, name, None) is not None:
                return f"{_flag(name)}: {message}"
        return str(Fault(message, fault.pointer, fault.bid))

    try:
        yield
    except InvalidInputError as error:
        raise type(error)([Fault(printable(place(fault))) for fault in error.faults]) from None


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
        problem["supply"] = merge(problem["supply"], {"impressions_per_user": shares})
    if (mean := flags.mean_impressions_per_user_per_day) is not None and "supply" in problem:
        problem["supply"] = merge(problem["supply"], {"mean_impressions_per_user_per_day": mean})
