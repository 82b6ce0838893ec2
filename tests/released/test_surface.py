"""A program written against a release keeps working. Never edit a release's file."""

from importlib import import_module
from pathlib import Path

import pytest

import adalloc
from adalloc import compiled
from adalloc.compiled import Instance
from tests.released.surface import broken, surface


@pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("*.txt")), ids=lambda p: p.stem
)
def test_all_that_a_release_offered_is_still_there(release):
    promises = release.read_text().splitlines()
    assert broken(promises, surface(promises)) == []


def test_moved_modules_give_the_same_objects_under_their_earlier_paths():
    from adalloc.book.resolve import on_supply  # isort: skip
    from adalloc.book import Book, __all__, resolve
    from adalloc.dispatch.dispatcher import Dispatcher

    assert (Book, resolve, Dispatcher) == (Instance, compiled.resolve, adalloc.Dispatcher)
    assert on_supply.__module__ == "adalloc.compiled.resolve"
    assert "Book" in __all__
    with pytest.raises(ModuleNotFoundError):
        import_module("adalloc.book.nothing_like_it")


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
