"""A policy with one channel and one waterfall, as the baselines have."""

from collections.abc import Iterable

from adalloc.arrays import Floats, Ints
from adalloc.compiled import Instance
from adalloc.schema.policy import Line, Policy, PolicyChannel, PolicyPeriod, Waterfall, cap_fields


def write_single_waterfall(
    instance: Instance, worth: Floats, order: Ints, rates: Floats, derived: Iterable[str] = ()
) -> Policy:
    """Each bid has one line. `worth` is by bid, and `rates` go with `order`, which lists bids."""
    horizon, periods = instance.problem.horizon, []
    for flying in instance.open[order].T:
        own = rates[flying].tolist() if (rates[flying] < 1).any() else None
        waterfall = Waterfall(fraction=1, lines=order[flying].tolist(), rates=own)
        periods.append(PolicyPeriod(waterfalls=[waterfall] if flying.any() else []))
    *starts, end = horizon.local_boundaries()
    return Policy(
        timezone=horizon.timezone,
        derived_features=list(derived),
        period_starts=starts,
        end=end,
        lines=[
            Line.model_construct(
                bid=bid.id, targeting=bid.targeting, cpm=cpm, **cap_fields(bid, horizon.step)
            )
            for bid, cpm in zip(instance.bids, (1000 * worth).tolist(), strict=True)
            if bid.id.strip()
        ],
        channels=[PolicyChannel(id="all", periods=periods)],
    )
