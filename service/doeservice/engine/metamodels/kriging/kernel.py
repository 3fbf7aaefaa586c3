"""How the correlation of two outputs falls with the distance between their inputs.

*Inputs* are points rescaled so that each factor's range runs from -½ to ½. Any two levels of a
categorical factor lie 1 apart, so their order means nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from doeservice.engine.metamodels.kriging.families import FAMILIES, FamilyName
from doeservice.engine.metamodels.kriging.warp import Warp
from doeservice.engine.schema import Booleans, Floats, PlainData
from doeservice.engine.space import Space

# In length scales. Nothing is correlated this far apart, and the square stays finite.
_FAR_AWAY = 1e100
# Chunks of correlations that fit the processor's cache, but give BLAS enough rows to work on.
_CHUNK_VALUES = 2**15
_FEWEST_CHUNK_ROWS = 256


def to_inputs(space: Space, points: Floats) -> Floats:
    """The inputs for points (n, k) in natural units. A categorical keeps its level's number."""
    return np.where(space.is_categorical, points, space.to_coded(points) / 2)


def chunks(row_count: int, column_count: int) -> Iterator[slice]:
    """The rows of a matrix that is best not formed all at once."""
    size = max(_CHUNK_VALUES // max(column_count, 1), _FEWEST_CHUNK_ROWS)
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
