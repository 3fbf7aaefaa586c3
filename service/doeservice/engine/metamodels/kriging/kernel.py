"""How the correlation of two outputs falls with the distance between their inputs.

*Inputs* are points rescaled so that each factor's range has length 1. Any two levels of a
categorical factor lie 1 apart, so their order means nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.schema import Booleans, Floats
from doeservice.engine.space import Space

FamilyName: TypeAlias = Literal["gaussian", "matern52"]

# In length scales. Nothing is correlated this far apart, and the square stays finite.
_FAR_AWAY = 1e100
# Correlations below exp(-100) count for nothing, and subnormal numbers slow LAPACK down.
_LARGEST_EXPONENT = 100.0


def to_inputs(space: Space, points: Floats) -> Floats:
    """The inputs for points (n, k) in natural units. A categorical keeps its level's number."""
    return np.where(space.is_categorical, points, space.to_coded(points) / 2)


class Family(NamedTuple):
    """A correlation function and its derivative, both of the squared distance d²."""

    correlation: Callable[[Floats], Floats]
    slope: Callable[[Floats, Floats], Floats]  # given d² and the correlation


def _gaussian(squared_distances: Floats) -> Floats:
    """exp(-d²/2)."""
    exponents = np.minimum(squared_distances, 2 * _LARGEST_EXPONENT)
    exponents *= -0.5
    return np.exp(exponents, out=exponents)


def _gaussian_slope(squared_distances: Floats, correlations: Floats) -> Floats:
    return -0.5 * correlations


def _matern52(squared_distances: Floats) -> Floats:
    """(1 + s + s²/3) exp(-s), with s = √5 d."""
    s = np.sqrt(np.minimum(5 * squared_distances, _LARGEST_EXPONENT**2))
    correlations: Floats = (s / 3 + 1) * s + 1
    correlations *= np.exp(np.negative(s, out=s), out=s)
    return correlations


def _matern52_slope(squared_distances: Floats, correlations: Floats) -> Floats:
    s = np.sqrt(5 * squared_distances)
    return np.asarray(-2.5 * correlations * (1 + s) / ((s + 3) * s + 3))


FAMILIES: dict[FamilyName, Family] = {
    "gaussian": Family(_gaussian, _gaussian_slope),
    "matern52": Family(_matern52, _matern52_slope),
}


@dataclass(frozen=True)
class Metric:
    """Distance between inputs, with each factor measured in its own length scale."""

    length_scales: Floats  # (k,)
    is_categorical: Booleans  # (k,)

    def squared_distances(self, rows: Floats, columns: Floats) -> Floats:
        """Between inputs (m, k) and (n, k), by one matrix product; shape (m, n)."""
        # |a|² + |b|² - 2ab loses the fewest digits when the origin lies among the inputs.
        origin = columns.mean(axis=0)
        left, right = self._scaled(rows, origin), self._scaled(columns, origin)
        squared: Floats = left @ (-2 * right.T)
        squared += np.square(left).sum(axis=1)[:, None]
        squared += np.square(right).sum(axis=1)
        np.maximum(squared, 0, out=squared)
        for factor in np.flatnonzero(self.is_categorical):
            differs = rows[:, factor, None] != columns[:, factor]
            squared += differs * self.length_scales[factor] ** -2
        return squared

    def weighted_sums(self, inputs: Floats, weights: Floats) -> Floats:
        """Each factor's part of Σᵢⱼ wᵢⱼ d²ᵢⱼ, for symmetric weights (n, n); shape (k,).

        Σᵢⱼ wᵢⱼ (xᵢ - xⱼ)² = 2 Σᵢ xᵢ² Σⱼ wᵢⱼ - 2 x'Wx, which needs no n × n × k array.
        """
        scaled = self._scaled(inputs, inputs.mean(axis=0))
        sums = np.empty(len(self.length_scales))
        sums[~self.is_categorical] = 2 * (
            weights.sum(axis=1) @ np.square(scaled) - (scaled * (weights @ scaled)).sum(axis=0)
        )
        for factor in np.flatnonzero(self.is_categorical):
            differs = inputs[:, factor, None] != inputs[:, factor]
            sums[factor] = (weights * differs).sum() * self.length_scales[factor] ** -2
        return sums

    def _scaled(self, inputs: Floats, origin: Floats) -> Floats:
        scaled = ((inputs - origin) / self.length_scales)[:, ~self.is_categorical]
        return np.maximum(np.minimum(scaled, _FAR_AWAY), -_FAR_AWAY)


@dataclass(frozen=True)
class Kernel:
    """A family of correlation functions with its length scales."""

    family: FamilyName
    metric: Metric

    def correlations(self, rows: Floats, columns: Floats) -> Floats:
        """Between inputs (m, k) and (n, k); shape (m, n)."""
        return FAMILIES[self.family].correlation(self.metric.squared_distances(rows, columns))
