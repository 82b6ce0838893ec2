"""What an ad server reads: the channels, and the policy that dispatches them."""

from collections.abc import Iterable
from typing import Any, Literal, get_args

from pydantic import Field

from adalloc.limits import MAX_NUMBER
from adalloc.schema.base import Output
from adalloc.schema.bid import Bid
from adalloc.schema.steering import Steering
from adalloc.targeting import Node

POLICY_FORMAT = 1
PRICED_FORMAT = 2
"""For a policy that format 1's rule would follow wrongly: its lines yield to a higher market price,
or have frequency caps that do not count by the period."""

Window = Literal["hour", "day", "week", "flight"]
WINDOWS: tuple[Window, ...] = get_args(Window)
"""Each lies within the next."""
Priority = Literal["sponsorship", "firm", "price", "house"]
UNBEATEN = MAX_NUMBER
"""The rule compares only prices, so a policy gives this `cpm` to a line that yields to none."""
Caps = dict[str, int]
"""Window -> the most impressions that a user sees in it."""


def _absent(value: object) -> bool:
    return value is None


class ChannelPeriod(Output):
    impressions: float
    floor_cpm: float
    """The marginal value of one more impression, per thousand."""
    fractions: dict[str, float]
    """Bid id -> the share of the channel that goes to the bid."""
    unpaid: float = Field(default=0, exclude_if=lambda share: not share)
    """The share that bids are served past their caps, by the noise of a sample or of users."""


class Channel(Output):
    id: str
    targeting: Node | None
    description: str
    short_targeting: Node | None = None
    """`description` as a tree. It leaves out the tests that decide nothing on this supply."""
    periods: list[ChannelPeriod]


class Channels(Output):
    format: int = 1
    channels: list[Channel]
    first_period: int = 0
    """The periods before it were over when the plan was made."""
    delivered: dict[str, list[float]] = Field(default_factory=dict)
    """Bid id -> what it had by period before the plan, which no channel's fractions include."""


class LineCap(Output):
    impressions: int
    per: Window


class Line(Output):
    """A bid, or a part of a bid's targeting."""

    bid: str
    targeting: Node | None = None
    frequency_cap: int | None = Field(default=None, exclude_if=_absent)
    """Impressions per user and period."""
    frequency_caps: list[LineCap] | None = Field(default=None, exclude_if=_absent)
    """Those of other windows."""
    cpm: float | None = Field(default=None, exclude_if=_absent)
    """What it is worth, where a waterfall does not say."""
    priority: Priority | None = Field(default=None, exclude_if=_absent)
    """Its bid's tier, unless that is `price`. The rule does not need it."""


class Waterfall(Output):
    fraction: float
    lines: list[int]
    rates: list[float] | None = Field(default=None, exclude_if=_absent)
    """Each line's chance of taking an impression that reaches it. Absent means all 1."""
    cpms: list[float] | None = Field(default=None, exclude_if=_absent)
    """What each line is worth here: it wins only where the market pays less."""


class PolicyPeriod(Output):
    waterfalls: list[Waterfall]
    spare: list[int] = Field(default_factory=list)
    spare_cpms: list[float] | None = Field(default=None, exclude_if=_absent)
    market_cpm: float | None = Field(default=None, exclude_if=_absent)
    """The mean market price, assumed for an impression that comes with none."""


class PolicyChannel(Output):
    id: str
    targeting: Node | None = None
    periods: list[PolicyPeriod]


class Policy(Output):
    format: int = POLICY_FORMAT
    timezone: str
    derived_features: list[str] = Field(default_factory=list)
    period_starts: list[str]
    end: str
    lines: list[Line]
    channels: list[PolicyChannel]
    stops: dict[str, float] | None = Field(default=None, exclude_if=_absent)
    """Bid id -> the total count at which to exclude it, in a plan that gets ahead of its goals."""
    steering: Steering | None = Field(default=None, exclude_if=_absent)


def caps_by_window(holders: Iterable[Bid | Line], step: str) -> Caps:
    """Without those that a longer window's cap implies. `step` is the length of a period."""
    given: list[tuple[str, int]] = []
    for holder in holders:
        given += [(cap.per, cap.impressions) for cap in holder.frequency_caps or ()]
        given += [] if holder.frequency_cap is None else [(step, holder.frequency_cap)]
    caps: Caps = {}
    for window, most in sorted(given, key=lambda cap: (-WINDOWS.index(cap[0]), cap[1])):
        if all(most < longer for longer in caps.values()):
            caps[window] = most
    return caps


def cap_fields(bid: Bid, step: str) -> dict[str, Any]:
    """Those of a line that serves the bid."""
    caps = caps_by_window([bid], step)
    others = [LineCap(impressions=caps[w], per=w) for w in WINDOWS if w in caps and w != step]
    return {"frequency_cap": caps.get(step), "frequency_caps": others or None}


def frequency_caps(policy: Policy, step: str) -> dict[str, Caps]:
    """Bid id -> its caps, which hold for all of the bid's lines."""
    capped: dict[str, list[Line]] = {}
    for line in policy.lines:
        if line.frequency_cap is not None or line.frequency_caps:
            capped.setdefault(line.bid, []).append(line)
    return {bid: caps_by_window(lines, step) for bid, lines in capped.items()}
