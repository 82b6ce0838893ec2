"""The parameters that override how a supply file is read."""

from typing import Literal

from pydantic import Field, field_validator

from adalloc.schema import Horizon
from adalloc.schema.base import Moment
from adalloc.tables.options import Grain, SheetOptions


class ReadOptions(SheetOptions):
    """Overrides for reading a supply file. Columns are named as in its header, in any case."""

    count_column: str | None = None
    """The column of impressions; `none` reads each row as one impression."""
    add_counts: list[str] = Field(default_factory=list)
    """Columns to add to the count, such as unfilled impressions."""
    time_column: str | None = None
    """The column of dates or times; `none` reads the file without times."""
    hour_column: str | None = None
    """The column with the hour of each date; or `none`."""
    user_column: str | None = None
    """The column that identifies users; or `none`."""
    page_column: str | None = None
    """The column that identifies page views; or `none`."""
    viewable_column: str | None = None
    """The column that counts or flags viewable impressions; or `none`."""
    click_column: str | None = None
    """The column that counts or flags clicks; or `none`."""
    revenue_column: str | None = None
    """The column of revenue or eCPM, from which market prices are taken; or `none`."""
    features: list[str] = Field(default_factory=list)
    """Columns to keep as features, whatever they look like."""
    ignore: list[str] = Field(default_factory=list)
    """Columns to leave out."""
    multi_valued: list[str] = Field(default_factory=list)
    """Columns whose cells list several values, between commas, semicolons or bars."""
    single_valued: list[str] = Field(default_factory=list)
    """Columns whose cells are never split."""
    blanks: list[str] = Field(default_factory=list)
    """What stands for a missing value, in place of the usual `N/A`, `-`, `null` and the like."""
    key: str | None = None
    """In a report broken down by key-value, the one key whose rows are read."""
    totals: Literal["labelled", "sums"] | None = None
    """Which rows are totals: only those `labelled` so, or all `sums` of others, however small."""
    empty_labels: Literal["above", "missing"] | None = None
    """An empty label repeats the one `above`, as in a pivot table, or is `missing`."""
    time_format: str | None = None
    """A strptime pattern, such as `%d%m%Y %H`, for times that are not recognised."""
    timezone: str | None = None
    """The zone of times that have no offset. Default: the zone of each horizon."""
    grain: Grain | None = None
    """The span that each of the file's times stands for."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        return name if name is None else Horizon._known_zone(name)


class ReportOptions(ReadOptions):
    """A delivery report is read as a supply file is, and takes the same overrides."""

    bid_column: str | None = None
    """The column with the bids' ids. Default: the one whose values name most of them."""
    id_column: str | None = None
    """The column with the ad server's ids of the lines, the bids' `external_id`; or `none`."""
    running_total: bool | None = None
    """True if each count includes the line's earlier rows; false if it only looks so."""
    as_of: Moment | None = None
    """How far the report reaches. Default: the end of its last day or hour, or now if sooner."""
