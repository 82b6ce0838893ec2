"""What a placement is expected to do, from the model that its plan learned."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from adalloc.schema.steering import PlacementModel
from adalloc.targeting import fold

PLACEMENT_ID = "(placement)"
"""The model knows a placement's id as a feature of this name."""


class Estimate(NamedTuple):
    renders: float = 1
    viewability: float = 0
    """It is 0 where it is unknown, as is the price."""
    clicks: float = 1
    """This is its click rate over the usual."""
    market_cpm: float = 0


def estimate(model: PlacementModel | None, features: Mapping[str, Any]) -> Estimate:
    """The features' names are folded."""
    if model is None:
        return Estimate()
    renders, viewability, clicks, price = model.base
    for name, by_value in model.factors.items():
        held = features.get(name)
        # Most values come as the model spells them.
        factors = (type(held) is str and by_value.get(held)) or by_value.get(name_values(held))
        if factors:
            renders, viewability = renders * factors[0], viewability * factors[1]
            clicks, price = clicks * factors[2], price * factors[3]
    return Estimate(min(renders, 1), min(viewability, 1), clicks, price)


def name_values(held: Any) -> str:
    """A feature's several values are one value to the model."""
    if isinstance(held, list | tuple):
        return "|".join(sorted({fold(value) for value in held if value is not None}))
    return "" if held is None else fold(held)
