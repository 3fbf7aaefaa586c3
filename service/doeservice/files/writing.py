"""Write tables. Text never becomes a formula, and every value reads back as it was."""

import codecs
import io
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from doeservice.files.cells import Value, as_text
from doeservice.files.errors import FileError

XLSX_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
MAX_WORKBOOK_CELLS = 2_000_000
MAX_WORKBOOK_ROWS = 1_048_576
MAX_WORKBOOK_COLUMNS = 16_384

# A spreadsheet takes text that starts with one of these for a formula. In some regions it splits
# a CSV file at semicolons and tabs, so these and the other separators are always quoted.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|^\s|\s$')
# A workbook spells what XML cannot hold as _xHHHH_, so an underscore that could start such an
# escape needs one too (ECMA-376, part 1, ST_Xstring).
_NEEDS_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[Value | None]]

    def to_csv(self, *, bom: bool = False) -> bytes:
        """RFC 4180 in UTF-8. Excel needs a byte-order mark, on which plain readers trip.

        So it is written only on request, and only if the text is not all ASCII.
        """
        lines = (",".join(map(_csv_cell, row)) or '""' for row in (self.headings, *self.rows))
        text = "".join(f"{line}\r\n" for line in lines)
        return (codecs.BOM_UTF8 if bom and not text.isascii() else b"") + text.encode()

    def to_xlsx(self, title: str) -> bytes:
        from openpyxl import Workbook
        from openpyxl.styles import Font
        from openpyxl.utils import get_column_letter

        self._check_fits_workbook()
        workbook = Workbook(write_only=True)
        # By default it asks for formulas to be recalculated, which marks their results as stale.
        workbook.calculation.fullCalcOnLoad = False
        sheet = workbook.create_sheet(title)
        sheet.freeze_panes = "A2"
        # To open a sheet that does not declare its size, openpyxl parses the whole of it.
        last_cell = f"{get_column_letter(len(self.headings))}{len(self.rows) + 1}"
        sheet.calculate_dimension = lambda: f"A1:{last_cell}"
        for column, cells in enumerate(zip(self.headings, *self.rows[:1], strict=True), 1):
            longest = max(len(cell) if isinstance(cell, str) else 0 for cell in cells)
            sheet.column_dimensions[get_column_letter(column)].width = min(max(longest + 3, 13), 50)
        header, bold = [_xlsx_cell(sheet, heading) for heading in self.headings], Font(bold=True)
        for cell in header:
            cell.font = bold
        sheet.append(header)
        for row in self.rows:
            sheet.append([each if _is_plain(each) else _xlsx_cell(sheet, each) for each in row])
        workbook.save(file := io.BytesIO())
        return file.getvalue()

    def _check_fits_workbook(self) -> None:
        width, height = len(self.headings), len(self.rows) + 1
        is_too_long = height > MAX_WORKBOOK_ROWS or width * height > MAX_WORKBOOK_CELLS
        if is_too_long or width > MAX_WORKBOOK_COLUMNS:
            raise FileError(
                f"The table has {height:,} rows of {width:,} columns. An xlsx file may have "
                f"{MAX_WORKBOOK_COLUMNS:,} columns and {MAX_WORKBOOK_CELLS:,} cells; ask for CSV."
            )


def _is_formula(text: str) -> bool:
    # Apostrophes that were there already get one more, so that a reader can always drop one.
    return text.lstrip("' ").startswith(_FORMULA_STARTS)


def unguarded(text: str) -> str:
    """A CSV cell without the apostrophe that kept it from being a formula."""
    return text[1:] if text.startswith("'") and _is_formula(text) else text


def _csv_cell(value: Value | None) -> str:
    if not isinstance(value, str):
        return "" if value is None else as_text(value)
    text = f"'{value}" if _is_formula(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _is_plain(value: Value | None) -> bool:
    """Whether openpyxl writes it rightly as it is, which is quicker than from a cell."""
    if isinstance(value, str):
        return value[:1].isalnum() and value.isprintable() and "_x" not in value
    return value is None or isinstance(value, bool) or str(value) == f"{value:.16g}"


def _xlsx_cell(sheet: Any, value: Value | None) -> Any:
    from openpyxl.cell import WriteOnlyCell

    # Left to itself, openpyxl drops a float's 17th digit and makes a formula of "=1".
    text = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s" if isinstance(value, str) else "n"
    if isinstance(value, str) and _is_formula(value):
        cell.quotePrefix = True
    return cell
