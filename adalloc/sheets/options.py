"""The parameters of reading a bid sheet."""

from pydantic import Field

from adalloc.tables.options import SheetOptions


class BidSheetOptions(SheetOptions):
    """Overrides for reading a bid sheet."""

    columns: list[str] = Field(default_factory=list)
    """What columns mean, each as `header=term`: `Sold=guarantee`, `Market=feature:country`."""
    features: list[str] = Field(default_factory=list)
    """Columns that list a feature's wanted values, such as `US, CA` under `geo`."""
    ignore: list[str] = Field(default_factory=list)
    """Columns to leave out."""
    firm_guarantees: bool = False
    """Guarantees come before all that is not firm, unless their row says otherwise."""
    even_pacing: bool = False
    """Guarantees are paced evenly, unless their row says otherwise."""
