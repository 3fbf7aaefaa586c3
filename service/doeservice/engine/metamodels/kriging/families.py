"""Correlation functions of the squared distance d², which is measured in length scales."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.schema import Floats

FamilyName: TypeAlias = Literal[
    "gaussian", "cauchy", "matern52", "matern32", "power_exponential", "linear"
]

# Correlations below exp(-100) count for nothing, and subnormal numbers slow LAPACK down.
_LARGEST_EXPONENT = 100.0
_SMALLEST_SQUARED_DISTANCE = 1e-30


class Family(NamedTuple):
    """A correlation function and its derivative with respect to d². Few use the power."""

    correlation: Callable[[Floats, float], Floats]  # given d² and the power
    slope: Callable[[Floats, Floats, float], Floats]  # given d², the correlation and the power


def _gaussian(squared: Floats, power: float) -> Floats:
    """exp(-d²/2)."""
    exponents = np.minimum(squared, 2 * _LARGEST_EXPONENT)
    exponents *= -0.5
    return np.exp(exponents, out=exponents)


def _gaussian_slope(squared: Floats, correlations: Floats, power: float) -> Floats:
    return -0.5 * correlations


def _cauchy(squared: Floats, power: float) -> Floats:
    """1 / (1 + d²/2): a mixture of Gaussian correlations of all length scales."""
    denominators = squared + 2
    return np.divide(2, denominators, out=denominators)


def _cauchy_slope(squared: Floats, correlations: Floats, power: float) -> Floats:
    slopes = np.square(correlations)
    slopes *= -0.5
    return slopes


def _matern52(squared: Floats, power: float) -> Floats:
    """(1 + s + s²/3) exp(-s), with s = √5 d."""
    s = np.sqrt(np.minimum(5 * squared, _LARGEST_EXPONENT**2))
    correlations: Floats = (s / 3 + 1) * s + 1
    correlations *= np.exp(np.negative(s, out=s), out=s)
    return correlations


def _matern52_slope(squared: Floats, correlations: Floats, power: float) -> Floats:
    s = np.sqrt(5 * squared)
    return np.asarray(-2.5 * correlations * (1 + s) / ((s + 3) * s + 3))


def _matern32(squared: Floats, power: float) -> Floats:
    """(1 + s) exp(-s), with s = √3 d."""
    s = np.sqrt(np.minimum(3 * squared, _LARGEST_EXPONENT**2))
    correlations: Floats = s + 1
    correlations *= np.exp(np.negative(s, out=s), out=s)
    return correlations


def _matern32_slope(squared: Floats, correlations: Floats, power: float) -> Floats:
    return np.asarray(-1.5 * correlations / (1 + np.sqrt(3 * squared)))


def _power_exponential(squared: Floats, power: float) -> Floats:
    """exp(-dᵖ/2)."""
    return _gaussian(squared ** (power / 2), 2)


def _power_exponential_slope(squared: Floats, correlations: Floats, power: float) -> Floats:
    steepness = np.maximum(squared, _SMALLEST_SQUARED_DISTANCE) ** (power / 2 - 1)
    return np.asarray(-power / 4 * correlations * steepness)


def _linear(squared: Floats, power: float) -> Floats:
    """1 - d. With a length scale far beyond the data, this stands for a linear variogram."""
    return np.asarray(1 - np.sqrt(squared))


def _linear_slope(squared: Floats, correlations: Floats, power: float) -> Floats:
    return np.asarray(-0.5 / np.sqrt(np.maximum(squared, _SMALLEST_SQUARED_DISTANCE)))


FAMILIES: dict[FamilyName, Family] = {
    "gaussian": Family(_gaussian, _gaussian_slope),
    "cauchy": Family(_cauchy, _cauchy_slope),
    "matern52": Family(_matern52, _matern52_slope),
    "matern32": Family(_matern32, _matern32_slope),
    "power_exponential": Family(_power_exponential, _power_exponential_slope),
    "linear": Family(_linear, _linear_slope),
}
