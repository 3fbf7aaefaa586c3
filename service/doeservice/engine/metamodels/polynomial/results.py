"""The results of a regression, from which its report and its diagnostics are computed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.polynomial.estimators import (
    CoefficientEstimate,
    Estimator,
    RegressionProblem,
)
from doeservice.engine.metamodels.polynomial.model import Polynomial
from doeservice.engine.metamodels.polynomial.report import BoxCox
from doeservice.engine.study import Study
from doeservice.engine.study.terms import Term


@dataclass(frozen=True)
class RegressionResults:
    """Sums of squares are in the unit of the problem's sample. What is undefined is NaN."""

    study: Study
    data: ResponseData  # transformed
    problem: RegressionProblem
    estimator: Estimator
    estimator_reason: str
    estimate: CoefficientEstimate
    model: Polynomial
    box_cox: BoxCox | None
    eliminated: list[tuple[Term, float]]

    @property
    def has_intercept(self) -> bool:
        return not self.model.columns[0].term

    @cached_property
    def residuals(self) -> Floats:
        """The residuals of the scenario means, shape (n,)."""
        return self.problem.sample.means - self.problem.matrix @ self.estimate.coefficients

    @cached_property
    def residual_squares(self) -> float:
        """The residual sum of squares of all the observations."""
        if self.estimate.solution is self.problem.ordinary:
            return self.problem.residual_squares
        sample = self.problem.sample
        return float(sample.counts @ self.residuals**2 + sample.pure_errors.sum())

    @property
    def r_squared(self) -> float:
        """R² over all the observations. Without an intercept, the comparison is with 0."""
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
