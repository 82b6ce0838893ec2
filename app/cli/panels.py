"""How a flag is declared: in a panel of the help."""

from typing import Any

import typer

Text = str | None
Texts = list[str] | None


def flag(panel: str, metavar: str, text: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)
