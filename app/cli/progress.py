"""A solve that shows how it is going, and that Ctrl-C ends early without losing the plan."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from adalloc.schema import Progress, Result
from app.cli.inputs import Inputs
from app.cli.loading import import_pyomo, on_compiling, without_collection
from app.cli.terminal import console

LOG_EVERY = 5.0
"""This many seconds pass between lines, where there is no terminal to redraw."""
COMPILING = "Compiling the optimiser, which takes up to a minute. Later runs skip this."


def solve_with_progress(inputs: Inputs, warm_start: Result | None = None) -> Result:
    """Progress goes to standard error."""
    screen = console(stderr=True)
    logged = Progress(stage="")
    with ExitStack() as stack:
        status = stack.enter_context(screen.status("Loading the optimiser"))
        with without_collection():
            # Also during the solve, since the kernels for frequency caps wait for their first use.
            stack.enter_context(on_compiling(lambda: screen.print(COMPILING, soft_wrap=True)))
            import_pyomo()
            from adalloc import pageviews

        with _interruption() as interrupted:

            def show(progress: Progress) -> None:
                nonlocal logged
                hint = (
                    "finishing the best plan so far" if interrupted.is_set() else "Ctrl-C keeps it"
                )
                status.update(f"{_line(progress)}  ({hint})")
                is_news = (
                    progress.stage != logged.stage or progress.seconds >= logged.seconds + LOG_EVERY
                )
                if is_news and not screen.is_terminal:
                    screen.print(_line(progress), soft_wrap=True)
                    logged = progress

            return pageviews.solve(
                inputs.problem,
                supply=inputs.supply,
                warm_start=warm_start,
                on_progress=show,
                stop=interrupted.is_set,
            )


def _line(progress: Progress) -> str:
    figures = (
        ("value", progress.value, ",.2f"),
        ("bound", progress.bound, ",.2f"),
        ("gap", progress.gap, ".2%"),
    )
    known = [f"{name} {value:{style}}" for name, value, style in figures if value is not None]
    return "  ".join([f"{progress.seconds:5.1f} s", progress.stage, *known])


@contextmanager
def _interruption() -> Iterator[threading.Event]:
    """Yields a flag that the first Ctrl-C sets. A second one stops the command as usual."""
    interrupted = threading.Event()

    def note(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, before)
