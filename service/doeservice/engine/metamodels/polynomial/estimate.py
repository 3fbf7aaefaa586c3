"""What every estimator gives, in the units of the sample and for scaled columns."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.polynomial.covariance import Uncertainty
from doeservice.engine.metamodels.polynomial.least_squares import Solution
from doeservice.engine.metamodels.polynomial.sample import Sample

Estimator: TypeAlias = Literal["ols", "corrected_ols", "wls", "gls", "jackknife_wls"]


class Problem(NamedTuple):
    """The data of a regression, and their ordinary fit, which shows that no term is aliased."""

    matrix: Floats  # (n, q) scaled columns
    sample: Sample
    ordinary: Solution

    @property
    def residual_freedom(self) -> int:
        return int(self.sample.counts.sum()) - len(self.ordinary.coefficients)

    @property
    def residual_squares(self) -> float:
        """Of all the observations around the ordinary fit."""
        return self.ordinary.misfit + float(self.sample.pure_errors.sum())

    @property
    def residual_variance(self) -> float:
        return self.residual_squares / self.residual_freedom if self.residual_freedom else np.nan

    @property
    def rounding_errors(self) -> Floats:
        """A bound (q,) on what rounding adds to each coefficient."""
        return np.asarray(8 * self.ordinary.rounding * np.abs(self.ordinary.pulls).sum(axis=0))


class Deletions(NamedTuple):
    """What leaving each scenario out does, without refits; NaN where that is impossible."""

    errors: Floats  # (n,) its mean minus its prediction from the others
    movements: Floats  # (n, q) the coefficients minus those without it
    leverages: Floats  # (n,)
    gains: Floats  # (n,) the fall in the weighted sum of squared residuals
    distances: Floats  # (n,) the movement δ as δ'X'WXδ

    @classmethod
    def of(cls, solution: Solution) -> Self:
        """For diagonal weights, leaving a scenario out divides its residual by 1 - leverage."""
        errors = solution.residuals / solution.slack
        return cls(
            errors=errors,
            movements=solution.pulls * errors[:, None],
            leverages=solution.leverages,
            gains=solution.weights * solution.residuals * errors,
            distances=solution.weights * solution.leverages * errors**2,
        )


@dataclass(frozen=True)
class Estimate:
    coefficients: Floats  # (q,)
    uncertainty: Uncertainty
    # The weighted fit that influence is measured in.
    solution: Solution
    deletions: Deletions
    # (n,) of the deletions' errors, and their degrees of freedom.
    error_std: Floats
    error_freedom: float
    warnings: tuple[str, ...] = ()
