"""Weighted least squares by a QR decomposition of scaled columns."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from doeservice.engine.scaling import EPSILON
from doeservice.engine.schema import Floats

# A column counts as aliased when less than this share of its length is outside the earlier ones.
_ALIASED = 1e-10


class AliasError(Exception):
    """A column is a linear combination of the earlier columns `partners`; with none, it is 0."""

    def __init__(self, column: int, partners: list[int]) -> None:
        super().__init__(column, partners)
        self.column = column
        self.partners = partners


@dataclass(frozen=True)
class Solution:
    """The fit of n values on q columns X, each divided by its scale, with weights W."""

    scales: Floats  # (q,)
    coefficients: Floats  # (q,) of the scaled columns
    inverse_root: Floats  # (q, q) upper triangular; times its transpose it is (X'WX)⁻¹
    residuals: Floats  # (n,) not weighted
    leverages: Floats  # (n,)
    # The size of the residuals that rounding alone would leave, for values below 2.
    rounding: float


def solve(matrix: Floats, values: Floats, weights: Floats) -> Solution:
    """Fit values (n,) on a matrix (n, q) with n ≥ q, or raise an `AliasError`."""
    # Powers of two, so that scaling rounds nothing.
    scales = np.ldexp(1.0, np.frexp(np.abs(matrix).max(axis=0))[1] - 1)
    scaled = matrix / scales
    roots = np.sqrt(weights)
    orthogonal, triangle = qr(scaled * roots[:, None], mode="economic", overwrite_a=True)
    _refuse_aliases(triangle)

    coefficients = solve_triangular(triangle, orthogonal.T @ (roots * values))
    # Fitting the residuals once more wins back digits when the columns are nearly dependent.
    residuals = values - scaled @ coefficients
    coefficients += solve_triangular(triangle, orthogonal.T @ (roots * residuals))
    return Solution(
        scales=scales,
        coefficients=coefficients,
        inverse_root=solve_triangular(triangle, np.eye(len(triangle))),
        residuals=values - scaled @ coefficients,
        leverages=np.einsum("ij,ij->i", orthogonal, orthogonal),
        rounding=4 * EPSILON * (1 + float(np.abs(coefficients).sum())),
    )


def _refuse_aliases(triangle: Floats) -> None:
    lengths = np.linalg.norm(triangle, axis=0)
    aliased = np.flatnonzero(np.abs(np.diag(triangle)) <= _ALIASED * lengths)
    if not len(aliased):
        return
    column = int(aliased[0])
    if not lengths[column]:
        raise AliasError(column, [])
    mixture = solve_triangular(triangle[:column, :column], triangle[:column, column])
    shares = np.abs(mixture) * lengths[:column]
    raise AliasError(column, np.flatnonzero(shares > 1e-6 * shares.max()).tolist())
