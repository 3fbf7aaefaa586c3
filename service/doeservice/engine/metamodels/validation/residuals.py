"""Residual analysis: a metamodel's errors, and the noise against which they are measured.

Replications show the noise directly. Without them, only the spatial autocorrelation of the
residuals can tell lack of fit from noise.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self, TypeAlias

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.scaling import EPSILON, working_unit
from doeservice.engine.core.schema import MAX_NUMBER, Booleans, Floats
from doeservice.engine.data import ResponseData

# `sparse`: no pattern shows, but the scenarios are too far apart for one to be expected to.
ResidualPattern: TypeAlias = Literal["systematic", "scattered", "sparse"]

_NEIGHBOURS = 3
_MIN_SCENARIOS = 15
_MAX_SCENARIOS = 500
_CRITICAL_Z = 2.0
# Scenarios are dense if the mean squared distance between neighbours is at most this share of that
# between any two.
_MAX_NEIGHBOUR_DISTANCE = 0.125


@dataclass(frozen=True)
class ReplicationNoise:
    """The noise that replications show, in multiples of a unit near the size of the outputs."""

    # (n,) of the estimates, without what common seeds add to all alike; 0 where no noise shows.
    std_errors: Floats
    # The pure error: the sum of squares between the replications of each scenario.
    sum_of_squares: float = 0.0
    # Whether replications or the simulator's own standard errors could have shown any noise.
    is_measured: bool = False

    @classmethod
    def of(cls, data: ResponseData, unit: float) -> Self:
        variances, counts = _variances(data, unit), data.counts
        is_known = np.isfinite(variances) & ((counts > 1) | data.has_known_variances)
        if not is_known.any():
            return cls(np.zeros(len(data)))
        run_variances, degrees_of_freedom = (variances * counts)[is_known], counts[is_known] - 1
        pooled = np.average(run_variances, weights=np.maximum(degrees_of_freedom, 1))
        variances = np.where(is_known, variances, pooled / counts)
        if shares_seeds(data) and not data.has_known_variances:
            variances *= _unshared_part(data, unit)
        if not np.sqrt(variances.mean()) > 8 * EPSILON:
            variances = np.zeros(len(data))
        return cls(np.sqrt(variances), float(degrees_of_freedom @ run_variances), True)

    @cached_property
    def size(self) -> float:
        """The typical standard error of an estimate."""
        return root_mean_square(self.std_errors)


@dataclass(frozen=True)
class ResidualAnalysis:
    """A metamodel's residuals and cross-validation errors.

    The arrays have shape (n,) and are in multiples of `unit`. What is undefined is NaN.
    """

    data: ResponseData
    unit: float
    observed: Floats
    residuals: Floats  # observed minus fitted
    errors: Floats  # observed minus predicted from the other scenarios
    std_errors: Floats  # of the errors, by the model
    standardized_errors: Floats
    degrees_of_freedom: float  # of the standardized errors
    noise: ReplicationNoise

    @classmethod
    def gather(
        cls,
        data: ResponseData,
        fitted: Floats,
        predicted: Floats,
        std_errors: Floats,
        degrees_of_freedom: float,
    ) -> Self:
        unit = working_unit(data.estimates)
        observed = data.estimates / unit
        errors = observed - predicted / unit
        return cls(
            data=data,
            unit=unit,
            observed=observed,
            residuals=observed - fitted / unit,
            errors=errors,
            std_errors=std_errors / unit,
            standardized_errors=errors / (std_errors / unit),
            degrees_of_freedom=degrees_of_freedom,
            noise=ReplicationNoise.of(data, unit),
        )

    @cached_property
    def is_predicted(self) -> Booleans:
        return np.isfinite(self.errors)

    @cached_property
    def is_constant(self) -> bool:
        return bool(np.ptp(self.observed) <= 8 * EPSILON)

    @cached_property
    def rmse(self) -> float:
        return root_mean_square(self.errors[self.is_predicted])

    def relative(self, error: float) -> float:
        """An error as a share of the standard deviation of the response over the scenarios.

        The error over the response itself would change with the origin, and explode near zero.
        """
        return np.nan if self.is_constant else float(error / self.observed.std())

    @cached_property
    def r_squared(self) -> float:
        """The share of the variation between all the runs that is fitted."""
        counts = self.data.counts
        deviations = self.observed - np.average(self.observed, weights=counts)
        total = counts @ deviations**2 + self.noise.sum_of_squares
        if self.is_constant and not self.noise.size:
            return np.nan
        return float(1 - (counts @ self.residuals**2 + self.noise.sum_of_squares) / total)

    @cached_property
    def error_degrees_of_freedom(self) -> Floats:
        """The degrees of freedom (n,) of each error, limited by its scenario's replications."""
        own = np.where(self.data.counts > 1, self.data.counts - 1, np.inf)
        return np.minimum(own, self.degrees_of_freedom)

    def critical_values(self, alpha: float) -> Floats:
        """Bonferroni critical values of the Studentized errors, (19) in Kleijnen (1997)."""
        degrees_of_freedom, which = np.unique(self.error_degrees_of_freedom, return_inverse=True)
        return np.asarray(
            -scipy.special.stdtrit(degrees_of_freedom, alpha / 2 / self.is_predicted.sum())[which]
        )


def residual_pattern(points: Floats, residuals: Floats) -> ResidualPattern:
    """Whether neighbouring points (n, k) have similar residuals (n,), by Moran's I on ranks."""
    if len(points) <= 2 * _NEIGHBOURS:
        return "sparse"
    chosen = np.linspace(0, len(points) - 1, min(len(points), _MAX_SCENARIOS)).astype(int)
    count = len(chosen)
    # Ranks make the distances independent of each factor's unit and scale.
    positions = scipy.stats.rankdata(points[chosen], axis=0)
    distances = scipy.spatial.distance.cdist(positions, positions, "sqeuclidean")
    typical_distance = distances.mean()
    np.fill_diagonal(distances, np.inf)
    nearest = np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBOURS]

    links = np.zeros((count, count))
    np.put_along_axis(links, nearest, 1.0, axis=1)
    if _moran_z(links, scipy.stats.rankdata(residuals[chosen])) > _CRITICAL_Z:
        return "systematic"
    is_dense = distances[links > 0].mean() <= _MAX_NEIGHBOUR_DISTANCE * typical_distance
    return "scattered" if is_dense and count >= _MIN_SCENARIOS else "sparse"


def root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan


def shares_seeds(data: ResponseData) -> bool:
    """Whether some seed was used in more than one scenario."""
    seeds = [seed for streams in data.streams for seed in set(streams.tolist()) if seed]
    return len(set(seeds)) < len(seeds)


def _variances(data: ResponseData, unit: float) -> Floats:
    if 1 / MAX_NUMBER < unit < MAX_NUMBER or data.has_known_variances:
        return data.variances / unit / unit
    # In the response's own unit the squares may have overflowed or vanished.
    scaled = (sample / unit for sample in data.samples)
    return np.array([runs.var(ddof=1) / len(runs) if len(runs) > 1 else np.nan for runs in scaled])


def _unshared_part(data: ResponseData, unit: float) -> float:
    """The share of the variance between replications that is left with the seeds as blocks."""
    deviations = np.concatenate([runs / unit - np.mean(runs / unit) for runs in data.samples])
    # An antithetic block's noise goes the other way, so it shares only with its own scenarios.
    seeds = np.concatenate(data.streams)
    seeds = np.where(seeds > 0, 2 * seeds + np.repeat(data.signs < 0, data.counts), 0)
    # A run whose seed is unknown is a block of its own.
    seeds = np.where(seeds > 0, seeds, -np.arange(len(seeds)))
    _, blocks, sizes = np.unique(seeds, return_inverse=True, return_counts=True)
    unshared = deviations - (np.bincount(blocks, deviations) / sizes)[blocks]
    degrees_of_freedom = len(deviations) - len(data)
    remaining = degrees_of_freedom - (len(sizes) - len(set(data.signs.tolist())))
    if remaining < 1 or not deviations.any():
        return 1.0
    return min(
        float(unshared @ unshared / remaining / (deviations @ deviations / degrees_of_freedom)), 1.0
    )


def _moran_z(links: Floats, values: Floats) -> float:
    """Moran's I for weights (n, n) and values (n,), standardized as for independent values."""
    centred = values - values.mean()
    if not centred.any():
        return 0.0
    n = len(values)
    s0 = links.sum()
    s1 = ((links + links.T) ** 2).sum() / 2
    s2 = ((links.sum(axis=0) + links.sum(axis=1)) ** 2).sum()
    statistic = n / s0 * (centred @ links @ centred) / (centred @ centred)
    mean = -1 / (n - 1)
    variance = (n**2 * s1 - n * s2 + 3 * s0**2) / ((n**2 - 1) * s0**2) - mean**2
    return float((statistic - mean) / np.sqrt(variance))
