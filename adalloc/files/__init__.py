"""What users keep on disk: problem files and bid sheets in, CSV exports and the example out."""

from adalloc.files.example import example
from adalloc.files.exports import channels_csv, delivery_csv, plan_csv
from adalloc.files.horizon import suggest_horizon
from adalloc.files.problem import load_problem, read_problem
from adalloc.sheets.options import BidSheetOptions
from adalloc.sheets.reader import BidSheet, read_bids

__all__ = [
    "BidSheet",
    "BidSheetOptions",
    "channels_csv",
    "delivery_csv",
    "example",
    "load_problem",
    "plan_csv",
    "read_bids",
    "read_problem",
    "suggest_horizon",
]
