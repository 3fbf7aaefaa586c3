"""Distances between the points of a design, in memory that is linear in their number."""

import numpy as np

from doeservice.engine.schema import Booleans, Floats, Integers

_BLOCK_VALUES = 250_000
# A matrix product handles about this many columns in the time of one comparison by level.
_COLUMNS_A_PASS = 40
_MOST_PASSES_OVER_PAIRS = 400_000_000


class Metric:
    """Euclidean distance, where two levels of an `unordered` column (k,) are `span` apart."""

    def __init__(self, unordered: Booleans, span: float = 1.0) -> None:
        self.unordered = unordered
        self.span = span

    def cost(self, pairs: int) -> int:
        """The work for the distances of so many pairs, in passes over one value."""
        return pairs * (2 + len(self.unordered) // _COLUMNS_A_PASS + int(self.unordered.sum()))

    def can_compare_all(self, size: int) -> bool:
        """Whether `nearest` takes no more than about a second for so many points."""
        return self.cost(size**2) <= _MOST_PASSES_OVER_PAIRS

    def gaps(self, points: Floats, rows: Integers, column: int) -> Floats:
        """One column's part of `squared`, shape (m, n)."""
        values = np.ascontiguousarray(points[:, column])
        differences = values[rows, None] - values
        if self.unordered[column]:
            return np.where(differences == 0, 0.0, self.span**2)
        return np.square(differences, out=differences)

    def squared(self, points: Floats, rows: Integers) -> Floats:
        """Squared distances (m, n) from some rows to all points; infinite from one to itself."""
        ordered = points[:, ~self.unordered] if self.unordered.any() else points
        lengths = np.einsum("ij,ij->i", ordered, ordered)
        squared: Floats = (-2 * ordered[rows]) @ ordered.T
        squared += lengths
        squared += lengths[rows, None]
        for column in np.flatnonzero(self.unordered).tolist():
            squared += self.gaps(points, rows, column)
        squared[np.arange(len(rows)), rows] = np.inf
        return squared

    def between(self, first: Floats, second: Floats) -> Floats:
        """Squared distances (..., m, n) from points (..., m, k) to points (..., n, k)."""
        left, right = first[..., ~self.unordered], second[..., ~self.unordered]
        squared: Floats = (-2 * left) @ np.swapaxes(right, -1, -2)
        squared += np.square(left).sum(axis=-1)[..., None]
        squared += np.square(right).sum(axis=-1)[..., None, :]
        for column in np.flatnonzero(self.unordered).tolist():
            squared += self.span**2 * (first[..., :, None, column] != second[..., None, :, column])
        return np.maximum(squared, 0, out=squared)

    def to_nearest(self, places: Floats, points: Floats) -> Floats:
        """The squared distance from each place (m, k) to the nearest point (n, k), shape (m,)."""
        blocks = np.array_split(places, 1 + len(places) * len(points) // _BLOCK_VALUES)
        return np.concatenate([self.between(block, points).min(axis=1) for block in blocks])

    def nearest(self, points: Floats) -> Floats:
        """The squared distance from each point (n, k) to its nearest neighbour, shape (n,)."""
        size = len(points)
        block_count = -(-size // max(_BLOCK_VALUES // size, 128))
        blocks = np.array_split(np.arange(size), block_count)
        return np.concatenate([self.squared(points, rows).min(axis=1) for rows in blocks])
