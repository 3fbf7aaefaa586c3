"""A response's data as Kriging takes them: rescaled, and with the noise of each estimate."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from doeservice.engine.data import ResponseData
from doeservice.engine.errors import InputError
from doeservice.engine.metamodels.kriging.common_seeds import CommonSeeds, estimate_common_seeds
from doeservice.engine.metamodels.kriging.kernel import Metric, to_inputs
from doeservice.engine.metamodels.kriging.trend import Trend
from doeservice.engine.randomness import generator
from doeservice.engine.scaling import EPSILON
from doeservice.engine.schema import Booleans, Floats, Integers, PlainData
from doeservice.engine.space import Space

# A scenario's sample variance is pooled with that of this many neighbours, which together count
# for this many degrees of freedom. Two runs that happen to agree then do not pass for exact.
_NEIGHBOURS = 5
_BORROWED_DEGREES = 2

# Of a factor's range. An input that varies less is taken as constant.
_SMALLEST_SPREAD = 1e-8
# Means of equal outputs can differ by this share of their size.
_ROUNDING = 4 * EPSILON


@dataclass(frozen=True)
class TrainingSet:
    """n estimates of a response, as ``center + scale * values``."""

    inputs: Floats  # (n, k)
    is_categorical: Booleans  # (k,)
    values: Floats  # (n,) between -1 and 1
    noise: Floats  # (n,) the variance of each value; 0 where it is exact
    center: float
    scale: float
    trend: Trend = field(default_factory=Trend)
    common_seeds: CommonSeeds | None = None

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def is_noisy(self) -> bool:
        return bool(self.noise.any())

    @property
    def is_constant(self) -> bool:
        return not (self.values.any() or self.is_noisy)

    @cached_property
    def varies(self) -> Booleans:
        """Whether each factor takes more than one value, shape (k,)."""
        return np.asarray(np.ptp(self.inputs, axis=0) > _SMALLEST_SPREAD)

    @cached_property
    def spreads(self) -> Floats:
        """The stretch of each factor that the data cover, or else its range; shape (k,)."""
        return np.where(self.varies & ~self.is_categorical, np.ptp(self.inputs, axis=0), 1.0)

    @cached_property
    def basis(self) -> Floats:
        """The trend's model matrix, shape (n, q)."""
        return self.trend.basis(self.inputs)

    @cached_property
    def noise_covariance(self) -> Floats:
        """Shape (n, n) with common seeds, and otherwise only the diagonal (n,)."""
        if self.common_seeds is None:
            return self.noise
        covariance = self.common_seeds.correlations(self.inputs, self.is_categorical)
        covariance *= np.sqrt(self.noise)
        covariance *= np.sqrt(self.noise)[:, None]
        return covariance

    def noise_times(self, vector: Floats) -> Floats:
        """The noise's covariance matrix times a vector (n,)."""
        return self.noise * vector if self.common_seeds is None else self.noise_covariance @ vector

    def subset(self, rows: Integers) -> Self:
        return replace(
            self,
            inputs=self.inputs[rows],
            values=self.values[rows],
            noise=self.noise[rows],
            common_seeds=self.common_seeds and self.common_seeds.subset(rows),
        )

    def without_noise(self) -> Self:
        return replace(self, noise=np.zeros(len(self)), common_seeds=None)

    def thinned(self, size: int) -> Self:
        """A random part. It keeps the extremes, lest it be constant or exact by chance."""
        if len(self) <= size:
            return self
        priorities = generator(0, "kriging subset").random(len(self))
        priorities[[self.values.argmin(), self.values.argmax(), self.noise.argmax()]] = -1
        if len(self.trend) > 1:
            # These rows let every term of the trend be estimated.
            _, pivots = linalg.qr(self.basis.T, mode="r", pivoting=True)
            priorities[pivots[: len(self.trend)]] = -1
        return self.subset(np.argsort(priorities)[: size + len(self.trend) - 1])

    def to_outputs(self, values: Floats) -> Floats:
        """Values in the response's unit; infinite where a float cannot hold them."""
        with np.errstate(over="ignore"):
            return self.center + self.scale * values

    def to_output_differences(self, differences: Floats) -> Floats:
        """The same for errors and standard deviations."""
        with np.errstate(over="ignore"):
            return self.scale * differences

    def to_output_variances(self, variances: Floats) -> Floats:
        return self.to_output_differences(self.to_output_differences(variances))

    def to_plain(self) -> PlainData:
        return {
            "inputs": self.inputs.tolist(),
            "is_categorical": self.is_categorical.tolist(),
            "values": self.values.tolist(),
            "noise": self.noise.tolist(),
            "center": self.center,
            "scale": self.scale,
            "trend": self.trend.to_plain(),
            "common_seeds": self.common_seeds and self.common_seeds.to_plain(),
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        return cls(
            inputs=np.array(plain["inputs"], dtype=float),
            is_categorical=np.array(plain["is_categorical"], dtype=bool),
            values=np.array(plain["values"], dtype=float),
            noise=np.array(plain["noise"], dtype=float),
            center=plain["center"],
            scale=plain["scale"],
            trend=Trend.from_plain(plain["trend"]),
            common_seeds=plain["common_seeds"] and CommonSeeds.from_plain(plain["common_seeds"]),
        )


def training_set(space: Space, data: ResponseData) -> TrainingSet:
    """Rescale one scenario or more, so that nothing depends on the size of the outputs."""
    if not np.isfinite(data.estimates).all():
        raise InputError(
            f"The outputs of {data.response!r} are too large to average; use a larger unit."
        )
    low, high = float(data.estimates.min()), float(data.estimates.max())
    center, half_range = low / 2 + high / 2, high / 2 - low / 2
    std_errors = _std_errors(data)
    scale = max(half_range, float(std_errors.max()))
    if scale <= _ROUNDING * abs(center):
        values, noise, scale = np.zeros(len(data)), np.zeros(len(data)), 1.0
    else:
        values, noise = (data.estimates - center) / scale, np.square(std_errors / scale)
        # Equal outputs of a deterministic simulator leave a variance of rounding error.
        noise[std_errors <= _ROUNDING * np.abs(data.estimates)] = 0
    inputs = to_inputs(space, data.points)
    training = TrainingSet(inputs, space.is_categorical, values, noise, center, scale)
    if not training.is_noisy:
        return training
    return replace(
        training,
        noise=_steadied_noise(training, data.counts),
        common_seeds=estimate_common_seeds(data, inputs, space.is_categorical),
    )


def _std_errors(data: ResponseData) -> Floats:
    """Of the estimates, shape (n,); 0 where there is a single observation."""
    std_errors = np.sqrt(np.where(data.counts > 1, data.variances, 0.0))
    # A variance overflows or underflows long before its square root does.
    for row in np.flatnonzero((data.counts > 1) & ~(np.isfinite(std_errors) & (std_errors > 0))):
        sample = data.samples[row]
        size = np.abs(sample).max() or 1.0
        std_errors[row] = size * np.sqrt(np.var(sample / size, ddof=1) / len(sample))
    return std_errors


def _steadied_noise(training: TrainingSet, counts: Integers) -> Floats:
    """Each mean's variance, helped by the nearest replicated scenarios; shape (n,).

    A scenario with one observation has only its neighbours to go by.
    """
    degrees = counts - 1
    sums_of_squares = training.noise * counts * degrees
    replicated = np.flatnonzero(degrees)
    metric = Metric(training.spreads, training.is_categorical)
    distances = metric.squared_distances(training.inputs, training.inputs[replicated])
    neighbours = min(_NEIGHBOURS, len(replicated))
    nearest = replicated[np.argpartition(distances, neighbours - 1, axis=1)[:, :neighbours]]
    pooled = sums_of_squares[nearest].sum(axis=1) / degrees[nearest].sum(axis=1)
    variances = (sums_of_squares + _BORROWED_DEGREES * pooled) / (degrees + _BORROWED_DEGREES)
    return np.asarray(variances / counts)
