"""What an optimal design is sought for: a polynomial, a region, and the runs already made."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.designs.optimal.basis import Basis
from doeservice.engine.designs.optimal.geometry import constrained_factors, sample, vertices
from doeservice.engine.study import Study
from doeservice.engine.study.terms import Term, describe

_MIN_SAMPLE_POINTS = 4_096
_SAMPLE_POINTS_A_COLUMN = 16
_DEPENDENT = 1e-9
# Of the length of a row in the orthonormal basis, where a typical one has √q.
_NEGLIGIBLE = 1e-4
_MAX_ROW_LENGTH = 1e4
# Past this degree the exact moments lose more to rounding than a sample's do to chance.
_HIGHEST_EXACT_DEGREE = 10
_ROWS_AT_ONCE = 10_000


class Problem:
    """Rows are in a basis that is orthonormal over the region, so thin regions lose no digits."""

    def __init__(self, study: Study, terms: Sequence[Term], size: int = 0) -> None:
        """`size` is the number of different points that the sample should offer, if it can."""
        self.space, self.region = study.space, study.region
        self.basis = Basis(self.space, terms)
        self.width = len(self.basis)
        self.constrained = constrained_factors(self.region)
        self._seed = study.seed
        count = max(_MIN_SAMPLE_POINTS, _SAMPLE_POINTS_A_COLUMN * self.width, 4 * size)
        # The region is the same for every seed, so its measures are too.
        self.sample = sample(self.region, count, generator(0, "optimal: region"))

        matrix = self.basis.rows(self.sample) / np.sqrt(len(self.sample))
        triangle = np.linalg.qr(matrix, mode="r")
        is_dependent = np.abs(np.diag(triangle)) <= _DEPENDENT * np.linalg.norm(matrix, axis=0)
        if is_dependent.any():
            raise self._too_small(int(is_dependent.argmax()))
        # Coefficients in coded units are this matrix (q, q) times those of the orthonormal basis.
        self.transform: Floats = solve_triangular(triangle, np.eye(self.width))

    def rows(self, points: Floats) -> Floats:
        """The model matrix (..., q) at points (..., k)."""
        coded = self.basis.rows(points)
        return (coded.reshape(-1, self.width) @ self.transform).reshape(coded.shape)

    def is_usable(self, points: Floats) -> Booleans:
        """Whether points (m, k) are close enough to the region not to drown all the others."""
        with np.errstate(over="ignore", invalid="ignore"):
            lengths = [np.linalg.norm(self.rows(part), axis=1) for part in _parts(points)]
        return np.concatenate(lengths) <= _MAX_ROW_LENGTH

    def root_of(self, points: Floats) -> Floats:
        """A matrix R (at most q, q) with R'R = X'X, for the model matrix X of points (m, k)."""
        root = np.empty((0, self.width))
        for part in _parts(points):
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
        if len(self.constrained) or self.basis.degrees.max() > _HIGHEST_EXACT_DEGREE:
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
        mend = "loosen the constraints" if len(self.constrained) else "widen the bounds"
        return InputError(
            f"The term {term} cannot be estimated: {cause}. Drop that term, or {mend}.",
            ("design", "terms"),
        )


def _parts(points: Floats) -> list[Floats]:
    return np.array_split(points, 1 + len(points) // _ROWS_AT_ONCE)
