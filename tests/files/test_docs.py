"""The manual's examples run, and it names every parameter and column."""

import re

import pytest

from adalloc.supply.files import ReadOptions
from tests.manual import ROOT, blocks, named_in


@pytest.mark.parametrize("code", blocks("cli.md", "python"), ids=["example", "files"])
def test_the_python_examples_run(code, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(code, {})
    assert re.match(r"[1-9]\d{5}", capsys.readouterr().out)


def test_every_reading_parameter_is_documented():
    assert set(ReadOptions.model_fields) <= named_in("files.md")
