"""What an ad server reads: the channels, and the policy that dispatches them."""

from pydantic import Field

from adalloc.schema.base import Output
from adalloc.schema.steering import Steering
from adalloc.targeting import Node

POLICY_FORMAT = 1
PRICED_FORMAT = 2
"""For a policy whose deliveries are right only if each line yields to a higher market price."""


def _absent(value: object) -> bool:
    return value is None


class ChannelPeriod(Output):
    impressions: float
    floor_cpm: float
    """The marginal value of one more impression, per thousand."""
    fractions: dict[str, float]
    """Bid id -> the share of the channel that goes to the bid."""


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


class Line(Output):
    """A bid, or a part of a bid's targeting."""

    bid: str
    targeting: Node | None = None
    frequency_cap: int | None = Field(default=None, exclude_if=_absent)
    cpm: float | None = Field(default=None, exclude_if=_absent)
    """What it is worth, where a waterfall does not say."""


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


def frequency_caps(policy: Policy) -> dict[str, int]:
    """Bid id -> its cap, which holds for all of the bid's lines."""
    caps: dict[str, int] = {}
    for line in policy.lines:
        if line.frequency_cap is not None:
            caps[line.bid] = min(line.frequency_cap, caps.get(line.bid, line.frequency_cap))
    return caps
