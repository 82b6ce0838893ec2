"""Warnings about what is valid, but probably not what the user meant."""

from collections.abc import Iterator

import numpy as np

from adalloc.arrays import Floats
from adalloc.compiled.instance import Instance
from adalloc.schema.notice import warning

PER_IMPRESSION_RATIO = 200
"""A CPM this many times below its peers was probably not multiplied by 1,000."""


def term_warnings(instance: Instance) -> Iterator[str]:
    if not instance.bids:
        yield warning("no_bids", "There are no bids, so every impression goes to the market.")
    cpms = [bid.cpm for bid in instance.bids if bid.cpm]
    peers = [*cpms, instance.problem.market_cpm] if instance.market else cpms
    typical = float(np.quantile(peers, 0.75, method="higher")) if peers else 0
    campaigns = {campaign.id for campaign in instance.problem.campaigns}
    for index, bid in enumerate(instance.bids):
        name, ids = f"Bid {bid.id!r}", [bid.id]
        if bid.cpm and bid.cpm < 0.1 and bid.cpm * PER_IMPRESSION_RATIO < typical:
            text = (
                f"{name} has a CPM of {bid.cpm:g} among CPMs near {typical:g}: it looks like a"
                f" price per impression. Did you mean {bid.cpm * 1000:g}?"
            )
            yield warning("unusual_cpm", text, bids=ids)
        if campaigns and (own := bid.campaign) is not None and own not in campaigns:
            text = f"{name} is in campaign {own!r}, which is not listed, so it shares no terms."
            yield warning("unlisted_campaign", text, bids=ids, campaigns=[own])
        if instance.first[index] > instance.last[index]:
            continue
        cap, owed, counted = instance.cap[index], instance.owed[index], instance.counted_past[index]
        capped = f"{name} is capped at {cap:,.0f} impressions"
        if owed > cap * (1 + 1e-9):
            text = f"{capped}, below its guarantee of {owed:,.0f}."
            yield warning("cap_below_guarantee", text, bids=ids)
        for bonus in bid.bonuses:
            if bonus.impressions > cap * (1 + 1e-9):
                text = f"{capped}, so it cannot win its bonus at {bonus.impressions:,.0f}."
                yield warning("cap_below_bonus", text, bids=ids)
        if (served := instance.past[index].sum()) > counted * (1 + 1e-6):
            over = f"{served - counted:,.0f} impressions, which count toward nothing"
            text = f"{name} has already passed a cap or budget by {over}."
            yield warning("overdelivered", text, bids=ids)
        if bid.pacing and bid.pacing.by_share:
            flown = instance.last[index] - instance.first[index] + 1
            most = 1 if bid.pacing.max_share is None else bid.pacing.max_share
            if (bid.pacing.min_share or 0) * flown > 1 + 1e-9 or most * flown < 1 - 1e-9:
                text = f"{name} has pacing shares that cannot add up to 1 over its {flown} periods"
                yield warning("pacing_impossible", f"{text}, so it gets nothing.", bids=ids)


def supply_warnings(instance: Instance, supply: Floats, matching: Floats) -> Iterator[str]:
    """`supply` is by period; `matching` is each bid's matching impressions in its open periods."""
    if not supply[instance.now :].any():
        yield warning("no_supply", "The supply has no impressions, so nothing can be delivered.")
        return
    for index in np.flatnonzero((matching <= 0) & instance.open.any(axis=1) & ~instance.is_level):
        bid = instance.bids[index].id
        yield warning("no_match", f"Bid {bid!r} matches no impressions in its flight.", bids=[bid])
