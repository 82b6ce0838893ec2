"""`adalloc solve`: plan without a server."""

from pathlib import Path
from typing import Annotated

import typer

from adalloc.errors import InvalidInputError
from app.cli.flags import Flags, with_flags
from app.cli.loading import without_collection
from app.cli.terminal import console, printable


@with_flags
def solve(
    flags: Flags,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write plan, channels and policy here.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the report as one HTML file.")
    ] = None,
    warm_start: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Begin from what an earlier --out wrote.")
    ] = None,
) -> None:
    """Plan without a server: from a problem FILE, from --supply and --bids, or the --example."""
    with without_collection():
        from adalloc.files.advice import switch_advice
        from app.cli import outputs, summary
        from app.cli.inputs import load_inputs, with_flag_names
        from app.cli.progress import solve_with_progress

    earlier = outputs.read_result(warm_start, "--warm-start") if warm_start else None
    with console(stderr=True).status("Reading"):
        inputs = load_inputs(flags)
    if out:
        outputs.check_writable(out, "--out")
    if report:
        if report.is_dir():
            raise InvalidInputError(f"--report: {str(report)!r} is a folder; name a file")
        outputs.check_writable(report.parent, "--report")
    screen = console()
    summary.print_inputs(screen, inputs)
    result = solve_with_progress(inputs, earlier)
    advice = switch_advice(inputs.problem, result.plan) if flags.bids else []
    result.plan.warnings = [
        *map(with_flag_names, advice),
        *inputs.warnings,
        *map(with_flag_names, result.plan.warnings),
    ]
    if out:
        outputs.write_result(out, result)
    if report:
        from app.pages.report import render_report

        source = flags.file or flags.bids or flags.supply
        title = source.name if source else "Example"
        outputs.write_text(report, render_report(result, title), "--report")
    summary.print_plan(screen, result.plan)
    if written := [str(path) for path in (out, report) if path]:
        screen.print(f"\nWrote {printable(' and '.join(written))}", soft_wrap=True)
