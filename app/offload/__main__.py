"""The other side of `app.offload.pool`."""

import contextlib
import gc
import os
import signal
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import orjson

import adalloc
from adalloc.store.failures import RefusedError
from app.books.editing import BookEdits
from app.books.reading import BookReadings
from app.books.reporting import BookReports
from app.offload.forecasts import Forecasts
from app.offload.serving import ServingTasks
from app.offload.tasks import Tasks
from app.settings import Settings
from worker.logs import configure_logs
from worker.process import Child, Send, die_with

TASK_SECONDS = 600
PERFORMERS = (Tasks, Forecasts, BookEdits, BookReadings, BookReports, ServingTasks)
"""A task is a method of one of these."""


def main() -> None:
    die_with(os.getppid())
    # The API ends this process once it has drained.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a library's print cannot garble a reply
    settings = Settings.load()
    configure_logs("api", settings)
    performers = [performer(settings) for performer in PERFORMERS]
    adalloc.validate(adalloc.example())  # builds the parsers once, for every fork to share
    gc.freeze()
    for line in sys.stdin.buffer:
        request = orjson.loads(line)
        if request["payload"]:
            request["arguments"]["payload"] = sys.stdin.buffer.read(request["payload"])
        work = partial(_perform, performers, request)
        try:
            with Child(work, seconds=TASK_SECONDS, memory_mb=settings.job_memory_mb) as child:
                outcome, data = b"answer", child.answer()
        except RefusedError as error:
            outcome, data = b"failure", error.failure.model_dump_json().encode()
        replies.write(b"%s %d\n%s" % (outcome, len(data), data))
        replies.flush()


def _perform(performers: Sequence[object], request: dict[str, Any], send: Send) -> None:
    gc.disable()  # Parsing makes millions of objects and no cycles, and the process soon ends.
    (performer,) = (each for each in performers if hasattr(each, request["task"]))
    send("answer", getattr(performer, request["task"])(**request["arguments"]))


if __name__ == "__main__":
    with contextlib.suppress(BrokenPipeError):  # The API died while this process was starting.
        main()
