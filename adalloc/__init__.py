"""adalloc decides which campaign gets which ad impression.

Names load on first use, so that an ad server that imports `Dispatcher` never loads a solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from adalloc import _released
from adalloc.errors import (
    AdallocError,
    InfeasibleError,
    InvalidInputError,
    SolverError,
    TooLargeError,
)

if TYPE_CHECKING:
    from adalloc.books.ad_server import AdServer
    from adalloc.compiled.validation import validate
    from adalloc.files import example, read_bids, read_problem
    from adalloc.pageviews import quote, solve
    from adalloc.schema import Problem, Result
    from adalloc.serving import Dispatcher, Steerer
    from adalloc.supply.files import read_supply
    from adalloc.supply.outlook import forecast_supply

__version__ = "0.1.0"

_released.install()

_HOMES = {
    "AdServer": "adalloc.books.ad_server",
    "Dispatcher": "adalloc.serving",
    "Problem": "adalloc.schema",
    "Result": "adalloc.schema",
    "Steerer": "adalloc.serving",
    "example": "adalloc.files",
    "forecast_supply": "adalloc.supply.outlook",
    "quote": "adalloc.pageviews",
    "read_bids": "adalloc.files",
    "read_problem": "adalloc.files",
    "read_supply": "adalloc.supply.files",
    "solve": "adalloc.pageviews",
    "validate": "adalloc.compiled.validation",
}

__all__ = [
    "AdServer",
    "AdallocError",
    "Dispatcher",
    "InfeasibleError",
    "InvalidInputError",
    "Problem",
    "Result",
    "SolverError",
    "Steerer",
    "TooLargeError",
    "example",
    "forecast_supply",
    "quote",
    "read_bids",
    "read_problem",
    "read_supply",
    "solve",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'adalloc' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
