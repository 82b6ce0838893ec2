"""A program written against a release keeps working. Never edit a release's file."""

from pathlib import Path

import pytest

from tests.released.surface import surface


@pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("*.txt")), ids=lambda p: p.stem
)
def test_all_that_a_release_offered_is_still_there(release):
    assert sorted(set(release.read_text().splitlines()) - surface()) == []
