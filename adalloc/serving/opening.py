"""A policy from outside is checked once, so that deciding needs no checks."""

import math
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from adalloc.errors import Fault, InvalidInputError
from adalloc.limits import MAX_FAULTS
from adalloc.schema import Policy, parse
from adalloc.schema.policy import POLICY_FORMAT, PRICED_FORMAT, PolicyPeriod

ROUNDING = 1e-6
"""A policy that passed through single precision still opens."""


def open_policy(data: Policy | Mapping[str, Any]) -> Policy:
    # The format comes first: a newer one may fail every other check, which would hide the cause.
    version = data.get("format") if isinstance(data, Mapping) else getattr(data, "format", None)
    if version not in (None, POLICY_FORMAT, PRICED_FORMAT):
        message = (
            f"the policy has format {version!r:.20}, and this version of adalloc reads formats"
            f" {POLICY_FORMAT} and {PRICED_FORMAT}; a newer format needs a newer adalloc"
        )
        raise InvalidInputError([Fault(message, "/format")])
    policy = parse(Policy, data)
    if faults := list(islice(_faults(policy), MAX_FAULTS)):
        raise InvalidInputError(faults)
    return policy


def _faults(policy: Policy) -> Iterator[Fault]:
    periods = len(policy.period_starts)
    for index, channel in enumerate(policy.channels):
        place = f"/channels/{index}/periods"
        if len(channel.periods) != periods:
            yield Fault(f"expected {periods} periods, found {len(channel.periods)}", place)
        for number, period in enumerate(channel.periods):
            for message, field in _period_faults(period, len(policy.lines)):
                yield Fault(message, f"{place}/{number}/{field}")


def _period_faults(period: PolicyPeriod, lines: int) -> Iterator[tuple[str, str]]:
    no_such_line = f"expected indexes into the policy's {lines} lines"
    no_prices = "expected a price of 0 or more for each line"
    fractions = [waterfall.fraction for waterfall in period.waterfalls]
    if not (_within(fractions, 1 + ROUNDING) and sum(fractions) <= 1 + ROUNDING):
        yield "fractions lie between 0 and 1, and add up to at most 1", "waterfalls"
    if not _within(period.spare, lines - 1):
        yield no_such_line, "spare"
    if not _is_price_list(period.spare_cpms, period.spare):
        yield no_prices, "spare_cpms"
    for index, waterfall in enumerate(period.waterfalls):
        if not _within(waterfall.lines, lines - 1):
            yield no_such_line, f"waterfalls/{index}/lines"
        rates = waterfall.rates
        if rates and not (len(rates) == len(waterfall.lines) and _within(rates, 1 + ROUNDING)):
            yield "expected a rate between 0 and 1 for each line", f"waterfalls/{index}/rates"
        if not _is_price_list(waterfall.cpms, waterfall.lines):
            yield no_prices, f"waterfalls/{index}/cpms"


def _is_price_list(cpms: list[float] | None, lines: list[int]) -> bool:
    return not cpms or (len(cpms) == len(lines) and _within(cpms, math.inf))


def _within(numbers: list[int] | list[float], most: float) -> bool:
    # The sum is there for NaN, which `min` and `max` can miss.
    return not numbers or (min(numbers) >= 0 and max(numbers) <= most and sum(numbers) >= 0)
