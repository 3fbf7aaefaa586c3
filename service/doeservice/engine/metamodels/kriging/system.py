"""The linear algebra of ordinary Kriging, for given correlations."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from doeservice.engine.schema import Floats

# Added to the diagonal, and raised tenfold until the matrix can be factorized.
SMALLEST_JITTER = 1e-12


class LeaveOneOut(NamedTuple):
    """Each value minus its prediction from the others, and the variance of that; both (n,)."""

    errors: Floats
    variances: Floats


class KrigingSystem:
    """n values with an unknown constant mean and covariance σ²K, where K = R + diag(noise).

    The noise, and every variance that is returned, is in units of the process variance σ².
    """

    def __init__(self, correlations: Floats, noise: Floats, values: Floats) -> None:
        self._cholesky, self.jitter = _factorize(correlations, noise)
        # K⁻¹1, and the precision 1'K⁻¹1 of the estimated mean.
        self._whitened_ones = blas.dtrsv(self._cholesky, np.ones(len(values)), lower=1)
        self._solved_ones = blas.dtrsv(self._cholesky, self._whitened_ones, lower=1, trans=1)
        self._mean_precision = float(self._whitened_ones @ self._whitened_ones)

        whitened = blas.dtrsv(self._cholesky, values, lower=1)
        self.mean = float(self._whitened_ones @ whitened) / self._mean_precision
        whitened -= self.mean * self._whitened_ones
        # (y - μ)'K⁻¹(y - μ), and K⁻¹(y - μ).
        self.sum_of_squares = float(whitened @ whitened)
        self.coefficients: Floats = blas.dtrsv(self._cholesky, whitened, lower=1, trans=1)

    @property
    def log_determinant(self) -> float:
        """log |K| + log 1'K⁻¹1, as the restricted likelihood has it."""
        return float(2 * np.log(self._cholesky.diagonal()).sum() + np.log(self._mean_precision))

    def precision(self) -> Floats:
        """Q = K⁻¹ - K⁻¹11'K⁻¹ / 1'K⁻¹1, the inverse once the mean is estimated; shape (n, n)."""
        lower, _ = lapack.dpotri(self._cholesky, lower=1)
        lower = blas.dsyr(
            -1 / self._mean_precision, self._solved_ones, a=lower, lower=1, overwrite_a=1
        )
        precision: Floats = lower + lower.T
        np.fill_diagonal(precision, lower.diagonal())
        return precision

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """Without refits: error i is (Qy)ᵢ / Qᵢᵢ, with variance 1 / Qᵢᵢ (Dubrule's shortcut)."""
        inverse_diagonal = np.einsum("ij,ij->j", self._inverse_cholesky, self._inverse_cholesky)
        diagonal = inverse_diagonal - np.square(self._solved_ones) / self._mean_precision
        return LeaveOneOut(self.coefficients / diagonal, 1 / diagonal)

    def means(self, cross: Floats) -> Floats:
        """Predictions from the correlations (m, n) of new inputs with the data; shape (m,)."""
        return self.mean + cross @ self.coefficients

    def variances(self, cross: Floats) -> Floats:
        """1 - r'K⁻¹r + (1 - 1'K⁻¹r)² / 1'K⁻¹1 for each row r of `cross`; shape (m,)."""
        whitened, shortfalls = self._whiten(cross)
        explained = np.einsum("ij,ij->j", whitened, whitened)
        variances = 1 - explained + np.square(shortfalls) / self._mean_precision
        return np.asarray(np.maximum(variances, 0) + self.jitter)

    def covariances(self, cross: Floats, among: Floats) -> Floats:
        """Of the prediction errors at m inputs whose own correlations are `among`; (m, m)."""
        whitened, shortfalls = self._whiten(cross)
        covariances: Floats = among - whitened.T @ whitened
        covariances += np.outer(shortfalls, shortfalls / self._mean_precision)
        np.fill_diagonal(covariances, np.maximum(covariances.diagonal(), 0) + self.jitter)
        return covariances

    def weights(self, cross: Floats) -> Floats:
        """The Kriging weights of the n values in each of m predictions; shape (m, n)."""
        whitened, shortfalls = self._whiten(cross)
        simple: Floats = whitened.T @ self._inverse_cholesky
        return simple + np.outer(shortfalls / self._mean_precision, self._solved_ones)

    @cached_property
    def _inverse_cholesky(self) -> Floats:
        # Multiplying by a triangle is quicker than solving with one.
        return np.asarray(lapack.dtrtri(self._cholesky, lower=1)[0])

    def _whiten(self, cross: Floats) -> tuple[Floats, Floats]:
        """L⁻¹r as columns (n, m), and 1 - 1'K⁻¹r (m,), the weight left to the mean."""
        whitened = blas.dtrmm(1.0, self._inverse_cholesky, cross.T, lower=1)
        return whitened, 1 - self._whitened_ones @ whitened


def _factorize(correlations: Floats, noise: Floats) -> tuple[Floats, float]:
    """The lower Cholesky factor of K, and the jitter that it took."""
    jitter = SMALLEST_JITTER
    while True:
        # The matrix is symmetric, and its transpose has the memory order that LAPACK wants.
        matrix = correlations.copy().T
        np.fill_diagonal(matrix, 1 + noise + jitter)
        cholesky, failure = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
        if not failure:
            return cholesky, jitter
        if jitter > 1:
            raise np.linalg.LinAlgError("These are not correlations.")
        jitter *= 10
