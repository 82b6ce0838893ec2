"""Warnings: what is valid, but probably not what the user meant."""

from collections.abc import Iterator

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled.instance import Instance

PER_IMPRESSION_RATIO = 200
"""A CPM this many times below its peers was probably not multiplied by 1,000."""


def term_warnings(book: Instance) -> Iterator[str]:
    if not book.bids:
        yield "There are no bids, so every impression goes to the market."
    cpms = [bid.cpm for bid in book.bids if bid.cpm]
    peers = [*cpms, book.problem.market_cpm] if book.market else cpms
    typical = float(np.quantile(peers, 0.75, method="higher")) if peers else 0
    campaigns = {campaign.id for campaign in book.problem.campaigns}
    for index, bid in enumerate(book.bids):
        name = f"Bid {bid.id!r}"
        if bid.cpm and bid.cpm < 0.1 and bid.cpm * PER_IMPRESSION_RATIO < typical:
            yield (
                f"{name} has a CPM of {bid.cpm:g} among CPMs near {typical:g}: it looks like"
                " a price"
                f" per impression. Did you mean {bid.cpm * 1000:g}?"
            )
        if campaigns and bid.campaign is not None and bid.campaign not in campaigns:
            yield (
                f"{name} is in campaign {bid.campaign!r}, which is not listed, so it shares no"
                " terms."
            )
        if book.first[index] > book.last[index]:
            continue
        cap = book.cap[index]
        if book.owed[index] > cap * (1 + 1e-9):
            yield (
                f"{name} is capped at {cap:,.0f} impressions, below its guarantee of"
                f" {book.owed[index]:,.0f}."
            )
        for bonus in bid.bonuses:
            if bonus.impressions > cap * (1 + 1e-9):
                yield (
                    f"{name} is capped at {cap:,.0f} impressions, so it cannot win its bonus at"
                    f" {bonus.impressions:,.0f}."
                )
        if (served := book.past[index].sum()) > book.counted_past[index] * (1 + 1e-6):
            over = served - book.counted_past[index]
            yield (
                f"{name} has already passed a cap or budget by {over:,.0f} impressions, which"
                " count toward nothing."
            )
        if bid.pacing and bid.pacing.by_share:
            flown = book.last[index] - book.first[index] + 1
            most = 1 if bid.pacing.max_share is None else bid.pacing.max_share
            if (bid.pacing.min_share or 0) * flown > 1 + 1e-9 or most * flown < 1 - 1e-9:
                yield (
                    f"{name} has pacing shares that cannot add up to 1 over its {flown} periods,"
                    " so it gets nothing."
                )


def supply_warnings(book: Instance, supply: Floats, matching: Floats) -> Iterator[str]:
    """`supply` is by period; `matching` is each bid's matching impressions in its open periods."""
    if not supply[book.now :].any():
        yield "The supply has no impressions, so nothing can be delivered."
        return
    for index in np.flatnonzero((matching <= 0) & book.open.any(axis=1) & ~book.is_level):
        yield f"Bid {book.bids[index].id!r} matches no impressions in its flight."
