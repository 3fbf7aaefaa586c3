"""The errors of a metamodel, and the spread and the noise that they are measured against."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from doeservice.engine.data import ResponseData
from doeservice.engine.scaling import EPSILON, working_unit
from doeservice.engine.schema import LARGEST_NUMBER, Booleans, Floats


@dataclass(frozen=True)
class Evidence:
    """Arrays have shape (n,) and are in multiples of `unit`. What is undefined is NaN."""

    data: ResponseData
    unit: float
    observed: Floats
    residuals: Floats  # observed minus fitted
    errors: Floats  # observed minus predicted from the other scenarios
    standardized_errors: Floats
    degrees_of_freedom: float  # of the standardized errors
    variances: Floats  # of the observed values, from their replications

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
            standardized_errors=errors / (std_errors / unit),
            degrees_of_freedom=degrees_of_freedom,
            variances=_variances(data, unit),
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
        total = counts @ deviations**2 + self._pure_error
        if self.is_constant and not self.noise:
            return np.nan
        return float(1 - (counts @ self.residuals**2 + self._pure_error) / total)

    @cached_property
    def noise_degrees_of_freedom(self) -> int:
        return int((self.data.counts - 1)[np.isfinite(self.variances)].sum())

    @cached_property
    def noise(self) -> float:
        """The typical standard error of an observed value; 0 unless replications differ."""
        if not self.noise_degrees_of_freedom:
            return 0.0
        pooled = self._pure_error / self.noise_degrees_of_freedom / self.data.counts
        noise = np.sqrt(np.where(np.isfinite(self.variances), self.variances, pooled).mean())
        return float(noise) if noise > 8 * EPSILON else 0.0

    @cached_property
    def _pure_error(self) -> float:
        """The sum of squares between the replications of each scenario."""
        counts = self.data.counts
        return float((counts * (counts - 1) * self.variances)[np.isfinite(self.variances)].sum())

    @cached_property
    def is_outermost(self) -> Booleans:
        """Whether a scenario alone has the lowest or highest value of some factor."""
        points = self.data.points
        outermost = np.zeros(len(points), dtype=bool)
        for extreme in (points.min(axis=0), points.max(axis=0)):
            is_there = points == extreme
            outermost |= is_there[:, is_there.sum(axis=0) == 1].any(axis=1)
        return outermost


def _variances(data: ResponseData, unit: float) -> Floats:
    if 1 / LARGEST_NUMBER < unit < LARGEST_NUMBER:
        return data.variances / unit**2
    # In the response's own unit the squares may have overflowed or vanished.
    scaled = (sample / unit for sample in data.samples)
    return np.array([runs.var(ddof=1) / len(runs) if len(runs) > 1 else np.nan for runs in scaled])


def root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan
