"""A finished regression: what its report and its diagnostics are both read from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.polynomial.estimate import Estimate, Estimator, Problem
from doeservice.engine.metamodels.polynomial.model import Polynomial
from doeservice.engine.metamodels.polynomial.report import BoxCox
from doeservice.engine.study import Study
from doeservice.engine.study.terms import Term


@dataclass(frozen=True)
class Regression:
    """Sums of squares are in the unit of the problem's sample. What is undefined is NaN."""

    study: Study
    data: ResponseData  # transformed
    problem: Problem
    estimator: Estimator
    estimator_reason: str
    estimate: Estimate
    model: Polynomial
    box_cox: BoxCox | None
    eliminated: list[tuple[Term, float]]

    @property
    def has_intercept(self) -> bool:
        return not self.model.columns[0].term

    @cached_property
    def residuals(self) -> Floats:
        """Of the scenario means, shape (n,)."""
        return self.problem.sample.means - self.problem.matrix @ self.estimate.coefficients

    @cached_property
    def residual_squares(self) -> float:
        """Of all the observations."""
        if self.estimate.solution is self.problem.ordinary:
            return self.problem.residual_squares
        sample = self.problem.sample
        return float(sample.counts @ self.residuals**2 + sample.pure_errors.sum())

    @property
    def r_squared(self) -> float:
        """Over all the observations. Without an intercept, the comparison is with 0."""
        total = self.problem.sample.total_squares(centred=self.has_intercept)
        return 1 - self.residual_squares / total

    @property
    def adjusted_r_squared(self) -> float:
        return float(self.adjusted(self.r_squared, self.problem.sample.counts.sum()))

    def adjusted(self, r_squared: Floats | float, observations: Floats) -> Floats:
        """R² of this model on so many observations, adjusted for its number of coefficients."""
        left = observations - len(self.model.columns)
        ratio = (observations - self.has_intercept) / np.where(left > 0, left, np.nan)
        return np.asarray(1 - (1 - r_squared) * ratio)
