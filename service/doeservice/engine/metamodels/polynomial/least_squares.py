"""Weighted least squares by a QR decomposition of scaled columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.scaling import EPSILON
from doeservice.engine.core.schema import Floats

# A column counts as aliased when less than this share of its length is outside the earlier ones.
_ALIAS_TOLERANCE = 1e-10


class AliasError(Exception):
    """A column is a linear combination of the earlier columns `partners`; with none, it is 0."""

    def __init__(self, column: int, partners: list[int]) -> None:
        super().__init__(column, partners)
        self.column = column
        self.partners = partners


@dataclass(frozen=True)
class LeastSquaresSolution:
    """The fit of n values on q scaled columns X with weights W, where √W X = QR."""

    weights: Floats  # (n,)
    orthogonal: Floats  # (n, q) Q
    triangle: Floats  # (q, q) R
    coefficients: Floats  # (q,)
    residuals: Floats  # (n,) not weighted

    @cached_property
    def inverse_root(self) -> Floats:
        """R⁻¹, shape (q, q); times its transpose it is (X'WX)⁻¹."""
        inverse: Floats = scipy.linalg.solve_triangular(self.triangle, np.eye(len(self.triangle)))
        return inverse

    @cached_property
    def sensitivities(self) -> Floats:
        """WX(X'WX)⁻¹, shape (n, q): the derivative of each coefficient by each value."""
        return np.asarray(np.sqrt(self.weights)[:, None] * (self.orthogonal @ self.inverse_root.T))

    @cached_property
    def leverages(self) -> Floats:
        return row_products(self.orthogonal, self.orthogonal)

    @cached_property
    def leverage_complements(self) -> Floats:
        """1 - leverage, shape (n,); NaN where the other rows cannot estimate every term."""
        return np.where(self.leverages < 1 - 1e-10, 1 - self.leverages, np.nan)

    @property
    def rounding(self) -> float:
        """The size of the residuals that rounding alone would leave, for values below 2."""
        return 4 * EPSILON * (1 + float(np.abs(self.coefficients).sum()))

    @cached_property
    def misfit(self) -> float:
        """The weighted sum of squared residuals; 0 if they are only rounding."""
        is_saturated = len(self.residuals) == len(self.coefficients)
        if is_saturated or np.sqrt(np.mean(self.residuals**2)) <= self.rounding:
            return 0.0
        return float(self.weights @ self.residuals**2)

    def unexplained(self, values: Floats) -> Floats:
        """The weighted residuals √W e that other values (n, m) would leave."""
        weighted = np.sqrt(self.weights)[:, None] * values
        left: Floats = weighted - self.orthogonal @ (self.orthogonal.T @ weighted)
        return left


def solve(matrix: Floats, values: Floats, weights: Floats) -> LeastSquaresSolution:
    """Fit values (n,) on scaled columns (n, q) with n ≥ q, or raise an `AliasError`."""
    roots = np.sqrt(weights)
    factors = scipy.linalg.qr(matrix * roots[:, None], mode="economic", overwrite_a=True)
    orthogonal, triangle = (np.asarray(factor, dtype=np.float64) for factor in factors)
    _refuse_aliases(triangle)

    coefficients = scipy.linalg.solve_triangular(triangle, orthogonal.T @ (roots * values))
    # Fitting the residuals once more wins back digits when the columns are nearly dependent.
    residuals = values - matrix @ coefficients
    coefficients += scipy.linalg.solve_triangular(triangle, orthogonal.T @ (roots * residuals))
    return LeastSquaresSolution(
        weights, orthogonal, triangle, coefficients, values - matrix @ coefficients
    )


def column_scales(matrix: Floats) -> Floats:
    """Powers of two (q,) that bring each column within ±2, so that scaling rounds nothing."""
    return np.asarray(np.ldexp(1.0, np.frexp(np.abs(matrix).max(axis=0))[1] - 1))


def row_products(left: Floats, right: Floats) -> Floats:
    """The diagonal (n,) of ``left @ right.T``, for two matrices (n, q)."""
    products: Floats = np.einsum("ij,ij->i", left, right)
    return products


def _refuse_aliases(triangle: Floats) -> None:
    lengths = np.linalg.norm(triangle, axis=0)
    aliased = np.flatnonzero(np.abs(np.diag(triangle)) <= _ALIAS_TOLERANCE * lengths)
    if not len(aliased):
        return
    column = int(aliased[0])
    if not lengths[column]:
        raise AliasError(column, [])
    mixture = scipy.linalg.solve_triangular(triangle[:column, :column], triangle[:column, column])
    shares = np.abs(mixture) * lengths[:column]
    raise AliasError(column, np.flatnonzero(shares > 1e-6 * shares.max()).tolist())
