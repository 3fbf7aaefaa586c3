"""Linear equalities, solved for some of the factors.

Each independent equality makes one factor *dependent*: its value follows from the others. In a
mixture it is the share that takes up the rest, which is also called the slack variable.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats, Integers

# In a row whose largest term was 1, anything less is what is left of a cancellation.
_NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Equalities:
    """``matrix @ point == targets``, where the `dependent` columns form an identity matrix."""

    matrix: Floats  # (r, k)
    targets: Floats  # (r,)
    dependent: Integers  # (r,)

    @classmethod
    def none(cls, factor_count: int) -> Self:
        return cls(np.empty((0, factor_count)), np.empty(0), np.empty(0, dtype=np.int64))

    @classmethod
    def solved(cls, matrix: Floats, targets: Floats, widths: Floats, order: Integers) -> Self:
        """Reduce equalities (m, k) by Gauss-Jordan elimination, and drop the redundant ones.

        The dependent factors are the first columns in `order` that can be solved for. The factors'
        `widths` (k,) tell a small coefficient from a rounding error.
        """
        rows, sizes = np.column_stack([matrix, targets]), np.abs(matrix * widths).max(axis=1)
        pivots: dict[int, int] = {}
        for column in order.tolist():
            strengths = np.abs(rows[:, column]) * widths[column] / sizes
            rows[strengths <= _NEGLIGIBLE, column] = 0.0
            strengths[list(pivots.values())] = 0.0
            if strengths.max() > _NEGLIGIBLE:
                row = pivots[column] = int(strengths.argmax())
                unit_row = rows[row] / rows[row, column]
                rows -= np.outer(rows[:, column], unit_row)
                rows[row], sizes[row] = unit_row, widths[column]
        kept = rows[list(pivots.values())]
        return cls(kept[:, :-1], kept[:, -1], np.array(list(pivots), dtype=np.int64))

    def __len__(self) -> int:
        """The number of independent equalities, so that having none counts as false."""
        return len(self.dependent)

    @property
    def involves(self) -> Booleans:
        """Whether each factor is in an equality, shape (k,)."""
        return np.asarray(self.matrix.any(axis=0))

    @property
    def is_free(self) -> Booleans:
        """Whether each factor can be chosen, because it is not dependent; shape (k,)."""
        return ~np.isin(np.arange(self.matrix.shape[1]), self.dependent)

    @property
    def slopes(self) -> Floats:
        """How much each factor changes for a unit of each free factor, shape (k, k - r)."""
        slopes = np.eye(self.matrix.shape[1])
        slopes[self.dependent] = -self.matrix
        return slopes[:, self.is_free]

    def complete(self, points: Floats) -> Floats:
        """Points (..., k) with the dependent factors worked out, whatever their bounds."""
        completed = np.where(self.is_free, points, 0.0)
        completed[..., self.dependent] = self.targets - completed @ self.matrix.T
        return completed

    def substitute(self, rows: Floats) -> Floats:
        """The coefficients (m, k) of sums, rewritten in the free factors. Constants are lost."""
        parts = rows[:, self.dependent]
        remaining = rows - parts @ self.matrix
        sizes = np.abs(rows) + np.abs(parts) @ np.abs(self.matrix)
        return np.where(np.abs(remaining) > _NEGLIGIBLE * sizes, remaining, 0.0)

    def projector(self, scales: Floats) -> Floats:
        """The orthogonal projection (k, k) onto the directions that keep every equality.

        It works on the factors divided by their `scales` (k,). One with a scale of 0 stays still.
        """
        scaled = self.matrix * scales
        lengths = np.linalg.norm(scaled, axis=1)
        normals = scaled[lengths > 0] / lengths[lengths > 0, None]
        return np.asarray(np.diag(1.0 * (scales > 0)) - np.linalg.pinv(normals) @ normals)
