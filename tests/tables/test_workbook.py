import io
import re
import zipfile

import pytest

from adalloc.schema.notice import WarningList
from adalloc.tables.workbook import ErrorCell, open_sheet
from tests.workbooks import xls, xlsx


@pytest.fixture
def opened(tmp_path):
    def open_(content, name=None):
        (tmp_path / "book").write_bytes(content)
        return open_sheet(tmp_path / "book", name, lambda row, below: 0, WarningList())

    return open_


def rewritten(content, old, new):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(out, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return out.getvalue()


@pytest.mark.parametrize("write", [xlsx, xls])
def test_errors_and_formulas_without_a_value_come_as_text(opened, write):
    rows = list(opened(write([["a", "b"], ["#REF!", 1], [2, "#N/A"], [3, 4, "=A4*2"]])).rows())
    assert rows == [["a", "b", ""], ["#REF!", "1", ""], ["2", "#N/A", ""], ["3", "4", "#NOVALUE!"]]
    assert isinstance(rows[1][0], ErrorCell)
    assert isinstance(rows[3][2], ErrorCell)


def test_errors_come_from_the_sheet_that_is_read(opened):
    book = xlsx([["a"], ["#REF!"]], before=["about"])
    assert list(opened(book, "Sheet").rows()) == [["a"], ["#REF!"]]
    assert list(opened(book, "About").rows()) == [["about"]]


@pytest.mark.parametrize(
    ("stored", "text"),
    [(b'B1"><f>1</f><v>7</v>', "7"), (b'B1" t="str"><f>1</f><v></v>', "")],
)
def test_a_formula_gives_its_stored_value_even_an_empty_one(opened, stored, text):
    book = rewritten(xlsx([["a", "=1", "c"]]), b'B1"><f>1</f><v />', stored)
    assert list(opened(book).rows()) == [["a", text, "c"]]


@pytest.mark.parametrize(
    ("write", "merged"), [(xlsx, ["A1:B1", "A2:A4"]), (xls, [(0, 0, 0, 1), (1, 3, 0, 0)])]
)
def test_a_merged_cell_holds_for_its_rows_that_have_cells_of_their_own(opened, write, merged):
    book = write([["title"], ["x", 1], [None, 2], [], [None, 3]], merged=merged)
    assert list(opened(book).rows()) == [
        ["title", ""],
        ["x", "1"],
        ["x", "2"],
        ["", ""],
        ["", "3"],
    ]


def test_addresses_allow_for_empty_rows_and_columns(opened):
    sheet = opened(xlsx([[], [None] * 25 + ["a", "#REF!"]]))
    assert list(sheet.rows())[1] == ["a", "#REF!"]
    assert [sheet.address(1, 0), sheet.address(1, 1)] == ["Z2", "AA2"]


def test_a_zero_is_no_value_in_a_workbook_that_asks_to_be_worked_out(opened):
    def with_zero(asks):
        out = io.BytesIO()
        with (
            zipfile.ZipFile(io.BytesIO(xlsx([[0, "=2*3"]]))) as old,
            zipfile.ZipFile(out, "w") as new,
        ):
            for name in old.namelist():
                xml = re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", old.read(name))
                new.writestr(name, xml.replace(b'fullCalcOnLoad="1"', asks))
        return list(opened(out.getvalue()).rows())

    assert with_zero(b'fullCalcOnLoad="1"') == [["0", "#NOVALUE!"]]
    assert with_zero(b"") == [["0", "0"]]
