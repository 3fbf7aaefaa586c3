"""Local polynomials of the first and second order, in an area's local units."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.strategies.optimization.results import ScaledResponse
from doeservice.engine.strategies.response_surface.local_area import LocalArea
from doeservice.engine.study.space import Space

PolynomialOrder: TypeAlias = Literal[1, 2]

# The distance, in units of an area's reach, at which a quadratic's error is as large as the noise.
_BANDWIDTHS = (8.0, 4.0, 2.8, 2.0, 1.4, 1.0, 0.7, 0.5, 0.35, 0.2)
# A fit reads the nearest scenarios, at most this many for each term.
_MAX_PER_TERM = 25
_ROUNDING = 1e-13


@dataclass(frozen=True)
class LocalPolynomial:
    """The polynomial intercept + gradient'u + u' curvature u, at local points u."""

    intercept: float
    gradient: Floats  # (k,)
    curvature: Floats  # (k, k) symmetric
    std_error: float  # of the intercept; 0 without noise
    bandwidth: float

    def __call__(self, local: Floats) -> Floats:
        """The fitted values at local points (..., k)."""
        return np.asarray(
            self.intercept + ((self.gradient + local @ self.curvature) * local).sum(-1)
        )

    def slope(self, local: Floats) -> Floats:
        return self.gradient + 2 * self.curvature @ local

    @property
    def size(self) -> float:
        """About how much it changes within the area."""
        return float(np.linalg.norm(self.gradient) + np.linalg.norm(self.curvature))


def model_rows(space: Space, local: Floats, order: PolynomialOrder) -> Floats:
    """The model matrix (n, q) at local points (n, k)."""
    first, second = _products(space, order)
    return np.column_stack([np.ones(len(local)), local, local[:, first] * local[:, second]])


def term_count(space: Space, order: PolynomialOrder) -> int:
    return 1 + len(space) + len(_products(space, order)[0])


def fit_plane(area: LocalArea, scaled: ScaledResponse, rows: Integers) -> LocalPolynomial:
    """The first-order polynomial through a local design, by ordinary least squares."""
    local = area.to_local(scaled.data.points[rows])
    return _fit(area.space, local, scaled.values[rows], np.ones(len(rows)), 1)[0]


def fit_quadratic(area: LocalArea, scaled: ScaledResponse, *, is_noisy: bool) -> LocalPolynomial:
    """The second-order polynomial, by least squares in which far scenarios count for little.

    A quadratic's error grows with the cube of the distance d, so a scenario has the variance
    σ²(1/m + (d/bandwidth)⁶), with m its observations relative to the median. Under noise the
    bandwidth is the one of greatest restricted likelihood, pure error included.
    """
    space, terms = area.space, term_count(area.space, 2)
    local = area.to_local(scaled.data.points)
    distances = np.linalg.norm(local, axis=1) / area.corner_distance
    rows = np.argsort(distances.round(9), kind="stable")[: _MAX_PER_TERM * terms]
    local, distances, values = local[rows], distances[rows], scaled.values[rows]
    counts = scaled.data.counts[rows]
    noise, pure_degrees_of_freedom = scaled.noise(rows[: 2 * terms])
    if not is_noisy or (pure_degrees_of_freedom > 0 and noise <= _ROUNDING**2):
        variances = 1 + (distances / _BANDWIDTHS[-1]) ** 6
        return _fit_uncapped(space, local, values, variances, scaled.limit)

    usual = float(np.median(counts))
    degrees_of_freedom = max(len(rows) - terms + pure_degrees_of_freedom, 1)
    fits = []
    for bandwidth in _BANDWIDTHS:
        variances = usual / counts + (distances / bandwidth) ** 6
        polynomial, squares, log_determinant = _fit(space, local, values, variances, 2)
        variance = max(
            (squares + pure_degrees_of_freedom * noise / usual) / degrees_of_freedom, _ROUNDING**2
        )
        deviance = degrees_of_freedom * np.log(variance) + np.log(variances).sum() + log_determinant
        std_error = polynomial.std_error * float(np.sqrt(variance))
        fits.append(
            (round(deviance, 6), replace(polynomial, std_error=std_error, bandwidth=bandwidth))
        )
    return min(fits, key=lambda fit: fit[0])[1]


def _fit_uncapped(
    space: Space, local: Floats, values: Floats, variances: Floats, limit: float
) -> LocalPolynomial:
    """A response that stops at its limit, as efficiency does at 100%, has a kink there.

    Values on that plateau say only that the smooth part is past the limit.
    """
    is_capped = values == limit
    if is_capped.sum() < 2 or is_capped.all() or values.min() < limit:
        return replace(_fit(space, local, values, variances, 2)[0], std_error=0.0)
    is_binding = np.zeros(len(values), dtype=bool)
    for _ in range(4):
        loosened = np.where(is_capped & ~is_binding, 1e8, 1.0) * variances
        polynomial = _fit(space, local, values, loosened, 2)[0]
        is_binding |= polynomial(local) > limit
    return replace(polynomial, std_error=0.0)


def _fit(
    space: Space, local: Floats, values: Floats, variances: Floats, order: PolynomialOrder
) -> tuple[LocalPolynomial, float, float]:
    """The surface for σ = 1, the weighted sum of squared residuals, and log det X'WX."""
    weights = 1 / np.sqrt(variances)
    base = values[weights.argmax()]
    matrix, targets = model_rows(space, local, order) * weights[:, None], (values - base) * weights
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    is_kept = singular > 1e-10 * singular[0]
    root = right[is_kept].T / singular[is_kept]
    coefficients = root @ (left[:, is_kept].T @ targets)
    residuals = targets - matrix @ coefficients
    coefficients[np.abs(coefficients) < _ROUNDING * abs(base)] = 0.0

    count = len(space)
    halves = np.zeros((count, count))
    halves[_products(space, order)] = coefficients[count + 1 :] / 2
    polynomial = LocalPolynomial(
        intercept=float(base + coefficients[0]),
        gradient=coefficients[1 : count + 1],
        curvature=halves + halves.T,
        std_error=float(np.linalg.norm(root[0])),
        bandwidth=_BANDWIDTHS[-1],
    )
    return polynomial, float(residuals @ residuals), 2 * float(np.log(singular[is_kept]).sum())


def _products(space: Space, order: PolynomialOrder) -> tuple[Integers, Integers]:
    """The factors of each second-order term. A factor with two levels has no square."""
    first, second = np.triu_indices(len(space) if order == 2 else 0)
    is_kept = (first != second) | (space.level_counts[first] > 2)
    return first[is_kept], second[is_kept]
