"""Series in a table of runs: wide, with a column for each entry of an index, or long."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from doeservice.engine.core.errors import plural
from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.study.factors import Value
from doeservice.experiments.stored_series import as_list
from doeservice.files.cells import Row, tidy
from doeservice.files.errors import FileError, quoted
from doeservice.files.names import quoted_list, series_heading
from doeservice.files.numbers import CellError
from doeservice.files.sheet import Sheet
from doeservice.files.writing import MAX_WORKBOOK_COLUMNS, Table

Layout: TypeAlias = Literal["wide", "long"]

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
# What follows a series' name in a heading: [15], (t=15), _15, or .15. as R rewrites the first.
_PLACE = re.compile(rf" ?[\[(_.@: ]? ?(?:[a-z]+ ?= ?)?({_NUMBER}) ?[\]).]?")
# A time or place may have been rounded by this share of the distance to its closest neighbour.
_MAX_ROUNDING = 0.01


def plain_number(place: float) -> int | float:
    """An entry of an index as a table shows it: 15, and not 15.0."""
    return int(place) if place.is_integer() and abs(place) < 1e15 else place


@dataclass(frozen=True)
class SeriesLayout:
    """How series are written beside the other columns of their runs."""

    indexes: Mapping[str, Floats]
    is_long: bool

    @cached_property
    def places(self) -> Floats:
        """The entries of all the indexes together, in order: a long table's rows for one run."""
        return np.unique(np.concatenate(list(self.indexes.values())))

    def cells_per_run(self, other_columns: int) -> int:
        if self.is_long:
            return len(self.places) * (other_columns + 1 + len(self.indexes))
        return other_columns + sum(map(len, self.indexes.values()))

    def beside(
        self, table: Table, all_series: Sequence[Mapping[str, Floats] | None], index_heading: str
    ) -> Table:
        """The table, which has a row for each run, with the series of those runs."""
        if not self.indexes:
            return table
        pairs = zip(table.rows, all_series, strict=True)
        if self.is_long:
            rows = [[*row, *cells] for row, series in pairs for cells in self._long(series or {})]
            return Table([*table.headings, index_heading, *self.indexes], rows)
        headings = [
            series_heading(name, place)
            for name, index in self.indexes.items()
            for place in index.tolist()
        ]
        rows = [[*row, *self._wide(series or {})] for row, series in pairs]
        return Table([*table.headings, *headings], rows)

    def _wide(self, series: Mapping[str, Floats]) -> list[float | None]:
        cells: list[float | None] = []
        for name, index in self.indexes.items():
            cells += as_list(series[name]) if name in series else [None] * len(index)
        return cells

    def _long(self, series: Mapping[str, Floats]) -> list[tuple[Value | None, ...]]:
        columns = []
        for name, index in self.indexes.items():
            values = np.full(len(self.places), np.nan)
            values[np.searchsorted(self.places, index)] = series.get(name, np.nan)
            columns.append(as_list(values))
        return list(zip(map(plain_number, self.places.tolist()), *columns, strict=True))


def series_layout(
    indexes: Mapping[str, Floats], layout: Layout | None, other_columns: int
) -> SeriesLayout:
    """Left to itself, it is wide if a spreadsheet has enough columns for that."""
    is_too_wide = other_columns + sum(map(len, indexes.values())) > MAX_WORKBOOK_COLUMNS
    return SeriesLayout(indexes, bool(indexes) and (layout == "long" if layout else is_too_wide))


class SeriesReader:
    """Reads one series from a table that has a row for each run, as a long one has once read."""

    def __init__(self, sheet: Sheet, name: str, index: Floats, places: Mapping[int, float]) -> None:
        """`places` has the time or place of each of its columns."""
        self._sheet, self._name, self._index = sheet, name, index
        self._was_long = name in sheet.series
        self._positions = self._match(places)
        self._readers = sheet.number_readers(self._positions)

    @classmethod
    def find(
        cls, sheet: Sheet, name: str, index: Floats, taken: Collection[int], *, is_only: bool
    ) -> "SeriesReader | None":
        """None if the table has no column for it. The only series needs no name in its headings."""
        if name in sheet.series:
            return cls(sheet, name, index, sheet.series[name].index)
        for prefix in (name, "") if is_only else (name,):
            if places := _places_in_headings(sheet.headings, prefix, taken):
                return cls(sheet, name, index, places)
        return None

    @property
    def columns(self) -> list[int]:
        if not self._was_long:
            return list(self._positions)
        steps = (column for column, mark in self._sheet.marks.items() if mark.role == "step")
        return [self._sheet.series[self._name].source, *steps, *self._positions]

    def read(self, row: Row) -> Floats | None:
        """The values (m,) with NaN for a gap, or None if the row has no number for the series."""
        values = np.full(len(self._index), np.nan)
        for column, position in self._positions.items():
            try:
                values[position] = self._readers[column].read(row.cells[column])
            except CellError as error:
                if self._was_long:
                    heading = quoted(self._sheet.label(column))
                    raise FileError(
                        f"In the run that ends in row {row.number}, {heading} {error}."
                    ) from None
                raise self._sheet.error(row, column, error) from None
        return None if np.isnan(values).all() else values

    def _match(self, places: Mapping[int, float]) -> dict[int, int]:
        """The position in the index of each column."""
        index, given = self._index, np.array(list(places.values()))
        nearest, is_match = _nearest(index, given)
        if not is_match.all() and not self._was_long and _are_counted(given, len(index)):
            self._sheet.notes.append(
                f"The columns of {quoted(self._name)} are numbered, and were taken for the "
                "entries of its index in that order."
            )
            nearest = (given - given.min()).astype(int)
        elif not is_match.all():
            stray = plain_number(float(given[~is_match][0]))
            raise FileError(
                f"The table has {quoted(self._name)} at {stray}, which is not in its index. "
                f"{self._about_index} Drop the other values, or interpolate onto the index."
            )
        counts = np.bincount(nearest, minlength=len(index))
        if counts.max() > 1:
            twice = series_heading(self._name, float(index[counts.argmax()]))
            raise FileError(f"The table has {quoted(twice)} twice. Delete one.")
        # In a long table, a row that is left out is the usual way to write a gap.
        if counts.min() == 0 and not self._was_long:
            lacking = series_heading(self._name, float(index[counts.argmin()]))
            raise FileError(
                f"The series {quoted(self._name)} has {plural(len(given), 'column')}, and "
                f"{quoted(lacking)} is not among them. {self._about_index} Give each a column, "
                "with an empty cell for a gap."
            )
        self._sheet.refuse_short_rows(places)
        return dict(zip(places, nearest.tolist(), strict=True))

    @property
    def _about_index(self) -> str:
        first, last = (plain_number(float(self._index[end])) for end in (0, -1))
        return f"The index has {plural(len(self._index), 'value')}, from {first} to {last}."


def no_series(sheet: Sheet, name: str, index: Floats) -> FileError:
    """The error for a table that lacks a series."""
    return FileError(
        f"The table has no values of the series {quoted(name)}; the header has "
        f"{quoted_list(sheet.labels)}. Give a column for each entry of its index, headed like "
        f"{quoted(series_heading(name, float(index[0])))}, or a row for each, with the columns "
        f"'index' and {quoted(name)}."
    )


def _places_in_headings(
    headings: Sequence[str], name: str, taken: Collection[int]
) -> dict[int, float]:
    """The columns whose headings are the name and a number, each with that number."""
    # Case counts only where it must, as between two series `t` and `T`.
    for spelled in (tidy, _loosely):
        prefix, places = spelled(name), {}
        for column, heading in enumerate(map(spelled, headings)):
            rest = heading.removeprefix(prefix).lower()
            if (
                column not in taken
                and heading.startswith(prefix)
                and (found := _PLACE.fullmatch(rest))
            ):
                places[column] = float(found[1].replace(",", "."))
        if places:
            return places
    return {}


def _loosely(text: str) -> str:
    return tidy(text).casefold().replace("_", " ").lstrip("'")


def _nearest(index: Floats, places: Floats) -> tuple[Integers, Booleans]:
    """For each place (p,), the position of the nearest entry, and whether it is that entry."""
    nearest = np.searchsorted(index[:-1] + np.diff(index) / 2, places)
    spacings = np.diff(index) if len(index) > 1 else np.abs(index)
    closest = np.minimum(np.r_[spacings[0], spacings], np.r_[spacings, spacings[-1]])
    return nearest, np.abs(places - index[nearest]) <= _MAX_ROUNDING * closest[nearest]


def _are_counted(places: Floats, count: int) -> bool:
    """Whether they number all the entries of an index from 0 or from 1."""
    counted = (np.arange(start, start + count) for start in (0, 1))
    return any(np.array_equal(np.sort(places), each) for each in counted)
