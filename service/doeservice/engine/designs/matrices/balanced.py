"""More balanced columns of ±1 than there are rows, as nearly orthogonal as a search finds.

s is the inner product of two columns, and E(s²) its mean square over all pairs.
"""

from itertools import combinations
from math import comb

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.matrices.hadamard import hadamard, has_hadamard, prime_power

# The search's budget, in multiplications. A step also has a fixed cost.
_BUDGET = 5 * 10**9
_STEP_COST = 400_000
_MIN_SWEEPS = 6
_MAX_STARTS = 40
_MAX_ROWS_TO_LIST = 14
# The weight of s⁴ beside s²: of two designs that tie, prefer the one without large correlations.
_FOURTH_POWER_WEIGHT = 0.5


def max_columns(size: int) -> int:
    """How many balanced columns of an even length differ by more than their sign."""
    return comb(size, size // 2) // 2


def can_build(size: int, width: int) -> bool:
    """Whether a search is affordable, or else a construction makes it needless."""
    return _sweeps(size, width) >= _MIN_SWEEPS or _has_half(size, width) or has_hadamard(size)


def mean_square(matrix: Floats) -> float:
    """E(s²) of a matrix (n, k), from the smaller product XX'."""
    size, width = matrix.shape
    return float((((matrix @ matrix.T) ** 2).sum() - width * size**2) / (width * (width - 1)))


def lower_bound(size: int, width: int) -> float:
    """No k balanced columns of length n have a smaller E(s²).

    A row's inner products with the other rows add up to -k. They are k modulo 4 for rows with the
    same parity of minus signs, and k + 2 for the rest. Their squares are least when they are as
    equal as that allows, which sharpens the usual bound n²(k - n + 1) / ((k - 1)(n - 1)).
    """
    min_squares = min(
        sum(count * _min_row_squares(size, width, count) for count in (even, size - even) if count)
        for even in range(size // 2 + 1)
    )
    bound = (min_squares + size * width * (width - size)) / (width * (width - 1))
    # Unless four divides n, no two balanced columns are orthogonal.
    return max(bound, 4.0 if size % 4 else 0.0)


def balanced_columns(size: int, width: int, rng: np.random.Generator) -> Floats:
    """Search for a supersaturated design with a small E(s²), the criterion of Booth and Cox (1962).

    Parameters
    ----------
    size
        The number of rows n, which must be even.
    width
        The number of columns k.
    rng
        The stream for the random starts.

    Returns
    -------
    (n, k)
        A matrix of ±1 with balanced columns, no two of which are equal or opposite.
    """
    if width < size and has_hadamard(size):
        return hadamard(size)[:, 1 : width + 1].astype(float)
    bound, sweeps = lower_bound(size, width), _sweeps(size, width)
    best, best_score = np.empty((size, width)), (np.inf, np.inf)
    for attempt in range(_MAX_STARTS):
        matrix = _start(size, width, attempt, rng)
        score = _score(matrix)
        if score < best_score:
            best, best_score = matrix.copy(), score
        while sweeps > 0 and score[0] > bound + 1e-9:
            sweeps -= 1
            if not _sweep(matrix):
                break
        if (score := _score(matrix)) < best_score:
            best, best_score = matrix, score
        if sweeps < _MIN_SWEEPS or best_score[0] <= bound + 1e-9:
            break
    return best


def _min_row_squares(size: int, width: int, alike: int) -> float:
    """The least sum of a row's squared inner products, if `alike` rows have its parity."""
    mean = -width / (size - 1)
    (low, low_count), (high, high_count) = sorted(
        (residue + 4 * ((mean - residue) // 4), count)
        for residue, count in ((width, alike - 1), (width + 2, size - alike))
    )
    raises, remainder = divmod(-width - low * low_count - high * high_count, 4)
    if remainder:
        return np.inf
    first = min(raises, low_count)
    squares = low_count * low**2 + high_count * high**2
    return squares + first * (8 * low + 16) + (raises - first) * (8 * high + 16)


def _sweeps(size: int, width: int) -> int:
    return _BUDGET // (width * (_STEP_COST + width * size * (size + 40) // 2))


def _has_half(size: int, width: int) -> bool:
    return size > 4 and width <= 2 * size - 2 and prime_power(2 * size - 1) is not None


def _score(matrix: Floats) -> tuple[float, float]:
    products = matrix.T @ matrix
    np.fill_diagonal(products, 0)
    return mean_square(matrix), float(np.abs(products).max())


def _start(size: int, width: int, attempt: int, rng: np.random.Generator) -> Floats:
    """Half of a Paley matrix (Lin 1993), shuffled Hadamard matrices, or random columns."""
    if attempt == 0 and _has_half(size, width):
        whole = hadamard(2 * size)
        return whole[whole[:, 1] > 0, 2 : width + 2].astype(float)
    offered = np.empty((0, size))
    if attempt % 2 == _has_half(size, width) and has_hadamard(size):
        columns = hadamard(size)[:, 1:].astype(float)
        offered = np.vstack([rng.permutation(columns).T for _ in range(width // (size - 1) + 1)])
    while len(offered := _unaliased(offered)) < width:
        offered = np.vstack([offered, _drawn(size, width, rng)])
    return offered[:width].T.copy()


def _unaliased(columns: Floats) -> Floats:
    """The rows of `columns` (m, n), without those that equal an earlier one or its opposite."""
    first = np.unique(np.packbits(columns == columns[:, :1], axis=1), axis=0, return_index=True)[1]
    return columns[np.sort(first)]


def _drawn(size: int, count: int, rng: np.random.Generator) -> Floats:
    if size > _MAX_ROWS_TO_LIST:
        return rng.permuted(np.tile([-1.0, 1.0], (count, size // 2)), axis=1)
    # Few columns exist, and drawing would take long to find the last of them.
    lows = np.array(list(combinations(range(1, size), size // 2)))
    columns = np.ones((len(lows), size))
    np.put_along_axis(columns, lows, -1.0, axis=1)
    return rng.permutation(columns)


def _sweep(matrix: Floats) -> bool:
    """In each column, swap the best pair of signs, in place. False if no swap helps."""
    size, width = matrix.shape
    is_high, has_changed = (matrix > 0).astype(float), False
    # By s + n + 4. A swap changes s by 4 or not at all, and may not make it ±n.
    values = np.arange(-size - 4.0, size + 5)
    costs = values**2 * (1 + _FOURTH_POWER_WEIGHT * (values / size) ** 2)
    costs[np.abs(values) >= size] = 16.0 * size * width
    for column in range(width):
        indices = (matrix[:, column] @ matrix).astype(int) + size + 4
        falls, rises = costs[indices - 4] - costs[indices], costs[indices + 4] - costs[indices]
        falls[column] = rises[column] = 0
        highs, lows = np.flatnonzero(is_high[:, column]), np.flatnonzero(1 - is_high[:, column])
        upper, lower = is_high[highs], is_high[lows]
        changes = (upper @ falls)[:, None] + lower @ rises - (upper * (falls + rises)) @ lower.T
        high, low = divmod(int(changes.round(6).argmin()), len(lows))
        if changes[high, low] < -1e-6:
            rows = [highs[high], lows[low]]
            matrix[rows, column], is_high[rows, column] = (-1, 1), (0, 1)
            has_changed = True
    return has_changed
