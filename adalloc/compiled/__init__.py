"""A problem in; its terms as arrays out, with what a delivery is worth and which it breaks."""

from adalloc.compiled.instance import Instance
from adalloc.compiled.resolve import resolve
from adalloc.compiled.valuation import Valuation, value_of

__all__ = ["Instance", "Valuation", "resolve", "value_of"]
