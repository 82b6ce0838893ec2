"""The bids' terms that only a page can keep, compiled from a policy."""

import contextlib
import math
from collections.abc import Iterable

from adalloc.schema import Policy
from adalloc.schema.creative import read_size
from adalloc.schema.steering import PageTerms
from adalloc.serving.pages.assignment import Rules
from adalloc.serving.pages.estimates import Estimate
from adalloc.targeting import fold

SIZE = "size"
"""A placement's sizes are the values of this feature."""


class PageRules:
    """Bids are numbered as in the policy's steering section."""

    def __init__(self, policy: Policy) -> None:
        assert policy.steering
        bids, self.model = policy.steering.bids, policy.steering.placements
        terms = [bid.page or PageTerms() for bid in bids]
        labels, advertisers = dict[str, int](), dict[str, int]()
        self.rules = Rules(
            [sum({1 << _number(labels, label) for label in each.exclusions}) for each in terms],
            [_number(advertisers, each.advertiser) if each.advertiser else -1 for each in terms],
            [each.roadblock for each in terms],
        )
        self.draws_by_page = any(b.share_of_voice and b.page and b.page.roadblock for b in bids)
        """Shares of voice must be drawn for whole pages once one of them is."""
        self.max_per_page = [each.max_per_page or math.inf for each in terms]
        self.creatives = {bid: each.creatives for bid, each in enumerate(terms) if each.creatives}
        self.sizes = {bid: {size for _, size in own} for bid, own in self.creatives.items()}
        self.all_sizes = sorted({size for sizes in self.sizes.values() for size in sizes})
        index, self.lines = {bid.id: at for at, bid in enumerate(bids)}, dict[int, list[int]]()
        for number, line in enumerate(policy.lines):
            if terms[index[line.bid]].roadblock:
                self.lines.setdefault(index[line.bid], []).append(number)
        counted = {at: bid.paid_events for at, bid in enumerate(bids) if bid.paid_events}
        self.paid_events = {at: events for at, events in counted.items() if events.is_billed}
        rates = [each.rate for each in self.paid_events.values() if each.kind == "viewable"]
        self.least_viewability = min(rates, default=1)

    def compute_yield(self, bid: int, expected: Estimate) -> float:
        """Gives the bid's paid events on this placement, over those that its plan assumes."""
        if (events := self.paid_events.get(bid)) is None:
            return 1
        if events.kind == "click":
            return expected.clicks
        return expected.viewability / events.rate if expected.viewability else 1

    def find_highest_yield(self, expected: Estimate) -> float:
        if not self.paid_events:
            return 1
        return max(expected.clicks, expected.viewability / self.least_viewability, 1)


def _number(numbers: dict[str, int], name: str) -> int:
    return numbers.setdefault(fold(name), len(numbers))


def list_spellings(values: Iterable[str]) -> dict[str, list[str]]:
    """Maps each size among a feature's values to the ways in which they spell it."""
    spellings: dict[str, list[str]] = {}
    for value in values:
        with contextlib.suppress(ValueError):
            spellings.setdefault(read_size(value), []).append(value)
    return spellings
