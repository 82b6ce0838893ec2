"""An xlsx or xls file in; the rows of one sheet out, as text."""

from adalloc.tables.workbook.sheet import ErrorCell, NumberCell, Sheet, open_sheet

__all__ = ["ErrorCell", "NumberCell", "Sheet", "open_sheet"]
