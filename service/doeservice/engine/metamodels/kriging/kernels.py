"""How the correlation of two outputs falls with the distance between their inputs.

*Inputs* are points rescaled so that each factor's range runs from -½ to ½. Any two levels of a
categorical factor lie 1 apart, so their order means nothing.

Correlation functions of the squared distance d², which is measured in length scales.

A monotone bend of each factor's axis, for responses that change faster at one end.

With x running from -½ to ½ over an interval, the bent value is -log(1 - ax) / a, where
a = 2 tanh(b/2). The *bend* b is the logarithm of the slope at the high end over that at the low
end. This is a shifted log scale, which suits power laws, and queues that near saturation.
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


class Family(NamedTuple):
    """A correlation function and its derivative with respect to d². Few use the power."""

    correlation: Callable[[Floats, float], Floats]  # given d² and the power
    slope: Callable[[Floats, Floats, float], Floats]  # given d², the correlation and the power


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


FAMILIES: dict[FamilyName, Family] = {
    "gaussian": Family(_gaussian, _gaussian_slope),
    "cauchy": Family(_cauchy, _cauchy_slope),
    "matern52": Family(_matern52, _matern52_slope),
    "matern32": Family(_matern32, _matern32_slope),
    "power_exponential": Family(_power_exponential, _power_exponential_slope),
    "linear": Family(_linear, _linear_slope),
}


# Stands in for 0, where the formula is 0/0.
_MIN_CURVATURE = 1e-3


@dataclass(frozen=True)
class Warp:
    """Bends w of the factors. Past the ends of its interval an axis goes straight on."""

    factors: Integers  # (w,) their columns
    middles: Floats  # (w,) of the intervals
    widths: Floats  # (w,)
    bends: Floats  # (w,)

    def apply(self, inputs: Floats) -> Floats:
        """Inputs (m, k) on the bent axes."""
        a, x = self.curvatures, self._positions(inputs)
        inside = x.clip(-0.5, 0.5)
        rest = 1 - a * inside
        bent = inputs.T.copy()
        bent[self.factors] = self.widths[:, None] * ((x - inside) / rest - np.log(rest) / a)
        return bent.T

    def derivatives(self, inputs: Floats) -> Floats:
        """Of the bent values with respect to the bends, inside the intervals; shape (m, w)."""
        a, x = self.curvatures, self._positions(inputs)
        rest = 1 - a * x
        by_curvature = (x / rest + np.log(rest) / a) / a
        return np.asarray((by_curvature * (self.widths[:, None] * (1 - a * a / 4))).T)

    @cached_property
    def curvatures(self) -> Floats:
        """a, shape (w, 1)."""
        curvatures = 2 * np.tanh(self.bends[:, None] / 2)
        return np.where(np.abs(curvatures) < _MIN_CURVATURE, _MIN_CURVATURE, curvatures)

    def _positions(self, inputs: Floats) -> Floats:
        """x, shape (w, m): numpy is quicker along long rows."""
        return (inputs.T[self.factors] - self.middles[:, None]) / self.widths[:, None]

    def to_plain(self) -> PlainData:
        return {
            "factors": self.factors.tolist(),
            "middles": self.middles.tolist(),
            "widths": self.widths.tolist(),
            "bends": self.bends.tolist(),
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        numbers = (np.array(plain[name], dtype=float) for name in ("middles", "widths", "bends"))
        return cls(np.array(plain["factors"], dtype=np.int64), *numbers)


# In length scales. Nothing is correlated this far apart, and the square stays finite.
_FAR_AWAY = 1e100
# Chunks of correlations that fit the processor's cache, but give BLAS enough rows to work on.
_CHUNK_VALUES = 2**15
_MIN_CHUNK_ROWS = 256


def to_inputs(space: Space, points: Floats) -> Floats:
    """The inputs for points (n, k) in natural units. A categorical keeps its level's number."""
    return np.where(space.is_categorical, points, space.to_coded(points) / 2)


def chunks(row_count: int, column_count: int) -> Iterator[slice]:
    """The rows of a matrix that is best not formed all at once."""
    size = max(_CHUNK_VALUES // max(column_count, 1), _MIN_CHUNK_ROWS)
    return (slice(start, start + size) for start in range(0, row_count, size))


@dataclass(frozen=True)
class Metric:
    """Distance between inputs, with each factor measured in its own length scale."""

    length_scales: Floats  # (k,)
    is_categorical: Booleans  # (k,)

    def squared_distances(self, rows: Floats, columns: Floats) -> Floats:
        """Between inputs (m, k) and (n, k); shape (m, n)."""
        return self.towards(columns)(rows)

    def towards(self, columns: Floats) -> Callable[[Floats], Floats]:
        """`squared_distances` as a function of the rows, at one matrix product a call."""
        # |a|² + |b|² - 2ab loses the fewest digits when the origin lies among the inputs.
        origin = columns.sum(axis=0) / len(columns)
        stretches = ~self.is_categorical / self.length_scales
        padded = _padded(columns, origin, stretches)
        right = np.concatenate([-2 * padded[:-2], padded[:-3:-1]])
        categorical = self.is_categorical.nonzero()[0]

        def squared_distances(rows: Floats) -> Floats:
            left = padded if rows is columns else _padded(rows, origin, stretches)
            squared: Floats = left.T @ right
            np.abs(squared, out=squared)
            for factor in categorical:
                differs = rows[:, factor, None] != columns[:, factor]
                squared += differs * self.length_scales[factor] ** -2
            return squared

        return squared_distances


def _padded(inputs: Floats, origin: Floats, stretches: Floats) -> Floats:
    """The scaled inputs a as columns, above a row of |a|² and a row of 1; shape (k + 2, m)."""
    padded = np.empty((inputs.shape[1] + 2, len(inputs)))
    scaled = padded[:-2]
    np.subtract(inputs.T, origin[:, None], out=scaled)
    scaled *= stretches[:, None]
    np.maximum(np.minimum(scaled, _FAR_AWAY, out=scaled), -_FAR_AWAY, out=scaled)
    padded[-2], padded[-1] = np.square(scaled).sum(axis=0), 1
    return padded


class Layer(NamedTuple):
    """One of the independent processes whose sum is the response."""

    share: float  # of the process variance
    metric: Metric


@dataclass(frozen=True)
class Kernel:
    """A family of correlation functions with its parameters.

    A second layer, with length scales of its own, can take up a factor that acts apart from the
    others, or fine detail on top of a broad shape.
    """

    family: FamilyName
    metric: Metric
    power: float = 2.0
    second: Layer | None = None
    warp: Warp | None = None

    @property
    def layers(self) -> list[Layer]:
        if self.second is None:
            return [Layer(1.0, self.metric)]
        return [Layer(1 - self.second.share, self.metric), self.second]

    def warped(self, inputs: Floats) -> Floats:
        return inputs if self.warp is None else self.warp.apply(inputs)

    def correlations(self, rows: Floats, columns: Floats) -> Floats:
        """Between inputs (m, k) and (n, k); shape (m, n)."""
        correlations = np.empty((len(rows), len(columns)))
        for chunk, part in self.in_chunks(rows, columns):
            correlations[chunk] = part
        return correlations

    def in_chunks(self, rows: Floats, columns: Floats) -> Iterator[tuple[slice, Floats]]:
        """The same, a few rows at a time."""
        if not len(columns):
            return
        correlation = FAMILIES[self.family].correlation
        rows, columns = self.warped(rows), self.warped(columns)
        distances = [layer.metric.towards(columns) for layer in self.layers]
        for chunk in chunks(len(rows), len(columns)):
            part = correlation(distances[0](rows[chunk]), self.power)
            if self.second is not None:
                change = correlation(distances[1](rows[chunk]), self.power)
                change -= part
                change *= self.second.share
                part += change
            yield chunk, part

    def squared_distances(self, rows: Floats, columns: Floats) -> Floats:
        """On the bent axes, in each factor's shortest length scale; shape (m, n)."""
        shortest = np.min([layer.metric.length_scales for layer in self.layers], axis=0)
        metric = Metric(shortest, self.metric.is_categorical)
        return metric.squared_distances(self.warped(rows), self.warped(columns))

    def to_plain(self) -> PlainData:
        return {
            "family": self.family,
            "power": self.power,
            "layers": [
                {"share": share, "length_scales": metric.length_scales.tolist()}
                for share, metric in self.layers
            ],
            "warp": self.warp and self.warp.to_plain(),
        }

    @classmethod
    def from_plain(cls, plain: PlainData, is_categorical: Booleans) -> Self:
        first, *others = (
            Layer(layer["share"], Metric(np.array(layer["length_scales"], float), is_categorical))
            for layer in plain["layers"]
        )
        warp = plain["warp"] and Warp.from_plain(plain["warp"])
        return cls(plain["family"], first.metric, plain["power"], next(iter(others), None), warp)
