"""A campaign's terms, once some of its bids can deliver no more."""

from collections.abc import Collection, Mapping

from adalloc.books.periods import Counts, Periods
from adalloc.books.terms import Json


def without(campaign: Json, gone: Collection[str], counts: Counts, periods: Periods) -> Json:
    """Names none of the bids that are gone. What they delivered stays, as a constant."""
    bonuses = []
    for bonus in campaign.get("bonuses", []):
        needs = bonus["thresholds"]
        rest = {bid: need for bid, need in needs.items() if bid not in gone}
        if rest and all(
            sum(counts.get(bid, {}).values()) >= needs[bid] for bid in needs.keys() - rest.keys()
        ):
            bonuses.append(bonus | {"thresholds": rest})
    rules = [
        _fold_in(
            rule, [addend for addend in rule["sum"] if addend.get("bid") in gone], counts, periods
        )
        for rule in released(campaign, gone).get("constraints", [])
    ]
    return _with(
        released(campaign, gone), bonuses=bonuses, constraints=[r for r in rules if r["sum"]]
    )


def rename(campaign: Json, ids: Mapping[str, str]) -> Json:
    def move(holder: Json, *fields: str) -> Json:
        return holder | {name: ids[holder[name]] for name in fields if holder.get(name) in ids}

    return _with(
        campaign,
        ratios=[move(ratio, "bid", "to") for ratio in campaign.get("ratios", [])],
        bonuses=[
            bonus | {"thresholds": {ids.get(bid, bid): n for bid, n in bonus["thresholds"].items()}}
            for bonus in campaign.get("bonuses", [])
        ],
        constraints=[
            rule | {"sum": [move(addend, "bid") for addend in rule["sum"]]}
            for rule in campaign.get("constraints", [])
        ],
    )


def released(campaign: Json, stopped: Collection[str]) -> Json:
    """Drops stopped bids' ratios, and the side of a constraint that they were to reach."""
    ratios = [
        ratio
        for ratio in campaign.get("ratios", [])
        if ratio["bid"] not in stopped and ratio["to"] not in stopped
    ]
    rules = []
    for rule in campaign.get("constraints", []):
        weights = [a.get("coefficient", 1) for a in rule["sum"] if a.get("bid") in stopped]
        lost = {"min" if weight > 0 else "max" for weight in weights if weight}
        kept = {name: value for name, value in rule.items() if name not in lost}
        if kept.get("min") is not None or kept.get("max") is not None:
            rules.append(kept)
    return _with(campaign, ratios=ratios, constraints=rules)


def shifted(campaign: Json, first: int, counts: Counts, periods: Periods) -> Json:
    """Restates the campaign for a horizon that begins in the book's period `first`."""
    rules = []
    for rule in campaign.get("constraints", []):
        past = [
            addend for addend in rule["sum"] if (span := addend.get("periods")) and span[1] < first
        ]
        rule = _fold_in(rule, past, counts, periods)
        addends = [
            addend | {"periods": moved(span, first)} if (span := addend.get("periods")) else addend
            for addend in rule["sum"]
        ]
        if addends:
            rules.append(rule | {"sum": addends})
    return _with(campaign, constraints=rules)


def moved(span: list[int], first: int) -> list[int]:
    return [max(int(period) - first, 0) for period in span]


def _fold_in(rule: Json, addends: list[Json], counts: Counts, periods: Periods) -> Json:
    """Moves these addends into the rule's limits."""
    amount = sum(
        addend.get("coefficient", 1) * impressions
        for addend in addends
        for start, impressions in counts.get(addend["bid"], {}).items()
        if not (span := addend.get("periods")) or span[0] <= periods.at(start) <= span[1]
    )
    limits = {side: rule[side] - amount for side in ("min", "max") if rule.get(side) is not None}
    return rule | limits | {"sum": [addend for addend in rule["sum"] if addend not in addends]}


def _with(campaign: Json, **terms: list[Json]) -> Json:
    return campaign | {name: listed for name, listed in terms.items() if name in campaign}
