"""A cautious policy on the forecast itself, where its bids run ahead until they are stopped."""

from dataclasses import replace

import numpy as np

from adalloc.arrays import Floats, Mask, quotient
from adalloc.compiled import Instance
from adalloc.compiled.valuation import Variables
from adalloc.engine.parameters import LIMITS
from adalloc.engine.policy.check import broken_terms
from adalloc.engine.policy.ends import add_backfill
from adalloc.engine.policy.measurement import Measurement
from adalloc.engine.replay.flow import serve
from adalloc.schema import Policy
from adalloc.schema.policy import PolicyPeriod
from adalloc.supply.rows import Rows


def measure_with_stops(
    policy: Policy, instance: Instance, rows: Rows, flowing: Measurement
) -> Measurement:
    served = serve(policy, instance, rows, stop_at_caps=True, seed=instance.problem.options.seed)
    return replace(flowing, by_line=served.by_line, by_channel=served.by_channel)


def keeps_terms(instance: Instance, measured: Measurement, variables: Variables) -> bool:
    errors = np.zeros(len(instance.bids))
    return not any(broken_terms(instance, measured, variables, errors, LIMITS.near / 2))


def measure_stopped(
    policy: Policy,
    instance: Instance,
    rows: Rows,
    flowing: Measurement,
    planned: Floats,
    variables: Variables,
) -> tuple[Policy, Measurement]:
    """`flowing` is the policy with nothing stopped, and `planned` is lines x periods.

    Bids under a hard term cannot run ahead, so their rates are trimmed to what was planned.
    """
    tied = instance.tied[flowing.line_bid, None] & (flowing.by_line > 0)
    share, written = np.where(tied, quotient(planned, flowing.by_line), 1), policy
    for _ in range(LIMITS.few_passes):
        policy = _trim(written, share) if tied.any() else written
        measured = measure_with_stops(policy, instance, rows, flowing)
        if keeps_terms(instance, measured, variables):
            break
        share = np.where(tied, np.minimum(share * quotient(planned, measured.by_line, 1), 1), 1)
    return policy, measured


def _trim(policy: Policy, share: Floats) -> Policy:
    def trim(number: int, period: PolicyPeriod) -> PolicyPeriod:
        waterfalls = []
        for waterfall in period.waterfalls:
            rates = share[waterfall.lines, number] * (waterfall.rates or 1)
            changes = {"rates": rates.tolist()} if (rates < 1).any() else {}
            waterfalls.append(waterfall.model_copy(update=changes))
        return period.model_copy(update={"waterfalls": waterfalls})

    channels = [
        each.model_copy(update={"periods": [trim(*entry) for entry in enumerate(each.periods)]})
        for each in policy.channels
    ]
    return policy.model_copy(update={"channels": channels})


def with_catching_up(
    policy: Policy, instance: Instance, measured: Measurement
) -> tuple[Policy, Mask]:
    """After a bid has reached its cap on the forecast, it stays at each waterfall's end.

    If real traffic left it short, it then takes what would go unsold. Also gives where it stays,
    as lines x periods.
    """
    got = instance.counted_past[:, None] + measured.by_bid(measured.by_line).cumsum(axis=1)
    is_full = np.pad(got >= instance.cap[:, None] * (1 - 1e-9), ((0, 0), (1, 0)))[:, :-1]
    wanting = instance.competes & ~instance.tied & (instance.counted_past < instance.cap)
    stays = (is_full & instance.open & wanting[:, None])[measured.line_bid]
    cpm = np.array([line.cpm or 0 for line in policy.lines])
    stays[: len(cpm)] &= (cpm > instance.problem.market_cpm)[:, None]
    waterfalls = sum(len(p.waterfalls) + 1 for channel in policy.channels for p in channel.periods)
    order = np.argsort(-cpm, kind="stable")
    stays[order] &= stays[order].cumsum(axis=0) <= min(
        LIMITS.added_entries // max(waterfalls, 1), LIMITS.backfill_lines
    )

    return add_backfill(policy, [order[own[order]].tolist() for own in stays.T]), stays
