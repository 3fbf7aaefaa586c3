"""The shape of a quadratic, y = b0 + b'x + x'Bx, with x in coded units and B symmetric."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats

Nature: TypeAlias = Literal["maximum", "minimum", "saddle", "ridge"]

# An eigenvalue under this share of the largest makes a ridge: the surface is all but flat along it.
RIDGE_SHARE = 0.02
# A value below this share of the largest coefficient is rounding error.
_ROUNDING = 1e-10


class CanonicalForm(NamedTuple):
    """y = y(stationary point) + the sum of eigenvalue × (distance along its eigenvector)²."""

    # On a level ridge, the one nearest to the centre. None if the surface has a slope everywhere.
    stationary_point: Floats | None  # (k,)
    eigenvalues: Floats  # (k,) the largest first
    eigenvectors: Floats  # (k, k) one in each row, of length 1, with its largest entry positive
    nature: Nature


def canonical(gradient: Floats, curvature: Floats) -> CanonicalForm:
    """Put a quadratic in canonical form (Box and Wilson 1951).

    Parameters
    ----------
    gradient : array of shape (k,)
        The first-order coefficients b.
    curvature : array of shape (k, k)
        The symmetric matrix B.

    Returns
    -------
    CanonicalForm
        The stationary point -B⁻¹b / 2, and the eigenvalues and eigenvectors of B.
    """
    unit, slopes, values, vectors = _rotated(gradient, curvature)
    is_curved = np.abs(values) > _ROUNDING
    point = None
    if (np.abs(slopes[~is_curved]) <= _ROUNDING).all():
        point = -(slopes[is_curved] / values[is_curved]) @ vectors[is_curved] / 2 + 0.0
    with np.errstate(over="ignore"):
        return CanonicalForm(point, unit * values, vectors, _nature(values))


def ridge_point(gradient: Floats, curvature: Floats, radius: float) -> Floats:
    """Find the highest point at a given distance from the centre, by ridge analysis.

    It solves (μI - B)x = b / 2 with μ at or above B's largest eigenvalue (Draper 1963). With B = 0
    the point lies on the path of steepest ascent. For the lowest point, pass -b and -B.

    Parameters
    ----------
    gradient : array of shape (k,)
        The first-order coefficients b.
    curvature : array of shape (k, k)
        The symmetric matrix B.
    radius : float
        The distance, in coded units.

    Returns
    -------
    array of shape (k,)
        The point, in coded units.
    """
    if radius == 0:
        return np.zeros(len(gradient))
    _, slopes, values, vectors = _rotated(gradient, curvature)
    gaps = values[0] - values

    def along_axes(excess: float) -> Floats:
        return np.asarray(slopes / (2 * (gaps + excess)))

    def overshoot(log_excess: float) -> float:
        return float(np.linalg.norm(along_axes(np.exp(log_excess)))) - radius

    min_excess = 1e-14 / radius
    if overshoot(np.log(min_excess)) <= 0:
        # There is no slope along the first axis, which takes the distance that the others leave.
        point = along_axes(min_excess)
        point[0] = np.copysign(np.sqrt(np.maximum(radius**2 - point[1:] @ point[1:], 0)), point[0])
    else:
        max_excess = float(np.linalg.norm(slopes)) / radius
        point = along_axes(
            np.exp(
                scipy.optimize.brentq(overshoot, np.log(min_excess), np.log(max_excess), xtol=1e-14)
            )
        )
    return np.asarray(point @ vectors)


def _rotated(gradient: Floats, curvature: Floats) -> tuple[float, Floats, Floats, Floats]:
    """A unit, and in it the slopes along B's axes and its eigenvalues; then the axes, in rows."""
    unit = working_unit(np.append(gradient, curvature))
    values, columns = np.linalg.eigh(curvature / unit)
    vectors = columns.T[::-1]
    largest = vectors[np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)]
    vectors = vectors * np.sign(largest)[:, None] + 0.0
    return unit, vectors @ (gradient / unit), values[::-1], vectors


def _nature(eigenvalues: Floats) -> Nature:
    flat = max(RIDGE_SHARE * np.abs(eigenvalues).max(), _ROUNDING)
    rises, falls = eigenvalues > flat, eigenvalues < -flat
    if rises.any() and falls.any():
        return "saddle"
    if rises.all():
        return "minimum"
    return "maximum" if falls.all() else "ridge"
