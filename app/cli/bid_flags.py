"""The flags that say how to read a bid sheet."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from app.cli.panels import Text, Texts, flag

_bids = partial(flag, "Reading the bid sheet")


@dataclass(frozen=True, kw_only=True)
class BidFlags:
    bids_columns: Annotated[Texts, _bids("HEADER=TERM", "What a column is. Repeatable.")] = None
    bids_features: Annotated[Texts, _bids("COLUMN", "Lists values to target. Repeatable.")] = None
    bids_ignore: Annotated[Texts, _bids("COLUMN", "Leave out. Repeatable.")] = None
    bids_date_order: Annotated[Text, _bids("ORDER", "dmy, mdy or ymd.")] = None
    bids_decimal: Annotated[Text, _bids("MARK", "point or comma.")] = None
    bids_encoding: Annotated[Text, _bids("NAME", "Such as cp1252.")] = None
    bids_delimiter: Annotated[Text, _bids("CHARACTER", "Or tab.")] = None
    bids_sheet: Annotated[Text, _bids("NAME", "A workbook's sheet.")] = None
    bids_header_row: Annotated[int | None, _bids("N", "The row that names the columns.")] = None
