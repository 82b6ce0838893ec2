"""What runs inside a job's or a quote's process. It never touches the store."""

import gzip
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

import orjson

from adalloc import pageviews
from adalloc.books.page_sample import PageSample
from adalloc.books.traffic import seen_in
from adalloc.files.advice import switch_advice
from adalloc.pageviews.quoting import quote_pages
from adalloc.schema import Channels, Plan, Policy, Problem, Progress, Result, parse_problem
from adalloc.store.records import PARTS, Document, Part
from adalloc.supply.files import UploadedSupply
from worker.process import Send


@dataclass(frozen=True)
class Inputs:
    """As they are stored. Only the forked process unpacks them, so the worker stays small."""

    problem: bytes
    supply: bytes | None
    result: Mapping[Part, Document] | None
    """The result to start from, or to quote against."""
    traffic: Sequence[bytes] = ()
    until: float = 0
    """What a book's decisions showed before this moment joins the supply's history."""
    sample: Sequence[bytes] = ()
    """It holds a book's page views."""

    def unpack(self) -> tuple[Problem, UploadedSupply | None]:
        problem = parse_problem(orjson.loads(gzip.decompress(self.problem)))
        supply = UploadedSupply.from_bytes(self.supply) if self.supply else None
        if supply and self.traffic:
            until = datetime.fromtimestamp(self.until, UTC)
            supply = supply.joined(seen_in(self.traffic), problem.horizon, until)
        return problem, supply

    def earlier(self) -> Result | None:
        if self.result is None:
            return None
        return Result(
            plan=Plan.model_validate_json(self.result["plan"].json()),
            channels=Channels.model_validate_json(self.result["channels"].json()),
            policy=Policy.model_validate_json(self.result["policy"].json()),
        )


def solve(inputs: Inputs, warnings: list[str], stop: Callable[[], bool], send: Send) -> None:
    (problem, supply), report = inputs.unpack(), partial(send_progress, send)
    earlier = inputs.earlier()
    result = pageviews.solve(
        problem, supply=supply, warm_start=earlier, on_progress=report, stop=stop
    )
    send_result(send, problem, result, warnings)


def send_progress(send: Send, progress: Progress) -> None:
    send("progress", progress.model_dump_json().encode())


def send_result(send: Send, problem: Problem, result: Result, warnings: list[str]) -> None:
    """`warnings` join the plan's."""
    plan = result.plan
    advice = switch_advice(problem, plan)
    plan.warnings = list(dict.fromkeys([*advice, *warnings, *plan.warnings]))
    for part in PARTS:
        document = Document.of(getattr(result, part))
        send(part, document.gzipped)
        send(f"{part}:digest", document.digest.encode())
    last = Progress(
        stage="done", value=plan.value, bound=plan.upper_bound, gap=plan.gap, seconds=plan.seconds
    )
    send("last", last.model_dump_json().encode())
    send("stopped_by", plan.stopped_by.encode())


def quote(inputs: Inputs, request: bytes, send: Send) -> None:
    (problem, supply), result = inputs.unpack(), inputs.earlier()
    assert result is not None
    seen = PageSample(inputs.sample).as_page_views(problem.horizon.zone, inputs.until)
    answer = quote_pages(problem, result, orjson.loads(request), supply, seen)
    send("answer", answer.model_dump_json().encode())
