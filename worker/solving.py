"""What runs inside a job's or a quote's process. It never touches the store."""

import gzip
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import orjson

from adalloc import engine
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

    def unpack(self) -> tuple[Problem, UploadedSupply | None, Result | None]:
        problem = parse_problem(orjson.loads(gzip.decompress(self.problem)))
        supply = UploadedSupply.from_bytes(self.supply) if self.supply else None
        if self.result is None:
            return problem, supply, None
        result = Result(
            plan=Plan.model_validate_json(self.result["plan"].json()),
            channels=Channels.model_validate_json(self.result["channels"].json()),
            policy=Policy.model_validate_json(self.result["policy"].json()),
        )
        return problem, supply, result


def solve(inputs: Inputs, stop: Callable[[], bool], send: Send) -> None:
    def report(progress: Progress) -> None:
        send("progress", progress.model_dump_json().encode())

    problem, supply, earlier = inputs.unpack()
    result = engine.solve(problem, supply=supply, warm_start=earlier, on_progress=report, stop=stop)
    plan = result.plan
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
    problem, supply, result = inputs.unpack()
    assert result is not None
    answer = engine.quote(problem, result, orjson.loads(request), supply=supply)
    send("answer", answer.model_dump_json().encode())
