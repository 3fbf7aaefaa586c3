"""The linear algebra of universal Kriging, for given correlations."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats

# Added to the diagonal, and raised tenfold until the matrix can be factorized.
MIN_JITTER = 1e-12
# A scenario that keeps less of its precision than this is needed to estimate the trend at all.
_MIN_PRECISION_SHARE = 1e-10


class LeaveOneOut(NamedTuple):
    """Each value minus its prediction from the others, and the variance of that; both (n,)."""

    errors: Floats
    variances: Floats


class KrigingSystem:
    """n values with mean Fβ, β being unknown, and covariance σ²K, where K = R + noise = LL'.

    The noise is a matrix (n, n) or its diagonal (n,). It, and every variance that is returned, is
    in units of the process variance σ². A *basis* is F (n, q), or its rows (m, q) for new inputs;
    without one the mean is constant. `cross` (m, n) holds new inputs' correlations with the data.
    """

    def __init__(
        self, correlations: Floats, noise: Floats, values: Floats, basis: Floats | None = None
    ) -> None:
        self.cholesky, self.jitter = _factorize(correlations, noise)
        basis = np.ones((len(values), 1)) if basis is None else basis
        # L⁻¹F = UT, with U orthonormal and T triangular.
        packed, reflectors, _, _ = scipy.linalg.lapack.dgeqrf(
            scipy.linalg.blas.dtrsm(1.0, self.cholesky, basis, lower=1)
        )
        self._triangle = packed[: basis.shape[1]]
        self._orthonormal = scipy.linalg.lapack.dorgqr(packed, reflectors)[0]

        whitened = scipy.linalg.blas.dtrsv(self.cholesky, values, lower=1)
        projection = whitened @ self._orthonormal
        whitened -= self._orthonormal @ projection
        # β, (y - Fβ)'K⁻¹(y - Fβ), and K⁻¹(y - Fβ).
        self.trend_coefficients: Floats = scipy.linalg.blas.dtrsv(self._triangle, projection)
        self.sum_of_squares = float(whitened @ whitened)
        self.coefficients: Floats = scipy.linalg.blas.dtrsv(
            self.cholesky, whitened, lower=1, trans=1
        )

    @property
    def log_determinant(self) -> float:
        """log |K| + log |F'K⁻¹F|, as the restricted likelihood has it."""
        diagonals = np.concatenate([self.cholesky.diagonal(), self._triangle.diagonal()])
        return float(2 * np.log(np.abs(diagonals)).sum())

    def lower_precision(self) -> Floats:
        """The lower triangle of Q = K⁻¹ - K⁻¹F (F'K⁻¹F)⁻¹ F'K⁻¹, with zeros above; (n, n)."""
        inverse, _ = scipy.linalg.lapack.dlauum(self._inverse_cholesky, lower=1)
        lower: Floats = scipy.linalg.blas.dsyrk(
            -1.0, self._solved_basis, 1.0, inverse, lower=1, overwrite_c=1
        )
        return lower

    def contrasts(self, columns: Floats) -> Floats:
        """For columns C (n, p), a matrix Z (n, p) with Z'Z = C'QC."""
        whitened: Floats = scipy.linalg.blas.dtrmm(1.0, self._inverse_cholesky, columns, lower=1)
        whitened -= self._orthonormal @ (self._orthonormal.T @ whitened)
        return whitened

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """Without refits: error i is (Qy)ᵢ / Qᵢᵢ, with variance 1 / Qᵢᵢ (Dubrule 1983).

        Both are NaN for a scenario without which the trend cannot be estimated.
        """
        full = np.einsum("ij,ij->j", self._inverse_cholesky, self._inverse_cholesky)
        diagonal = full - np.square(self._solved_basis).sum(axis=1)
        diagonal[diagonal < _MIN_PRECISION_SHARE * full] = np.nan
        return LeaveOneOut(self.coefficients / diagonal, 1 / diagonal)

    def means(self, cross: Floats, basis: Floats | None = None) -> Floats:
        """The predictions, shape (m,)."""
        trend = self.trend_coefficients if basis is None else basis @ self.trend_coefficients
        return trend + cross @ self.coefficients

    def variances(self, cross: Floats, basis: Floats | None = None) -> Floats:
        """1 - r'K⁻¹r + g'(F'K⁻¹F)⁻¹g for each row r, where g = f - F'K⁻¹r; shape (m,)."""
        whitened, trend_residuals = self._whiten(cross, basis)
        variances = 1 - np.vecdot(whitened.T, whitened.T) + np.square(trend_residuals).sum(axis=0)
        return np.asarray(np.maximum(variances, 0) + self.jitter)

    def covariances(self, rows: Floats, columns: Floats, among: Floats) -> Floats:
        """The error covariances (m, p) at two sets of inputs, for a constant mean.

        `rows` (m, n) and `columns` (p, n) are their correlations with the data, and `among` (m, p)
        holds their correlations with each other.
        """
        left, left_residuals = self._whiten(rows, None)
        right, right_residuals = (
            (left, left_residuals) if columns is rows else self._whiten(columns, None)
        )
        explained = np.vstack([left, -left_residuals]).T @ np.vstack([right, right_residuals])
        return np.asarray(among - explained)

    def weights(self, cross: Floats, basis: Floats | None = None) -> Floats:
        """The Kriging weights of the n values in each of m predictions; shape (m, n)."""
        whitened, trend_residuals = self._whiten(cross, basis)
        whitened += self._orthonormal @ trend_residuals
        return np.asarray(
            scipy.linalg.blas.dtrmm(1.0, self._inverse_cholesky, whitened, lower=1, trans_a=1).T
        )

    @cached_property
    def _inverse_cholesky(self) -> Floats:
        # Multiplying by a triangle is quicker than solving with one.
        return np.asarray(scipy.linalg.lapack.dtrtri(self.cholesky, lower=1)[0])

    @cached_property
    def _solved_basis(self) -> Floats:
        return np.asarray(
            scipy.linalg.blas.dtrsm(1.0, self.cholesky, self._orthonormal, lower=1, trans_a=1)
        )

    def _whiten(self, cross: Floats, basis: Floats | None) -> tuple[Floats, Floats]:
        """L⁻¹r as columns (n, m), and T'⁻¹g as columns (q, m): what is left to the trend."""
        whitened = scipy.linalg.blas.dtrmm(1.0, self._inverse_cholesky, cross.T, lower=1)
        basis = np.ones((len(cross), 1)) if basis is None else basis
        solved = scipy.linalg.blas.dtrsm(1.0, self._triangle, basis, side=1).T
        return whitened, solved - self._orthonormal.T @ whitened


def _factorize(correlations: Floats, noise: Floats) -> tuple[Floats, float]:
    """The lower Cholesky factor of K, and the jitter that it took."""
    jitter = MIN_JITTER
    diagonal = 1 + (noise if noise.ndim == 1 else noise.diagonal())
    while True:
        matrix = correlations.copy() if noise.ndim == 1 else correlations + noise
        matrix.flat[:: len(matrix) + 1] = diagonal + jitter
        # The matrix is symmetric, and its transpose has the memory order that LAPACK wants.
        cholesky, failure = scipy.linalg.lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if not failure:
            return cholesky, jitter
        if jitter > len(matrix):
            raise np.linalg.LinAlgError("These are not correlations.")
        jitter *= 10
