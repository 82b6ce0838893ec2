"""Workbooks, as bytes."""

import io
from datetime import date

import openpyxl
import xlwt


def xlsx(rows, before=None, merged=()):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    if before:
        book.create_sheet("About", 0).append(before)
    book.save(out)
    return out.getvalue()


def xls(rows, merged=()):
    """As in `xlsx`, `#REF!` is an error and `=A1` a formula. `merged` is as xlwt takes it."""
    book, out = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Report")
    for number, row in enumerate(rows):
        for place, cell in enumerate(row):
            style = xlwt.easyxf(num_format_str="yyyy-mm-dd" if isinstance(cell, date) else None)
            if cell in ("#REF!", "#N/A", "#DIV/0!"):
                sheet.row(number).set_cell_error(place, cell.replace("#N/A", "#N/A!"))
            elif str(cell).startswith("="):
                sheet.write(number, place, xlwt.Formula(cell[1:]))
            elif cell is not None:
                sheet.write(number, place, cell, style)
    for cells in merged:
        sheet.merged_ranges.append(cells)
    book.save(out)
    return out.getvalue()
