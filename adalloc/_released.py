"""Import paths of earlier releases, which re-export what has moved. New code uses none of them."""

import sys
from dataclasses import dataclass
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

MOVED = {
    "adalloc.book": ["adalloc.compiled"],
    "adalloc.book.book": ["adalloc.compiled.instance"],
    "adalloc.book.outlook": ["adalloc.supply.outlook"],
    "adalloc.book.vocabulary": ["adalloc.supply.vocabulary"],
    "adalloc.dispatch": ["adalloc.serving"],
    "adalloc.dispatch.simulation": ["adalloc.simulation.comparison", "adalloc.simulation.logs"],
    "adalloc.dispatch.decider": ["adalloc.serving.dispatcher"],
    "adalloc.dispatch.steering": ["adalloc.serving.pacing"],
    "adalloc.dispatch.steering.steerer": ["adalloc.serving.steerer"],
    "adalloc.running": ["adalloc.books"],
}
"""Each earlier module, and those that now hold its names. Submodules move with their package."""
RENAMED = {
    "Book": "Instance",
    "Favour": "PriorityWeight",
    "Outlook": "Projection",
    "Standing": "BookStatus",
    "added": "sum_counts",
    "standing_of": "review_book",
    "totals": "sum_by_bid",
}


@dataclass(frozen=True)
class Market:
    """It stands in for `adalloc.engine.terms.TermInputs`, whose `instance` was named `book`."""

    book: Any
    lines: Any
    matching: Any
    supply: float
    margin: Any
    frequency_limit: Any

    @property
    def instance(self) -> Any:
        return self.book


def _find_homes(name: str) -> list[str]:
    if name in MOVED:
        return MOVED[name]
    package, _, module = name.rpartition(".")
    homes = [f"{home}.{module}" for home in _find_homes(package)] if package else []
    return [home for home in homes if find_spec(home)]


class _ReExport(ModuleType):
    def __getattr__(self, name: str) -> Any:
        for home in map(import_module, _find_homes(self.__name__)):
            if name == "__all__" and hasattr(home, name):
                earlier = {new: old for old, new in RENAMED.items()}
                return [earlier.get(each, each) for each in home.__all__]
            for spelling in (name, RENAMED.get(name, name)):
                if hasattr(home, spelling):
                    return getattr(home, spelling)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing a submodule must not hide a function of the same name.
        if not (isinstance(value, _ReExport) and callable(getattr(self, name, None))):
            super().__setattr__(name, value)


class _Importer(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _find_homes(name) else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _ReExport(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """There is nothing to run, since each name is looked up when it is used."""


def install() -> None:
    sys.meta_path.insert(0, _Importer())
