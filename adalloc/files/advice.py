"""Which of a bid sheet's two switches bear on the guarantees that a plan leaves short."""

from adalloc.schema import Plan, Problem
from adalloc.schema.notice import reword, warning
from adalloc.tables.notes import show_all


def switch_advice(problem: Problem, plan: Plan) -> list[str]:
    """Returns warnings for the plan."""
    bids = {bid.id: bid for bid in problem.bids}
    outranking = {b.id for b in problem.bids if b.sponsorship or (b.guarantee and b.guarantee.firm)}
    outbid = [
        bid.id
        for bid in plan.bids
        if bid.short
        and bid.id not in outranking
        and (
            bid.limited_by == "market"
            or (bid.limited_by == "outbid" and not outranking.issuperset(bid.outbid_by))
        )
    ]
    if not outbid:
        return []
    advice = warning(
        "guarantees_outbid",
        f"These guarantees fall short where something else pays more: {show_all(outbid, 5)}. To put"
        " them ahead of all that is not firm, make them firm; `firm_guarantees` does so for a bid"
        " sheet.",
        bids=outbid,
        parameters=["firm_guarantees"],
    )
    if any(bids[name].pacing is None for name in outbid):
        also = " `even_pacing` also spreads them over their flights."
        advice = reword(advice, advice + also, parameters=["firm_guarantees", "even_pacing"])
    return [advice]
