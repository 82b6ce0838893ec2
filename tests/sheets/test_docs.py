from adalloc.files import BidSheetOptions, read_bids
from adalloc.sheets.columns import HEADERS
from tests.manual import blocks, named_in


def test_the_sample_sheet_is_read(tmp_path):
    (tmp_path / "bids.csv").write_text(blocks("sheets.md", "csv")[0])
    sheet = read_bids(tmp_path / "bids.csv")
    assert sheet.bids[0]["guarantee"] == {"impressions": 2_000_000, "penalty_cpm": 2, "firm": True}


def test_every_parameter_and_term_is_documented():
    terms = set(HEADERS)
    assert {*BidSheetOptions.model_fields, *terms} <= named_in("sheets.md")
