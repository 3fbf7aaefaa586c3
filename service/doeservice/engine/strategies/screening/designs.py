"""The scenarios of a screening: randomized two-level rows, and the points that check the result."""

from collections.abc import Mapping, Sequence
from itertools import count
from math import ceil, log2

import numpy as np

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.designs.matrices.hadamard import prime_power
from doeservice.engine.study import Study
from doeservice.engine.study.space import Space

# Smaller Hadamard matrices are regular, so that an interaction can equal a main effect.
_MIN_PRIME = 11
_MIN_NOISY_ROWS = 24


class SearchLevels:
    """The values that the search gives each factor: low and high, or all its categories.

    `replaced` has other values for the factors, by column, at one of whose levels all runs fail.
    """

    def __init__(self, space: Space, replaced: Mapping[int, Sequence[float]]) -> None:
        self.space = space
        self._replaced = replaced
        self.low, self.high = space.low.copy(), space.high.copy()
        for column, values in replaced.items():
            self.low[column], self.high[column] = min(values), max(values)

    def of(self, column: int) -> list[float]:
        if column in self._replaced:
            return list(self._replaced[column])
        if self.space.is_unordered[column]:
            return [float(level) for level in range(int(self.space.level_counts[column]))]
        return [float(self.low[column]), float(self.high[column])]

    @property
    def unordered(self) -> list[int]:
        """The columns of the factors that have three or more categories."""
        return np.flatnonzero(self.space.is_unordered).tolist()

    @property
    def corner_count(self) -> float:
        """The number of different rows, which may be infinite as a float."""
        counts = np.where(self.low < self.high, 2.0, 1.0)
        counts[self.unordered] = [len(self.of(column)) for column in self.unordered]
        with np.errstate(over="ignore"):
            return float(counts.prod())


def orthogonal_size(factor_count: int) -> int:
    """The number of rows after which the search is a whole Plackett-Burman design."""
    least = max(factor_count, _MIN_PRIME)
    return 1 + next(n for n in count(least) if n % 4 == 3 and prime_power(n) == (n, 1))


def first_round(study: Study) -> int:
    """The rows that it takes to single out even one factor, with a few to spare."""
    rows = ceil(2 * log2(len(study.factors))) + 6
    if study.replication is None:
        return rows
    return max(rows, _MIN_NOISY_ROWS + 8 * study.replication.shares_seeds)


def search_points(levels: SearchLevels, seed: int, first: int, size: int) -> Floats:
    """Rows `first` onwards of the search, shape (size, k).

    They are rows of a cyclic Hadamard matrix (Paley 1933), whose rows, columns and signs are
    shuffled. A few of them are as good as random, and all of them together are orthogonal. After
    the last row, the matrix is shuffled afresh.
    """
    factor_count = len(levels.space)
    order = orthogonal_size(factor_count)
    rows = np.arange(first, first + size)
    is_high = np.concatenate(
        [
            _shuffled_rows(order, factor_count, seed, block, rows[rows // order == block] % order)
            for block in np.unique(rows // order).tolist()
        ]
    )
    points = np.where(is_high, levels.high, levels.low)
    rng = generator(seed, "screening categories", first)
    for column in levels.unordered:
        values = np.array(levels.of(column))
        points[:, column] = values[rng.permutation(rows) % len(values)]
    return points


def _shuffled_rows(order: int, width: int, seed: int, block: int, rows: Integers) -> Booleans:
    """Built row by row, so that the memory does not grow with the square of the order."""
    prime = order - 1
    is_square = np.zeros(prime, dtype=bool)
    is_square[np.arange(prime) ** 2 % prime] = True
    rng = generator(seed, "screening rows", block)
    shifts = rng.permutation(order)[rows, None]
    columns = rng.permutation(prime)[:width]
    is_flipped = rng.random(width) < 0.5
    is_high: Booleans = (is_square[(columns + shifts) % prime] & (shifts < prime)) != is_flipped
    return is_high


def check_points(
    levels: SearchLevels, held: Sequence[int], seed: int, index: int, size: int
) -> Floats:
    """Groups of three points that agree in the `held` factors, shape (size, 3, k).

    The other factors are at a random corner, at the opposite corner, and inside their ranges. The
    held ones are at a corner in every other group, and inside their ranges in the rest.
    """
    rng = generator(seed, "screening check", index)
    factor_count = len(levels.space)
    corners = np.where(rng.random((size, factor_count)) < 0.5, levels.high, levels.low)
    for column in levels.unordered:
        corners[:, column] = rng.choice(levels.of(column), size)
    opposites = np.array([opposite_corner(levels, corner, rng) for corner in corners])
    groups = np.stack([corners, opposites, _inner_points(levels, size, rng)], axis=1)
    shared = corners.copy()
    shared[1::2] = _inner_points(levels, size // 2, rng)
    groups[:, :, list(held)] = shared[:, None, list(held)]
    return groups


def opposite_corner(levels: SearchLevels, point: Floats, rng: np.random.Generator) -> Floats:
    """A point (k,) with every factor at the level that is further away, or in another category."""
    opposite = np.where(point - levels.low < levels.high - point, levels.high, levels.low)
    for column in levels.unordered:
        others = [value for value in levels.of(column) if value != point[column]]
        opposite[column] = rng.choice(others or [point[column]])
    return opposite


def _inner_points(levels: SearchLevels, size: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube (size, k), so that every part of each factor's range is visited."""
    space = levels.space
    strata = rng.permuted(np.tile(np.arange(size)[:, None], len(space)), axis=0)
    shares = (strata + rng.uniform(0.25, 0.75, strata.shape)) / max(size, 1)
    low, high = space.to_coded(levels.low), space.to_coded(levels.high)
    points = space.from_coded(low + (high - low) * shares)
    for column in levels.unordered:
        values = np.array(levels.of(column))
        points[:, column] = values[(shares[:, column] * len(values)).astype(int)]
    return points
