"""Find a table among the lines of a log, as programs print it: with titles, pages and warnings."""

import re
from itertools import islice

from doeservice.extraction.numbers import read_number
from doeservice.files.cells import folded, is_missing
from doeservice.files.errors import FileError, quoted

_CELL = re.compile(r"[^\s,;|]+")
_SEPARATORS = ",;|"


def table_lines(lines: list[str], headings: list[str]) -> list[str]:
    """The lines, with all but the table's made empty, so that none changes its number.

    This is for a table whose rows begin with a number, such as a time. Any other is left as it is.
    Without `headings`, the header is made empty too.
    """
    if (start := _find_start(lines, headings)) is None:
        return lines
    header, first = start
    kept = [""] * len(lines)
    if header is not None:
        kept[header] = lines[header]
    own_cells = [] if header is None else _CELL.findall(lines[header])
    # The last line of text since a row, which may be the header of what follows.
    text, is_own = None, True
    for number in range(first if header is None else header + 1, len(lines)):
        line = lines[number]
        if _begins_with_number(line):
            if text is not None:
                is_own = _continues(lines, text, number, own_cells, was_own=is_own)
            kept[number], text = line if is_own else "", None
        elif is_own and _may_be_row(line, lines[first], is_below=number > first):
            kept[number] = line
        elif line.strip("-=+|# \t"):
            text = number if number > first else None
    return kept


def _find_start(lines: list[str], headings: list[str]) -> tuple[int | None, int] | None:
    """The indexes of the header and of the first row."""
    wanted, header = [folded(heading) for heading in headings], None
    for number, line in enumerate(lines):
        if not _begins_with_number(line):
            if wanted and not _has_number(line) and all(each in folded(line) for each in wanted):
                header = number
        elif header is not None or not wanted:
            return header, number
    return None


def _continues(
    lines: list[str], text: int, row: int, own_cells: list[str], *, was_own: bool
) -> bool:
    """Whether the rows below a line of text belong to the table."""
    cells = _CELL.findall(lines[text])
    if cells == own_cells:
        return True
    if cells[:1] == own_cells[:1] and cells[:1] != ["#"]:
        return False
    if was_own and len(_CELL.findall(lines[text].lstrip("#% "))) == len(_CELL.findall(lines[row])):
        raise FileError(
            f"Line {text + 1}, {quoted(lines[text].strip())}, may begin another table. Have the "
            "table written to a file of its own, or read it with a regular expression."
        )
    return was_own


def _may_be_row(line: str, first_row: str, *, is_below: bool) -> bool:
    """With a label or an empty cell at its start. The table's reader must not miss such a row."""
    if line.startswith("#"):
        return False
    if any(line.count(sign) == first_row.count(sign) > 0 for sign in _SEPARATORS):
        first_cell = re.split(f"[{_SEPARATORS}]", line)[0]
        return _has_number(line) or (is_below and is_missing(first_cell))
    return len(_CELL.findall(line)) == len(_CELL.findall(first_row)) and _has_number(line)


def _begins_with_number(line: str) -> bool:
    return _has_number(line, 1)


def _has_number(line: str, cell_count: int | None = None) -> bool:
    cells = islice(_CELL.finditer(line), cell_count)
    return any(read_number(cell[0].strip('"')) is not None for cell in cells)
