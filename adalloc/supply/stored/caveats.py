"""What the user should know of how a stored supply relates to a horizon."""

from collections.abc import Iterator, Mapping

import numpy as np

from adalloc.arrays import Floats
from adalloc.clock import STEP_HOURS
from adalloc.forecast.history import History
from adalloc.forecast.timeline import Timeline
from adalloc.schema import Horizon
from adalloc.schema.notice import warning
from adalloc.supply.reports.users import WHOLE_FILE, Shares, thin

STALE_DAYS = 90
"""After a season, a usual week is no longer the same."""


def coverage(
    horizon: Horizon, timeline: Timeline, history: History, by_slot: Floats
) -> Iterator[str]:
    first, after = (
        timeline.unit_of(horizon.boundaries[i].astimezone(horizon.zone)) for i in (0, -1)
    )
    units = np.arange(first, max(after, first + 1))
    own = int(timeline.find(units)[1].sum())
    if own == len(units):
        return
    yield from history.without_odd_days(by_slot).warnings
    if own and len(units) - own >= timeline.per_day:
        yield warning(
            "horizon_partly_covered",
            f"The supply file covers {own / len(units):.0%} of the horizon; the rest is"
            " forecast from the file's usual week.",
        )
    cells = np.unique(history.cells)
    hours = len(np.unique(cells % timeline.per_day))
    weekdays = len(np.unique(cells // timeline.per_day))
    if hours < timeline.per_day:
        yield warning(
            "history_incomplete",
            f"The supply file has {hours} of the day's 24 hours; the others get their mean.",
        )
    if weekdays < 7 and history.has_weekdays:
        yield warning(
            "history_incomplete",
            f"The supply file has {weekdays} of the week's 7 days; the others get their mean.",
        )
    age = (first - timeline.units[-1]) // timeline.per_day
    if age > STALE_DAYS:
        yield warning(
            "history_stale", f"The supply file ends {age:,} days before the horizon starts."
        )


def per_user(
    by_step: Mapping[str, Mapping[str, float]], file_hours: float, horizon: Horizon
) -> tuple[Shares | None, list[str]]:
    """Returns the distribution for the horizon's step, and a warning if it had to be estimated."""
    if not by_step:
        return None, []
    hours = {step: float(STEP_HOURS[step]) for step in by_step if step != WHOLE_FILE}
    hours[WHOLE_FILE] = file_hours
    wanted = STEP_HOURS[horizon.step]
    longer = [step for step in hours if hours[step] >= wanted]
    step = min(longer, key=lambda step: hours[step]) if longer else WHOLE_FILE
    shares = {int(visits): share for visits, share in by_step[step].items()}
    if hours[step] == wanted:
        return shares, []
    if longer:
        return thin(shares, wanted / hours[step]), [
            warning(
                "user_visits_assumed",
                f"The supply file does not count users by the {horizon.step}, so frequency caps are"
                " planned as if each user's impressions came at random times.",
            )
        ]
    return shares, [
        warning(
            "user_visits_assumed",
            f"The supply file is shorter than one {horizon.step}, so frequency caps are planned on"
            " fewer impressions per user than there will be.",
        )
    ]
