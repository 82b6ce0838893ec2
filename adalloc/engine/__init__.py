"""A problem in; a plan, its channels and a policy out.

Importing it compiles the kernels, or loads them from numba's cache. Those for frequency caps wait
for `prepare`, or for the first problem that has such a cap.
"""

from importlib import import_module

from threadpoolctl import threadpool_limits

from adalloc.engine.quoting import quote
from adalloc.engine.solving import solve
from adalloc.engine.users import compile_kernels
from adalloc.threads import use_threads

__all__ = ["prepare", "quote", "solve"]


def prepare(threads: int | None = None) -> None:
    """Loads all that a solve needs, without solving, so that it is safe to fork afterwards."""
    import_module("scipy.stats.qmc")
    compile_kernels()
    if threads is not None:
        use_threads(threads)
        threadpool_limits(threads)
