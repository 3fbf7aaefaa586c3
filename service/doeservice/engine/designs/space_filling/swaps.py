"""Improve a design by swapping values within its columns, which keeps a hypercube Latin.

`anneal_maximin` pushes the points apart, `decorrelate` makes the columns nearly uncorrelated, and
`repair` makes the rows feasible. A `SwapTracker` keeps the first two within the constraints.
"""

from collections.abc import Iterator

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.designs.distances import MixedDistance
from doeservice.engine.study.constraints import Region

_REPAIR_GROUP_SIZE = 64
_MAX_REPAIR_GROUPS = 3_000
_MAX_IDLE_PASSES = 4

# A round takes the most crowded points and visits some columns, one per step.
_MAX_ANNEALED_ROWS = 128
_STEPS_PER_ROUND = 10
_MAX_PAIRS_VISITED = 20_000_000

# From the first round to the last. Sharpness is θ times a typical squared distance to the nearest
# point; temperature is in units of a point's mean energy.
_SHARPNESS = (4.0, 20.0)
_TEMPERATURE = (0.4, 0.05)
# A small design has few swaps and deep local optima, so the temperature is at least this number
# divided by the number of rows.
_MIN_TEMPERATURE_TIMES_ROWS = (10.0, 3.0)

# Products of two exponentials stay normal floats, which are far quicker than subnormal ones.
_MAX_EXPONENT = 300.0

_MAX_DECORRELATED_ROWS = 96
_MAX_DECORRELATING_SWAPS = 2_000
_MAX_WHITENINGS = 8
_MAX_PRODUCTS = 4 * 10**9
_MAX_VALUES_VISITED = 5 * 10**7


class SwapTracker:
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
        max_move = (slack[:, rates > 0] / rates[rates > 0]).min(axis=1, initial=np.inf)
        min_move = (slack[:, rates < 0] / rates[rates < 0]).max(axis=1, initial=-np.inf)
        moves = points[:, column] - points[:, [column]]
        can_take: Booleans = (min_move[:, None] <= moves) & (moves <= max_move[:, None])
        return can_take & can_take.T

    def swap(self, first: Integers, second: Integers, column: int) -> None:
        values = self._points[:, column]
        values[first], values[second] = values[second], values[first]

    def keep(self) -> None:
        self.kept = self._points.copy()


def repair(region: Region, points: Floats, rng: np.random.Generator, fixed: int = 0) -> Floats:
    """The points (n, k) with their columns reordered to make as many rows feasible as it can.

    The first `fixed` rows do not change. Infeasible rows are grouped with feasible ones. In each
    group, one column at a time is reassigned to minimize the violation of the constraints.
    """
    points, columns = points.copy(), np.flatnonzero(region.is_constrained_factor)
    sizes = np.abs(region.matrix) @ (region.space.high - region.space.low)
    matrix, limits = region.matrix / sizes[:, None], region.limits / sizes
    free, groups_left, min_infeasible, idle = points[fixed:], _MAX_REPAIR_GROUPS, len(points) + 1, 0
    while groups_left > 0 and idle < _MAX_IDLE_PASSES:
        is_feasible = region.contains(free)
        outside, inside = np.flatnonzero(~is_feasible), np.flatnonzero(is_feasible)
        if not len(outside):
            break
        idle, min_infeasible = (
            (0, len(outside)) if len(outside) < min_infeasible else (idle + 1, min_infeasible)
        )
        for start in range(0, len(outside), _REPAIR_GROUP_SIZE)[: 1 + groups_left // len(columns)]:
            partners = rng.choice(inside, min(len(inside), _REPAIR_GROUP_SIZE), replace=False)
            rows = np.concatenate([outside[start : start + _REPAIR_GROUP_SIZE], partners])
            for column in rng.permutation(columns).tolist():
                free[rows, column] = _reassigned(free[rows], column, matrix, limits)
            groups_left -= len(columns)
    return points


def anneal_maximin(
    points: Floats,
    metric: MixedDistance,
    rng: np.random.Generator,
    fixed: int = 0,
    tracker: SwapTracker | None = None,
) -> Floats:
    """Reorder each column by simulated annealing, so that the closest two points are far apart.

    Morris and Mitchell (1995) anneal a sum of inverse powers of the distances. Here the energy is Σ
    exp(-θ·d²) over all pairs of points, which the closest pairs dominate as θ grows. Each term is a
    product over the columns, so one matrix product evaluates every swap in a column, and many swaps
    are made at once.

    Parameters
    ----------
    points : (n, k)
        Whole numbers, so that distances are exact and ties do not depend on rounding.
    metric
        The distance between points.
    rng
        The random stream.
    fixed
        The number of leading rows that must not change.
    tracker
        If given, it allows only feasible swaps, and keeps the result in natural units.

    Returns
    -------
    (n, k)
        The reordered points, whose smallest distance is never less than at the start.
    """
    size, factor_count = points.shape
    rounds = _round_count(size, fixed, metric)
    if not rounds:
        return points
    best, points = points, points.copy()
    # After the first round these are lower bounds, made exact whenever a point has its turn.
    nearest = metric.nearest(points)
    best_distance = nearest[fixed:].min()

    for sharpness, temperature, columns in _annealing_schedule(
        rounds, size - fixed, factor_count, rng
    ):
        by_crowding = fixed + np.argsort(nearest[fixed:], kind="stable")
        rows, resting = by_crowding[:_MAX_ANNEALED_ROWS], by_crowding[_MAX_ANNEALED_ROWS:]
        resting_distance = nearest[resting].min(initial=np.inf)
        squared = metric.squared(points, rows)
        typical = max(squared.min(axis=1).mean(), 1.0)
        for column in columns:
            gaps = metric.gaps(points, rows, column)
            squared -= gaps
            changes, energy = _energy_changes(squared - typical, gaps, rows, sharpness / typical)
            if tracker:
                changes[~tracker.allowed(rows, column)] = np.inf
            first, second = _choose_swaps(changes, energy, temperature, rng)
            values, first, second = points[:, column], rows[first], rows[second]
            values[first], values[second] = values[second], values[first]
            if tracker:
                tracker.swap(first, second, column)
            squared += metric.gaps(points, rows, column)
            if (distance := min(squared.min(), resting_distance)) >= best_distance:
                best, best_distance = points.copy(), distance
                if tracker:
                    tracker.keep()
        nearest = np.minimum(nearest, squared.min(axis=0))
        nearest[rows] = squared.min(axis=1)
    return best


def decorrelate(
    values: Floats, rng: np.random.Generator, fixed: int = 0, tracker: SwapTracker | None = None
) -> Floats:
    """The values (n, k), reordered to lower the sum of the squared correlations.

    The first `fixed` rows stay. Whitening does the bulk of the work, and single swaps the rest.
    With a `tracker` there are only feasible swaps, and it keeps the result in natural units.
    """
    varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
    if len(varying) < 2 or len(values) - fixed < 2:
        return values
    centered = values[:, varying] - values[:, varying].mean(axis=0)
    columns = centered / np.linalg.norm(centered, axis=0)
    columns = _swap_to_decorrelate(
        columns if tracker else _whiten(columns, fixed), rng, fixed, tracker, varying
    )
    result = values.copy()
    result[fixed:, varying] = match_ranks(values[fixed:, varying], columns[fixed:])
    return result


def match_ranks(values: Floats, pattern: Floats) -> Floats:
    """Each column of `values` (n, k), in the order of that column of `pattern`."""
    result = np.empty_like(values)
    order = np.argsort(pattern, axis=0, kind="stable")
    np.put_along_axis(result, order, np.sort(values, axis=0), axis=0)
    return result


def _reassigned(points: Floats, column: int, matrix: Floats, limits: Floats) -> Floats:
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
    return values[scipy.optimize.linear_sum_assignment(costs)[1]]


def _annealing_schedule(
    rounds: int, free_rows: int, factor_count: int, rng: np.random.Generator
) -> Iterator[tuple[float, float, list[int]]]:
    """Each round's sharpness and temperature, and the columns that it visits."""
    # The more factors, the more alike all distances are, and the sharper the energy must be.
    sharpnesses = np.geomspace(*_SHARPNESS, rounds) * np.sqrt(factor_count / 2)
    hottest, coldest = np.maximum(_TEMPERATURE, np.divide(_MIN_TEMPERATURE_TIMES_ROWS, free_rows))
    temperatures = np.geomspace(hottest, coldest, rounds)
    visits = np.resize(rng.permutation(factor_count), (rounds, _STEPS_PER_ROUND)).tolist()
    return zip(sharpnesses, temperatures, visits, strict=True)


def _round_count(size: int, fixed: int, metric: MixedDistance) -> int:
    """The effort, which depends on the design's shape alone."""
    factor_count, row_count = len(metric.unordered), min(size - fixed, _MAX_ANNEALED_ROWS)
    if factor_count < 2 or row_count < 2 or not metric.can_compare_all(size):
        return 0
    pairs = row_count * size
    steps = min(15 * row_count, 250 + 5 * factor_count, _MAX_PAIRS_VISITED // pairs)
    return min(steps // _STEPS_PER_ROUND, 10 * _MAX_PAIRS_VISITED // metric.cost(pairs))


def _energy_changes(
    rest: Floats, gaps: Floats, rows: Integers, theta: float
) -> tuple[Floats, float]:
    """How row i's energy changes if it swaps with row j, shape (m, m), and the rows' mean energy.

    `gaps` (m, n) is the column's part of the squared distances and `rest` that of all the others,
    less any constant. A swap leaves the distance within the pair as it is.
    """
    others = np.exp((-theta * rest).clip(-_MAX_EXPONENT, _MAX_EXPONENT))
    column = np.exp(np.maximum(-theta * gaps, -_MAX_EXPONENT))
    column[np.arange(len(rows)), rows] = 0
    with_value_of = others @ column.T
    now = with_value_of.diagonal()
    within_pair = others[:, rows] * column[:, rows]
    return with_value_of + within_pair - now[:, None], float(now.sum()) / len(rows)


def _choose_swaps(
    changes: Floats, mean_energy: float, temperature: float, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Disjoint pairs of rows: those that are each other's best partner, and gain, given noise."""
    noisy = changes - temperature * mean_energy * rng.standard_exponential(changes.shape)
    totals = noisy + noisy.T
    own = np.arange(len(totals))
    totals[own, own] = np.inf
    partners = totals.argmin(axis=1)
    best = totals[own, partners]
    (chosen,) = ((partners[partners] == own) & (own < partners) & (best < 0)).nonzero()
    # Each swap is evaluated as if it were the only one, which is wrong when too many points move.
    chosen = chosen[best[chosen].argsort(kind="stable")[: 1 + len(own) // 6]]
    return chosen, partners[chosen]


def _whiten(columns: Floats, fixed: int) -> Floats:
    """Give the columns the ranks of the nearest uncorrelated ones, for as long as that helps."""
    size, width = columns.shape
    if size <= width:
        return columns
    correlations = columns.T @ columns
    rounds = min(_MAX_PRODUCTS // (size * width**2), _MAX_VALUES_VISITED // (5 * columns.size))
    for _ in range(np.clip(rounds, 1, _MAX_WHITENINGS)):
        eigenvalues, vectors = np.linalg.eigh(correlations)
        whitened = columns @ ((vectors / np.sqrt(np.maximum(eigenvalues, 1e-6))) @ vectors.T)
        trial = np.vstack([columns[:fixed], match_ranks(columns[fixed:], whitened[fixed:])])
        trial_correlations = trial.T @ trial
        if np.square(trial_correlations).sum() >= np.square(correlations).sum():
            break
        columns, correlations = trial, trial_correlations
    return columns


def _swap_to_decorrelate(
    columns: Floats,
    rng: np.random.Generator,
    fixed: int,
    tracker: SwapTracker | None,
    factors: Integers,
) -> Floats:
    """Visit the columns in turn, and make in each the best swap among some rows.

    The tracker knows the columns by their numbers in `factors`.
    """
    size, width = columns.shape
    steps = min(
        _MAX_DECORRELATING_SWAPS, 10 * columns.size, 4 * _MAX_VALUES_VISITED // columns.size
    )
    idle = 0
    for step in range(steps):
        column = step % width
        rows = fixed + rng.choice(
            size - fixed, min(size - fixed, _MAX_DECORRELATED_ROWS), replace=False
        )
        changes = correlation_changes(columns, rows, column)
        if tracker:
            changes *= tracker.allowed(rows, factors[column])
        # Many swaps tie, and rounding must not be what decides between them.
        best = np.argmax(changes <= changes.min() * (1 - 1e-9))
        idle += 1
        if changes.flat[best] < -1e-20:
            pair = rows[list(divmod(best, len(rows)))]
            columns[pair, column] = columns[pair[::-1], column]
            if tracker:
                tracker.swap(pair[:1], pair[1:], factors[column])
            idle = 0
        if idle >= 2 * width:
            break
    if tracker:
        tracker.keep()
    return columns


def correlation_changes(
    columns: Floats, rows: Integers, column: int, wanted: Floats | float = 0.0
) -> Floats:
    """How each swap of two rows in a column changes its squared correlations' sum; shape (m, m).

    Swapping x_i and x_j moves the correlations r with the other columns by (x_j - x_i)(z_i - z_j),
    where z_i is the rest of row i. The correlations are measured from those `wanted` (k,).
    """
    values, others = columns[rows, column], columns[rows]
    others[:, column] = 0
    pull = others @ (columns[:, column] @ columns - wanted)
    products = others @ others.T
    lengths = products.diagonal()
    squared_distances = lengths[:, None] + lengths - 2 * products
    moves = values - values[:, None]
    changes: Floats = moves * (2 * (pull[:, None] - pull) + moves * squared_distances)
    return changes
