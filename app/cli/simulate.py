"""`adalloc simulate`: a policy beside the usual alternatives, on the same traffic."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_origin

import typer

from adalloc.errors import Fault, InvalidInputError
from app.cli.flags import Flags, with_flags
from app.cli.terminal import console, printable

if TYPE_CHECKING:
    from adalloc.schema import Horizon, Policy
    from adalloc.supply.files import UploadedSupply


@with_flags
def simulate(
    flags: Flags,
    policy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A policy. Default: plan one now.")
    ] = None,
    log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The traffic that came. Default: the forecast."),
    ] = None,
    log_option: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="How to read the log, such as date_order=dmy. Repeatable."
        ),
    ] = None,
    plans_a_day: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=24, help="How often the book plans. 0 runs no book."),
    ] = 1,
    json: Annotated[bool, typer.Option("--json", help="Print every figure, as JSON.")] = False,
) -> None:
    """Replay traffic through a policy, and a log through a running book, beside the baselines."""
    from adalloc.simulation import comparison
    from app.cli.comparison import print_simulation
    from app.cli.inputs import load_inputs, with_flag_names
    from app.cli.progress import solve_with_progress
    from app.cli.summary import print_inputs

    if log_option and not log:
        raise InvalidInputError("--log-option goes with --log")
    with console(stderr=True).status("Reading"):
        inputs = load_inputs(flags)
        given = _read_policy(policy) if policy else None
        traffic = _read_log(log, log_option or [], inputs.problem.horizon) if log else None
    if not json:
        print_inputs(console(), inputs)
    followed = given or solve_with_progress(inputs).policy
    with console(stderr=True).status("Replaying"):
        found = comparison.simulate(
            inputs.problem, followed, supply=inputs.supply, log=traffic, plans_a_day=plans_a_day
        )
    found.warnings = [*inputs.warnings, *map(with_flag_names, found.warnings)]
    if json:
        typer.echo(found.model_dump_json(ensure_ascii=True))
    else:
        print_simulation(console(), found)


def _read_policy(path: Path) -> "Policy":
    import orjson

    from adalloc.serving.opening import open_policy
    from adalloc.tables.limits import MAX_PROBLEM_BYTES
    from adalloc.tables.unpack import read_bytes

    try:
        return open_policy(orjson.loads(read_bytes(path, MAX_PROBLEM_BYTES)))
    except ValueError as error:
        cause = printable(str(error).splitlines()[0])
        raise InvalidInputError(
            f"--policy: expected a policy.json, as `adalloc solve --out` writes: {cause}"
        ) from None


def _read_log(path: Path, settings: list[str], horizon: "Horizon") -> "UploadedSupply":
    from adalloc.schema.parsing import parse, suggestion
    from adalloc.simulation.logs import check_log
    from adalloc.supply.files import ReadOptions, read_supply

    options: dict[str, Any] = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise InvalidInputError("--log-option: write it like date_order=dmy")
        name = name.strip().replace("-", "_")
        if name not in ReadOptions.model_fields:
            nearest = suggestion(name, ReadOptions.model_fields)
            raise InvalidInputError(f"--log-option: unknown name {name!r:.60}{nearest}")
        repeats = get_origin(ReadOptions.model_fields[name].annotation) is list
        options[name] = [*options.get(name, []), value] if repeats else value
    try:
        log = read_supply(path, parse(ReadOptions, options), name=path.name)
        check_log(log, horizon)
    except InvalidInputError as error:
        raise type(error)([_of_the_log(fault) for fault in error.faults]) from None
    return log


def _of_the_log(fault: Fault) -> Fault:
    place = f"--log-option {fault.pointer[1:]}" if fault.pointer else "--log"
    advice = f" (use --log-option {fault.parameter}=...)" if fault.parameter else ""
    return Fault(printable(f"{place}: {fault.message}{advice}"))
