"""Tell the columns of a table that are inputs from those that only keep the books."""

import re
from collections.abc import Sequence

from doeservice.files import netlogo
from doeservice.files.cells import (
    RUN_ID,
    Cell,
    Row,
    Unreadable,
    as_text,
    folded,
    is_empty,
    is_missing,
    looks_like_number,
    tidy,
)
from doeservice.files.names import SEED_HEADINGS

_COUNTERS = re.compile(
    r"\[runnumber\]|\[step\]|evalid|(run|case|trial|rep|replication|replicate|repetition|row|obs)"
    r"(id|no\.?|nr|number|#)?|id|index|#|unnamed:\d+|\.\.\.1"
)
_REMARKS = re.compile(r"(note|comment|remark)s?|description|date|timestamp|datetime")
_WHOLE = re.compile(r"\d+([.,]0+)?")
_DAKOTA_ID = folded("eval_id")
# The service's own columns, in a table that it wrote.
_EXPORTED = ("run_id", "scenario", "replication", "status", "error")
_MAX_LEVELS = 1_000


class Roles:
    def __init__(self, headings: Sequence[str], rows: list[Row], first_response: int) -> None:
        self._headings, self._rows = [folded(heading) for heading in headings], rows
        self._present = set(self._headings)
        self.is_dakota = _DAKOTA_ID in self._present
        self._is_export = any(RUN_ID.fullmatch(as_text(cell)) for cell in rows[0].cells)
        # These tools put the inputs before the outputs, unless somebody has moved the columns.
        self._last_input = len(headings)
        if self._headings[0] == netlogo.RUN and netlogo.is_table(headings):
            self._last_input = self._headings.index(netlogo.STEP)
        elif self._headings[0] == _DAKOTA_ID:
            self._last_input = first_response
        elif self._is_export and self._is_own(0, ["run_id"]):
            seeds = (column for column in range(len(headings)) if self.is_about_seeds(column))
            self._last_input = max(seeds, default=len(headings))

    def is_about_seeds(self, column: int) -> bool:
        return self._is_own(column, [*SEED_HEADINGS, "antithetic"])

    def why_no_input(self, column: int) -> str | None:
        cells = [row.cells[column] for row in self._rows]
        if self._keeps_the_books(column, cells):
            return "bookkeeping"
        if column > self._last_input:
            return "an output that was not named as a response"
        return _why_no_factor(cells)

    def _is_own(self, column: int, names: Sequence[str]) -> bool:
        """Beside a user's `seed`, the service heads its own column `doe_seed`."""
        heading = self._headings[column]
        is_last = f"doe{heading}" not in self._present
        return is_last and re.sub("^(doe)+", "", heading) in set(map(folded, names))

    def _keeps_the_books(self, column: int, cells: list[Cell]) -> bool:
        heading = self._headings[column]
        if self._is_export:
            return self._is_own(column, _EXPORTED)
        if _COUNTERS.fullmatch(heading):
            # An `index` of 1.33, or a `case` that is best or worst, is a factor all the same.
            is_counting = all(_WHOLE.fullmatch(tidy(as_text(cell))) for cell in cells)
            is_naming = not any(map(looks_like_number, cells)) and len(set(cells)) == len(cells)
            return is_counting or is_naming or heading in (netlogo.RUN, netlogo.STEP, _DAKOTA_ID)
        return bool(_REMARKS.fullmatch(heading)) or (self.is_dakota and heading == "interface")


def _why_no_factor(cells: list[Cell]) -> str | None:
    filled = [cell for cell in cells if not is_empty(cell)]
    if all(map(is_missing, filled)):
        return "empty"
    if all(isinstance(cell, Unreadable) and cell.is_date for cell in filled):
        return "dates"
    if any(looks_like_number(cell) or isinstance(cell, Unreadable) for cell in filled):
        return None
    if 2 * len(filled) <= len(cells):
        return "text that most rows lack"
    distinct = len(set(filled))
    is_a_label = distinct > _MAX_LEVELS or 3 < distinct == len(filled)
    return "text that differs from row to row" if is_a_label else None
