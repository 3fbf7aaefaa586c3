"""The training set of a Kriging model: rescaled data, their noise, and the polynomial trend."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.scaling import EPSILON
from doeservice.engine.core.schema import Booleans, Floats, Integers, PlainData
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.gaussian_process.kernels import to_inputs
from doeservice.engine.metamodels.kriging.crn import CrnCorrelation, estimate_common_seeds
from doeservice.engine.metamodels.variance_function import smoothed_variances, without_ties
from doeservice.engine.replication.estimators import moments
from doeservice.engine.study.space import Space
from doeservice.engine.study.terms import Column, TermChoice, columns_of, describe, expand_terms

# Far outside the ranges a term stops growing here, so that its square stays finite.
_MAX_TERM = 1e100
# A column is aliased if less than this share of its length is orthogonal to the earlier ones.
_ALIAS_TOLERANCE = 1e-7

# An input that varies by less than this share of the factor's range is treated as constant.
_MIN_SPREAD = 1e-8
# Means of equal outputs can differ by this share of their size.
_ROUNDING = 4 * EPSILON

# Scenarios closer than this share of each factor's spread are near-duplicates. At this distance a
# correlation differs from 1 by about the jitter.
_DUPLICATE_DISTANCE = 1e-6


@dataclass(frozen=True)
class Trend:
    """The polynomial around which the process varies: q columns, with the intercept first."""

    columns: tuple[Column, ...] = (Column((), ()),)

    @classmethod
    def of(cls, space: Space, terms: TermChoice, inputs: Floats) -> Self:
        """The trend that a user asked for, if the inputs (n, k) can estimate it; n ≥ q."""
        trend = cls(tuple(columns_of(space, expand_terms(space, terms, intercept=True))))
        basis = trend.basis(inputs)
        own_parts = np.abs(scipy.linalg.qr(basis, mode="r")[0].diagonal())
        lengths = np.maximum(np.linalg.norm(basis, axis=0), _ALIAS_TOLERANCE)
        if len(aliased := np.flatnonzero(own_parts <= _ALIAS_TOLERANCE * lengths)):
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


class Replications(NamedTuple):
    """What the replications of n scenarios show of the noise."""

    counts: Integers  # (n,) of observations
    variance_ratios: Floats  # (n,) each sample variance over the smoothed one; 0 for a single run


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
    common_seeds: CrnCorrelation | None = None
    # (n,) each scenario's multiple of a nugget, with mean 1; None if all have the same nugget.
    nugget_shape: Floats | None = None
    # Kept until the residuals of the single runs among them have been added to the noise model.
    replications: Replications | None = None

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
        """The span of the data in each factor, or 1 if categorical or constant; shape (k,)."""
        return np.where(self.varies & ~self.is_categorical, np.ptp(self.inputs, axis=0), 1.0)

    @cached_property
    def basis(self) -> Floats:
        """The trend's model matrix, shape (n, q)."""
        return self.trend.basis(self.inputs)

    @cached_property
    def noise_covariance(self) -> Floats:
        """The covariance (n, n) or variances (n,) of the noise that the model smooths away."""
        if self.common_seeds is None:
            return self.noise
        if self.common_seeds.independent_shares is not None:
            return self.noise * self.common_seeds.independent_shares
        covariance = self._seed_covariance()
        np.fill_diagonal(covariance, self.noise)
        return covariance

    @cached_property
    def shared_covariance(self) -> Floats | None:
        """The covariance (n, n) of the noise that common seeds make part of the fitted surface."""
        if self.common_seeds is None or self.common_seeds.independent_shares is None:
            return None
        return self._seed_covariance()

    def _seed_covariance(self) -> Floats:
        assert self.common_seeds is not None
        covariance = self.common_seeds.correlations(self.inputs, self.is_categorical)
        covariance *= np.sqrt(self.noise)
        covariance *= np.sqrt(self.noise)[:, None]
        return covariance

    def noise_times(self, vector: Floats) -> Floats:
        """`noise_covariance` times a vector (n,)."""
        covariance = self.noise_covariance
        return covariance * vector if covariance.ndim == 1 else covariance @ vector

    def nuggets(self, nugget: float) -> Floats:
        """Each scenario's part (n,) of a nugget that has this average."""
        return nugget * (np.ones(len(self)) if self.nugget_shape is None else self.nugget_shape)

    def subset(self, rows: Integers) -> Self:
        return replace(
            self,
            inputs=self.inputs[rows],
            values=self.values[rows],
            noise=self.noise[rows],
            common_seeds=self.common_seeds and self.common_seeds.subset(rows),
            nugget_shape=None if self.nugget_shape is None else self.nugget_shape[rows],
            replications=None,
        )

    def without_noise(self) -> Self:
        return replace(self, noise=np.zeros(len(self)), common_seeds=None, replications=None)

    def thinned(self, size: int) -> Self:
        """A random subset. It keeps the extremes, so it is not constant or noise-free by chance."""
        if len(self) <= size:
            return self
        priorities = generator(0, "kriging subset").random(len(self))
        priorities[[self.values.argmin(), self.values.argmax(), self.noise.argmax()]] = -1
        if len(self.trend) > 1:
            # These rows let every term of the trend be estimated.
            _, pivots = scipy.linalg.qr(self.basis.T, mode="r", pivoting=True)
            priorities[pivots[: len(self.trend)]] = -1
        return self.subset(np.argsort(priorities)[: size + len(self.trend) - 1])

    def to_outputs(self, values: Floats) -> Floats:
        """Values in the response's unit; infinite where a float cannot hold them."""
        with np.errstate(over="ignore"):
            return self.center + self.scale * values

    def to_output_differences(self, differences: Floats) -> Floats:
        """Errors or standard deviations in the response's unit."""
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
            "nugget_shape": None if self.nugget_shape is None else self.nugget_shape.tolist(),
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        shape = plain.get("nugget_shape")
        return cls(
            inputs=np.array(plain["inputs"], dtype=float),
            is_categorical=np.array(plain["is_categorical"], dtype=bool),
            values=np.array(plain["values"], dtype=float),
            noise=np.array(plain["noise"], dtype=float),
            center=plain["center"],
            scale=plain["scale"],
            trend=Trend.from_plain(plain["trend"]),
            common_seeds=plain["common_seeds"] and CrnCorrelation.from_plain(plain["common_seeds"]),
            nugget_shape=None if shape is None else np.array(shape, dtype=float),
        )


def training_set(space: Space, data: ResponseData) -> TrainingSet:
    """Rescale the data of one or more scenarios, and estimate the noise of each mean.

    Treating each mean's estimated variance as known noise is stochastic Kriging (Ankenman, Nelson
    and Staum 2010). The variances are smoothed over the region, unless the simulator has reported
    them. After rescaling, nothing depends on the size of the outputs.
    """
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
    common_seeds = estimate_common_seeds(data, inputs, space.is_categorical)
    if data.has_known_variances:
        noise = without_ties(noise, np.ones(len(data)))
        return replace(training, noise=noise, common_seeds=common_seeds)
    counts = data.counts
    smoothed = (
        smoothed_variances(inputs, space.is_categorical, noise * counts, counts.astype(float) - 1)
        / counts
    )
    replications = Replications(counts, noise / smoothed) if counts.min() == 1 else None
    return replace(training, noise=smoothed, common_seeds=common_seeds, replications=replications)


def near_duplicate_groups(space: Space, points: Floats) -> list[Integers] | None:
    """The rows of points (n, k), grouped with their near-duplicates; None if there are none."""
    if len(points) < 2:
        return None
    inputs = to_inputs(space, points)
    inputs /= np.clip(np.ptp(inputs, axis=0), _DUPLICATE_DISTANCE, 1)
    gaps, _ = scipy.spatial.KDTree(inputs).query(
        inputs, k=[2], p=np.inf, distance_upper_bound=_DUPLICATE_DISTANCE
    )
    if np.isinf(gaps).all():
        return None
    first_duplicates = (
        scipy.spatial.distance.cdist(inputs, inputs, "chebyshev") < _DUPLICATE_DISTANCE
    ).argmax(axis=1)
    return [np.flatnonzero(first_duplicates == first) for first in np.unique(first_duplicates)]


def merge_near_duplicates(space: Space, data: ResponseData) -> ResponseData:
    """The data with each group of near-duplicate scenarios as replications of its first.

    Near-duplicates would predict each other, which misleads the likelihood and cross-validation.
    """
    groups = near_duplicate_groups(space, data.points)
    if groups is None:
        return data
    firsts = [group[0] for group in groups]
    samples = tuple(np.concatenate([data.samples[row] for row in group]) for group in groups)
    streams = tuple(np.concatenate([data.streams[row] for row in group]) for group in groups)
    summaries = [moments(sample) for sample in samples]
    variances = np.array([summary.variance_of_mean for summary in summaries])
    if data.has_known_variances:
        of_sums = data.variances * np.square(data.counts)
        variances = np.array([of_sums[group].sum() for group in groups])
        variances /= np.square([len(sample) for sample in samples])
    return replace(
        data,
        scenarios=data.scenarios[firsts],
        points=data.points[firsts],
        estimates=np.array([summary.mean for summary in summaries]),
        variances=variances,
        samples=samples,
        streams=streams,
        signs=data.signs[firsts],
    )


def _std_errors(data: ResponseData) -> Floats:
    """The standard errors (n,) of the estimates; 0 where a single observation cannot tell."""
    if data.has_known_variances:
        return np.sqrt(np.where(np.isfinite(data.variances), data.variances, 0.0))
    std_errors = np.sqrt(np.where(data.counts > 1, data.variances, 0.0))
    # A variance overflows or underflows long before its square root does.
    for row in np.flatnonzero((data.counts > 1) & ~(np.isfinite(std_errors) & (std_errors > 0))):
        sample = data.samples[row]
        size = np.abs(sample).max() or 1.0
        std_errors[row] = size * np.sqrt(np.var(sample / size, ddof=1) / len(sample))
    return std_errors
