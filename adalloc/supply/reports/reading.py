"""How a supply file was read."""

from typing import Literal

from pydantic import Field, field_validator

from adalloc.forecast.backtest import Backtest
from adalloc.schema.base import Output
from adalloc.schema.notice import Warned, Warnings, warning
from adalloc.tables.options import DateOrder, Format, Grain

Role = Literal["feature", "time", "count", "user", "measure", "id", "ignored"]

NO_TIMES = warning(
    "no_times",
    "The file has no times, so a plan needs `span_days`: how many days of traffic it holds.",
    parameters=["span_days"],
)


class ColumnReading(Output):
    name: str
    """For a feature, the name that targeting uses."""
    role: Role
    source: str | None = None
    """The column's header, where that is not its name."""
    distinct: int | None = None
    """How many values a feature has."""
    values: dict[str, float] = Field(default_factory=dict)
    """A feature's commonest values -> their impressions."""
    missing: float | None = None
    """Impressions that lack the feature."""
    multi_valued: bool = False


class Skipped(Output):
    reason: str
    rows: int
    example: str | None = None


class Reading(Warned):
    name: str | None = None
    format: Format
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    kind: Literal["report", "log"]
    """A report has a count column. In a log, each row is one impression."""
    impressions: float
    rows: int
    """Rows used."""
    skipped: list[Skipped] = Field(default_factory=list)
    columns: list[ColumnReading]
    start: str | None = None
    """The first date, or hour, with data. Null if the file has no times."""
    end: str | None = None
    """The last, inclusive."""
    grain: Grain | None = None
    timezone: str | None = None
    """Null where times are read in the zone of each horizon."""
    date_order: DateOrder | None = None
    users: int | None = None
    impressions_per_user: dict[int, float] | None = None
    """Impressions in a day (in the whole file, if it has no days) -> the share of such users."""
    revenue_column: str | None = None
    """Null if the file has no revenue, and so no market prices."""
    mean_cpm: float | None = None
    """Of the impressions that have a revenue."""
    backtest: Backtest | None = None
    """Null if the history is too short."""
    warnings: Warnings = Field(default_factory=list)

    @field_validator("warnings")
    @classmethod
    def _code_no_times(cls, warnings: list[str]) -> list[str]:
        """An earlier release stored this one without the code by which plans leave it out."""
        return [NO_TIMES if text == NO_TIMES else text for text in warnings]
