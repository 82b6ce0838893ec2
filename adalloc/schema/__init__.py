"""The wire models: JSON in, checked objects out, or faults that point at the field."""

from adalloc.schema.bid import Bid
from adalloc.schema.campaign import Campaign
from adalloc.schema.horizon import Horizon
from adalloc.schema.parsing import parse, parse_problem
from adalloc.schema.plan import Plan, Progress
from adalloc.schema.policy import Channels, Policy
from adalloc.schema.problem import Options, Problem
from adalloc.schema.quote import Quote, QuoteRequest
from adalloc.schema.result import Result

__all__ = [
    "Bid",
    "Campaign",
    "Channels",
    "Horizon",
    "Options",
    "Plan",
    "Policy",
    "Problem",
    "Progress",
    "Quote",
    "QuoteRequest",
    "Result",
    "parse",
    "parse_problem",
]
