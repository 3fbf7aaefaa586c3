"""The errors of a metamodel, and the spread and the noise that they are measured against."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import stdtrit

from doeservice.engine.analysis.noise import Noise
from doeservice.engine.data import ResponseData
from doeservice.engine.scaling import EPSILON, working_unit
from doeservice.engine.schema import Booleans, Floats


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
    noise: Noise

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
            noise=Noise.of(data, unit),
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

    @cached_property
    def rmse_inside(self) -> float:
        """The same, but with the residual where leaving a scenario out tests extrapolation.

        If many scenarios are outermost, extrapolation is the rule, and none is excused.
        """
        if self.is_outermost.mean() > 1 / 4:
            return self.rmse
        errors = np.where(self.is_outermost, self.residuals, self.errors)
        return root_mean_square(errors[self.is_predicted])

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
    def error_freedom(self) -> Floats:
        """A variance from a few replications is uncertain, whatever the model takes it for."""
        own = np.where(self.data.counts > 1, self.data.counts - 1, np.inf)
        return np.minimum(own, self.degrees_of_freedom)

    def critical_values(self, alpha: float) -> Floats:
        """Of the Studentized errors, (19) in Kleijnen (1997), with Bonferroni's inequality."""
        freedom, which = np.unique(self.error_freedom, return_inverse=True)
        return np.asarray(-stdtrit(freedom, alpha / 2 / self.is_predicted.sum())[which])

    @cached_property
    def is_outermost(self) -> Booleans:
        """Whether a scenario alone has the lowest or highest value of some factor."""
        points = self.data.points
        outermost = np.zeros(len(points), dtype=bool)
        for extreme in (points.min(axis=0), points.max(axis=0)):
            is_there = points == extreme
            outermost |= is_there[:, is_there.sum(axis=0) == 1].any(axis=1)
        return outermost


def root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan
