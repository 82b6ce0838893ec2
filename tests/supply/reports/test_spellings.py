"""A file as people save it gives the same result as the clean one."""

import gzip
import io
import json
import unicodedata
import zipfile
from datetime import date

import duckdb
import pytest

from tests.supply.reports.readings import horizon, of, refused, skipped, values, warns_of
from tests.workbooks import xls, xlsx

HEADER = ["Date", "Section", "Impressions"]
ROWS = [
    (date(2027, 3, 12), "Café", 1200),
    (date(2027, 3, 12), "Zürich news", 800),
    (date(2027, 3, 13), "Café", 25300),
    (date(2027, 3, 13), "Zürich news", 40),
]


def text(separator=",", day="{:%Y-%m-%d}".format, count=str, header=HEADER):
    rows = [header, *([day(d), section, count(n)] for d, section, n in ROWS)]
    return "".join(separator.join(row) + "\n" for row in rows)


def pointed(count):
    return f"{count:,}".replace(",", ".")


def zipped(content):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("report.csv", content)
    return out.getvalue()


CLEAN = text()
OBJECTS = [dict(zip(HEADER, (str(d), s, n), strict=True)) for d, s, n in ROWS]
JSON_LINES = "".join(json.dumps(row) + "\n" for row in OBJECTS)
SPELLINGS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "one stray cp1252 byte": (CLEAN + "2027-03-12,Café,0\n" * 4)
    .encode()
    .replace(b"\xc3\xa9", b"\xe9", 1),
    "decomposed accents": CLEAN.replace("é", unicodedata.normalize("NFD", "é"), 1),
    "no-break space": CLEAN.replace("h n", "h\xa0n", 1),
    "NUL after a text": CLEAN.replace("Café", "Café\0", 1),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons": text(";", count=lambda n: f"{n},0"),
    "separator hint": "sep=|\n" + text("|"),
    "spaces around cells": text(" , "),
    "trailing separators": CLEAN.replace("\n", ",,,\n"),
    "letter case": CLEAN.upper().replace("CAFÉ", "café", 1),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "title": 'Traffic report\nPrinted on,2027-03-14\n"By day, and section"\n\n' + CLEAN,
    "total row": CLEAN + "Total,,27340\n",
    "total row with no label": CLEAN + ",,27340\n",
    "subtotals": CLEAN + "2027-03-12,Total,2000\n2027-03-13,Total,25340\nGrand total,,27340\n",
    "footnote": CLEAN + "\nAll times are local\n",
    "two files joined": CLEAN.replace("2027-03-13", "Date,Section,Impressions\n2027-03-13", 1),
    "line break in a cell": CLEAN.replace("Zürich news", '"Zürich\nnews"'),
    "thousands commas": text(count='"{:,}"'.format),
    "thousands points": text(";", count=pointed),
    "thousands spaces": text(count=lambda n: f"{n:,}".replace(",", "\u202f")),
    "exponents": text(count="{:.3E}".format),
    "day first": text(day="{:%d/%m/%Y}".format),
    "month first": text(day=lambda d: f"{d.month}/{d.day}/27"),
    "month names": text(day='"{:%a, %b %d, %Y}"'.format),
    "German dates": text(day="{:%d}. März 2027".format),
    "compact dates": text(day="{:%Y%m%d}".format),
    "midnights": text(day="{:%Y-%m-%d}T00:00:00-05:00".format),
    "spreadsheet serials": text(day=lambda d: str((d - date(1899, 12, 30)).days)),
    "JSON Lines": JSON_LINES,
    "JSON Lines below a comment": "// exported\n" + JSON_LINES,
    "JSON array": json.dumps(OBJECTS, indent=2),
    "xlsx": xlsx([HEADER, *ROWS]),
    "xlsx with notes first": xlsx([HEADER, *ROWS], before=["Read me"]),
    "xlsx with numbers as text": xlsx([HEADER, *((d, s, pointed(n)) for d, s, n in ROWS)]),
    "xls": xls([HEADER, *ROWS]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_traffic(read, name):
    supply = read(SPELLINGS[name])
    rows = supply.project(horizon("2027-03-12", 2), {"section"}, None)
    assert supply.reading.impressions == 27340
    assert len(values(supply, "section")) == 2
    assert of(rows, "section", "café") == pytest.approx([1200, 25300])
    assert of(rows, "section", "zürich news") == pytest.approx([800, 40])


def test_a_clean_file_needs_no_warning(read):
    reading = read(CLEAN).reading
    assert (reading.warnings, reading.skipped) == ([], [])
    assert (reading.start, reading.end, reading.grain) == ("2027-03-12", "2027-03-13", "day")


@pytest.mark.parametrize(
    ("name", "parameter"),
    [("cp1252", "encoding"), ("thousands points", "decimal"), ("xlsx with notes first", "sheet")],
)
def test_a_guess_names_the_parameter_that_overrides_it(read, name, parameter):
    assert warns_of(read(SPELLINGS[name]), f"`{parameter}`")


@pytest.mark.parametrize(
    ("encoding", "city"), [("cp1251", "Нижний Новгород"), ("cp932", "東京のニュースと天気")]
)
def test_other_code_pages_are_detected(read, encoding, city):
    assert values(read(f"city,impressions\n{city},5\n".encode(encoding)), "city") == {city: 5}


def test_encoding_delimiter_and_header_can_be_told(read):
    content = "x:y\ncity:impressions\nŁódź:5\n".encode("cp1250")
    supply = read(content, encoding="cp1250", delimiter=":", header_row=2)
    assert values(supply, "city") == {"Łódź": 5}
    assert refused(read, content, encoding="utf-8").parameter == "encoding"


def test_a_number_in_a_workbook_keeps_its_decimal_point(read):
    assert (
        read(xlsx([["geo", "impressions"], ["US", 1.234], ["CA", 2]])).reading.impressions == 3.234
    )


def test_parquet_keeps_lists_structs_and_zones(read, tmp_path):
    path = tmp_path / "log.parquet"
    duckdb.execute(
        "COPY (SELECT TIMESTAMPTZ '2027-03-01 23:30:00-05' AS time, ['a, b', 'c'] AS tags,"
        f" {{'os': 'ios'}} AS device, MAP {{'pos': 'top'}} AS kv FROM range(3)) TO '{path}'"
    )
    supply = read(path.read_bytes())
    assert values(supply, "tags") == {"a, b": 3, "c": 3}
    assert (values(supply, "device.os"), values(supply, "pos")) == ({"ios": 3}, {"top": 3})
    assert (supply.reading.start, supply.reading.timezone) == ("2027-03-02T04:00", "UTC")


def test_json_lines_may_nest_and_vary(read):
    lines = [
        '{"features": {"geo": "US", "interest": ["cars", 7]}, "impressions": 5}',
        '{"features": {"GEO": "CA"}, "Impressions": 2}',
        '{"features": null, "impressions": 1}',
        "{}",
        "[1]",
    ]
    supply = read("\n".join(lines))
    assert values(supply, "geo") == {"US": 5, "CA": 2}
    assert values(supply, "interest") == {"cars": 5, "7": 5}
    assert (supply.reading.impressions, skipped(supply)["not a JSON object"]) == (8, 1)
