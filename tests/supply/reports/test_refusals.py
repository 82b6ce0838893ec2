"""Broken and oversized files get a clear refusal."""

import gzip
import io
import random

import openpyxl
import pytest

from adalloc.errors import AdallocError, InvalidInputError, TooLargeError
from adalloc.supply.files import ReadOptions, UploadedSupply, read_supply
from adalloc.supply.stored import archive
from adalloc.tables import limits, staging
from tests.supply.reports.readings import horizon, refused
from tests.workbooks import xls, xlsx

REPORT = b"date,geo,impressions\n" + b"2027-03-01,US,10\n2027-03-02,CA,5\n" * 50
TABLE = [["geo", "impressions"], ["US", 1]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\n \n", "empty"),
        (gzip.compress(REPORT)[:-20], "damaged or cut short"),
        (random.Random(0).randbytes(4000), "not text"),
        (b"<html><table></table></html>", "HTML"),
        (b"PAR1 but no more", "damaged"),
        (xlsx(TABLE)[:2000], "damaged or cut short"),
        (xls(TABLE)[:900], "workbook cannot be read"),
        (b"2027-03-01,US,10\n2027-03-02,US,12\n", "`header_row`"),
        (b"geo,2027-03-01,2027-03-02\nUS,10,12\n", "a column for each date"),
        (b'geo,impressions\nUS,1\n"CA,2\nGB,3\n', "line 3 opens a quote"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(read, content, cause):
    assert cause in refused(read, content).message


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InvalidInputError, match=r"nowhere\.csv"):
        read_supply(tmp_path / "nowhere.csv")


def test_the_users_file_is_left_alone(tmp_path):
    path = tmp_path / "report.csv"
    path.write_bytes(REPORT)
    read_supply(path)
    assert [(p, p.read_bytes()) for p in tmp_path.iterdir()] == [(path, REPORT)]


@pytest.mark.parametrize("option", [{"encoding": "hex"}, {"delimiter": "ab"}, {"timezone": "Mars"}])
def test_bad_parameters_are_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        ReadOptions(**option)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_also_holds_once_decompressed(read, monkeypatch, pack):
    monkeypatch.setattr(staging, "MAX_FILE_BYTES", 1000)
    with pytest.raises(TooLargeError, match="limit"):
        read(pack(REPORT))


def test_limits_on_rows_columns_and_lines(read, monkeypatch):
    with pytest.raises(TooLargeError, match="columns"):
        read(",".join(["impressions", *(f"c{n}" for n in range(500))]) + "\n1\n")
    with pytest.raises(TooLargeError, match="line"):
        read(b"x" * 2 * limits.MAX_LINE_BYTES)
    monkeypatch.setattr(limits, "MAX_ROWS", 50)
    with pytest.raises(TooLargeError, match="rows"):
        read(REPORT)


def test_the_widest_file_allowed_is_read(read):
    header = ",".join(["impressions", *(f"clicks {n}" for n in range(limits.MAX_COLUMNS - 1))])
    assert read(header + "\n7" + ",1" * (limits.MAX_COLUMNS - 1)).reading.impressions == 7


def test_a_stray_cell_far_down_a_sheet_is_refused_before_it_is_loaded(read):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "impressions", 1
    book.save(out)
    with pytest.raises(TooLargeError, match="cells"):
        read(out.getvalue())


def test_a_stored_supply_gives_the_same_forecast(read):
    supply = read(REPORT)
    again = UploadedSupply.from_bytes(supply.to_bytes())
    assert again.reading == supply.reading
    assert dict(again.values()) == {"geo": ["CA", "US"]}
    assert list(again.project(horizon("2027-03-01", 2), {"geo"}, None).by_period()) == [500, 250]


def test_a_newer_stored_format_is_refused(read, monkeypatch):
    stored = read(REPORT).to_bytes()
    monkeypatch.setattr(archive, "FORMAT", 0)
    with pytest.raises(AdallocError, match="format 1"):
        UploadedSupply.from_bytes(stored)
