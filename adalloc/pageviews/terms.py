"""The terms that the engine does not see: how a problem is put to it, and what its policy gains."""

import math

from adalloc.compiled import Instance
from adalloc.compiled.flights import span_of
from adalloc.compiled.pacing import daily_cap
from adalloc.schema import Bid, Policy, Problem
from adalloc.schema.notice import warning
from adalloc.schema.policy import cap_fields
from adalloc.schema.steering import PageTerms, PaidEvents, SteeredBid
from adalloc.serving.pages.terms import SIZE, list_spellings
from adalloc.supply.rows import SupplyFile
from adalloc.supply.vocabulary import vocabulary_of
from adalloc.targeting import all_of

GAP = 0.005
"""Where a replay sets the prices that serve, the engine need come no nearer its bound."""
IMPRESSIONS_A_DAY = 6
"""Where nothing says, a user is taken to see so many: two pages."""


def has_page_rules(bid: Bid) -> bool:
    return bool(bid.max_per_page or bid.exclusions or bid.roadblock)


def has_frequency_caps(bid: Bid) -> bool:
    return bool(bid.frequency_cap or bid.frequency_caps)


def target_sizes(problem: Problem, file: SupplyFile | None) -> tuple[Problem, list[str]]:
    """Where the supply has sizes, each bid targets its creatives'. It also gives warnings."""
    if not any(bid.creatives for bid in problem.bids):
        return problem, []
    # A feature of this name may hold something else, such as `large`.
    if not (spellings := list_spellings(sorted(vocabulary_of(problem, file).get(SIZE, ())))):
        return problem, []
    bids, warnings = [], []
    for bid in problem.bids:
        if sizes := list(dict.fromkeys(creative.size for creative in bid.creatives)):
            # A size that the forecast lacks may still be asked for.
            spelt = [value for size in sizes for value in spellings.get(size, [size])]
            targeting = all_of(bid.targeting, {"feature": SIZE, "in": spelt})
            bid = bid.model_copy(update={"targeting": targeting})
            if spellings.keys().isdisjoint(sizes):
                detail = f"The supply has none of the sizes of bid {bid.id!r}: {', '.join(sizes)}."
                warnings.append(warning("unknown_sizes", detail, bids=[bid.id]))
        bids.append(bid)
    return problem.model_copy(update={"bids": bids}), warnings


def assume_users(problem: Problem, file: SupplyFile | None) -> Problem:
    """A book that counts events learns its users, so it may begin without knowing them."""
    supply = problem.supply
    is_known = supply.impressions_per_user or supply.mean_impressions_per_user_per_day
    is_needed = problem.options.counts == "events" and any(map(has_frequency_caps, problem.bids))
    if not is_needed or is_known or (file and file.has_users()):
        return problem
    supply = supply.model_copy(update={"mean_impressions_per_user_per_day": IMPRESSIONS_A_DAY})
    return problem.model_copy(update={"supply": supply})


def restate_for_engine(problem: Problem, *, keeps_caps: bool = True) -> Problem:
    """Where real users are replayed, the engine's stand-ins for them would only cost time."""
    options, bids = problem.options, problem.bids
    if options.counts == "events":
        options = options.model_copy(update={"counts": "decisions", "gap": max(options.gap, GAP)})
    if not keeps_caps:
        uncapped: dict[str, object] = {"frequency_cap": None, "frequency_caps": []}
        bids = [bid.model_copy(update=uncapped) if has_frequency_caps(bid) else bid for bid in bids]
    return problem.model_copy(update={"options": options, "bids": bids})


def add_terms(policy: Policy, instance: Instance) -> None:
    """Writes into the policy what serving a page needs to know of each bid."""
    problem = instance.problem
    for line in policy.lines:
        if has_frequency_caps(bid := instance.bids[instance.index[line.bid]]):
            for name, caps in cap_fields(bid, problem.horizon.step).items():
                setattr(line, name, caps)
    for steered in policy.steering.bids if policy.steering else ():
        bid = instance.bids[instance.index[steered.id]]
        if bid.creatives or has_page_rules(bid):
            steered.page = PageTerms(
                creatives=[(creative.id, creative.size) for creative in bid.creatives],
                max_per_page=bid.max_per_page,
                exclusions=bid.exclusions,
                advertiser=bid.advertiser,
                roadblock=bid.roadblock,
            )
        if any(cap.per == "flight" for cap in bid.frequency_caps):
            start, end = (moment.timestamp() for moment in span_of(bid, problem.horizon))
            runs_on = problem.supply.kind == "stored" and not (bid.end or bid.periods)
            steered.flight = start if bid.start else 0, None if runs_on else end
        _add_paid_events(steered, bid)


def _add_paid_events(steered: SteeredBid, bid: Bid) -> None:
    """A limit in money or clicks becomes a stop that follows the events."""
    goal = bid.guarantee.clicks if bid.guarantee else None
    clicks, is_billed = goal if bid.most_impressions is None else bid.max_clicks, True
    if bid.vcpm and bid.viewability:
        events, clicks = PaidEvents(kind="viewable", rate=bid.viewability), None
    elif bid.ctr and (bid.cpc or clicks is not None):
        events = PaidEvents(kind="click", rate=bid.ctr, is_billed=(is_billed := bool(bid.cpc)))
    else:
        return
    by_budget = math.inf if bid.budget is None or not bid.price else bid.budget / bid.price
    paid_stop = min(
        math.inf if clicks is None else clicks / events.rate, by_budget if is_billed else math.inf
    )
    others = [bid.max_impressions, None if is_billed else by_budget]
    if bid.guarantee and goal is None and bid.most_impressions is None:
        others.append(bid.guarantee.impressions)
    stop = min((each for each in others if each is not None), default=math.inf)
    if paid_stop < stop and steered.stop is not None:
        # The plan's own stop may be prorated.
        events.stop, steered.stop = steered.stop, stop if stop < math.inf else None
    elif paid_stop < math.inf:
        events.stop = paid_stop
    by_count = math.inf if bid.daily_impressions is None else bid.daily_impressions
    is_paced = bool(bid.pacing) and paid_stop < stop
    events.limits_days = is_paced or (is_billed and daily_cap(bid) < by_count)
    steered.paid_events = events
