"""What a user reads of a fitted polynomial."""

from typing import Literal

import numpy as np
from pydantic import Field
from scipy import stats

from doeservice.engine.factors import Value
from doeservice.engine.metamodels.base import FitReport
from doeservice.engine.metamodels.polynomial.model import Polynomial
from doeservice.engine.schema import Report, finite_or_none
from doeservice.engine.terms import Units, factor_names, level_names

CONFIDENCE = 0.95


class Coefficient(Report):
    """The estimated coefficient of one term."""

    term: list[str] = Field(description="The factors that are multiplied; [] is the intercept.")
    levels: dict[str, Value] = Field(
        description=(
            "The level meant, for each categorical factor in the term that has over two. A level "
            "is compared with the mean of all levels; the first has minus the sum of the others."
        )
    )
    estimate: float | None
    std_error: float | None
    t: float | None = Field(description="The estimate over its standard error.")
    p_value: float | None = Field(description="Of the two-sided test that the coefficient is 0.")
    ci_low: float | None = Field(description="The lower end of the 95% confidence interval.")
    ci_high: float | None = Field(description="The upper end of the 95% confidence interval.")


class PolynomialReport(FitReport):
    """A fitted polynomial."""

    estimator: Literal["ols"] = Field(description="The estimator that was used.")
    units: Units = Field(description="The scale of the factors in the terms.")
    coefficients: list[Coefficient]
    r_squared: float | None = Field(
        description="The share of the runs' variation that is fitted; around 0 with no intercept."
    )
    residual_std: float | None = Field(description="The standard deviation of a run's residual.")
    degrees_of_freedom: float = Field(description="Of the t tests and the intervals.")


def coefficient_table(model: Polynomial) -> list[Coefficient]:
    """The coefficients in the response's unit, with their tests and intervals."""
    is_intercept = np.array([not column.term for column in model.columns])
    estimates = model.coefficients / model.scales + model.origin * is_intercept
    std_errors = np.linalg.norm(model.covariance_root, axis=1) / model.scales
    margins = model.critical_value(CONFIDENCE) * std_errors
    t_values = estimates / np.where(std_errors > 0, std_errors, np.nan)
    p_values = 2 * stats.t.sf(np.abs(t_values), model.degrees_of_freedom)
    return [
        Coefficient(
            term=factor_names(model.space, column.term),
            levels=level_names(model.space, column),
            estimate=finite_or_none(model.unit * estimate),
            std_error=finite_or_none(model.unit * std_error),
            t=finite_or_none(t_value),
            p_value=finite_or_none(p_value),
            ci_low=finite_or_none(model.unit * (estimate - margin)),
            ci_high=finite_or_none(model.unit * (estimate + margin)),
        )
        for column, estimate, std_error, t_value, p_value, margin in zip(
            model.columns, estimates, std_errors, t_values, p_values, margins, strict=True
        )
    ]
