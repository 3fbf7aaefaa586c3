"""Tables that have a row for each step of a run. Steps are not replications."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from itertools import product
from typing import NamedTuple

from doeservice.files import layouts
from doeservice.files.cells import (
    MAX_CELLS,
    Cell,
    Row,
    as_text,
    folded,
    is_empty,
    is_missing,
    looks_like_number,
    too_large,
)
from doeservice.files.errors import FileError, quoted
from doeservice.files.names import match, series_heading
from doeservice.files.numbers import written_numbers
from doeservice.files.sheet import Mark, SeriesColumns, Sheet

# The rows of a run, by their steps.
Run = dict[float, Row]


class _Steps(NamedTuple):
    column: int
    runs: list[Run]
    # Set if only the heading and the pattern of the column say that it holds steps.
    is_guess: bool = False


def keep_last_steps(
    sheet: Sheet,
    inputs: Collection[int] = (),
    outputs: Collection[int] = (),
    series: Sequence[str] = (),
) -> None:
    """Leave one row for each run, which is its last. A series gets a column for each step."""
    series_columns = match(sheet.headings, series)
    outputs = {*outputs, *series_columns.values()}
    steps = _find_steps(sheet, inputs, outputs, is_needed=bool(series_columns))
    if steps is None:
        return
    row_count = len(sheet.rows)
    sheet.marks[steps.column] = Mark("step", "counts the steps of a run")
    for column in range(len(sheet.labels)):
        if column != steps.column and any(_changes(run, column) for run in steps.runs):
            sheet.marks.setdefault(column, Mark("output", "changes during a run"))
    if series_columns:
        _spread(sheet, steps, series_columns)
        return
    _refuse_changing_inputs(sheet, steps.runs, inputs)
    sheet.rows = [run[max(run)] for run in steps.runs]
    if any(len(run) > 1 for run in steps.runs) and not sheet.options.steps:
        name = sheet.label(steps.column)
        doubt = f" If it is a factor, say `type={name}=continuous`." if steps.is_guess else ""
        sheet.notes.append(
            f"Kept the last {quoted(name)} of each run: {len(sheet.rows):,} of {row_count:,} "
            f"rows.{doubt}"
        )


def _refuse_changing_inputs(sheet: Sheet, runs: list[Run], inputs: Collection[int]) -> None:
    for column, run in product(inputs, runs):
        if _changes(run, column):
            problem = "is an input, but has other values at earlier steps of the run; correct them"
            raise sheet.error(run[max(run)], column, problem)


def _find_steps(
    sheet: Sheet, inputs: Collection[int], outputs: Collection[int], *, is_needed: bool
) -> _Steps | None:
    keys = sheet.keys()
    layout = layouts.recognize(keys)
    stated = None
    if name := sheet.options.steps:
        stated = sheet.columns([name])[name]
        if stated in inputs:
            raise FileError(f"{quoted(name)} is an input, so it cannot be `steps={name}`.")
    if (run_id := sheet.run_id_column()) is not None:
        # Beside a user's `index`, ours is headed `doe_index`.
        own = [at for at, key in enumerate(keys) if re.fullmatch("(doe)*index", key)]
        step = max(own, key=lambda at: len(keys[at]), default=None) if stated is None else stated
        return None if step is None else _Steps(step, _runs(sheet, step, [run_id], outputs))
    if layout and layout.run:
        run = next(column for column, key in enumerate(keys) if re.fullmatch(layout.run, key))
        step = next(column for column, key in enumerate(keys) if layout.role(key) == "step")
        step = step if stated is None else stated
        if step in inputs or not any(map(looks_like_number, sheet.cells(step))):
            return None
        return _Steps(step, _runs(sheet, step, [run], outputs))
    if stated is not None:
        return _without_run_numbers(sheet, stated, outputs)
    return _guess_steps(sheet, inputs, outputs, is_needed=is_needed)


def _guess_steps(
    sheet: Sheet, inputs: Collection[int], outputs: Collection[int], *, is_needed: bool
) -> _Steps | None:
    keys = sheet.keys()
    candidates = [
        column
        for column, key in enumerate(keys)
        if layouts.STEPS.fullmatch(key) or (is_needed and key == "index")
        if column not in inputs and column not in outputs
        if (any if is_needed else all)(map(looks_like_number, sheet.cells(column)))
    ]
    for step in candidates:
        for run in (column for column, key in enumerate(keys) if layouts.RUNS.fullmatch(key)):
            if run not in inputs and _are_steps_of(sheet, step, run):
                return _Steps(step, _runs(sheet, step, [run], outputs), is_guess=True)
    if not is_needed:
        return None
    if len(candidates) != 1:
        raise FileError(
            "A series needs a row for each step or time of a run. Say which column holds them, "
            "with `steps=NAME`."
        )
    return _without_run_numbers(sheet, candidates[0], outputs)


def _without_run_numbers(sheet: Sheet, step: int, outputs: Collection[int]) -> _Steps:
    """The runs are told apart by their inputs and counters, or else by steps that start anew."""
    numbers = [column for column, key in enumerate(sheet.keys()) if layouts.RUNS.fullmatch(key)]
    numbers = [column for column in numbers if len(set(sheet.cells(column))) < len(sheet.rows)]
    identity = {*numbers, *_fixed_columns(sheet, step, outputs)} - {step}
    runs = _runs(sheet, step, sorted(identity), outputs)
    # Replications whose rows are mixed come apart into runs that begin late.
    start = min(map(min, runs), default=0)
    if not numbers and (late := next((run for run in runs if min(run) > start), None)):
        raise FileError(
            f"It is not clear which run row {late[min(late)].number} belongs to. Add a column "
            "`run` with the number of each row's run."
        )
    return _Steps(step, runs)


def _are_steps_of(sheet: Sheet, step: int, run: int) -> bool:
    """Whether the runs have several rows, each at another step, and differ in some input.

    Otherwise `run` may number the replications, and `time` be a factor like any other.
    """
    by_run: dict[Cell, list[Row]] = {}
    for row in sheet.rows:
        by_run.setdefault(row.cells[run], []).append(row)
    groups = by_run.values()
    if 2 * len(groups) > len(sheet.rows):
        return False
    if any(len({row.cells[step] for row in rows}) < len(rows) for rows in groups):
        return False
    return any(
        _varies(sheet.rows, column) and not any(_varies(rows, column) for rows in groups)
        for column, key in enumerate(sheet.keys())
        if key and not layouts.COUNTERS.fullmatch(key) and not layouts.SEEDS.fullmatch(key)
    )


def _fixed_columns(sheet: Sheet, step: int, outputs: Collection[int]) -> list[int]:
    """The columns that tell the runs apart, however the rows are sorted.

    An input never gains runs: no later step has more rows with a value than the first step has.
    """
    places = _places(sheet, step)
    start, fixed = min(places, default=0), []
    for column in sorted(set(range(len(sheet.labels))) - {step, *outputs}):
        counts = Counter(zip(sheet.cells(column), places, strict=True))
        if all(count <= counts[cell, start] for (cell, _), count in counts.items()):
            fixed.append(column)
    return fixed


def _runs(sheet: Sheet, step: int, identity: list[int], outputs: Collection[int]) -> list[Run]:
    runs: list[Run] = []
    current: dict[Hashable, Run] = {}
    agent = next((column for column, key in enumerate(sheet.keys()) if key == "agentid"), None)
    for row, place in zip(sheet.rows, _places(sheet, step), strict=True):
        key = tuple(row.cells[column] for column in identity)
        run = current.get(key)
        if run and place in run and agent and run[place].cells[agent] != row.cells[agent]:
            _check_same_for_agents(sheet, run[place], row, outputs)
            continue
        # Where files were joined, a run's number comes again with its steps starting anew.
        if run is None or place in run:
            runs.append(run := {})
            current[key] = run
        run[place] = row
    return sorted(runs, key=lambda run: run[max(run)].number)


def _check_same_for_agents(sheet: Sheet, first: Row, row: Row, outputs: Collection[int]) -> None:
    for column, (one, other) in enumerate(zip(first.cells, row.cells, strict=True)):
        if one != other and column in outputs:
            raise FileError(
                f"Rows {first.number} and {row.number} are two agents of one run, and differ in "
                f"{quoted(sheet.label(column))}. Agents are not replications. Name a column that "
                "describes the whole model, or first sum or average over the agents."
            )
        if one != other and column not in sheet.marks:
            sheet.marks[column] = Mark("other", "differs between the agents of a run")


def _places(sheet: Sheet, step: int) -> list[float]:
    reader = sheet.number_readers([step])[step]
    known: dict[Cell, float] = {}
    for row in sheet.rows:
        if (cell := row.cells[step]) not in known:
            with sheet.reading(row, step):
                place = reader.read(cell)
            if place is None:
                raise sheet.error(row, step, "has no step or time. Fill it in, or delete the row")
            known[cell] = place
    return [known[row.cells[step]] for row in sheet.rows]


def _changes(run: Run, column: int) -> bool:
    """A slip in one cell of an input must not make an output of it."""
    cells = {row.cells[column] for row in run.values()}
    if len(cells) == 1:
        return False
    numbers = {tuple(found) for cell in cells if (found := written_numbers(cell))}
    words = {folded(as_text(cell)) for cell in cells if not is_missing(cell)}
    return len(numbers or words) > 1


def _varies(rows: Collection[Row], column: int) -> bool:
    return len({row.cells[column] for row in rows}) > 1


def _spread(sheet: Sheet, steps: _Steps, series: dict[str, int]) -> None:
    """Add a column for each series and step. A run that lacks a step has a gap there."""
    added: list[tuple[int, float]] = []
    columns, sources = range(len(sheet.labels)), set(series.values())
    for name, column in series.items():
        placed = (each for run in steps.runs for each in run.items())
        index = sorted({place for place, row in placed if not is_missing(row.cells[column])})
        added += [(column, place) for place in index]
        headings = [series_heading(name, place) for place in index]
        sheet.series[name] = SeriesColumns(column, dict(enumerate(index, len(sheet.labels))))
        sheet.labels += headings
        sheet.headings += headings
        sheet.headings[column] = ""
    if len(sheet.labels) * len(steps.runs) > MAX_CELLS:
        raise too_large("cells once its steps are columns", MAX_CELLS)
    sheet.rows, sheet.shortest = [], None
    for run in steps.runs:
        rows = [run[place] for place in sorted(run, reverse=True)]
        kept = ["" if column in sources else _last_filled(rows, column) for column in columns]
        values = [run[place].cells[column] if place in run else "" for column, place in added]
        sheet.rows.append(Row(rows[0].number, kept + values))


def _last_filled(backwards: list[Row], column: int) -> Cell:
    """What holds for a whole run may stand in only one of its rows."""
    return next((row.cells[column] for row in backwards if not is_empty(row.cells[column])), "")
