"""The `adalloc` command."""

import sys

import typer

from adalloc.errors import AdallocError
from app.cli import forecast, serve, simulate, solve

cli = typer.Typer(
    help="Decide which campaign gets which ad impression.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    serve.up,
    serve.api,
    serve.worker,
    solve.solve,
    simulate.simulate,
    forecast.forecast,
):
    cli.command()(command)


def main() -> None:
    try:
        cli()
    except AdallocError as error:
        sys.exit(f"adalloc: {error}")
