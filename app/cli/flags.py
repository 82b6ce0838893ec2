"""The flags that say what to plan, for every command that takes a problem."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.panels import Text, Texts, flag
from app.cli.supply_flags import SupplyFlags

BIDS_PREFIX = "bids_"


_input = functools.partial(flag, "Input")
_horizon = functools.partial(flag, "Horizon")
_search = functools.partial(flag, "Search")
_SHEET_PANEL = "Reading the bid sheet"
_bids = functools.partial(flag, _SHEET_PANEL)
_switch = functools.partial(typer.Option, rich_help_panel=_SHEET_PANEL)


@dataclass(frozen=True, kw_only=True)
class BidFlags:
    firm_guarantees: Annotated[
        bool, _switch("--firm-guarantees", help="Guarantees come first, whatever the prices.")
    ] = False
    even_pacing: Annotated[
        bool, _switch("--even-pacing", help="Guarantees are spread evenly over their flights.")
    ] = False
    bids_columns: Annotated[Texts, _bids("HEADER=TERM", "What a column is. Repeatable.")] = None
    bids_features: Annotated[Texts, _bids("COLUMN", "Lists values to target. Repeatable.")] = None
    bids_ignore: Annotated[Texts, _bids("COLUMN", "Leave out. Repeatable.")] = None
    bids_date_order: Annotated[Text, _bids("ORDER", "dmy, mdy or ymd.")] = None
    bids_decimal: Annotated[Text, _bids("MARK", "point or comma.")] = None
    bids_encoding: Annotated[Text, _bids("NAME", "Such as cp1252.")] = None
    bids_delimiter: Annotated[Text, _bids("CHARACTER", "Or tab.")] = None
    bids_sheet: Annotated[Text, _bids("NAME", "A workbook's sheet.")] = None
    bids_header_row: Annotated[int | None, _bids("N", "The row that names the columns.")] = None


@dataclass(frozen=True)
class Flags(BidFlags, SupplyFlags):
    """Each overrides the field, option or reading parameter of the same name."""

    file: Annotated[
        Path | None, typer.Argument(help="A problem, in JSON or YAML.", show_default=False)
    ] = None
    example: Annotated[
        bool, typer.Option("--example", help="Plan the packaged example.", rich_help_panel="Input")
    ] = False
    supply: Annotated[Path | None, _input("FILE", "A report, a log or a forecast.")] = None
    bids: Annotated[Path | None, _input("FILE", "A sheet with one bid a row.")] = None
    span_days: Annotated[float | None, _input("DAYS", "What a supply with no times covers.")] = None
    market_cpm: Annotated[float | None, _input("CPM", "What unsold impressions earn.")] = None
    market_prices: Annotated[
        bool,
        typer.Option(
            "--market-prices",
            help="Unsold impressions earn what the supply file's revenue says.",
            rich_help_panel="Input",
        ),
    ] = False
    direct_sales: Annotated[
        Text, _input("TARGETING", "The supply's rows whose revenue is no market price.")
    ] = None
    impressions_per_user: Annotated[
        Text, _input("SHARES", "For frequency caps: 1=0.6,5=0.4 if 60% see one and 40% five.")
    ] = None
    mean_impressions_per_user_per_day: Annotated[
        float | None, _input("N", "For frequency caps, if only the mean is known.")
    ] = None

    start: Annotated[Text, _horizon("DATE", "The first day.")] = None
    end: Annotated[Text, _horizon("DATE", "The last day, in place of --periods.")] = None
    periods: Annotated[int | None, _horizon("N", "How many periods.")] = None
    step: Annotated[Text, _horizon("STEP", "hour, day or week.")] = None
    timezone: Annotated[Text, _horizon("ZONE", "Such as America/New_York.")] = None

    time_limit: Annotated[float | None, _search("SECONDS", "Default: 60.")] = None
    gap: Annotated[float | None, _search("SHARE", "Stop this near the bound. Default: 0.001.")] = (
        None
    )
    seed: Annotated[int | None, _search("N", "Default: 0.")] = None
    dispatch: Annotated[Text, _search("KIND", "waterfall (the default) or random.")] = None
    max_channels: Annotated[int | None, _search("N", "The most channels.")] = None
    min_improvement: Annotated[float | None, _search("SHARE", "What a split must promise.")] = None
    forecast_error: Annotated[
        float | None, _search("SHARE", "How far a day's traffic strays. Default: the back-test's.")
    ] = None

    def given(self, names: Mapping[str, str]) -> dict[str, Any]:
        """Returns the value of each of `names` (parameter -> flag) that was set."""
        values = {parameter: getattr(self, name) for parameter, name in names.items()}
        return {name: v for name, v in values.items() if v is not None and v is not False}


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the fields of the command's first parameter, a dataclass, in its place."""
    first, *own = inspect.signature(command).parameters.values()
    kind = first.annotation
    shared = inspect.signature(kind).parameters.values()

    @functools.wraps(command)
    def run(**values: Any) -> None:
        flags = kind(**{field.name: values.pop(field.name) for field in fields(kind)})
        command(flags, **values)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared)]
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
