"""A program written against a release keeps working. Never edit a release's file."""

from pathlib import Path

import pytest

from tests.released.surface import broken, surface


@pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("*.txt")), ids=lambda p: p.stem
)
def test_all_that_a_release_offered_is_still_there(release):
    assert broken(release.read_text().splitlines(), surface()) == []


@pytest.mark.parametrize(
    ("was", "now", "holds"),
    [
        ("schema Bid needs ['id', 'cpm']", "schema Bid needs ['id']", True),
        ("schema Bid needs ['id']", "schema Bid needs ['cpm', 'id']", False),
        ("schema Bid needs ['id']", "schema Offer needs []", False),
        ("python f needs ['a', 'b']", "python f needs ['b']", False),
    ],
)
def test_a_field_may_become_optional_but_never_required(was, now, holds):
    assert broken([was], {now}) == ([] if holds else [was])
