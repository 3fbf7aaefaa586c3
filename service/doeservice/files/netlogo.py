"""What is special about the tables of NetLogo's BehaviorSpace."""

import re
from collections.abc import Sequence

from doeservice.files.cells import Cell, Row, folded
from doeservice.files.errors import FileError

RUN, STEP = folded("[run number]"), folded("[step]")

_OTHER_LAYOUT = re.compile(
    r'^"?\[(reporter|all run data|final value|initial & final values)\]', re.M
)


def is_table(headings: Sequence[str]) -> bool:
    return {RUN, STEP} <= set(map(folded, headings))


def refuse_other_layouts(text: str) -> None:
    if "BehaviorSpace" in text[:100] and _OTHER_LAYOUT.search(text):
        raise FileError(
            "This is BehaviorSpace's spreadsheet output, which has its runs in columns. Run the "
            "experiment with table output."
        )


def unquoted(rows: list[Row]) -> list[Row]:
    return [Row(row.number, [_unquoted(cell) for cell in row.cells]) for row in rows]


def _unquoted(cell: Cell) -> Cell:
    """NetLogo writes text with its own quotes inside those of CSV."""
    is_quoted = isinstance(cell, str) and len(cell) > 1 and cell[0] == cell[-1] == '"'
    return str(cell)[1:-1] if is_quoted else cell
