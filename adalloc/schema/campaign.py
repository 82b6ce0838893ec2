"""A campaign: terms that tie bids together."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from adalloc.schema.base import Amount, Input, Name, Number, PeriodSpan


def _require_range(low: float | None, high: float | None) -> None:
    if low is None and high is None:
        raise ValueError("give `min`, `max` or both")
    if low is not None and high is not None and low > high:
        raise ValueError("`min` is above `max`")


class Ratio(Input):
    """`bid` gets between `min` and `max` times the impressions that `to` gets."""

    bid: Name
    to: Name
    min: Annotated[Amount, Field(le=1e6)] | None = None
    max: Annotated[Amount, Field(le=1e6)] | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        _require_range(self.min, self.max)
        if self.bid == self.to:
            raise ValueError("a ratio ties two different bids")
        return self


class CampaignBonus(Input):
    thresholds: Annotated[dict[Name, Amount], Field(min_length=1)]
    """Bid id -> impressions. The bonus pays only if every bid reaches its threshold."""
    payment: Amount


class Variable(Input):
    id: Name
    kind: Literal["binary", "continuous"] = "binary"
    min: Number = 0
    max: Number = 1
    value: Number = 0
    """What one unit of the variable adds to the plan's value."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        _require_range(self.min, self.max)
        if self.kind == "binary" and not {self.min, self.max} <= {0, 1}:
            raise ValueError('a binary variable is 0 or 1; for a range use kind "continuous"')
        return self


class Addend(Input):
    """A coefficient times either a bid's impressions or one of the campaign's variables."""

    bid: Name | None = None
    periods: PeriodSpan | None = None
    """Count the bid's impressions in these periods only, first and last inclusive."""
    variable: Name | None = None
    coefficient: Number = 1

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if (self.bid is None) == (self.variable is None):
            raise ValueError("give either `bid` or `variable`")
        if self.variable is not None and self.periods is not None:
            raise ValueError("`periods` goes with `bid`, not with `variable`")
        return self


class Constraint(Input):
    """A hard term: `min` <= the sum <= `max`."""

    id: Name | None = None
    sum: Annotated[list[Addend], Field(min_length=1)]
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        _require_range(self.min, self.max)
        return self


class Campaign(Input):
    id: Name
    budget: Amount | None = None
    """Shared by the per-impression spend of the campaign's bids."""
    ratios: list[Ratio] = Field(default_factory=list)
    bonuses: list[CampaignBonus] = Field(default_factory=list)
    variables: list[Variable] = Field(default_factory=list)
    constraints: list[Constraint] = Field(default_factory=list)

    def bids_named(self) -> set[str]:
        """Returns the bids that its ratios, bonuses and constraints speak of."""
        named = {bid for ratio in self.ratios for bid in (ratio.bid, ratio.to)}
        named.update(bid for bonus in self.bonuses for bid in bonus.thresholds)
        named.update(a.bid for rule in self.constraints for a in rule.sum if a.bid is not None)
        return named
