"""A column of cells in little memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adalloc.arrays import Codes


@dataclass(frozen=True)
class Coded:
    """This is a column as its distinct texts, and each row's index among them."""

    texts: list[str]
    codes: Codes

    def each(self, per_text: Any, dtype: Any) -> NDArray[Any]:
        """Returns each row's entry of a list that has one for each text."""
        found: NDArray[Any] = np.array(per_text, dtype)[self.codes]
        return found
