"""Read a table so that it has one row for each finished run, whatever tool wrote it."""

from collections import Counter
from collections.abc import Collection, Sequence

from doeservice.files import layouts
from doeservice.files.cells import Cell, as_text, folded, is_missing, tidy
from doeservice.files.errors import FileError, quoted
from doeservice.files.long_format import widen
from doeservice.files.names import Headings, match, quoted_list
from doeservice.files.options import ReadingOptions
from doeservice.files.sheet import Mark, Sheet
from doeservice.files.steps import keep_last_steps
from doeservice.files.tables import name_columns, read_unnamed

_FINISHED = {"complete", "completed", "ok", "success", "successful", "succeeded", "finished"}
_FINISHED |= {"done", "converged"}
_UNFINISHED = {"pruned", "fail", "failed", "failure", "error", "crashed", "timeout", "timedout"}
_UNFINISHED |= {"running", "waiting", "pending", "queued", "aborted", "cancelled", "canceled"}
_UNFINISHED |= {"killed", "abandoned", "diverged", "notconverged", "invalid", "incomplete"}


def read_runs(
    content: bytes,
    names: Collection[str],
    options: ReadingOptions,
    *,
    inputs: Collection[str] = (),
    series: Sequence[str] = (),
) -> Sheet:
    """Read a table of runs: widen a long one, keep each run's last step, and drop failed runs.

    Parameters
    ----------
    content
        The bytes of a CSV, text or xlsx file.
    names
        The headings that are expected. Those that are not inputs are taken for outputs.
    options
        What the user has stated about the format.
    inputs
        The names that are known to be inputs. They are never taken for steps or statuses.
    series
        The outputs whose steps are all kept, each in a column such as `infected[15]`.

    Returns
    -------
    Sheet
        One row for each run, with a note for whatever was left out.
    """
    headings = Headings([*names, *series, *filter(None, [options.steps])], options)
    # What is to be renamed may be named in the rows of a long table, so renaming has to wait.
    sheet = read_unnamed(content, headings, options)
    is_own = sheet.run_id_column() is not None
    if not is_own:
        widen(sheet, headings.names, {*names, *series} - set(inputs))
    name_columns(sheet, headings)
    input_columns = set(match(sheet.headings, inputs).values())
    named = set(match(sheet.headings, names).values())
    if not is_own or match(sheet.headings, series):
        keep_last_steps(sheet, input_columns, named - input_columns, series)
    # Our own statuses have their own meanings, and a run id keeps its row.
    if not is_own:
        _drop_unfinished(sheet, named)
    return sheet


def _drop_unfinished(sheet: Sheet, named: Collection[int]) -> None:
    """The number of a pruned or crashed run is no result, and would bend the fit."""
    for column, key in enumerate(sheet.keys()):
        if column in named or not (unfinished := _unfinished_statuses(sheet, column, key)):
            continue
        counts = Counter(_status(cell) for cell in sheet.cells(column) if cell in unfinished)
        statuses = ", ".join(f"{quoted(status)} ({count:,})" for status, count in counts.items())
        if counts.total() == len(sheet.rows):
            raise FileError(f"No run has finished: {quoted(sheet.label(column))} is {statuses}.")
        sheet.notes.append(
            f"Left out {counts.total():,} of {len(sheet.rows):,} runs, whose "
            f"{quoted(sheet.label(column))} is {statuses}."
        )
        sheet.rows = [row for row in sheet.rows if row.cells[column] not in unfinished]


def _unfinished_statuses(sheet: Sheet, column: int, key: str) -> set[Cell]:
    """The cells that mark a run as unfinished. A column of statuses is marked as such."""
    is_code = layouts.EXIT_CODES.fullmatch(key)
    if not is_code and not layouts.STATUSES.fullmatch(key):
        return set()
    words = {cell: folded(_status(cell)) for cell in sheet.cells(column) if not is_missing(cell)}
    if is_code and all(word.lstrip("-").isdigit() for word in words.values()):
        unfinished = {cell for cell, word in words.items() if int(word)}
    elif {*_FINISHED, "pruned", "failed"}.intersection(words.values()):
        unfinished = {cell for cell, word in words.items() if word in _UNFINISHED}
        known = _FINISHED | _UNFINISHED
        if unknown := [_status(cell) for cell, word in words.items() if word not in known]:
            sheet.notes.append(
                f"Kept the runs whose {quoted(sheet.label(column))} is {quoted_list(unknown, 5)}. "
                "If they did not finish, delete their rows."
            )
    else:
        # A `state` that is Ohio or idle is a factor.
        return set()
    sheet.marks[column] = Mark("status", "says whether a run finished")
    return unfinished


def _status(cell: Cell) -> str:
    return tidy(as_text(cell)).removeprefix("TrialState.")
