"""What a log shows beyond totals: who saw which pages, and what was viewed or clicked."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from adalloc.arrays import Floats, Ints
from adalloc.supply.rows import Column, Rows


@dataclass(frozen=True)
class Visits:
    """A sample of whole users from a log's last weeks. Its rows are in order of time, then page."""

    seconds: Ints
    """Times are seconds since 1970 on the wall clock of `zone`."""
    zone: str | None
    """None stands for the zone of each horizon."""
    span: tuple[int, int]
    """The sample was drawn from this start up to this end."""
    user: NDArray[np.int32]
    """Users are numbered from 0. A row with no id has -1."""
    page: NDArray[np.int32]
    """Without page-view ids, a page is one user's rows of one second, or else a single row."""
    has_users: bool
    has_pages: bool
    weight: float
    """Each impression here stands for so many of the log's."""
    columns: dict[str, Column]
    impressions: NDArray[np.float32]
    cpm: NDArray[np.float32] | None = None
    """The market's price is NaN where it is not known."""
    viewable: NDArray[np.float32] | None = None
    """These and the clicks are NaN where the cell was blank."""
    clicks: NDArray[np.float32] | None = None

    def rows(self, features: Collection[str]) -> Rows:
        """Returns the sample in the form that targeting is matched against."""
        columns = {name: column for name, column in self.columns.items() if name in features}
        return Rows.from_masses(columns, self.impressions[None, :].astype(float))


@dataclass(frozen=True)
class Rates:
    """A file's viewable impressions and clicks, for each combination of some features' values."""

    columns: dict[str, Column]
    impressions: Floats
    viewable: Floats | None = None
    """Rows with a blank cell count at their segment's rate. It is NaN if all were blank."""
    clicks: Floats | None = None
