"""A response's data as Kriging takes them: rescaled, and with the noise of each estimate.

Scenarios so close together that Kriging cannot tell them apart.

Left apart, twins would predict each other, which misleads both likelihood and cross-validation.

The polynomial around which the process varies.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.scaling import EPSILON
from doeservice.engine.core.schema import Booleans, Floats, Integers, PlainData
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.kriging.crn import CommonSeeds, estimate_common_seeds
from doeservice.engine.metamodels.kriging.kernels import Metric, to_inputs
from doeservice.engine.replication.estimators import moments
from doeservice.engine.study.space import Space
from doeservice.engine.study.terms import Column, TermChoice, columns_of, describe, expand_terms

# Far outside the ranges a term stops growing here, so that its square stays finite.
_MAX_TERM = 1e100
# A column with less than this share of its length apart from the earlier ones repeats them.
_ALIASED = 1e-7


@dataclass(frozen=True)
class Trend:
    """q columns, the intercept first. By default it is the only one."""

    columns: tuple[Column, ...] = (Column((), ()),)

    @classmethod
    def of(cls, space: Space, terms: TermChoice, inputs: Floats) -> Self:
        """The trend that a user asked for, if the inputs (n, k) can estimate it; n ≥ q."""
        trend = cls(tuple(columns_of(space, expand_terms(space, terms, intercept=True))))
        basis = trend.basis(inputs)
        own_parts = np.abs(linalg.qr(basis, mode="r")[0].diagonal())
        lengths = np.maximum(np.linalg.norm(basis, axis=0), _ALIASED)
        if len(aliased := np.flatnonzero(own_parts <= _ALIASED * lengths)):
            raise InputError(
                f"The trend's term {describe(space, trend.columns[aliased[0]].term)} cannot be "
                "estimated: in these scenarios it repeats other terms. Drop it, or add scenarios "
                "with other values of its factors.",
                ("trend",),
            )
        return trend

    def __len__(self) -> int:
        return len(self.columns)

    def basis(self, inputs: Floats) -> Floats:
        """The model matrix (m, q) in coded units. A saved model needs no `Space` for it."""
        matrix = np.ones((len(inputs), len(self)), order="F")
        for position, column in enumerate(self.columns):
            for factor, level in zip(column.term, column.levels, strict=True):
                values = inputs[:, factor]
                coded = 1.0 * (values == level) - (values == 0) if level else 2 * values
                product = matrix[:, position] * coded.clip(-_MAX_TERM, _MAX_TERM)
                matrix[:, position] = product.clip(-_MAX_TERM, _MAX_TERM)
        return matrix

    def to_plain(self) -> list[PlainData]:
        return [{"factors": list(term), "levels": list(levels)} for term, levels in self.columns]

    @classmethod
    def from_plain(cls, plain: list[PlainData]) -> Self:
        return cls(tuple(Column(tuple(each["factors"]), tuple(each["levels"])) for each in plain))


# A scenario's sample variance is pooled with that of this many neighbours, which together count
# for this many degrees of freedom. Two runs that happen to agree then do not pass for exact.
_NEIGHBOURS = 5
_BORROWED_DEGREES = 2

# Of a factor's range. An input that varies less is taken as constant.
_MIN_SPREAD = 1e-8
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
        return np.asarray(np.ptp(self.inputs, axis=0) > _MIN_SPREAD)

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


# Of each factor's spread. At this distance a correlation differs from 1 by about the jitter.
_TWIN_DISTANCE = 1e-6
_MIN_SPREAD_TWINS = 1e-6


def merge_twins(space: Space, data: ResponseData) -> ResponseData:
    """The data with each group of twins as replications of the first of them."""
    if len(data) < 2:
        return data
    inputs = to_inputs(space, data.points)
    inputs /= np.clip(np.ptp(inputs, axis=0), _MIN_SPREAD_TWINS, 1)
    gaps, _ = KDTree(inputs).query(inputs, k=[2], p=np.inf, distance_upper_bound=_TWIN_DISTANCE)
    if np.isinf(gaps).all():
        return data
    first_twins = (cdist(inputs, inputs, "chebyshev") < _TWIN_DISTANCE).argmax(axis=1)
    groups = [np.flatnonzero(first_twins == first) for first in np.unique(first_twins)]

    firsts = [group[0] for group in groups]
    samples = tuple(np.concatenate([data.samples[row] for row in group]) for group in groups)
    streams = tuple(np.concatenate([data.streams[row] for row in group]) for group in groups)
    summaries = [moments(sample) for sample in samples]
    return replace(
        data,
        scenarios=data.scenarios[firsts],
        points=data.points[firsts],
        estimates=np.array([summary.mean for summary in summaries]),
        variances=np.array([summary.variance_of_mean for summary in summaries]),
        samples=samples,
        streams=streams,
        signs=data.signs[firsts],
    )
