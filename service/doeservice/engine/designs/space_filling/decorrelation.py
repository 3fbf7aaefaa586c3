"""Make the columns of a design nearly uncorrelated by reordering each of them."""

import numpy as np

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.designs.space_filling.swaps import Guard

_MAX_ROWS = 96
_MAX_SWAPS = 2_000
_MAX_WHITENINGS = 8
_MAX_PRODUCTS = 4 * 10**9
_MAX_VALUES_VISITED = 5 * 10**7


def decorrelate(
    values: Floats, rng: np.random.Generator, fixed: int = 0, guard: Guard | None = None
) -> Floats:
    """The values (n, k), reordered to lower the sum of the squared correlations.

    The first `fixed` rows stay. Whitening does the bulk of the work, and single swaps the rest.
    With a `guard` there are only feasible swaps, and it keeps the result in natural units.
    """
    varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
    if len(varying) < 2 or len(values) - fixed < 2:
        return values
    centered = values[:, varying] - values[:, varying].mean(axis=0)
    columns = centered / np.linalg.norm(centered, axis=0)
    columns = _swap(columns if guard else _whiten(columns, fixed), rng, fixed, guard, varying)
    result = values.copy()
    result[fixed:, varying] = ordered_like(values[fixed:, varying], columns[fixed:])
    return result


def ordered_like(values: Floats, pattern: Floats) -> Floats:
    """Each column of `values` (n, k), in the order of that column of `pattern`."""
    result = np.empty_like(values)
    order = np.argsort(pattern, axis=0, kind="stable")
    np.put_along_axis(result, order, np.sort(values, axis=0), axis=0)
    return result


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
        trial = np.vstack([columns[:fixed], ordered_like(columns[fixed:], whitened[fixed:])])
        trial_correlations = trial.T @ trial
        if np.square(trial_correlations).sum() >= np.square(correlations).sum():
            break
        columns, correlations = trial, trial_correlations
    return columns


def _swap(
    columns: Floats, rng: np.random.Generator, fixed: int, guard: Guard | None, factors: Integers
) -> Floats:
    """Visit the columns in turn, and make in each the best swap among some rows.

    The guard knows the columns by their numbers in `factors`.
    """
    size, width = columns.shape
    steps = min(_MAX_SWAPS, 10 * columns.size, 4 * _MAX_VALUES_VISITED // columns.size)
    idle = 0
    for step in range(steps):
        column = step % width
        rows = fixed + rng.choice(size - fixed, min(size - fixed, _MAX_ROWS), replace=False)
        changes = _changes(columns, rows, column)
        if guard:
            changes *= guard.allowed(rows, factors[column])
        # Many swaps tie, and rounding must not be what decides between them.
        best = np.argmax(changes <= changes.min() * (1 - 1e-9))
        idle += 1
        if changes.flat[best] < -1e-20:
            pair = rows[list(divmod(best, len(rows)))]
            columns[pair, column] = columns[pair[::-1], column]
            if guard:
                guard.swap(pair[:1], pair[1:], factors[column])
            idle = 0
        if idle >= 2 * width:
            break
    if guard:
        guard.keep()
    return columns


def _changes(columns: Floats, rows: Integers, column: int) -> Floats:
    """How each swap of two rows in a column changes its squared correlations' sum; shape (m, m).

    Swapping x_i and x_j moves the correlations r with the other columns by (x_j - x_i)(z_i - z_j),
    where z_i is the rest of row i.
    """
    values, others = columns[rows, column], columns[rows]
    others[:, column] = 0
    pull = others @ (columns[:, column] @ columns)
    products = others @ others.T
    lengths = products.diagonal()
    squared_distances = lengths[:, None] + lengths - 2 * products
    moves = values - values[:, None]
    changes: Floats = moves * (2 * (pull[:, None] - pull) + moves * squared_distances)
    return changes
