"""The three kinds of supply."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, StrictBool, StrictInt

from adalloc.limits import MAX_NAME_LENGTH, MAX_NUMBER, MAX_TABLE_ROWS
from adalloc.schema.base import Amount, Input, Name, Number, PerPeriod, Share, one_fault
from adalloc.schema.targeting import Targeting

MAX_IMPRESSIONS_PER_USER = 100_000
MAX_OBSERVED_PRICES = 10_000

Value = (
    str | StrictBool | Annotated[StrictInt, Field(ge=-int(MAX_NUMBER), le=int(MAX_NUMBER))] | Number
)
# Like `Name`, but with no Python validator: a table has millions of them.
FeatureName = Annotated[
    str,
    Field(max_length=MAX_NAME_LENGTH, pattern=r"\S"),
    one_fault(f"a feature's name has 1 to {MAX_NAME_LENGTH} characters, and is not blank"),
]
FeatureValues = Annotated[
    Value | list[Value | None] | None,
    one_fault(f"a feature holds text, a number up to {MAX_NUMBER:g}, or a list of those"),
]


def _has_users(shares: dict[int, float]) -> dict[int, float]:
    if not sum(shares.values()) > 0:
        raise ValueError("at least one share must be above zero")
    return shares


def _within_one(shares: dict[str, float]) -> dict[str, float]:
    if (total := sum(shares.values())) > 1 + 1e-6:
        raise ValueError(f"the shares add up to {total:.6g}, which is more than 1")
    return shares


ImpressionsPerUser = Annotated[
    dict[Annotated[int, Field(ge=1, le=MAX_IMPRESSIONS_PER_USER)], Amount],
    AfterValidator(_has_users),
]


class Row(Input):
    features: dict[FeatureName, FeatureValues] = Field(default_factory=dict)
    impressions: PerPeriod
    """One number for every period, or a list with one per period."""
    market_cpm: Amount | None = None
    """What its impressions earn unsold. Default: the problem's `market_cpm`."""


class ObservedPrice(Row):
    impressions: Annotated[Amount, Field(gt=0)]
    """So many impressions were seen at this price."""
    market_cpm: Amount


class _Supply(Input):
    impressions_per_user: ImpressionsPerUser | None = None
    """Impressions that a user sees in one period -> the share (or number) of such users."""
    mean_impressions_per_user_per_day: Annotated[Amount, Field(ge=1, le=1_000)] | None = None
    """For frequency caps, where nothing more is known of the users."""
    observed_prices: Annotated[list[ObservedPrice], Field(max_length=MAX_OBSERVED_PRICES)] = Field(
        default_factory=list
    )
    """What the market lately offered. It replaces the supply's own prices. A book sets it."""


class TableSupply(_Supply):
    kind: Literal["table"]
    rows: Annotated[list[Row], Field(max_length=MAX_TABLE_ROWS, fail_fast=True)]


class MarginalSupply(_Supply):
    kind: Literal["marginals"]
    impressions: PerPeriod
    features: dict[Name, Annotated[dict[str, Share], AfterValidator(_within_one)]] = Field(
        default_factory=dict
    )
    """Independent features. The share left over lacks the feature."""


class StoredSupply(_Supply):
    kind: Literal["stored"]
    id: Name
    """The id of an uploaded file."""
    span_days: Annotated[Amount, Field(gt=0)] | None = None
    """How many days of traffic the file holds. Needed when the file has no times."""
    market_prices: StrictBool = False
    """Whether unsold impressions earn what the file's revenue column says that they did."""
    direct_sales: Targeting = None
    """The file's rows whose revenue is no market price. They take the prices of the others."""


Supply = Annotated[TableSupply | MarginalSupply | StoredSupply, Field(discriminator="kind")]
