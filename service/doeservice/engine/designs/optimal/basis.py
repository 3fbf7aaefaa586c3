"""The polynomial's columns, in a form that is quick to evaluate at many points."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.linalg import helmert

from doeservice.engine.core.schema import Floats
from doeservice.engine.study.space import Space
from doeservice.engine.study.terms import Term, columns_of

_MAX_AVERAGED_LEVELS = 2_048


class Basis:
    """The q columns of some terms, in coded units.

    A categorical factor has orthogonal contrasts with mean square 1. So no criterion depends on
    the order of its levels, and a balanced orthogonal design has X'X = nI.
    """

    def __init__(self, space: Space, terms: Sequence[Term]) -> None:
        self.space, self.columns = space, columns_of(space, terms)
        # Shape (q, k): how often a column multiplies each factor.
        self.powers = np.array(
            [np.bincount(np.array(each.term, int), minlength=len(space)) for each in self.columns]
        )
        self.degrees = self.powers.max(axis=0)

        # A column is a product of features: the coded factors, the contrasts, and at -1 a one.
        self._contrasts: dict[int, Floats] = {}
        offsets, offset = {}, len(space)
        has_contrasts = space.is_unordered & (self.degrees > 0)
        for factor in np.flatnonzero(has_contrasts).tolist():
            count = int(space.level_counts[factor])
            self._contrasts[factor] = helmert(count).T * np.sqrt(count)
            offsets[factor], offset = offset - 1, offset + count - 1
        self._features = np.full((max(self.powers.sum(axis=1).max(), 1), len(self)), -1)
        for position, column in enumerate(self.columns):
            self._features[: len(column.term), position] = [
                offsets[factor] + level if factor in offsets else factor
                for factor, level in zip(column.term, column.levels, strict=True)
            ]

    def __len__(self) -> int:
        return len(self.columns)

    def rows(self, points: Floats) -> Floats:
        """The model matrix (..., q) at points (..., k)."""
        contrasts = (
            table[points[..., factor].astype(int)] for factor, table in self._contrasts.items()
        )
        ones = np.ones((*points.shape[:-1], 1))
        features = np.concatenate([self.space.to_coded(points), *contrasts, ones], axis=-1)
        rows: Floats = features.take(self._features[0], axis=-1)
        for positions in self._features[1:]:
            rows *= features.take(positions, axis=-1)
        return rows

    def moments(self) -> Floats:
        """The mean (q, q) of the products of two columns, over the whole box of the factors."""
        moments = np.ones((len(self), len(self)))
        for factor in np.flatnonzero(self.degrees).tolist():
            values, weights = self._parts(factor)
            moments *= (values.T * weights) @ values
        return moments

    def _parts(self, factor: int) -> tuple[Floats, Floats]:
        """One factor's part (m, q) of each column at m nodes, and weights (m,) that average it."""
        powers = self.powers[:, factor]
        if factor in self._contrasts:
            count = len(self._contrasts[factor])
            table = np.column_stack([np.ones(count), self._contrasts[factor]])
            levels = [dict(zip(*each, strict=True)).get(factor, 0) for each in self.columns]
            return table[:, levels], np.full(count, 1 / count)
        if not self.space.is_discrete[factor]:
            nodes, weights = leggauss(int(self.degrees[factor]) + 1)
            return nodes[:, None] ** powers, weights / 2
        alone = Space([self.space.factors[factor]])
        count = int(min(np.inf if alone.is_log[0] else alone.level_counts[0], _MAX_AVERAGED_LEVELS))
        values = alone.from_unit((np.arange(count)[:, None] + 0.5) / count)
        return alone.to_coded(values) ** powers, np.full(count, 1 / count)
