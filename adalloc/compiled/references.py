"""Faults that no single field shows: ids, references, lengths, and terms that need one another."""

from collections.abc import Collection, Iterator, Sequence

from adalloc.errors import Fault, pointer_to
from adalloc.schema import Bid, Campaign, Problem
from adalloc.schema.parsing import suggestion
from adalloc.schema.supply import MarginalSupply, TableSupply
from adalloc.targeting import fold


def reference_faults(problem: Problem, has_users: bool, unpriced: str | None) -> Iterator[Fault]:
    """`unpriced` is the id of a bid being quoted, which needs nothing to pay."""
    bid_ids = {bid.id for bid in problem.bids}
    for index, name in _repeats([bid.id for bid in problem.bids]):
        yield Fault("another bid has this id", f"/bids/{index}/id", name)
    for index, name in _repeats([campaign.id for campaign in problem.campaigns]):
        yield Fault(f"another campaign has the id {name!r}", f"/campaigns/{index}/id")
    yield from _supply_faults(problem)
    yield from _progress_faults(problem, bid_ids)
    for index, campaign in enumerate(problem.campaigns):
        yield from _campaign_faults(
            campaign, f"/campaigns/{index}", bid_ids, problem.horizon.periods
        )
    named = {bid for campaign in problem.campaigns for bid in campaign.bids_named()}
    budgeted = {campaign.id for campaign in problem.campaigns if campaign.budget is not None}
    for index, bid in enumerate(problem.bids):
        has_budget = bid.campaign in budgeted
        for field, message in _bid_faults(bid, bid.id in named, bid.id == unpriced, has_budget):
            yield Fault(message, f"/bids/{index}{field}", bid.id)
        if (bid.frequency_cap or bid.frequency_caps) and not has_users:
            field = "frequency_cap" if bid.frequency_cap else "frequency_caps"
            message = (
                "a frequency cap needs the supply's `mean_impressions_per_user_per_day`, such as 3;"
                ' or its `impressions_per_user`, such as {"1": 0.6, "5": 0.4}; or a supply file'
                " with a column of user ids"
            )
            yield Fault(message, f"/bids/{index}/{field}", bid.id, "impressions_per_user")


def _repeats(names: Sequence[str]) -> Iterator[tuple[int, str]]:
    seen = set()
    for index, name in enumerate(names):
        if name in seen:
            yield index, name
        seen.add(name)


def _bid_faults(bid: Bid, named: bool, quoted: bool, budgeted: bool) -> Iterator[tuple[str, str]]:
    if named and (bid.sponsorship or bid.house):
        yield (
            "/house" if bid.house else "/sponsorship",
            "the plan does not choose what this bid gets, so no campaign's ratio, bonus or"
            " constraint can name it",
        )
    priced = quoted or any(price is not None for price in (bid.cpm, bid.vcpm, bid.cpc, bid.cpa))
    if not (priced or bid.bonuses or bid.guarantee or bid.sponsorship or bid.house or named):
        yield "", "a bid needs something to pay: a price, a bonus, a guarantee or a campaign's term"
    spend_is_capped = bid.price > 0 and (bid.budget is not None or budgeted)
    has_goal = bid.guarantee or bid.most_impressions is not None or spend_is_capped
    if bid.pacing and bid.pacing.headroom is not None and not has_goal:
        yield (
            "/pacing",
            "even pacing needs a goal to spread: a guarantee, a budget or max_impressions",
        )


def _supply_faults(problem: Problem) -> Iterator[Fault]:
    supply, periods = problem.supply, problem.horizon.periods
    counts = []
    if isinstance(supply, TableSupply):
        counts = [row.impressions for row in supply.rows]
    elif isinstance(supply, MarginalSupply):
        counts = [supply.impressions]
        names = list(supply.features)
        for index, _ in _repeats([fold(name) for name in names]):
            pointer = pointer_to(["supply", "features", names[index]])
            yield Fault("this feature is given twice; names compare without case", pointer)
    for index, count in enumerate(counts):
        if isinstance(count, list) and len(count) != periods:
            row = f"/rows/{index}" if isinstance(supply, TableSupply) else ""
            message = f"the list has {len(count)} entries, but the horizon has {periods} periods"
            yield Fault(message, f"/supply{row}/impressions")


def _progress_faults(problem: Problem, bid_ids: Collection[str]) -> Iterator[Fault]:
    if problem.progress is None:
        return
    now, periods = problem.progress.period, problem.horizon.periods
    if now >= periods:
        message = f"nothing is left to plan: the horizon's last period is {periods - 1}"
        yield Fault(message, "/progress/period")
        return
    begun, edges = now, problem.horizon.boundaries
    if problem.progress.at is not None:
        begun += 1
        if not edges[now] <= problem.horizon.instant(problem.progress.at) < edges[now + 1]:
            start, end = problem.horizon.local_boundaries()[now : now + 2]
            yield Fault(f"period {now} runs from {start} to {end}", "/progress/at")
    for bid, entry in problem.progress.delivered.items():
        pointer = pointer_to(["progress", "delivered", bid])
        if bid not in bid_ids:
            yield Fault("no bid has this id" + suggestion(bid, bid_ids), pointer, bid)
        elif isinstance(entry, list) and (len(entry) > periods or any(entry[begun:])):
            message = f"the list has {len(entry)} entries, but {now} periods have passed"
            yield Fault(
                message + "; give `at` to plan from inside one" * (begun == now), pointer, bid
            )
        elif begun == 0 and entry and not isinstance(entry, list):
            yield Fault("nothing can have been delivered before period 0", pointer, bid)


def _campaign_faults(
    campaign: Campaign, at: str, bid_ids: Collection[str], periods: int
) -> Iterator[Fault]:
    variables = [variable.id for variable in campaign.variables]
    for index, name in _repeats(variables):
        yield Fault(f"another variable has the id {name!r}", f"{at}/variables/{index}/id")
    mentions = [
        (f"{at}/ratios/{index}/{field}", bid)
        for index, ratio in enumerate(campaign.ratios)
        for field, bid in (("bid", ratio.bid), ("to", ratio.to))
    ]
    for index, bonus in enumerate(campaign.bonuses):
        mentions += [
            (at + pointer_to(["bonuses", index, "thresholds", b]), b) for b in bonus.thresholds
        ]
    known = set(variables)
    for index, constraint in enumerate(campaign.constraints):
        for place, addend in enumerate(constraint.sum):
            pointer = f"{at}/constraints/{index}/sum/{place}"
            if addend.bid is not None:
                mentions.append((f"{pointer}/bid", addend.bid))
            if addend.variable is not None and addend.variable not in known:
                message = f"campaign {campaign.id!r} has no variable {addend.variable!r}"
                yield Fault(message + suggestion(addend.variable, variables), f"{pointer}/variable")
            if addend.periods is not None and addend.periods[1] >= periods:
                yield Fault(
                    f"the horizon's last period is {periods - 1}", f"{pointer}/periods", addend.bid
                )
    for pointer, bid in mentions:
        if bid not in bid_ids:
            yield Fault("no bid has this id" + suggestion(bid, bid_ids), pointer, bid)
