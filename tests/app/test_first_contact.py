"""What the command shows a newcomer, and what it spares them."""

import runpy
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import adalloc
from app.cli import cli
from app.cli.loading import on_compiling
from app.cli.progress import COMPILING
from tests.manual import ROOT

KERNELS = """
from adalloc.engine.kernels.bits import kernel

@kernel("i8(i8)")
def double(x):
    return 2 * x

@kernel("i8(i8)")
def treble(x):
    return 3 * x
"""


def test_version():
    assert CliRunner().invoke(cli, "--version").output == f"adalloc {adalloc.__version__}\n"


@pytest.mark.parametrize("command", ["", "up", "api", "worker", "solve", "simulate", "forecast"])
def test_help_shows_no_value_after_a_switch(command):
    shown = CliRunner().invoke(cli, f"{command} --help").output
    assert "Show this message" in shown
    assert "<bool>" not in shown


def test_compiling_is_told_once_and_only_when_it_happens(tmp_path):
    (source := tmp_path / "kernels.py").write_text(KERNELS)
    told = []
    for run in ("first", "second"):
        with on_compiling(lambda run=run: told.append(run)):
            runpy.run_path(source, run_name=__name__)
    assert told == ["first"]


def test_a_first_solve_says_through_a_pipe_that_it_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-m", "app.cli", "solve", "--example"]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as process:
        first = process.stderr.readline()
        process.kill()
    assert first == COMPILING + "\n"


def test_the_example_loads_none_of_scipys_slow_parts():
    script = """
import sys
from app.cli import cli
cli(["solve", "--example"], standalone_mode=False)
assert not {"scipy.stats", "scipy.optimize", "scipy.spatial"} & set(sys.modules)
import scipy
assert scipy.stats.norm.cdf(0) == 0.5
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
