"""Loading the optimiser, which takes longer than a small problem does to solve."""

import contextlib
import gc
import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from types import ModuleType

_UNUSED_BY_PYOMO = ("scipy.stats", "scipy.integrate", "scipy.spatial")


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Pauses the garbage collector while making what lives until the command ends."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextlib.contextmanager
def on_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Calls `tell` once, when the first kernel is not found in the cache."""
    from numba.core import event

    class First(event.Listener):
        told = False

        def on_start(self, _: object) -> None:
            if not self.told:
                self.told = True
                tell()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", First()):
        yield


def import_pyomo() -> None:
    """Imports Pyomo without the half of SciPy that it loads in advance. SciPy loads that on use."""
    absent = [name for name in _UNUSED_BY_PYOMO if name not in sys.modules]
    import_module("scipy")
    sys.modules.update({name: ModuleType(name) for name in absent})
    try:
        import_module("pyomo.common.dependencies")
    finally:
        for name in absent:
            del sys.modules[name]
