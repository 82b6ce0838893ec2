from datetime import date

import pytest

from adalloc.errors import InvalidInputError
from adalloc.files import BidSheetOptions, read_bids

SUPPLY = {
    "country": ["US", "CA", "GB", "TT"],
    "device": ["mobile", "desktop"],
    "section": ["sport", "news", "food & drink", "non-fiction"],
}


@pytest.fixture
def read(tmp_path):
    """Reads a sheet for a plan that begins on 1 February 2027."""

    def read(content, supply=SUPPLY, start=date(2027, 2, 1), book=None, **options):
        path = tmp_path / "bids"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_bids(path, BidSheetOptions(**options), supply=supply, start=start, book=book)

    return read


@pytest.fixture
def faults(read):
    def faults(content, **options):
        with pytest.raises(InvalidInputError) as caught:
            read(content, **options)
        return caught.value.faults

    return faults


@pytest.fixture
def bid(read):
    """The terms of a sheet of one line, from header -> cell."""

    def bid(cells, **options):
        rows = (["Line item", *cells], ["a", *cells.values()])
        (found,) = read("\n".join("\t".join(row) for row in rows), delimiter="tab", **options).bids
        return {term: value for term, value in found.items() if term != "id"}

    return bid
