"""What limits each bid, as a code and in words."""

import numpy as np

from adalloc.arrays import Floats
from adalloc.book import Book, Valuation
from adalloc.schema.plan import Limit


def limits_of(
    book: Book, valuation: Valuation, matching: Floats, frequency_limit: Floats, near: Floats
) -> list[Limit]:
    """`matching` is bids x periods, zero where a bid is not open. `frequency_limit` is by bid, as
    is `near`: the share of a limit that counts as reaching it.
    """
    counted = valuation.counted
    totals, planned = counted.sum(axis=1), (counted - book.counted_past_by_period).sum(axis=1)
    supplied = book.days.added_up(matching) > 0
    is_full = supplied & (book.days.added_up(counted) >= book.day_cap * near[:, None])
    spent = np.zeros(len(book.bids), bool)
    for _, budget, members in book.budgets:
        spent[members] = (book.price[members] @ totals[members] >= budget * near[members]) & (
            book.price[members] > 0
        )

    def limit(index: int) -> Limit:
        bid = book.bids[index]
        if totals[index] >= book.cap[index] * near[index] and book.in_flight[index].any():
            counts = (
                bid.max_impressions
                if bid.max_impressions is not None
                else bid.guarantee.impressions
                if bid.guarantee
                else np.inf
            )
            if bid.budget is not None and bid.price and bid.budget / bid.price < counts:
                return "budget"
            return "guarantee_met" if bid.max_impressions is None else "max_impressions"
        if not book.open[index].any():
            return "flight"
        if spent[index]:
            return "campaign_budget"
        if planned[index] >= matching[index].sum() * near[index]:
            return "supply"
        if book.competes[index] and planned[index] >= frequency_limit[index] * near[index]:
            return "frequency_cap"
        if 2 * is_full[index].sum() > supplied[index].sum():
            return "pacing" if book.is_held_by_pace(index, is_full[index]) else "daily_cap"
        if not book.competes[index]:
            return "house" if bid.house else "share_of_voice"
        if bid.representative and planned[index] > 0:
            return "representative"
        if book.tied[index] and not bid.representative:
            return "pacing" if bid.pacing and bid.pacing.by_share else "campaign_term"
        is_short = valuation.shortfall[index] > 0
        if book.price[index] + book.penalty[index] * is_short > book.market or (
            is_short and book.is_firm[index]
        ):
            return "outbid"
        return "bonus" if bid.bonuses else "market"

    return [limit(index) for index in range(len(book.bids))]


_WORDS: dict[Limit, str] = {
    "budget": "Its budget is spent.",
    "max_impressions": "It reaches its impression cap.",
    "guarantee_met": "Its guarantee is met.",
    "campaign_budget": "Its campaign's budget is spent.",
    "pacing": "Its pacing limits what it can take in each period.",
    "daily_cap": "It reaches its daily cap.",
    "share_of_voice": "It gets its share of the traffic that it matches.",
    "house": "It takes only what would earn nothing.",
    "frequency_cap": "Its frequency cap limits how often each user can see it.",
    "supply": "It gets all the supply that it matches.",
    "outbid": "Its supply is worth more to other bids.",
    "market": "For the rest of its supply, the market pays at least as much as it does.",
    "bonus": "Reaching its next bonus would cost more than that pays, or is out of reach.",
    "representative": "Its scarcest group limits it, since it wants a representative mix.",
    "campaign_term": "A ratio or constraint ties it to other bids.",
    "flight": "Its flight has no period left in the horizon.",
}


def explain(limit: Limit, matching: float, rivals: list[str], won_all_bonuses: bool) -> str:
    if limit == "supply" and matching <= 0:
        return "No forecast impression matches it during its flight."
    if limit == "outbid" and rivals:
        return f"Its supply is worth more to {', '.join(rivals)}."
    if limit == "bonus" and won_all_bonuses:
        return "It wins its bonus, and more impressions would pay no more than the market."
    return _WORDS[limit]
