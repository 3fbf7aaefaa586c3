"""Swaps within the columns of a design, under constraints. They keep a hypercube Latin."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.study.constraints import Region

_GROUP_SIZE = 64
_MAX_GROUPS = 3_000
_MAX_IDLE_PASSES = 4


class Guard:
    """Follows a search through its swaps in natural units, and tells it which ones are feasible."""

    def __init__(self, region: Region, points: Floats) -> None:
        self._region, self._points = region, points.copy()
        # The points (n, k) when the search last called `keep`.
        self.kept = points

    @np.errstate(over="ignore")
    def allowed(self, rows: Integers, column: int) -> Booleans:
        """Which two of these rows (m,) may swap their values in the column, shape (m, m)."""
        points, rates = self._points[rows], self._region.matrix[:, column]
        slack = np.maximum(self._region.limits - points @ self._region.matrix.T, 0)
        most = (slack[:, rates > 0] / rates[rates > 0]).min(axis=1, initial=np.inf)
        least = (slack[:, rates < 0] / rates[rates < 0]).max(axis=1, initial=-np.inf)
        moves = points[:, column] - points[:, [column]]
        can_take: Booleans = (least[:, None] <= moves) & (moves <= most[:, None])
        return can_take & can_take.T

    def swap(self, first: Integers, second: Integers, column: int) -> None:
        values = self._points[:, column]
        values[first], values[second] = values[second], values[first]

    def keep(self) -> None:
        self.kept = self._points.copy()


def repair(region: Region, points: Floats, rng: np.random.Generator, fixed: int = 0) -> Floats:
    """The points (n, k) with columns reordered to make rows feasible, though maybe not all.

    The first `fixed` rows stay. Infeasible rows form groups with as many others, and in each group
    one column at a time is dealt out again so that the excess over the limits is least.
    """
    points, columns = points.copy(), np.flatnonzero(region.is_bound)
    sizes = np.abs(region.matrix) @ (region.space.high - region.space.low)
    matrix, limits = region.matrix / sizes[:, None], region.limits / sizes
    free, groups_left, fewest, idle = points[fixed:], _MAX_GROUPS, len(points) + 1, 0
    while groups_left > 0 and idle < _MAX_IDLE_PASSES:
        is_feasible = region.contains(free)
        outside, inside = np.flatnonzero(~is_feasible), np.flatnonzero(is_feasible)
        if not len(outside):
            break
        idle, fewest = (0, len(outside)) if len(outside) < fewest else (idle + 1, fewest)
        for start in range(0, len(outside), _GROUP_SIZE)[: 1 + groups_left // len(columns)]:
            partners = rng.choice(inside, min(len(inside), _GROUP_SIZE), replace=False)
            rows = np.concatenate([outside[start : start + _GROUP_SIZE], partners])
            for column in rng.permutation(columns).tolist():
                free[rows, column] = _dealt(free[rows], column, matrix, limits)
            groups_left -= len(columns)
    return points


def _dealt(points: Floats, column: int, matrix: Floats, limits: Floats) -> Floats:
    """A column of the points (m, k), in the order that has the least squared excess."""
    values, touched = points[:, column], np.flatnonzero(matrix[:, column])
    excess = points @ matrix[touched].T - limits[touched]
    if not (excess > 0).any():
        return values
    moves = values - values[:, None]
    # Of equally good orders, this picks the one that moves the values least.
    costs = 1e-9 * np.square(moves * np.abs(matrix[:, column]).max())
    for rate, row_excess in zip(matrix[touched, column], excess.T, strict=True):
        after = np.maximum(row_excess[:, None] + rate * moves, 0)
        # The linear part removes small excesses, which squares alone would spread over all rows.
        costs += after * (after + 1e-3)
    return values[linear_sum_assignment(costs)[1]]
