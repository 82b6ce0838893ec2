"""The flags that say how to read a supply file."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from app.cli.panels import Text, Texts, flag

_supply = partial(flag, "Reading the supply file")


@dataclass(frozen=True, kw_only=True)
class SupplyFlags:
    count_column: Annotated[Text, _supply("COLUMN", "The impressions; none for a log.")] = None
    add_counts: Annotated[Texts, _supply("COLUMN", "Add to the count. Repeatable.")] = None
    time_column: Annotated[Text, _supply("COLUMN", "The dates or times, or none.")] = None
    hour_column: Annotated[Text, _supply("COLUMN", "The hour of each date, or none.")] = None
    user_column: Annotated[Text, _supply("COLUMN", "The users' ids, or none.")] = None
    page_column: Annotated[Text, _supply("COLUMN", "The page views' ids, or none.")] = None
    viewable_column: Annotated[Text, _supply("COLUMN", "Viewable impressions, or none.")] = None
    click_column: Annotated[Text, _supply("COLUMN", "The clicks, or none.")] = None
    revenue_column: Annotated[Text, _supply("COLUMN", "The revenue or eCPM, or none.")] = None
    features: Annotated[Texts, _supply("COLUMN", "Keep as a feature. Repeatable.")] = None
    ignore: Annotated[Texts, _supply("COLUMN", "Leave out. Repeatable.")] = None
    multi_valued: Annotated[Texts, _supply("COLUMN", "Split its cells. Repeatable.")] = None
    single_valued: Annotated[Texts, _supply("COLUMN", "Keep its cells whole. Repeatable.")] = None
    blanks: Annotated[Texts, _supply("TEXT", "Stands for no value. Repeatable.")] = None
    key: Annotated[Text, _supply("NAME", "The key to read in a report by key-value.")] = None
    totals: Annotated[Text, _supply("ROWS", "Rows to skip: labelled, or all sums.")] = None
    empty_labels: Annotated[Text, _supply("MEANING", "above (a pivot table) or missing.")] = None
    date_order: Annotated[Text, _supply("ORDER", "dmy, mdy or ymd.")] = None
    time_format: Annotated[Text, _supply("PATTERN", "A strptime pattern.")] = None
    supply_timezone: Annotated[Text, _supply("ZONE", "Of its times, if not the horizon's.")] = None
    grain: Annotated[Text, _supply("SPAN", "Of each time: hour, day, week or month.")] = None
    decimal: Annotated[Text, _supply("MARK", "point or comma.")] = None
    encoding: Annotated[Text, _supply("NAME", "Such as cp1252.")] = None
    delimiter: Annotated[Text, _supply("CHARACTER", "Or tab.")] = None
    sheet: Annotated[Text, _supply("NAME", "A workbook's sheet.")] = None
    header_row: Annotated[int | None, _supply("N", "The row that names the columns.")] = None
