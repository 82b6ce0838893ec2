"""A bid and its terms."""

from collections.abc import Iterator
from math import isclose
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from adalloc.limits import MAX_NUMBER
from adalloc.schema.base import Amount, Count, Input, Moment, Name, PeriodSpan, Share
from adalloc.schema.creative import Creatives
from adalloc.schema.targeting import Targeting

EVEN_HEADROOM = 0.2
FRONT_LOAD = 0.25
"""It is a quarter ahead at half time: more than the headroom, so the first half must get more."""


class Guarantee(Input):
    """Either `impressions` or `clicks`."""

    impressions: Amount = 0
    """With `clicks`, the bid fills it in from its `ctr`."""
    clicks: Amount | None = None
    penalty_cpm: Amount = 0
    """What each thousand impressions short costs."""
    firm: StrictBool = False
    """It comes before every bid that is not firm, whatever the prices."""

    @model_validator(mode="after")
    def _has_a_goal(self) -> Self:
        if self.clicks is None and "impressions" not in self.model_fields_set:
            raise ValueError("`impressions` or `clicks` is required")
        return self


class Sponsorship(Input):
    """Paid by the bid's price, by `cost_per_day` or by `fee`."""

    share: Annotated[Share, Field(gt=0)]
    """Of all the traffic that the bid matches in its flight: 0.5 is half."""
    cost_per_day: Amount | None = None
    fee: Amount | None = None
    """For the whole flight."""


class FrequencyCap(Input):
    impressions: Annotated[Count, Field(ge=1)]
    """The most that one user sees."""
    per: Literal["hour", "day", "week", "flight"]


class Bonus(Input):
    impressions: Amount
    payment: Amount


class Pacing(Input):
    """Either `headroom`, or shares."""

    headroom: Amount | None = None
    """No day takes over (1 + headroom) x goal / the days on which the bid can serve."""
    front_load: Share = 0
    """With `headroom`: the flight's first half is paced this much faster, its second slower."""
    steady: StrictBool = False
    """With `headroom`: each day gets within that share of what is left / the days left."""
    min_share: Share | None = None
    """Each period in flight takes at least this share of what the bid gets in total."""
    max_share: Share | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.headroom is not None) == self.by_share:
            raise ValueError("pacing takes either `headroom`, or `min_share` and `max_share`")
        if self.front_load and self.by_share:
            raise ValueError("`front_load` goes with `headroom`, not with shares")
        if self.steady and (self.by_share or self.front_load):
            raise ValueError("`steady` goes with `headroom` alone")
        if self.max_share is not None and (self.min_share or 0) > self.max_share:
            raise ValueError("`min_share` is above `max_share`")
        return self

    @property
    def by_share(self) -> bool:
        return self.min_share is not None or self.max_share is not None


def _expand_shorthand(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    name = value.strip().casefold()
    if name not in ("steady", "even", "front_loaded"):
        raise ValueError(
            'pacing is "steady", "even", "front_loaded", {headroom}, or {min_share, max_share}'
        )
    front_load = FRONT_LOAD if name == "front_loaded" else 0.0
    return Pacing(headroom=EVEN_HEADROOM, front_load=front_load, steady=name == "steady")


class Representative(Input):
    features: Annotated[list[Name], Field(min_length=1, max_length=20)]
    tolerance: Amount = 0.1
    """How far each group's share of the delivery may stray, relative to its matching share."""


_TotalPath = Annotated[
    str,
    Field(
        pattern=r"^((guarantee/|max_)(impressions|clicks)|(campaign/)?budget"
        r"|bonuses/[0-9]{1,2}/impressions)$"
    ),
]


class OpeningBalance(Input):
    """What the bid delivered in its flight before `as_of`. It counts towards its goals and caps."""

    as_of: Moment
    impressions: Amount
    clicks: Amount | None = None
    spend: Amount | None = None
    deducted: Annotated[dict[_TotalPath, Amount], Field(max_length=110)] = Field(
        default_factory=dict
    )
    """What a sheet has already taken off each total, by its path. A book adds it back."""


class Bid(Input):
    id: Name
    external_id: Name | None = None
    """The ad server's own id for the line item. Newer sheets and reports are matched by it."""
    name: Name | None = None
    """The ad server's name for the line item, where that is not the `id`."""
    advertiser: Name | None = None
    campaign: Name | None = None
    targeting: Targeting = None
    cpm: Amount | None = None
    vcpm: Amount | None = None
    """The price of a thousand viewable impressions."""
    viewability: Share | None = None
    cpc: Amount | None = None
    ctr: Share | None = None
    cpa: Amount | None = None
    conversion_rate: Share | None = None
    """Conversions per impression."""
    periods: PeriodSpan | None = None
    """The flight as first and last period, inclusive."""
    start: Moment | None = None
    end: Moment | None = None
    """A date includes that day; 23:59 counts as midnight."""
    budget: Amount | None = None
    max_impressions: Amount | None = None
    max_clicks: Amount | None = None
    daily_budget: Amount | None = None
    daily_impressions: Amount | None = None
    """The most in one local day."""
    guarantee: Guarantee | None = None
    sponsorship: Sponsorship | None = None
    house: StrictBool = False
    """It pays nothing, and takes only impressions that would earn nothing."""
    bonuses: Annotated[list[Bonus], Field(max_length=100)] = Field(default_factory=list)
    pacing: Annotated[
        Pacing | None,
        BeforeValidator(
            _expand_shorthand,
            json_schema_input_type=Literal["steady", "even", "front_loaded"] | Pacing | None,
        ),
    ] = None
    representative: Representative | None = None
    frequency_cap: Annotated[Count, Field(ge=1)] | None = None
    """Impressions per user and period."""
    frequency_caps: Annotated[list[FrequencyCap], Field(max_length=10)] = Field(
        default_factory=list
    )
    """All of them hold, whatever the horizon's step."""
    opening_balance: OpeningBalance | None = None
    held: StrictBool = False
    """It is planned, so it keeps its supply, but a book does not serve it."""
    creatives: Creatives = Field(default_factory=list)
    """The bid wins only placements that take one of their sizes. With none it fits any size."""
    max_per_page: Annotated[Count, Field(ge=1)] | None = None
    """The most placements that it gets in one ad request."""
    exclusions: Annotated[list[Name], Field(max_length=20)] = Field(default_factory=list)
    """Two bids that share a label never share a page, unless they name the same `advertiser`."""
    roadblock: StrictBool = False
    """It wins all the placements of a page that it matches and fits, or none."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        for fault in (*self._price_faults(), *self._kind_faults()):
            raise ValueError(fault)
        if self.periods is not None and (self.start or self.end):
            raise ValueError("give the flight as `periods`, or as `start` and `end`, not both")
        if self.guarantee and self.guarantee.clicks is not None and self.ctr:
            given, needed = self.guarantee.impressions, self.guarantee.clicks / self.ctr
            if given and not isclose(given, needed):
                raise ValueError("a guarantee is in `impressions` or in `clicks`, not both")
            if needed > MAX_NUMBER:
                raise ValueError(f"at this `ctr` the clicks need over {MAX_NUMBER:g} impressions")
            self.guarantee = self.guarantee.model_copy(update={"impressions": needed})
        return self

    def _price_faults(self) -> Iterator[str]:
        prices = _given(self, "cpm", "vcpm", "cpc", "cpa")
        flat = _given(self.sponsorship, "cost_per_day", "fee")
        if len(flat + (prices if self.price or not flat else [])) > 1:
            yield f"a bid has one price, but this has {' and '.join(prices + flat)}"
        counts_clicks = bool(_given(self, "max_clicks") + _given(self.guarantee, "clicks"))
        if counts_clicks and not self.ctr:
            yield "a goal or cap in clicks needs a `ctr` above 0, such as 0.002"
        for price, rate in (("vcpm", "viewability"), ("cpc", "ctr"), ("cpa", "conversion_rate")):
            if len(_given(self, price, rate)) == 1 and not (rate == "ctr" and counts_clicks):
                yield f"`{price}` and `{rate}` go together"

    def _kind_faults(self) -> Iterator[str]:
        steered = [t for t in ("guarantee", "bonuses", "representative") if getattr(self, t)]
        if self.sponsorship and (clash := steered + ["pacing"] * bool(self.pacing)):
            yield f"a sponsorship takes its share of the traffic as it comes; remove `{clash[0]}`"
        if self.house and (self.price or self.sponsorship):
            yield "a house ad pays nothing; remove its price or sponsorship, or `house`"
        if self.house and steered:
            yield f"a house ad takes only what is left over; remove `{steered[0]}`, or `house`"
        if self.roadblock and self.max_per_page:
            yield "a roadblock takes every placement that it fits; remove `max_per_page`"

    @property
    def most_impressions(self) -> float | None:
        """The lower of `max_impressions` and what `max_clicks` takes."""
        for_clicks = (
            self.max_clicks / self.ctr if self.max_clicks is not None and self.ctr else None
        )
        return min((n for n in (self.max_impressions, for_clicks) if n is not None), default=None)

    @property
    def price(self) -> float:
        """Returns what one impression pays."""
        if self.cpm is not None:
            return self.cpm / 1000
        return (
            (self.vcpm or 0) * (self.viewability or 0) / 1000
            + (self.cpc or 0) * (self.ctr or 0)
            + (self.cpa or 0) * (self.conversion_rate or 0)
        )


def _given(terms: Input | None, *names: str) -> list[str]:
    return [name for name in names if getattr(terms, name, None) is not None]
