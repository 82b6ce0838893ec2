"""`adalloc forecast`: a supply file's history and forecast, without a server."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.table import Table

from adalloc.errors import InvalidInputError
from app.cli.flags import with_flags
from app.cli.panels import Text, flag
from app.cli.supply_flags import SupplyFlags
from app.cli.terminal import console, printable

if TYPE_CHECKING:
    from adalloc.schema.outlook import Outlook

HISTORY_SHOWN = 14
"""Periods in the table, unless --history says: enough to judge the forecast's start by."""

_asked = partial(flag, "Forecast")


@dataclass(frozen=True)
class ForecastFlags(SupplyFlags):
    file: Annotated[Path, typer.Argument(help="A report or a log.", show_default=False)]
    targeting: Annotated[Text, _asked("TEXT", "Such as 'geo = US'. Default: all traffic.")] = None
    start: Annotated[Text, _asked("DATE", "Default: the day after the file ends.")] = None
    periods: Annotated[int | None, _asked("N", "Default: 168 hours, 28 days or 13 weeks.")] = None
    step: Annotated[Text, _asked("STEP", "hour, day or week.")] = None
    timezone: Annotated[Text, _asked("ZONE", "Such as America/New_York.")] = None
    history: Annotated[int | None, _asked("N", "The most periods of history.")] = None
    span_days: Annotated[float | None, _asked("DAYS", "What a file with no times covers.")] = None
    adjustments: Annotated[
        Path | None, _asked("FILE", "JSON or YAML with `adjustments`, such as a problem.")
    ] = None


@with_flags
def forecast(
    flags: ForecastFlags,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it as CSV.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")] = False,
) -> None:
    """Show a supply FILE's history and forecast for a targeting, with an 80% band."""
    from adalloc.schema import parse
    from adalloc.schema.outlook import OutlookRequest
    from adalloc.supply.files import ReadOptions, read_supply
    from adalloc.supply.outlook import forecast_supply, outlook_csv
    from app.cli.inputs import SUPPLY_FLAGS, speaking_of, with_flag_names
    from app.cli.outputs import write_text

    names = {name: name for name in OutlookRequest.model_fields}
    asked = {name: getattr(flags, name) for name in names} | {"adjustments": _adjustments(flags)}
    with speaking_of(names, str(flags.file)):
        request = parse(OutlookRequest, asked)
    with speaking_of(SUPPLY_FLAGS, str(flags.file)), console(stderr=True).status("Reading"):
        given = {name: getattr(flags, field) for name, field in SUPPLY_FLAGS.items()}
        options = parse(ReadOptions, {k: v for k, v in given.items() if v is not None})
        supply = read_supply(flags.file, options)
    with speaking_of(names, str(flags.file)):
        outlook = forecast_supply(supply, request)
    outlook.warnings = [with_flag_names(warning) for warning in outlook.warnings]
    if csv:
        write_text(csv, outlook_csv(outlook), "--csv")
    if json:
        typer.echo(outlook.model_dump_json())
        return
    screen = console()
    screen.print(_table(outlook, HISTORY_SHOWN if flags.history is None else flags.history))
    if outlook.warnings:
        screen.print("\nWarnings", style="bold")
    for warning in outlook.warnings:
        screen.print(f"- {printable(warning)}", soft_wrap=True)
    if csv:
        screen.print(f"\nWrote {printable(str(csv))}", soft_wrap=True)


def _adjustments(flags: ForecastFlags) -> Any:
    from adalloc.files import read_problem
    from app.cli.inputs import speaking_of

    if flags.adjustments is None:
        return []
    with speaking_of({}, str(flags.adjustments)):
        written = read_problem(flags.adjustments)
        if "adjustments" not in written:
            raise InvalidInputError("the file has no `adjustments`")
    return written["adjustments"]


def _table(outlook: "Outlook", history: int) -> Table:
    periods = [*outlook.history[max(len(outlook.history) - history, 0) :], *outlook.forecast]
    titles = {"actual": "Actual", "forecast": "Forecast", "low": "80% from", "high": "to"}
    if any(period.forecast != period.unadjusted for period in periods):
        titles["unadjusted"] = "Unadjusted"
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(outlook.horizon.step.capitalize(), no_wrap=True)
    for title in titles.values():
        table.add_column(title, justify="right", overflow="fold")
    for period in periods:
        start = period.start[: 16 if outlook.horizon.step == "hour" else 10].replace("T", " ")
        figures = (getattr(period, field) for field in titles)
        table.add_row(
            start + " (part)" * (0 < period.covered < 1),
            *("" if figure is None else f"{figure:,.0f}" for figure in figures),
        )
    return table
