"""Series in a table of runs: wide, with a column for each entry of an index, or long."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.study.factors import Value
from doeservice.experiments.runs.series import as_list
from doeservice.files.writing import MAX_WORKBOOK_COLUMNS, Table

Layout: TypeAlias = Literal["wide", "long"]


def plain_number(place: float) -> int | float:
    """An entry of an index as a table shows it: 15, and not 15.0."""
    return int(place) if place.is_integer() and abs(place) < 1e15 else place


def heading_of(name: str, place: float) -> str:
    return f"{name}[{plain_number(place)}]"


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
            heading_of(name, place)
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
