"""Kernels: how the correlation of two outputs falls with the distance between their inputs.

*Inputs* are points rescaled so that each factor's range runs from -½ to ½. Any two levels of a
categorical factor lie 1 apart, so their order has no meaning.

A `Kernel` applies a correlation function (Rasmussen and Williams 2006, chapter 4) to the squared
distance d², which is measured in length scales. It may warp the inputs first, and it may be the sum
of two components with different length scales.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats, Integers, PlainData
from doeservice.engine.study.space import Space

FamilyName: TypeAlias = Literal[
    "gaussian", "cauchy", "matern52", "matern32", "power_exponential", "linear"
]

# Correlations below exp(-100) count for nothing, and subnormal numbers slow LAPACK down.
_MAX_EXPONENT = 100.0
_MIN_SQUARED_DISTANCE = 1e-30

# Replaces a warping curvature of 0, at which the formula is 0/0.
_MIN_CURVATURE = 1e-3

# The largest scaled input. Nothing is correlated at this distance, and its square stays finite.
_MAX_SCALED_INPUT = 1e100
# A chunk of correlations should fit the processor's cache, but give BLAS enough rows to work on.
_CHUNK_VALUES = 2**15
_MIN_CHUNK_ROWS = 256


class CorrelationFamily(NamedTuple):
    """A correlation function and its derivative with respect to d². Few use the power."""

    correlation: Callable[[Floats, float], Floats]  # given d² and the power
    slope: Callable[[Floats, Floats, float], Floats]  # given d², the correlation and the power


@dataclass(frozen=True)
class InputWarping:
    """A monotone warping of w factors, for responses that change faster at one end of a range.

    With x running from -½ to ½ over an interval, the warped value is -log(1 - ax) / a, where
    a = 2 tanh(b/2). The *strength* b is the logarithm of the slope at the high end over that at the
    low end. This is a shifted log scale, which suits power laws and queues near saturation. Outside
    the interval the warping continues linearly.
    """

    factors: Integers  # (w,) their columns
    middles: Floats  # (w,) of the intervals
    widths: Floats  # (w,)
    strengths: Floats  # (w,)

    def apply(self, inputs: Floats) -> Floats:
        """The warped inputs, shape (m, k)."""
        a, x = self.curvatures, self._positions(inputs)
        inside = x.clip(-0.5, 0.5)
        rest = 1 - a * inside
        warped = inputs.T.copy()
        warped[self.factors] = self.widths[:, None] * ((x - inside) / rest - np.log(rest) / a)
        return warped.T

    def with_derivatives(self, inputs: Floats) -> tuple[Floats, Floats]:
        """`apply` inside the intervals, and the derivatives (m, w) by the strengths."""
        a, x = self.curvatures, self._positions(inputs)
        rest, widths = 1 - a * x, self.widths[:, None]
        logarithms = np.log(rest) / a
        warped = inputs.T.copy()
        warped[self.factors] = -widths * logarithms
        return warped.T, ((x / rest + logarithms) * (widths * (1 / a - a / 4))).T

    @cached_property
    def curvatures(self) -> Floats:
        """a, shape (w, 1)."""
        curvatures = 2 * np.tanh(self.strengths[:, None] / 2)
        return np.where(np.abs(curvatures) < _MIN_CURVATURE, _MIN_CURVATURE, curvatures)

    def _positions(self, inputs: Floats) -> Floats:
        """x, shape (w, m): numpy is quicker along long rows."""
        return (inputs.T[self.factors] - self.middles[:, None]) / self.widths[:, None]

    def to_plain(self) -> PlainData:
        return {
            "factors": self.factors.tolist(),
            "middles": self.middles.tolist(),
            "widths": self.widths.tolist(),
            "bends": self.strengths.tolist(),
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        numbers = (np.array(plain[name], dtype=float) for name in ("middles", "widths", "bends"))
        return cls(np.array(plain["factors"], dtype=np.int64), *numbers)


@dataclass(frozen=True)
class AnisotropicMetric:
    """Distance between inputs, with each factor measured in its own length scale."""

    length_scales: Floats  # (k,)
    is_categorical: Booleans  # (k,)

    def squared_distances(self, rows: Floats, columns: Floats) -> Floats:
        """The squared distances (m, n) between inputs (m, k) and (n, k)."""
        return self.distances_to(columns)(rows)

    def distances_to(self, columns: Floats) -> Callable[[Floats], Floats]:
        """`squared_distances` as a function of the rows, at one matrix product a call."""
        # |a|² + |b|² - 2ab loses the fewest digits when the origin lies among the inputs.
        origin = columns.sum(axis=0) / len(columns)
        inverse_scales = ~self.is_categorical / self.length_scales
        padded = _padded(columns, origin, inverse_scales)
        right = np.concatenate([-2 * padded[:-2], padded[:-3:-1]])
        categorical = self.is_categorical.nonzero()[0]

        def squared_distances(rows: Floats) -> Floats:
            left = padded if rows is columns else _padded(rows, origin, inverse_scales)
            squared: Floats = left.T @ right
            np.abs(squared, out=squared)
            for factor in categorical:
                differs = rows[:, factor, None] != columns[:, factor]
                squared += differs * self.length_scales[factor] ** -2
            return squared

        return squared_distances


class KernelComponent(NamedTuple):
    """One of the independent, additive processes whose sum is the response."""

    share: float  # of the process variance
    metric: AnisotropicMetric


@dataclass(frozen=True)
class Kernel:
    """A family of correlation functions with its parameters.

    A second additive component, with its own length scales, can model a factor that acts separately
    from the others, or fine detail on top of a broad shape.
    """

    family: FamilyName
    metric: AnisotropicMetric
    power: float = 2.0
    second: KernelComponent | None = None
    warp: InputWarping | None = None

    @cached_property
    def components(self) -> list[KernelComponent]:
        if self.second is None:
            return [KernelComponent(1.0, self.metric)]
        return [KernelComponent(1 - self.second.share, self.metric), self.second]

    def warped(self, inputs: Floats) -> Floats:
        return inputs if self.warp is None else self.warp.apply(inputs)

    def correlations(self, rows: Floats, columns: Floats) -> Floats:
        """The correlations (m, n) between inputs (m, k) and (n, k)."""
        correlations = np.empty((len(rows), len(columns)))
        for chunk, part in self.in_chunks(rows, columns):
            correlations[chunk] = part
        return correlations

    def in_chunks(self, rows: Floats, columns: Floats) -> Iterator[tuple[slice, Floats]]:
        """The correlations, a few rows at a time, each with the slice of its rows."""
        if not len(columns):
            return
        correlation = FAMILIES[self.family].correlation
        rows, columns = self.warped(rows), self.warped(columns)
        distances = [component.metric.distances_to(columns) for component in self.components]
        for chunk in chunks(len(rows), len(columns)):
            part = correlation(distances[0](rows[chunk]), self.power)
            if self.second is not None:
                change = correlation(distances[1](rows[chunk]), self.power)
                change -= part
                change *= self.second.share
                part += change
            yield chunk, part

    def squared_distances(self, rows: Floats, columns: Floats) -> Floats:
        """The squared distances (m, n) of warped inputs, in each factor's shortest length scale."""
        shortest = np.min([component.metric.length_scales for component in self.components], axis=0)
        metric = AnisotropicMetric(shortest, self.metric.is_categorical)
        return metric.squared_distances(self.warped(rows), self.warped(columns))

    def to_plain(self) -> PlainData:
        return {
            "family": self.family,
            "power": self.power,
            "layers": [
                {"share": share, "length_scales": metric.length_scales.tolist()}
                for share, metric in self.components
            ],
            "warp": self.warp and self.warp.to_plain(),
        }

    @classmethod
    def from_plain(cls, plain: PlainData, is_categorical: Booleans) -> Self:
        first, *others = (
            KernelComponent(
                component["share"],
                AnisotropicMetric(np.array(component["length_scales"], float), is_categorical),
            )
            for component in plain["layers"]
        )
        warp = plain["warp"] and InputWarping.from_plain(plain["warp"])
        return cls(plain["family"], first.metric, plain["power"], next(iter(others), None), warp)


def to_inputs(space: Space, points: Floats) -> Floats:
    """The inputs for points (n, k) in natural units. A categorical keeps its level's number."""
    return np.where(space.is_categorical, points, space.to_coded(points) / 2)


def chunks(row_count: int, column_count: int) -> Iterator[slice]:
    """Slices of the rows of a matrix that is too large to form at once."""
    size = max(_CHUNK_VALUES // max(column_count, 1), _MIN_CHUNK_ROWS)
    return (slice(start, start + size) for start in range(0, row_count, size))


def _padded(inputs: Floats, origin: Floats, inverse_scales: Floats) -> Floats:
    """The scaled inputs a as columns, above a row of |a|² and a row of 1; shape (k + 2, m)."""
    padded = np.empty((inputs.shape[1] + 2, len(inputs)))
    scaled = padded[:-2]
    np.subtract(inputs.T, origin[:, None], out=scaled)
    scaled *= inverse_scales[:, None]
    np.maximum(np.minimum(scaled, _MAX_SCALED_INPUT, out=scaled), -_MAX_SCALED_INPUT, out=scaled)
    padded[-2], padded[-1] = np.square(scaled).sum(axis=0), 1
    return padded


def _gaussian(squared: Floats, power: float) -> Floats:
    """exp(-d²/2)."""
    exponents = np.minimum(squared, 2 * _MAX_EXPONENT)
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
    s = np.sqrt(np.minimum(5 * squared, _MAX_EXPONENT**2))
    correlations: Floats = (s / 3 + 1) * s + 1
    correlations *= np.exp(np.negative(s, out=s), out=s)
    return correlations


def _matern52_slope(squared: Floats, correlations: Floats, power: float) -> Floats:
    s = np.sqrt(5 * squared)
    return np.asarray(-2.5 * correlations * (1 + s) / ((s + 3) * s + 3))


def _matern32(squared: Floats, power: float) -> Floats:
    """(1 + s) exp(-s), with s = √3 d."""
    s = np.sqrt(np.minimum(3 * squared, _MAX_EXPONENT**2))
    correlations: Floats = s + 1
    correlations *= np.exp(np.negative(s, out=s), out=s)
    return correlations


def _matern32_slope(squared: Floats, correlations: Floats, power: float) -> Floats:
    return np.asarray(-1.5 * correlations / (1 + np.sqrt(3 * squared)))


def _power_exponential(squared: Floats, power: float) -> Floats:
    """exp(-dᵖ/2)."""
    return _gaussian(squared ** (power / 2), 2)


def _power_exponential_slope(squared: Floats, correlations: Floats, power: float) -> Floats:
    steepness = np.maximum(squared, _MIN_SQUARED_DISTANCE) ** (power / 2 - 1)
    return np.asarray(-power / 4 * correlations * steepness)


def _linear(squared: Floats, power: float) -> Floats:
    """1 - d. With a length scale far beyond the data, this stands for a linear variogram."""
    return np.asarray(1 - np.sqrt(squared))


def _linear_slope(squared: Floats, correlations: Floats, power: float) -> Floats:
    return np.asarray(-0.5 / np.sqrt(np.maximum(squared, _MIN_SQUARED_DISTANCE)))


FAMILIES: dict[FamilyName, CorrelationFamily] = {
    "gaussian": CorrelationFamily(_gaussian, _gaussian_slope),
    "cauchy": CorrelationFamily(_cauchy, _cauchy_slope),
    "matern52": CorrelationFamily(_matern52, _matern52_slope),
    "matern32": CorrelationFamily(_matern32, _matern32_slope),
    "power_exponential": CorrelationFamily(_power_exponential, _power_exponential_slope),
    "linear": CorrelationFamily(_linear, _linear_slope),
}
