"""The polynomial and the region for which an optimal design is sought."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.designs.optimal.feasible_points import constrained_factors, sample, vertices
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study import Study
from doeservice.engine.study.space import Space
from doeservice.engine.study.terms import Term, columns_of, describe

_MIN_SAMPLE_POINTS = 4_096
_SAMPLE_POINTS_PER_COLUMN = 16
_DEPENDENT = 1e-9
# A singular value below this counts as zero. In the orthonormal basis, a typical row has length √q.
_NEGLIGIBLE = 1e-4
_MAX_ROW_LENGTH = 1e4
# Above this degree, the rounding error of the exact moments exceeds the error of sampled ones.
_MAX_EXACT_DEGREE = 10
_ROWS_AT_ONCE = 10_000

_MAX_AVERAGED_LEVELS = 2_048


class DesignProblem:
    """A polynomial with q coefficients on a feasible region.

    Rows of the model matrix are expressed in a basis that is orthonormal over the region, so that a
    thin region causes no loss of precision.
    """

    def __init__(self, study: Study, terms: Sequence[Term], size: int = 0) -> None:
        """`size` is the number of different points that the sample should offer, if it can."""
        self.space, self.region = study.space, study.region
        self.basis = PolynomialBasis(self.space, terms)
        self.width = len(self.basis)
        self.constrained = constrained_factors(self.region)
        self._seed = study.seed
        count = max(_MIN_SAMPLE_POINTS, _SAMPLE_POINTS_PER_COLUMN * self.width, 4 * size)
        # The region is the same for every seed, so its measures are too.
        rng = generator(0, "optimal: region")
        self.sample = (
            Sampler(study, bounds_only=True).draw(count, rng)
            if self.region.equalities
            else sample(self.region, count, rng)
        )

        matrix = self.basis.rows(self.sample) / np.sqrt(len(self.sample))
        triangle = np.linalg.qr(matrix, mode="r")
        is_dependent = np.abs(np.diag(triangle)) <= _DEPENDENT * np.linalg.norm(matrix, axis=0)
        if is_dependent.any():
            raise self._too_small(int(is_dependent.argmax()))
        # Coefficients in coded units are this matrix (q, q) times those of the orthonormal basis.
        self.transform: Floats = scipy.linalg.solve_triangular(triangle, np.eye(self.width))

    def rows(self, points: Floats) -> Floats:
        """The model matrix (..., q) at points (..., k)."""
        coded = self.basis.rows(points)
        return (coded.reshape(-1, self.width) @ self.transform).reshape(coded.shape)

    def is_usable(self, points: Floats) -> Booleans:
        """Whether points (m, k) are close enough to the region not to dominate X'X numerically."""
        with np.errstate(over="ignore", invalid="ignore"):
            lengths = [np.linalg.norm(self.rows(part), axis=1) for part in _blocks(points)]
        return np.concatenate(lengths) <= _MAX_ROW_LENGTH

    def root_of(self, points: Floats) -> Floats:
        """A matrix R (at most q, q) with R'R = X'X, for the model matrix X of points (m, k)."""
        root = np.empty((0, self.width))
        for part in _blocks(points):
            root = np.asarray(np.linalg.qr(np.vstack([root, self.rows(part)]), mode="r"))
        return root

    def unknown_directions(self, root: Floats) -> Floats:
        """An orthonormal basis (q, r) of what the rows of `root` do not estimate."""
        _, sizes, directions = np.linalg.svd(np.vstack([root, np.zeros(self.width)]))
        return np.asarray(directions[(sizes > _NEGLIGIBLE).sum() :].T)

    @cached_property
    def vertices(self) -> Floats:
        """Points (m, k) with the constrained factors at a vertex; none without constraints."""
        if not len(self.constrained):
            return self.sample[:0]
        return vertices(self.region, self.sample, generator(self._seed, "optimal: vertices"))

    @cached_property
    def averaging_rows(self) -> Floats:
        """Rows (q, q) whose prediction variances add up to the mean variance over the region."""
        if len(self.constrained) or self.basis.degrees.max() > _MAX_EXACT_DEGREE:
            return np.eye(self.width)
        sizes, directions = np.linalg.eigh(self.transform.T @ self.basis.moments() @ self.transform)
        return np.asarray((directions * np.sqrt(sizes.clip(0))).T)

    def _too_small(self, column: int) -> InputError:
        term = describe(self.space, self.basis.columns[column].term)
        distinct = len(np.unique(self.sample[:, self.basis.degrees > 0], axis=0))
        cause = (
            f"the region has only {plural(distinct, 'different scenario')} for "
            f"{plural(self.width, 'coefficient')}"
            if distinct < self.width
            else "within the region it follows from the terms before it"
        )
        remedy = "loosen the constraints" if len(self.constrained) else "widen the bounds"
        return InputError(
            f"The term {term} cannot be estimated: {cause}. Drop that term, or {remedy}.",
            ("design", "terms"),
        )


class PolynomialBasis:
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
            self._contrasts[factor] = scipy.linalg.helmert(count).T * np.sqrt(count)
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
        level_count = alone.level_counts[0] if alone.has_equal_shares[0] else np.inf
        count = int(min(level_count, _MAX_AVERAGED_LEVELS))
        values = alone.from_unit((np.arange(count)[:, None] + 0.5) / count)
        return alone.to_coded(values) ** powers, np.full(count, 1 / count)


def _blocks(points: Floats) -> list[Floats]:
    return np.array_split(points, 1 + len(points) // _ROWS_AT_ONCE)
