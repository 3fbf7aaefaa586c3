"""Push the points of a design apart by swapping values within its columns.

The search anneals the energy Σ exp(-θ·d²) over all pairs of points, which the closest pairs
dominate as θ grows. Unlike the usual power of the distance, each term is a product over the
columns. So one matrix product prices every swap in a column, and many swaps are made at once.
"""

from collections.abc import Iterator

import numpy as np

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.designs.distances import Metric
from doeservice.engine.designs.space_filling.swaps import Guard

# A round takes the most crowded points and visits some columns, one a step.
_MAX_ROWS = 128
_STEPS_A_ROUND = 10
_MAX_PAIRS_VISITED = 20_000_000

# From the first round to the last. Sharpness is θ times a typical squared distance to the nearest
# point; temperature is in units of a point's mean energy.
_SHARPNESS = (4.0, 20.0)
_TEMPERATURE = (0.4, 0.05)
# Few rows have few swaps and deep local optima, so the temperature is at least this over the rows.
_HEAT = (10.0, 3.0)

# Products of two exponentials stay normal floats, which are far quicker than subnormal ones.
_MAX_EXPONENT = 300.0


def spread(
    points: Floats,
    metric: Metric,
    rng: np.random.Generator,
    fixed: int = 0,
    guard: Guard | None = None,
) -> Floats:
    """The points (n, k) with each column reordered so that the closest two are far apart.

    The first `fixed` rows stay. The values must be whole numbers: distances are then exact, and
    ties do not hang on the machine's rounding. The result is never worse than the start. A `guard`
    limits the swaps to feasible ones, and keeps the result in natural units.
    """
    size, factor_count = points.shape
    rounds = _round_count(size, fixed, metric)
    if not rounds:
        return points
    best, points = points, points.copy()
    # After the first round these are lower bounds, made exact whenever a point has its turn.
    nearest = metric.nearest(points)
    best_distance = nearest[fixed:].min()

    for sharpness, temperature, columns in _schedule(rounds, size - fixed, factor_count, rng):
        by_crowding = fixed + np.argsort(nearest[fixed:], kind="stable")
        rows, resting = by_crowding[:_MAX_ROWS], by_crowding[_MAX_ROWS:]
        resting_distance = nearest[resting].min(initial=np.inf)
        squared = metric.squared(points, rows)
        typical = max(squared.min(axis=1).mean(), 1.0)
        for column in columns:
            gaps = metric.gaps(points, rows, column)
            squared -= gaps
            changes, energy = _energy_changes(squared - typical, gaps, rows, sharpness / typical)
            if guard:
                changes[~guard.allowed(rows, column)] = np.inf
            first, second = _choose_swaps(changes, energy, temperature, rng)
            values, first, second = points[:, column], rows[first], rows[second]
            values[first], values[second] = values[second], values[first]
            if guard:
                guard.swap(first, second, column)
            squared += metric.gaps(points, rows, column)
            if (distance := min(squared.min(), resting_distance)) >= best_distance:
                best, best_distance = points.copy(), distance
                if guard:
                    guard.keep()
        nearest = np.minimum(nearest, squared.min(axis=0))
        nearest[rows] = squared.min(axis=1)
    return best


def _schedule(
    rounds: int, free_rows: int, factor_count: int, rng: np.random.Generator
) -> Iterator[tuple[float, float, list[int]]]:
    """Each round's sharpness and temperature, and the columns that it visits."""
    # The more factors, the more alike all distances are, and the sharper the energy must be.
    sharpnesses = np.geomspace(*_SHARPNESS, rounds) * np.sqrt(factor_count / 2)
    hottest, coldest = np.maximum(_TEMPERATURE, np.divide(_HEAT, free_rows))
    temperatures = np.geomspace(hottest, coldest, rounds)
    visits = np.resize(rng.permutation(factor_count), (rounds, _STEPS_A_ROUND)).tolist()
    return zip(sharpnesses, temperatures, visits, strict=True)


def _round_count(size: int, fixed: int, metric: Metric) -> int:
    """The effort, which depends on the design's shape alone."""
    factor_count, row_count = len(metric.unordered), min(size - fixed, _MAX_ROWS)
    if factor_count < 2 or row_count < 2 or not metric.can_compare_all(size):
        return 0
    pairs = row_count * size
    steps = min(15 * row_count, 250 + 5 * factor_count, _MAX_PAIRS_VISITED // pairs)
    return min(steps // _STEPS_A_ROUND, 10 * _MAX_PAIRS_VISITED // metric.cost(pairs))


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
    # Each swap is priced as if it were the only one, which fails when too many points move.
    chosen = chosen[best[chosen].argsort(kind="stable")[: 1 + len(own) // 6]]
    return chosen, partners[chosen]
