"""Where compiled kernels are kept between runs.

numba's own cache refuses a folder that it cannot write to, even to read it, and raises if it finds
no other. That is the lot of an image run under another user id, or with a read-only root.
"""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from zlib import crc32

from numba.core import caching, config

_numba: Any = caching  # It has no annotations.
_SHARED_SOURCE = [
    crc32(Path(__file__).with_name(f"{name}.py").read_bytes())
    for name in ("bits", "lanes", "stock")
]
"""These are compiled into other files' kernels, while numba watches only a kernel's own file."""


def _cache_in(locator: Any) -> Any:
    """Returns numba's cache, held to one of its folders, whether or not that can be written to."""
    changes = {
        "from_function": classmethod(type.__call__),
        "get_source_stamp": lambda self: (locator.get_source_stamp(self), _SHARED_SOURCE),
    }
    unchecked = type(locator.__name__, (locator,), changes)
    impl = type("Impl", (_numba.CompileResultCacheImpl,), {"_locator_classes": [unchecked]})
    return type("Cache", (_numba.FunctionCache,), {"_impl_class": impl})


_CHOSEN = _cache_in(_numba.UserProvidedCacheLocator)
_USUAL = [_cache_in(_numba.InTreeCacheLocator), _cache_in(_numba.UserWideCacheLocator)]


class KernelCache(caching.NullCache):
    """Of NUMBA_CACHE_DIR, `__pycache__` and the user's cache folder, it writes to the first that it
    can, and reads those before it too. With none, each run compiles."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._caches = []
        for kind in [_CHOSEN, *_USUAL] if vars(config)["CACHE_DIR"] else _USUAL:
            with contextlib.suppress(OSError):
                self._caches.append(cache := kind(function))
                cache._impl.locator.ensure_cache_path()
                break

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for cache in self._caches:
            with contextlib.suppress(OSError):
                if (compiled := cache.load_overload(sig, target_context)) is not None:
                    return compiled
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        for cache in self._caches[-1:]:
            with contextlib.suppress(OSError):
                cache.save_overload(sig, cres)
