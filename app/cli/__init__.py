"""The `adalloc` command."""

import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import adalloc
from adalloc.errors import AdallocError
from app.cli import forecast, serve, simulate, solve


class _BareSwitches:
    """Typer's help shows `<bool>` after a switch, as if it took a value."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Group(_BareSwitches, TyperGroup):
    pass


class _Command(_BareSwitches, TyperCommand):
    pass


cli = typer.Typer(
    cls=_Group,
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
    cli.command(cls=_Command)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"adalloc {adalloc.__version__}")
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        cli()
    except AdallocError as error:
        sys.exit(f"adalloc: {error}")
