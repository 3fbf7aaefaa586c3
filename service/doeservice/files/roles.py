"""Give each column of a table of runs a role, with the reason and how certain it is.

The evidence is weighed in this order: what the user has said, what the file marks, the layout of
the tool that wrote it, common headings, and last the column's place and values.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

from doeservice.files import layouts, patterns
from doeservice.files.cells import (
    Cell,
    Unreadable,
    as_text,
    folded,
    is_empty,
    is_missing,
    looks_like_number,
    tidy,
)
from doeservice.files.columns import FACTOR, Certainty, Column, Verdict
from doeservice.files.directions import Design
from doeservice.files.errors import FileError, quoted
from doeservice.files.names import SEED_HEADINGS
from doeservice.files.sheet import Role, Sheet

Kind: TypeAlias = Literal["continuous", "integer", "log", "ordered", "categorical"]

# The service's own columns, in a table that it wrote.
_EXPORTED = ("run_id", "scenario", "replication", "status", "error", "infeasible")
_ABOUT_SEEDS = (*SEED_HEADINGS, "antithetic")
_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}([ T].*)?|(\d+ days?,? )?\d+:\d\d:\d\d([.,]\d+)?")
_JMP_PATTERN = re.compile(r"[-+−–0-9aA]+")
_MIN_STEPS = 4
_MAX_LEVELS = 1_000
_MAX_LEVEL_LENGTH = 1_000

_MAY_BE_STEPS = Verdict("factor", "seems to count the steps of a run", "doubtful")
_MAY_BE_SEEDS = Verdict("other", "seems to hold seeds", "doubtful")
_MAY_BE_COUNTER = Verdict("counter", "is headed like a counter", "doubtful")


class ColumnChoices(NamedTuple):
    """What the user has said about the columns, by their headings."""

    responses: Sequence[str] = ()
    # If there are any, no other column is a factor.
    factors: Sequence[str] = ()
    dropped: Sequence[str] = ()
    kinds: Mapping[str, Kind] = {}
    # Responses that have a value at each step.
    series: Sequence[str] = ()


class ColumnRole(NamedTuple):
    heading: str
    role: Role
    # Worded to follow "it".
    reason: str
    certainty: Certainty
    # For a doubtful role, the options that settle it: as a factor, and as something else.
    if_factor: str | None = None
    if_not: str | None = None


def assign_roles(sheet: Sheet, choices: ColumnChoices) -> list[ColumnRole]:
    """The role of each column of a sheet from `read_runs`. No response need have been named."""
    return _Table(sheet, choices).roles()


class _Table:
    def __init__(self, sheet: Sheet, choices: ColumnChoices) -> None:
        self._sheet, self._choices, self._keys = sheet, choices, sheet.keys()
        self._present = set(self._keys)
        self._responses = set(sheet.columns(dict.fromkeys(choices.responses)).values())
        self._chosen = set(
            sheet.columns(dict.fromkeys([*choices.factors, *choices.kinds])).values()
        )
        for column in self._responses & self._chosen:
            raise FileError(
                f"{quoted(sheet.label(column))} is a response, and can be nothing else."
            )
        for series in sheet.series.values():
            self._responses |= {series.source, *series.index}
        # A run that failed has gaps in all its outputs, which would hide their patterns.
        if rows := sheet.rows_with_any(self._responses):
            sheet = replace(sheet, rows=rows)
        self._columns = [Column(sheet, at, key) for at, key in enumerate(self._keys)]
        self._is_export = sheet.run_id_column() is not None
        self._layout = None if self._is_export else layouts.recognize(self._keys)

    def roles(self) -> list[ColumnRole]:
        found = {column: self._known(column) for column in self._columns}
        undecided = [column for column, verdict in found.items() if verdict is None]
        # Whether these are factors depends on what the other columns turn out to be.
        labels = set(filter(_is_label, undecided))
        possible = [
            column
            for column, verdict in found.items()
            if (verdict or FACTOR).role == "factor" and column.varies
        ]
        for label, following in pairwise(possible[:2]):
            is_open = label in labels and following in undecided and following not in labels
            if is_open and _is_only_input(label, following, self._responses):
                labels.remove(label)
                reason = f"is irregular within each {quoted(label.heading)}"
                found[following] = Verdict("output", reason, "doubtful")
        possible = [column for column in possible if column not in labels]
        design = self._design(possible)
        row_numbers = _row_numbers(possible, design).intersection(undecided)
        design = self._design([column for column in possible if column not in row_numbers])
        for column in self._columns:
            if column in row_numbers:
                found[column] = Verdict("counter", "numbers the rows", "doubtful")
            elif column not in labels:
                found[column] = verdict = found[column] or self._by_values(column, design)
                design.add(column, verdict)
        for column in sorted(labels, key=lambda each: (len(each.levels), -each.position)):
            found[column] = verdict = _label_or_factor(column, design)
            design.add(column, verdict)
        return [self._role(column, verdict or FACTOR) for column, verdict in found.items()]

    def _design(self, candidates: list[Column]) -> Design:
        tool = self._layout.tool if self._layout and self._layout.hides_outputs else None
        return Design(candidates, [self._columns[at] for at in self._responses], tool)

    def _role(self, column: Column, verdict: Verdict) -> ColumnRole:
        heading = column.heading
        if verdict.role == "factor" and not column.varies and column.position not in self._chosen:
            return ColumnRole(heading, "constant", "has one value", verdict.certainty)
        if verdict.certainty != "doubtful":
            return ColumnRole(heading, *verdict)
        kind = "continuous"
        if column.numbers is None or layouts.BLOCKS.fullmatch(column.key) or _is_label(column):
            kind = "categorical"
        elif patterns.counts_up(column.numbers):
            kind = "integer"
        name = self._sheet.headings[column.position].strip()
        others = {_MAY_BE_STEPS: f"steps={name}", _MAY_BE_SEEDS: f"rename={heading}=seed"}
        if_not = others.get(verdict, f"drop={heading}")
        return ColumnRole(heading, *verdict, f"type={name}={kind}", if_not)

    def _known(self, column: Column) -> Verdict | None:
        """What can be told without a look at the other columns' values."""
        if verdict := self._stated(column) or self._marked(column):
            return verdict
        verdict = None if self._is_export else _by_heading(column) or _as_counter(column)
        return verdict or _by_cells(column) or self._by_place(column)

    def _stated(self, column: Column) -> Verdict | None:
        position, sheet = column.position, self._sheet
        if position in self._responses:
            return Verdict("response", "was named as a response", "certain")
        if not sheet.headings[position].strip():
            reason = "was dropped as asked" if sheet.labels[position].strip() else "has no heading"
            return Verdict("other", reason, "certain")
        if position in self._chosen:
            return Verdict("factor", "was named as a factor", "certain")
        if self._is_own(column.key, _ABOUT_SEEDS):
            return Verdict("seed", "is about the runs' random numbers", "certain")
        if self._choices.factors:
            return Verdict("other", "is not among the factors that were named", "certain")
        return None

    def _is_own(self, key: str, names: Sequence[str]) -> bool:
        """Beside a user's `seed`, the service heads its own column `doe_seed`."""
        is_last = f"doe{key}" not in self._present
        return is_last and re.sub("^(doe)+", "", key) in set(map(folded, names))

    def _marked(self, column: Column) -> Verdict | None:
        if mark := self._sheet.marks.get(column.position):
            return Verdict(*mark, "certain")
        if self._is_export and self._is_own(column.key, _EXPORTED):
            return Verdict("other", "is one of doeservice's own columns", "certain")
        if self._layout and (role := self._layout.role(column.key)):
            what = {"factor": "an input", "output": "an output", "counter": "a counter"}
            reason = f"is {what.get(role, 'bookkeeping')} of {self._layout.tool}"
            return Verdict(role, reason, "certain")
        return None

    def _by_place(self, column: Column) -> Verdict | None:
        end, is_exact = self._end_of_inputs
        if column.position > end:
            return Verdict("output", "stands among the outputs", "certain")
        return Verdict("factor", "stands among the inputs", "certain") if is_exact else None

    @cached_property
    def _end_of_inputs(self) -> tuple[int, bool]:
        """Where the tool's outputs start at the latest, and whether they start just there.

        The order says nothing if somebody has moved the columns.
        """
        keys, layout = self._keys, self._layout
        first = next((key for key in keys if key and not key.startswith("unnamed:")), "")
        if self._is_export and self._is_own(first, ["run_id"]):
            seeds = [at for at, key in enumerate(keys) if self._is_own(key, _ABOUT_SEEDS)]
            return max(seeds, default=len(keys)), bool(seeds)
        if layout is None or layout.role(first) != "counter":
            return len(keys), False
        if layout.has_outputs_after_step:
            return next(at for at, key in enumerate(keys) if layout.role(key) == "step"), True
        if not layout.has_inputs_first:
            return len(keys), False
        named = [at for at, key in enumerate(keys) if layout.role(key) == "output"]
        # The row numbers of pandas change during a run too.
        start = keys.index(first)
        marks = self._sheet.marks.items()
        marked = [at for at, mark in marks if mark.role == "output" and at > start]
        responses = [at for at in self._responses if layout.role(keys[at]) is None]
        end = min([*responses, *named, *marked], default=len(keys))
        if layout.replication:
            columns = [
                each for each in self._columns[:end] if each.key and not layout.role(each.key)
            ]
            replication = self._columns[keys.index(layout.replication)]
            if (last := _end_of_factorial(replication, columns)) is not None:
                return last, True
        return end, end in named

    def _by_values(self, column: Column, design: Design) -> Verdict:
        if self._layout and "factor" in self._layout.roles:
            reason = f"is not among the inputs of {self._layout.tool}"
            return Verdict("output", reason, "doubtful" if column.varies else "likely")
        if not column.varies:
            return FACTOR
        return _MAY_BE_STEPS if _holds_steps(column) else design.judge(column)


def _end_of_factorial(replication: Column, columns: list[Column]) -> int | None:
    """The last of the first columns, if the rows are exactly their combinations."""
    combinations: Sequence[Hashable] = replication.values
    count, last = len(replication.levels), None
    for column in columns:
        longer = patterns.combined(combinations, column.values)
        if len(set(longer)) == count * len(column.levels):
            combinations, count, last = longer, count * len(column.levels), column.position
        elif not layouts.SEEDS.fullmatch(column.key):
            break
    return last if count == len(combinations) else None


def _by_heading(column: Column) -> Verdict | None:
    key, numbers = column.key, column.numbers
    if layouts.REMARKS.fullmatch(key):
        return Verdict("other", "holds remarks or dates")
    if layouts.INPUTS.fullmatch(key):
        return Verdict("factor", "is headed as an input")
    if layouts.OUTPUTS.fullmatch(key):
        return Verdict("output", "is headed as an output")
    if layouts.BLOCKS.fullmatch(key) and (numbers is None or _counts_from_start(numbers)):
        certainty: Certainty = "doubtful" if column.varies else "likely"
        return Verdict("other", "holds the blocks of the design", certainty)
    if key == "pattern" and all(_JMP_PATTERN.fullmatch(as_text(cell)) for cell in column.cells):
        return Verdict("other", "is JMP's summary of the factors' levels")
    if layouts.SEEDS.fullmatch(key) and _are_whole(numbers) and column.varies:
        return _MAY_BE_SEEDS
    return None


def _as_counter(column: Column) -> Verdict | None:
    """An `index` of 1.33, or a `run` of 10, 20 and 30 metres, is a factor all the same."""
    numbers = column.numbers
    if not layouts.COUNTERS.fullmatch(column.key):
        return None
    if numbers is None:
        if column.is_unique:
            return Verdict("counter", "names the runs")
        return _MAY_BE_COUNTER if layouts.RUNS.fullmatch(column.key) else None
    if _counts_from_start(numbers) or (column.is_unique and patterns.counts_up(numbers)):
        return Verdict("counter", "counts runs or replications")
    is_like_ids = _are_whole(numbers) and (column.is_unique or patterns.counts_up(numbers))
    return _MAY_BE_COUNTER if is_like_ids and column.varies else None


def _by_cells(column: Column) -> Verdict | None:
    """For a column that cannot be a factor, wherever it stands."""
    filled = [cell for cell in column.cells if not is_empty(cell)]
    distinct = set(filled)
    if all(map(is_missing, distinct)):
        return Verdict("other", "is empty", "certain")
    if all(_is_time(cell) or is_missing(cell) for cell in distinct):
        return Verdict("other", "holds dates or durations")
    if any(looks_like_number(cell) or isinstance(cell, Unreadable) for cell in distinct):
        return None
    if any(len(as_text(cell)) > _MAX_LEVEL_LENGTH for cell in distinct):
        return Verdict("other", "holds long text")
    if 2 * len(filled) <= len(column.cells):
        return Verdict("other", "holds text that most rows lack")
    if not _is_label(column) and (len(distinct) > _MAX_LEVELS or 3 < len(distinct) == len(filled)):
        return Verdict("other", "holds text that differs from row to row")
    return None


def _row_numbers(possible: list[Column], design: Design) -> set[Column]:
    """The columns that go from 1 to n, unless they are what the table varies."""
    counting = [
        column
        for column in possible
        if len(column.cells) >= patterns.MIN_ROWS
        if column.numbers and patterns.numbers_the_rows(column.numbers)
    ]
    others = set(possible).difference(counting)
    other = next((each for each in possible if each in others), None)
    if other is None or not design.precedes_responses(other):
        return set()
    in_order = [each for each in counting if each.numbers == sorted(each.numbers or [])]
    if other.is_planned:
        # The factors of a Latin hypercube in whole numbers have no levels beside them.
        return set(in_order if other.is_unique else counting)
    if not in_order or patterns.dependence(other.values, [in_order[0].values]).is_significant:
        return set()
    return set(in_order)


def _is_only_input(label: Column, following: Column, responses: set[int]) -> bool:
    """Whether the column that follows a label is irregular within a scenario, as an output is."""
    if following.is_planned or patterns.is_determined(following.values, label.values):
        return False
    is_after_response = any(label.position < at < following.position for at in responses)
    if is_after_response or not patterns.may_be_sample(following.numbers or []):
        return True
    return patterns.dependence(following.values, [label.values]).is_significant


def _label_or_factor(column: Column, design: Design) -> Verdict:
    if not column.varies:
        return Verdict("other", "has one value")
    if not design.factors and len(column.levels) <= _MAX_LEVELS:
        return Verdict("factor", "is all that tells the scenarios apart")
    if column.is_unique or not design.factors:
        return Verdict("counter", "names the runs")
    pairs = set(zip(design.scenarios, column.values, strict=True))
    if len(pairs) == len(column.levels) == len(set(design.scenarios)):
        return Verdict("other", "names the scenarios")
    return FACTOR if column.numbers is None else _MAY_BE_COUNTER


def _holds_steps(column: Column) -> bool:
    """Whether it is headed like a time and goes up from the start, again and again."""
    numbers, count = column.numbers, len(column.levels)
    if not numbers or not layouts.STEPS.fullmatch(column.key) or 2 * count > len(numbers):
        return False
    levels = sorted(set(numbers))
    is_sorted = numbers[:count] == levels or numbers == sorted(numbers)
    return count >= _MIN_STEPS and is_sorted and (levels[0] == 0 or _counts_from_start(levels))


def _is_label(column: Column) -> bool:
    """Whether it is headed like the number or the name of a scenario, and holds such."""
    if not layouts.SCENARIOS.fullmatch(column.key):
        return False
    return column.numbers is None or patterns.counts_up(column.numbers)


def _counts_from_start(numbers: list[float]) -> bool:
    return min(numbers) <= 1 and patterns.counts_up(numbers)


def _are_whole(numbers: list[float] | None) -> bool:
    return numbers is not None and all(number.is_integer() for number in numbers)


def _is_time(cell: Cell) -> bool:
    if isinstance(cell, Unreadable):
        return cell.is_date
    return _TIME.fullmatch(tidy(as_text(cell)[:100])) is not None
