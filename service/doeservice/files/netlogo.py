"""What is special about the tables of NetLogo's BehaviorSpace."""

import re
from collections.abc import Sequence

from doeservice.files.cells import Cell, Row, as_text, folded
from doeservice.files.errors import FileError
from doeservice.files.numbers import written_numbers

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


def final_rows(labels: Sequence[str], rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Each run's last step, and a note if there were others: steps are not replications."""
    rows = [Row(row.number, [_unquoted(cell) for cell in row.cells]) for row in rows]
    run, step = (list(map(folded, labels)).index(name) for name in (RUN, STEP))
    steps = [written_numbers(row.cells[step]) for row in rows]
    if not all(steps):
        return rows, []
    kept: list[int] = []
    latest: dict[str, int] = {}
    for index, row in enumerate(rows):
        number = as_text(row.cells[run])
        # Where files were joined, a run's number comes again with its steps starting anew.
        if number in latest and steps[index] <= steps[latest[number]]:
            kept.append(latest[number])
        latest[number] = index
    if len(kept := sorted([*kept, *latest.values()])) == len(rows):
        return rows, []
    note = f"Kept the last step of each NetLogo run: {len(kept):,} of {len(rows):,} rows."
    return [rows[index] for index in kept], [note]


def _unquoted(cell: Cell) -> Cell:
    """NetLogo writes text with its own quotes inside those of CSV."""
    is_quoted = isinstance(cell, str) and len(cell) > 1 and cell[0] == cell[-1] == '"'
    return str(cell)[1:-1] if is_quoted else cell
