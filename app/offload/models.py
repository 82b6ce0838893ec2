"""The shapes of the requests and replies about files: supplies and bid sheets."""

from datetime import date, datetime
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field

from adalloc.files import BidSheet, BidSheetOptions
from adalloc.schema import Horizon
from adalloc.schema.base import Name, Output
from adalloc.store.records import SupplyRecord
from adalloc.supply.files import Reading, ReadOptions

Zone = Annotated[Name, AfterValidator(Horizon._known_zone)]


class UploadParameters(ReadOptions):
    name: Name | None = None
    """What to call the file. Default: its name in a multipart upload."""


class Supply(Reading):
    id: str
    created_at: datetime

    @classmethod
    def of(cls, record: SupplyRecord) -> Self:
        return cls.model_validate(
            record.reading | {"id": record.id, "created_at": record.created_at}
        )


class SupplyList(Output):
    supplies: list[Supply]


class SupplyValues(Output):
    feature: str
    values: list[str]
    """All of them: the commonest first, then the others by name."""


class BidSheetParameters(BidSheetOptions):
    supply: Name | None = None
    """A stored supply. Its features tell targeting columns, and its dates help with the horizon."""
    timezone: Zone = "UTC"
    """The zone of the suggested horizon."""
    start: Annotated[date, Field(ge=date(1971, 1, 1), le=date(8999, 1, 1))] | None = None
    """The first day to plan, if not today. Flights that began before it are under way."""
    book: Name | None = None
    """The book that the sheet is for. Its lines take the ids of the book's, and whole goals."""


class BidSheetReply(BidSheet):
    horizon: dict[str, Any]
    """A horizon that covers what is left of the bids' flights."""
