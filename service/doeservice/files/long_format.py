"""Long tables, which have a row for each output of a run, with its name and its value."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator
from typing import NamedTuple

from doeservice.files.cells import (
    MAX_CELLS,
    MAX_COLUMNS,
    Cell,
    Row,
    as_text,
    folded,
    is_missing,
    looks_like_number,
    tidy,
    too_large,
)
from doeservice.files.errors import FileError, quoted
from doeservice.files.names import quoted_list, short_forms
from doeservice.files.sheet import Mark, Role, Sheet

_OUTPUT_NAMES = re.compile(
    r"(response|output|metric|measure|kpi|indicator|statistic|quantity|dataitem)(name|type)?"
)
# These could also hold the names of inputs.
_OTHER_NAMES = re.compile(r"(variable|var|parameter)(name)?|key")
# Simio names an output by these too.
_NAME_PARTS = re.compile("objectname|datasource|category|dataitem|statistic(type)?")
_VALUES = ("value", "val", "result", "average", "mean")
# These describe the value beside them, and not the run.
_ABOUT_VALUE = re.compile(
    r"units?|objecttype|min(imum)?|max(imum)?|halfwidth|(std|standard)(dev|deviation|error)?|sd|se"
)
_OMNET = ("run", "type", "module", "name", "attrname", "attrvalue")


class _Entry(NamedTuple):
    """One cell of the wide table."""

    row: Row
    # From the most general part to the most specific, such as a module and its statistic.
    name: tuple[str, ...]
    value: Cell
    role: Role | None


def widen(sheet: Sheet, names: Collection[str], outputs: Collection[str]) -> None:
    """If the table is long, give each output a column.

    `names` are the expected headings, and `outputs` those that are not known to be inputs.
    """
    keys, wanted = sheet.keys(), set(map(folded, names))
    if set(_OMNET) <= set(keys):
        _widen_omnet(sheet, wanted)
        return
    present = {*keys, *(folded(form) for label in sheet.labels for form in short_forms(label))}
    name_column = _column_holding(sheet, wanted - present, wanted)
    if name_column is None and present.isdisjoint(set(map(folded, outputs)) - set(_VALUES)):
        name_column = _column_headed_as_names(sheet, wanted)
    if name_column is None or (value := _value_column(sheet, name_column)) is None:
        return
    parts = [name_column]
    if "dataitem" in keys:
        parts = [column for column, key in enumerate(keys) if _NAME_PARTS.fullmatch(key)]
    is_headed = any(_OUTPUT_NAMES.fullmatch(keys[column]) for column in parts)
    role: Role | None = "output" if is_headed else None
    entries = [
        _Entry(row, _name(row.cells[column] for column in parts), row.cells[value], role)
        for row in sheet.rows
    ]
    if keys[value] in wanted:
        raise _pooled(sheet, name_column, value, entries)
    kept = [
        column
        for column, key in enumerate(keys)
        if column not in (*parts, value) and (key in wanted or not _ABOUT_VALUE.fullmatch(key))
        # What is new in every row, such as its number, cannot belong to a whole run.
        if key in wanted or len(set(sheet.cells(column))) < len(sheet.rows)
    ]
    _pivot(sheet, kept, entries)


def _text_columns(sheet: Sheet, wanted: set[str]) -> Iterator[tuple[int, str]]:
    for column, key in enumerate(sheet.keys() if sheet.rows else ()):
        if key not in wanted and not looks_like_number(sheet.rows[0].cells[column]):
            yield column, key


def _column_holding(sheet: Sheet, missing: set[str], wanted: set[str]) -> int | None:
    for column, _ in _text_columns(sheet, wanted) if missing else ():
        if any(folded(as_text(cell)) in missing for cell in set(sheet.cells(column))):
            return column
    return None


def _column_headed_as_names(sheet: Sheet, wanted: set[str]) -> int | None:
    if set(_VALUES).isdisjoint(sheet.keys()):
        return None
    for column, key in _text_columns(sheet, wanted):
        is_headed = _OUTPUT_NAMES.fullmatch(key) or _OTHER_NAMES.fullmatch(key)
        if is_headed and 1 < len(set(sheet.cells(column))) < len(sheet.rows):
            return column
    return None


def _value_column(sheet: Sheet, name_column: int) -> int | None:
    keys = sheet.keys()
    for heading in _VALUES:
        if heading in keys:
            return keys.index(heading)
    beside = name_column + 1
    is_last = beside == len(keys) - 1
    return beside if is_last and any(map(looks_like_number, sheet.cells(beside))) else None


def _name(parts: Iterable[Cell]) -> tuple[str, ...]:
    return tuple(filter(None, (tidy(as_text(part), "NFC") for part in parts)))


def _pooled(sheet: Sheet, name_column: int, value: int, entries: list[_Entry]) -> FileError:
    names = list(dict.fromkeys(".".join(entry.name) for entry in entries))
    heading = sheet.label(name_column)
    return FileError(
        f"The table is in long format: {quoted(sheet.label(value))} holds several outputs, which "
        f"{quoted(heading)} names as {quoted_list(names)}. Name one of those, as in "
        f"`response={names[0]}`. If they are levels of a factor, say `type={heading}=categorical`."
    )


def _widen_omnet(sheet: Sheet, wanted: set[str]) -> None:
    _pivot(sheet, [sheet.keys().index("run")], _omnet_entries(sheet))
    outputs = [sheet.labels[at] for at, mark in sheet.marks.items() if mark.role == "output"]
    if not outputs:
        raise FileError("This OMNeT++ export has no scalars. Export the .sca files too.")
    if "value" in wanted:
        raise FileError(
            f"The table is in long format: 'value' holds the outputs {quoted_list(outputs)}. Name "
            f"one of those, as in `response={outputs[0]}`."
        )


def _omnet_entries(sheet: Sheet) -> Iterator[_Entry]:
    """The iteration variables, the scalars and the statistics' means of a CSV-R export."""
    keys = sheet.keys()
    for row in sheet.rows:
        cells = dict(zip(keys, row.cells, strict=True))
        name = _name([cells["module"], cells["name"]])
        match folded(as_text(cells["type"])):
            case "itervar":
                value = cells["attrvalue"]
                value = value.strip('"') if isinstance(value, str) else value
                yield _Entry(row, _name([cells["attrname"]]), value, "factor")
            case "scalar":
                yield _Entry(row, name, cells.get("value", ""), "output")
            case "statistic" | "histogram" if not is_missing(mean := cells.get("mean", "")):
                yield _Entry(row, name, mean, "output")


def _pivot(sheet: Sheet, kept: list[int], entries: Iterable[_Entry]) -> None:
    """Rows that agree in the kept columns are one run. A name that comes again starts another."""
    roles: dict[tuple[str, ...], Role | None] = {}
    runs: dict[Hashable, tuple[Row, dict[tuple[str, ...], Cell]]] = {}
    seen: Counter[Hashable] = Counter()
    for entry in entries:
        roles.setdefault(entry.name, entry.role)
        key = tuple(tidy(as_text(entry.row.cells[column])) for column in kept)
        seen[key, entry.name] += 1
        _, values = runs.setdefault((key, seen[key, entry.name]), (entry.row, {}))
        values[entry.name] = entry.value
    if len(roles) > MAX_COLUMNS:
        raise too_large("outputs", MAX_COLUMNS)
    if len(runs) * (len(kept) + len(roles)) > MAX_CELLS:
        raise too_large("cells once its outputs are columns", MAX_CELLS)

    sheet.labels = [sheet.labels[column] for column in kept] + [".".join(name) for name in roles]
    sheet.rows = [
        Row(row.number, [*(row.cells[at] for at in kept), *(values.get(at, "") for at in roles)])
        for row, values in runs.values()
    ]
    sheet.headings, sheet.shortest = list(sheet.labels), None
    reasons = {
        "factor": "is an iteration variable",
        "output": "is an output of the long table",
    }
    sheet.marks = {
        column: Mark(role, reasons[role])
        for column, role in enumerate(roles.values(), len(kept))
        if role
    }
    # Any stretch of a name's parts will do, if no other name has it.
    sheet.aliases = {
        column: [".".join(name[i:j]) for j in range(len(name) + 1) for i in range(j)]
        for column, name in enumerate(roles, len(kept))
    }
