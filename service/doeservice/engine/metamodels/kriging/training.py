"""A response's data as Kriging takes them: rescaled, and with the noise of each estimate."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from doeservice.engine.data import ResponseData
from doeservice.engine.errors import InputError
from doeservice.engine.metamodels.kriging.kernel import Metric, to_inputs
from doeservice.engine.scaling import EPSILON
from doeservice.engine.schema import Booleans, Floats, Integers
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

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_noisy(self) -> bool:
        return bool(self.noise.any())

    @property
    def is_constant(self) -> bool:
        return not (self.values.any() or self.is_noisy)

    @property
    def varies(self) -> Booleans:
        """Whether each factor takes more than one value, shape (k,)."""
        return np.asarray(np.ptp(self.inputs, axis=0) > _SMALLEST_SPREAD)

    @property
    def spreads(self) -> Floats:
        """The stretch of each factor that the data cover, or else its range; shape (k,)."""
        return np.where(self.varies & ~self.is_categorical, np.ptp(self.inputs, axis=0), 1.0)

    def subset(self, rows: Integers) -> Self:
        return replace(
            self, inputs=self.inputs[rows], values=self.values[rows], noise=self.noise[rows]
        )

    def to_outputs(self, values: Floats) -> Floats:
        """Values in the response's unit; infinite where a float cannot hold them."""
        with np.errstate(over="ignore"):
            return self.center + self.scale * values

    def to_output_differences(self, differences: Floats) -> Floats:
        """The same for errors and standard deviations."""
        with np.errstate(over="ignore"):
            return self.scale * differences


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
    return replace(training, noise=_steadied_noise(training, data.counts))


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
    if not training.is_noisy:
        return training.noise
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
