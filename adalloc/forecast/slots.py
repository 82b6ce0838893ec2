"""The spans of time that a history counts in."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from adalloc.arrays import Codes, Ints
from adalloc.clock import STEP_HOURS
from adalloc.tables.options import Grain

EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Slots:
    """This is the spans of time that a file counts in."""

    grain: Grain
    starts: Codes
    """It holds minutes since 1970 on the file's clock, in order."""
    zone: str | None
    """It holds the file's clock; None if that is the horizon's."""
    unseen: tuple[int, int]
    """It holds minutes of the first and of the last hour that a log does not reach."""

    @property
    def ends(self) -> Ints:
        starts = self.starts.astype(np.int64)
        if self.grain == "month":
            months = starts.astype("datetime64[m]").astype("datetime64[M]")
            return np.asarray((months + 1).astype("datetime64[m]"), np.int64)
        return starts + 60 * STEP_HOURS[self.grain]

    @property
    def hours(self) -> float:
        """Returns the hours from the first slot's start to the last one's end."""
        return float(self.ends[-1] - self.starts[0]) / 60 if len(self.starts) else 0.0


def moment_of(minutes: int) -> datetime:
    return EPOCH + timedelta(minutes=int(minutes))
