"""A released import path. The code is in `adalloc.simulation`, and loads on first use."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    home = "logs" if name == "check_log" else "comparison"
    return getattr(import_module(f"adalloc.simulation.{home}"), name)
