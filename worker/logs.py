"""One line per event on stderr: JSON, or text where a person is watching."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

from redis.exceptions import AuthenticationError, ResponseError

from adalloc.store.failures import Failure, store_words
from worker.settings import WorkerSettings

_logger = logging.getLogger("adalloc")


def log(event: str, *, level: int = logging.INFO, trace: bool = False, **fields: Any) -> None:
    """`trace` adds the exception being handled."""
    _logger.log(level, event, exc_info=trace or None, extra={"fields": fields})


def explain(error: BaseException, **fields: Any) -> Failure:
    """Returns what a user may be told of the exception being handled, and logs the rest."""
    failure = Failure.of(error)
    if failure.kind == "internal":
        log("unexpected error", level=logging.ERROR, trace=True, **fields)
    elif failure.kind == "unavailable" and isinstance(error, ResponseError | AuthenticationError):
        log(failure.detail, level=logging.ERROR, store_said=store_words(error), **fields)
    return failure


def configure_logs(part: str, settings: WorkerSettings) -> None:
    as_text = settings.log_format == "text" or (
        settings.log_format == "auto" and sys.stderr.isatty()
    )
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(part, as_text))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    _logger.setLevel(settings.log_level.upper())


class _Formatter(logging.Formatter):
    def __init__(self, part: str, as_text: bool) -> None:
        super().__init__()
        self._part = part
        self._as_text = as_text

    def format(self, record: logging.LogRecord) -> str:
        fields = {k: v for k, v in getattr(record, "fields", {}).items() if v is not None}
        trace = self.formatException(record.exc_info) if record.exc_info else None
        time = datetime.fromtimestamp(record.created, UTC)
        if self._as_text:
            # JSON escapes keep users' control characters away from the terminal.
            pairs = "".join(f" {name}={json.dumps(v, default=str)}" for name, v in fields.items())
            line = f"{time.astimezone():%H:%M:%S} {self._part}: {record.getMessage()}{pairs}"
            return f"{line}\n{trace}" if trace else line
        head = {
            "time": time.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "part": self._part,
            "pid": record.process,
            "event": record.getMessage(),
        }
        return json.dumps(head | fields | ({"trace": trace} if trace else {}), default=str)
