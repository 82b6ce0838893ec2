"""Planning for whole pages: the engine's plan, priced and measured on a sample of page views."""

from adalloc.pageviews.quoting import quote
from adalloc.pageviews.solving import prepare, solve

__all__ = ["prepare", "quote", "solve"]
