"""x"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import gcd
from statistics import median, median_low
from typing import Any, Literal, NamedTuple, TypeAlias

from doeservice.files import netlogo
from doeservice.files.cells import (
    RUN_ID,
    Cell,
    Row,
    Unreadable,
    Value,
    as_text,
    folded,
    is_empty,
    is_missing,
    looks_like_number,
    tidy,
)
from doeservice.files.errors import FileError, quoted
from doeservice.files.names import SEED_HEADINGS, match, quoted_list
from doeservice.files.numbers import CellError, NumberReader
from doeservice.files.options import ReadingOptions
from doeservice.files.sheet import Sheet
from doeservice.files.tables import read_table
from doeservice.files.values import NO_INPUT

Kind: TypeAlias = Literal["continuous", "integer", "log", "ordered", "categorical"]

_MAX_WHOLE = 2**52

_COUNTERS = re.compile(
    r"\[runnumber\]|\[step\]|evalid|(run|case|trial|rep|replication|replicate|repetition|row|obs)"
    r"(id|no\.?|nr|number|#)?|id|index|#|unnamed:\d+|\.\.\.1"
)
_REMARKS = re.compile(r"(note|comment|remark)s?|description|date|timestamp|datetime")
_WHOLE = re.compile(r"\d+([.,]0+)?")
_DAKOTA_ID = folded("eval_id")
# The service's own columns, in a table that it wrote.
_EXPORTED = ("run_id", "scenario", "replication", "status", "error", "infeasible")
_MAX_LEVELS = 1_000
_MAX_PROPOSED_VALUES = 12


class ColumnChoices(NamedTuple):
    """What the user has said about the columns, by their headings."""

    responses: Sequence[str]
    # If there are any, no other column is a factor.
    factors: Sequence[str] = ()
    dropped: Sequence[str] = ()
    kinds: Mapping[str, Kind] = {}


@dataclass
class InferredStudy:
    # The fields of a study that the table tells.
    study: dict[str, Any]
    # Why each column that is neither a factor nor a response is not one, by its heading.
    left_out: dict[str, str]
    notes: list[str] = field(default_factory=list)


def infer_study(content: bytes, choices: ColumnChoices, options: ReadingOptions) -> InferredStudy:
    """Infer the factors, constants and replication of a study from a table of its runs.

    Parameters
    ----------
    content
        The bytes of a CSV, text or xlsx file.
    choices
        The response columns, and anything that the user has said about the others.
    options
        How to read the file, where that cannot be detected.

    Returns
    -------
    InferredStudy
        The fields of the study, the reason for each column that was left out, and notes for the
        user.
    """
    named = [*choices.responses, *choices.factors, *choices.dropped, *choices.kinds]
    return _Inference(read_table(content, named, options), choices).infer()


class _Inference:
    def __init__(self, sheet: Sheet, choices: ColumnChoices) -> None:
        self._sheet = sheet
        responses = sheet.columns(dict.fromkeys(choices.responses))
        self._responses = {name: responses[name] for name in choices.responses}
        self._chosen = set(sheet.columns(choices.factors).values())
        self._dropped = set(sheet.columns(choices.dropped).values())
        typed = sheet.columns(choices.kinds)
        self._kinds = {column: choices.kinds[name] for name, column in typed.items()}
        for column in set(responses.values()) & {*self._chosen, *self._dropped, *self._kinds}:
            raise FileError(
                f"{quoted(sheet.label(column))} is a response, and can be nothing else."
            )
        self._rows = [
            row
            for row in sheet.rows
            if not all(is_missing(row.cells[column]) for column in responses.values())
        ]
        if not self._rows:
            raise FileError(f"No row has a number under {quoted_list(choices.responses)}.")
        self._roles = ColumnRoles(sheet.headings, self._rows, min(responses.values()))
        self._notes: list[str] = []

    def infer(self) -> InferredStudy:
        sheet = self._sheet
        columns, left_out = self._inputs()
        sheet.refuse_totals(set(range(len(sheet.headings))) - self._kinds.keys())
        # numpy writes its header as a comment.
        headings = [sheet.headings[0].removeprefix("# "), *sheet.headings[1:]]
        names = {column: tidy(headings[column], "NFC") for column in columns}
        match(headings, names.values())  # refuses a heading that stands twice
        numeric = [column for column in columns if self._is_numeric(column)]
        readers = sheet.number_readers([*numeric, *self._responses.values()])
        outputs = [self._outputs(row, readers) for row in self._rows]
        values = {column: self._values(column, readers.get(column)) for column in columns}

        factors, constants = [], {}
        for column, name in names.items():
            if len(set(values[column])) > 1:
                factors.append(self._factor(name, column, values[column]))
            elif column in self._chosen or column in self._kinds:
                raise FileError(f"{quoted(name)} has only one value, so it cannot be a factor.")
            else:
                constants[name] = values[column][0]
                left_out[sheet.label(column)] = f"a constant: always {as_text(constants[name])}"
        if not factors:
            reasons = "; ".join(f"{quoted(name)} is {why}" for name, why in left_out.items())
            raise FileError(
                f"No column can be a factor: {reasons[:500] or 'there is no other'}. Name one with "
                "`factor=NAME`."
            )
        if self._roles.is_dakota and not self._chosen:
            self._notes.append(
                "A Dakota file does not mark where its outputs start. If "
                f"{quoted(factors[-1]['name'])} is one, name it as a response or drop it."
            )
        study: dict[str, Any] = {"factors": factors, "constants": constants}
        study["responses"] = [{"name": name} for name in self._responses]
        if count := _replications(list(zip(*values.values(), strict=True)), outputs):
            study["replication"] = {"count": count}
        return InferredStudy(study, left_out, self._notes)

    def _inputs(self) -> tuple[list[int], dict[str, str]]:
        """Their columns, and why the others are left out."""
        sheet, columns, left_out = self._sheet, [], {}
        for column in sorted(set(range(len(sheet.headings))) - set(self._responses.values())):
            if (reason := self._why_no_input(column)) is None:
                columns.append(column)
            elif sheet.labels[column].strip() or not all(map(is_empty, self._cells(column))):
                left_out[sheet.label(column)] = reason
        return columns, left_out

    def _cells(self, column: int) -> list[Cell]:
        return [row.cells[column] for row in self._rows]

    def _why_no_input(self, column: int) -> str | None:
        heading = self._sheet.headings[column].strip()
        if column in self._dropped or (self._sheet.labels[column].strip() and not heading):
            return "dropped as asked"
        if column in self._chosen or column in self._kinds:
            return None
        if not heading:
            return "without a heading"
        if self._roles.is_about_seeds(column):
            return "about the runs' random numbers"
        if self._chosen:
            return "not among the factors that were named"
        return self._roles.why_no_input(column)

    def _is_numeric(self, column: int) -> bool:
        cells = [cell for cell in self._cells(column) if not is_missing(cell)]
        if (kind := self._kinds.get(column)) not in (None, "categorical"):
            return True
        # 007 is a code. Among numbers, a few words are more likely mistakes than levels.
        texts = [as_text(cell).strip() for cell in cells]
        if all(map(str.isdigit, texts)) and any(re.match(r"0\d", text) for text in texts):
            return False
        count = sum(map(looks_like_number, cells))
        return count == len(self._rows) if kind else 2 * count > len(cells)

    def _outputs(self, row: Row, readers: dict[int, NumberReader]) -> list[float | None]:
        outputs = []
        for column in self._responses.values():
            with self._sheet.reading(row, column):
                outputs.append(readers[column].read(row.cells[column]))
        return outputs

    def _values(self, column: int, reader: NumberReader | None) -> list[Value]:
        values: list[Value] = []
        name = self._sheet.headings[column].strip()
        for row in self._rows:
            cell = row.cells[column]
            try:
                values.append(_value(cell, reader))
            except CellError as error:
                other = f"If the column is no factor, say `drop={name}`"
                if reader and not (looks_like_number(cell) or is_empty(cell)):
                    other += f"; if these are levels, `type={name}=categorical`"
                raise self._sheet.error(row, column, f"{error}. {other}") from None
        if reader is not None:
            return values
        if {str(value).lower() for value in values} <= {"true", "false"}:
            return [str(value).lower() == "true" for value in values]
        first_spelling: dict[str, Value] = {}
        return [first_spelling.setdefault(tidy(str(value)), value) for value in values]

    def _factor(self, name: str, column: int, values: list[Value]) -> dict[str, Any]:
        kind, distinct = self._kinds.get(column), list(dict.fromkeys(values))
        if isinstance(distinct[0], str):
            if kind is None:
                _refuse_near_duplicates(name, distinct)
                if odd := [level for level in distinct if is_missing(level)]:
                    self._notes.append(
                        f"{quoted_list(odd)} under {quoted(name)} was taken for a level."
                    )
            return {"name": name, "type": "categorical", "levels": distinct}
        numbers = sorted(distinct)
        if kind == "categorical" or isinstance(distinct[0], bool):
            return {"name": name, "type": "categorical", "levels": numbers}
        if kind == "ordered":
            return {"name": name, "type": "ordered", "values": numbers}
        if kind is None and _are_few_and_repeated(numbers, len(values)):
            self._notes.append(
                f"{quoted(name)} repeats the values {', '.join(map(as_text, numbers))}. If no "
                f"others can be run, `type={name}=ordered` declares them as its `values`."
            )
        if kind is None and _spans_decades(list(map(float, numbers))):
            self._notes.append(
                f"{quoted(name)} spans powers of ten; `type={name}=log` may suit it."
            )
        is_integer = kind == "integer" or (kind is None and _are_counts(numbers))
        factor = {"name": name, "type": "integer" if is_integer else "continuous"}
        bounds = {"low": numbers[0], "high": numbers[-1]}
        return factor | bounds | ({"scale": "log"} if kind == "log" else {})


class ColumnRoles:
    """Distinguishes a table's inputs from its outputs and from bookkeeping, such as run numbers."""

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
        if self._is_bookkeeping(column, cells):
            return "bookkeeping"
        if column > self._last_input:
            return "an output that was not named as a response"
        return _why_no_factor(cells)

    def _is_own(self, column: int, names: Sequence[str]) -> bool:
        """Beside a user's `seed`, the service heads its own column `doe_seed`."""
        heading = self._headings[column]
        is_last = f"doe{heading}" not in self._present
        return is_last and re.sub("^(doe)+", "", heading) in set(map(folded, names))

    def _is_bookkeeping(self, column: int, cells: list[Cell]) -> bool:
        heading = self._headings[column]
        if self._is_export:
            return self._is_own(column, _EXPORTED)
        if _COUNTERS.fullmatch(heading):
            # An `index` of 1.33, or a `case` that is best or worst, is a factor all the same.
            is_counting = all(_WHOLE.fullmatch(tidy(as_text(cell))) for cell in cells)
            is_naming = not any(map(looks_like_number, cells)) and len(set(cells)) == len(cells)
            return is_counting or is_naming or heading in (netlogo.RUN, netlogo.STEP, _DAKOTA_ID)
        return bool(_REMARKS.fullmatch(heading)) or (self.is_dakota and heading == "interface")


def _value(cell: Cell, reader: NumberReader | None) -> Value:
    if isinstance(cell, Unreadable):
        raise CellError(cell.problem)
    if reader is None and not is_empty(cell):
        return tidy(as_text(cell), "NFC")
    if reader is None or (number := reader.read(cell)) is None:
        raise CellError(NO_INPUT)
    return int(number) if number.is_integer() and abs(number) <= _MAX_WHOLE else number


def _refuse_near_duplicates(name: str, levels: list[Value]) -> None:
    seen: dict[str, Value] = {}
    for level in levels:
        if (other := seen.setdefault(folded(str(level)).rstrip("."), level)) != level:
            raise FileError(
                f"Column {quoted(name)} has both {quoted(other)} and {quoted(level)}. Write them "
                f"alike, or say `type={name}=categorical` if they are two levels."
            )


def _spans_decades(ascending: list[float]) -> bool:
    low, high = ascending[0], ascending[-1]
    return 0 < 1_000 * low <= high and median(ascending) < high / 10


def _are_few_and_repeated(numbers: Sequence[Value], row_count: int) -> bool:
    """Consecutive counts do not qualify, since an integer factor already takes just those."""
    if not 2 < len(numbers) <= min(_MAX_PROPOSED_VALUES, row_count // 2):
        return False
    return not _are_counts(numbers) or float(numbers[-1]) - float(numbers[0]) >= len(numbers)


def _are_counts(numbers: Sequence[Value]) -> bool:
    """1, 2, 3 are. 10, 20, 30 and the coded -1, 0, 1 are more likely points on a scale."""
    whole = [number for number in numbers if isinstance(number, int)]
    if len(whole) < len(numbers) or whole[0] < 0:
        return False
    return gcd(*whole) == 1


def _replications(points: list[tuple[Value, ...]], outputs: list[list[float | None]]) -> int | None:
    """The usual count of runs at a point, if equal inputs have given different outputs."""
    by_point = defaultdict(list)
    for point, found in zip(points, outputs, strict=True):
        by_point[point].append(found)
    columns = (set(each) - {None} for runs in by_point.values() for each in zip(*runs, strict=True))
    is_random = any(len(column) > 1 for column in columns)
    return median_low(map(len, by_point.values())) if is_random else None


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
