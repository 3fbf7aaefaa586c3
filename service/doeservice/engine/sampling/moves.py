"""Move many feasible points at once along lines, without leaving the region.

Moves along one axis make little progress in a thin, slanted region. So there are also directions
that hold some of the constraints' sums constant: one free factor moves, and the dependent factors
compensate for it. Every direction holds the equalities.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.sampling.projection import project, solve_dependent
from doeservice.engine.study.constraints import Region
from doeservice.engine.study.space import Space

# In a row whose largest entry was 1, anything less is what is left of a cancellation.
_NEGLIGIBLE = 1e-11
# The distance kept from a face, relative to the size of the constraint's terms. It keeps a point
# feasible in whatever order the terms are added.
_CLEARANCE = 1e-14


class Line(NamedTuple):
    """A direction: for each unit that the first of `columns` rises, they all move by `steps`."""

    columns: Integers
    steps: Floats
    # The constraints whose sums change, and by how much.
    rows: Integers
    rates: Floats


class Walkers:
    """The states (n, k) of n random walks in the region. Only `movable` columns (k,) change."""

    def __init__(self, region: Region, points: Floats, movable: Booleans) -> None:
        self.region, self.points = region, points
        self._columns = np.flatnonzero(movable & region.is_constrained_factor)
        self._widths = region.space.high - region.space.low
        scaled = region.matrix * self._widths * movable
        self._row_sizes = np.where(scaled.any(axis=1), np.abs(scaled).max(axis=1), 1.0)
        self._scaled = scaled / self._row_sizes[:, None]
        held = (region.equalities.matrix * self._widths)[:, self._columns]
        held = held[held.any(axis=1)]
        self._equalities = held / np.abs(held).max(axis=1, keepdims=True, initial=0)
        # Shapes (k, n) and (m, n), so that a line reads whole rows.
        self.values: Floats = points.T.copy()
        self._slack = self._measure_slack()

    def sweep(self, rng: np.random.Generator) -> Iterator[Line]:
        """Lines to move on: each axis, then a set that holds some constraints.

        Afterwards `points` is up to date, and feasible in spite of any rounding.
        """
        yield from self._lines(np.empty(0, dtype=np.int64), 0, rng)
        is_varying = self.region.is_varying_row
        max_held = min(int(is_varying.sum()), len(self._columns) - len(self._equalities) - 1)
        if max_held > 0:
            # Prefer the constraints with the least slack, and prefer to hold only a few of them.
            room = self._slack.mean(axis=1) / self._row_sizes + _NEGLIGIBLE
            order = np.argsort(room * rng.lognormal(0, 1.5, len(room)))
            yield from self._lines(order, int((max_held + 1) ** rng.random()), rng)
        reached = solve_dependent(self.region, self.values.T)
        self.points = np.where(self.region.contains(reached)[:, None], reached, self.points)
        self.values = self.points.T.copy()
        self._slack = self._measure_slack()

    @np.errstate(over="ignore")
    def chord(self, line: Line) -> tuple[Floats, Floats]:
        """How far each point (n,) can go back and forth on the line: at most 0, and at least 0."""
        space, values = self.region.space, self.values[line.columns]
        low, high = space.low[line.columns, None], space.high[line.columns, None]
        room = np.vstack([self._slack[line.rows], high - values, values - low])
        rates = np.concatenate([line.rates, line.steps, -line.steps])
        reach = np.maximum(room, 0) / rates[:, None]
        return reach[rates < 0].max(axis=0), reach[rates > 0].min(axis=0)

    def along(self, line: Line, distances: Floats) -> Floats:
        """The values (c, n) of the line's columns after each point has gone its distance (n,)."""
        space = self.region.space
        values = self.values[line.columns] + np.outer(line.steps, distances)
        return values.clip(space.low[line.columns, None], space.high[line.columns, None])

    def place(self, line: Line, values: Floats) -> None:
        """Move to values (c, n) that lie on the line."""
        self._slack[line.rows] -= np.outer(line.rates, values[0] - self.values[line.columns[0]])
        self.values[line.columns] = values

    def _measure_slack(self) -> Floats:
        matrix, is_continuous = self.region.matrix, ~self.region.space.is_discrete
        clearance = _CLEARANCE * (np.abs(matrix * is_continuous) @ np.abs(self.values))
        slack: Floats = self.region.limits[:, None] - matrix @ self.values - clearance
        return np.maximum(slack, 0)

    def _lines(self, order: Integers, count: int, rng: np.random.Generator) -> Iterator[Line]:
        """A basis of the directions that hold the equalities, and `count` rows in `order`."""
        columns = rng.permutation(self._columns)
        # Continuous factors can compensate for any step, so they are the first choice of pivot.
        columns = columns[np.argsort(self.region.space.is_discrete[columns], kind="stable")]
        equalities = self._equalities[:, self._columns.searchsorted(columns)]
        held = np.vstack([equalities, self._scaled[order][:, columns]])
        reduced, pivots = _row_reduce(held, len(equalities) + count)
        for free_column in rng.permutation(np.delete(np.arange(len(columns)), pivots)):
            is_dependent = np.abs(reduced[:, free_column]) > _NEGLIGIBLE
            moving = columns[np.append(free_column, pivots[is_dependent])]
            shares = np.append(1.0, -reduced[is_dependent, free_column])
            sizes = np.abs(self._scaled[:, moving]) @ np.abs(shares)
            rows = np.flatnonzero(np.abs(self._scaled[:, moving] @ shares) > _NEGLIGIBLE * sizes)
            rows = rows[self.region.is_varying_row[rows]]
            steps = shares * self._widths[moving] / self._widths[moving[0]]
            yield Line(moving, steps, rows, self.region.matrix[rows][:, moving] @ steps)


def move_toward(
    region: Region, points: Floats, targets: Floats, rng: np.random.Generator
) -> Floats:
    """Feasible points (n, k) with their continuous factors moved to the targets, or nearer.

    The targets are within the bounds. Repeated, it tends to the nearest feasible points.
    """
    space = region.space
    wanted = project(region, np.where(space.is_discrete, points, targets), ~space.is_discrete)
    is_clear = (wanted @ region.matrix.T < region.limits)[:, region.is_varying_row].all(axis=1)
    blocked = ~(is_clear & region.contains(wanted))
    if not blocked.any():
        return wanted
    start = np.where(region.is_constrained_factor, points, wanted)[blocked]
    walkers, goals = Walkers(region, start, ~space.is_discrete), wanted[blocked].T
    spans = _spans(space, np.maximum(start, wanted[blocked])).T
    for line in walkers.sweep(rng):
        with np.errstate(all="ignore"):
            slopes = line.steps[:, None] / spans[line.columns]
            gaps = (goals[line.columns] - walkers.values[line.columns]) / spans[line.columns]
            best = np.nan_to_num((slopes * gaps).sum(axis=0) / np.square(slopes).sum(axis=0))
        walkers.place(line, walkers.along(line, best.clip(*walkers.chord(line))))
    wanted[blocked] = walkers.points
    return wanted


def _spans(space: Space, points: Floats) -> Floats:
    """Natural units per scaled unit at points (n, k). On a log scale that depends on the place."""
    spans = np.tile(space.high - space.low, (len(points), 1))
    log_ranges = np.log(space.high[space.is_log]) - np.log(space.low[space.is_log])
    spans[:, space.is_log] = points[:, space.is_log] * log_ranges
    return spans


def _row_reduce(rows: Floats, count: int) -> tuple[Floats, Integers]:
    """Gauss-Jordan elimination of the first `count` independent rows, and their pivot columns."""
    reduced, pivots = rows[:0], np.empty(0, dtype=np.int64)
    for row in rows:
        if len(pivots) == count:
            break
        rest = row - row[pivots] @ reduced
        if (largest := np.abs(rest).max()) > _NEGLIGIBLE:
            pivot = np.argmax(np.abs(rest) >= 1e-4 * largest)
            rest /= rest[pivot]
            reduced = np.vstack([reduced - np.outer(reduced[:, pivot], rest), rest])
            pivots = np.append(pivots, pivot)
    return reduced, pivots
