"""The manual's examples run, and it names every parameter and column."""

import re
from pathlib import Path

import pytest

from adalloc.files import BidSheetOptions, read_bids
from adalloc.sheets.columns import HEADERS
from adalloc.supply.reports import ReadOptions

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S)


@pytest.mark.parametrize("code", blocks("cli.md", "python"), ids=["example", "files"])
def test_the_python_examples_run(code, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(code, {})
    assert re.match(r"[1-9]\d{5}", capsys.readouterr().out)


def test_the_sample_sheet_is_read(tmp_path):
    (tmp_path / "bids.csv").write_text(blocks("files.md", "csv")[0])
    sheet = read_bids(tmp_path / "bids.csv")
    assert sheet.bids[0]["guarantee"] == {"impressions": 2_000_000, "penalty_cpm": 2}


def test_every_parameter_and_term_is_documented():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs/files.md").read_text("utf-8")))
    terms = set(HEADERS) - {"rate", "rate_type"}
    assert {*ReadOptions.model_fields, *BidSheetOptions.model_fields, *terms} <= named
