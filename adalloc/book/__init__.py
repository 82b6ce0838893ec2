"""A problem in; its terms as arrays out, with what a delivery is worth and which it breaks."""

from adalloc.book.book import Book
from adalloc.book.resolve import resolve
from adalloc.book.valuation import Valuation, value_of

__all__ = ["Book", "Valuation", "resolve", "value_of"]
