"""Ordinary least squares on all the runs, computed from scenario means weighted by their counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import stats

from doeservice.engine.analysis.diagnostics import LackOfFit
from doeservice.engine.metamodels.polynomial.least_squares import Solution, solve
from doeservice.engine.metamodels.polynomial.sample import Sample
from doeservice.engine.scaling import EPSILON
from doeservice.engine.schema import Floats, finite_or_none


class LeaveOneOut(NamedTuple):
    """Each scenario's mean minus its prediction from the others, shape (n,), NaN if impossible."""

    errors: Floats
    std_errors: Floats
    degrees_of_freedom: int


@dataclass(frozen=True)
class OrdinaryLeastSquares:
    """A fit in the units of its `Sample`. What cannot be estimated is NaN."""

    sample: Sample
    solution: Solution

    @classmethod
    def fit(cls, matrix: Floats, sample: Sample) -> Self:
        return cls(sample, solve(matrix, sample.means, sample.counts.astype(float)))

    @property
    def degrees_of_freedom(self) -> int:
        return int(self.sample.counts.sum()) - len(self.solution.coefficients)

    @cached_property
    def misfit(self) -> float:
        """The sum of squares for lack of fit: of the scenario means around the model."""
        if np.sqrt(np.mean(self.solution.residuals**2)) <= self.solution.rounding:
            return 0.0
        return float(self.sample.counts @ self.solution.residuals**2)

    @property
    def residual_sum_of_squares(self) -> float:
        return self.misfit + float(self.sample.pure_errors.sum())

    @property
    def residual_std(self) -> float:
        freedom = self.degrees_of_freedom
        return float(np.sqrt(self.residual_sum_of_squares / freedom)) if freedom else np.nan

    @property
    def covariance_root(self) -> Floats:
        """Upper triangular, (q, q); times its transpose it is the coefficients' covariance."""
        return self.residual_std * self.solution.inverse_root

    def r_squared(self, *, centred: bool) -> float:
        """Over all the runs. A model with no intercept is compared with 0, not with the mean."""
        means, counts = self.sample.means, self.sample.counts
        baseline = np.average(means, weights=counts) if centred else 0.0
        total = float(counts @ (means - baseline) ** 2 + self.sample.pure_errors.sum())
        if total <= counts.sum() * (4 * EPSILON) ** 2:
            return np.nan
        return 1 - self.residual_sum_of_squares / total

    def lack_of_fit(self) -> LackOfFit | None:
        """The mean square for lack of fit over that for pure error (Kleijnen 1997, §3.6)."""
        pure_freedom = self.sample.pure_degrees_of_freedom
        if not pure_freedom:
            return None
        misfit_freedom = self.degrees_of_freedom - pure_freedom
        # A saturated model has no misfit to test: 0 over 0 degrees of freedom is NaN.
        statistic = np.divide(self.misfit, misfit_freedom * self.sample.pure_variance)
        return LackOfFit(
            test="F",
            statistic=finite_or_none(statistic),
            degrees_of_freedom=[misfit_freedom, pure_freedom],
            p_value=finite_or_none(stats.f.sf(statistic, misfit_freedom, pure_freedom)),
        )

    def leave_one_out(self) -> LeaveOneOut:
        """Without refits: leaving a scenario out divides its residual by 1 - leverage."""
        counts, residuals = self.sample.counts, self.solution.residuals
        slack = 1 - self.solution.leverages
        # With a leverage of 1, the other scenarios cannot estimate every term.
        slack[slack < 1e-10] = np.nan
        errors = residuals / slack

        variances: Floats | float
        if freedom := self.sample.pure_degrees_of_freedom:
            # Unlike the residuals, replications are not inflated by a wrong model.
            variances = self.sample.pure_variance
        else:
            freedom = max(self.degrees_of_freedom - 1, 0)
            remaining = np.maximum(self.misfit - residuals * errors, 0.0)
            variances = remaining / freedom if freedom else np.nan
        return LeaveOneOut(errors, np.sqrt(variances / (counts * slack)), freedom)
