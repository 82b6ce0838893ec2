"""Bit operations for compiled code, and the decorator that all kernels share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from adalloc.engine.kernels.caching import KernelCache

Indexes = NDArray[np.int32]
Function = TypeVar("Function", bound=Callable[..., Any])

WORD = 64
ONE = np.uint64(1)


def kernel(signature: str, *, inner: bool = False) -> Callable[[Function], Function]:
    """Compiles at import, so that a worker has its kernels before it takes a job.

    Kernels release the GIL and run on plain threads, which unlike numba's own survive a fork.
    An `inner` one can make no arrays, and so is spared counting references to those that it uses.
    """
    options = {
        "nogil": True,
        "forceinline": inner,
        "_nrt": not inner,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "nsz"},
    }

    def compiled(function: Function) -> Function:
        dispatcher = cast("Any", numba.njit)(**options)(function)
        if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
            dispatcher._cache = KernelCache(function)
            dispatcher.compile(signature)
            dispatcher.disable_compile()
        return cast("Function", dispatcher)

    return compiled


def _popcount(_: Any, word: Any) -> Any:
    return numba.int64(word), lambda context, builder, signature, args: builder.ctpop(args[0])


def _lowest_bit(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(numba.boolean, True))

    return numba.int64(word), generate


popcount: Callable[[Any], int] = cast("Any", intrinsic)(_popcount)
lowest_bit: Callable[[Any], int] = cast("Any", intrinsic)(_lowest_bit)
