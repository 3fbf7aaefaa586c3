"""What users are told about the adequacy of a metamodel, of whatever kind."""

from typing import Literal, TypeAlias

from pydantic import Field

from doeservice.engine.schema import Report

Verdict: TypeAlias = Literal["adequate", "inadequate", "unknown"]


class CrossValidationPoint(Report):
    """One scenario, predicted from all the others."""

    scenario: int
    observed: float
    predicted: float | None
    std_error: float | None = Field(description="Of the difference between the two.")
    standardized_error: float | None = Field(description="The difference over its standard error.")


class CrossValidation(Report):
    """Leave-one-scenario-out cross-validation."""

    rmse: float | None = Field(description="Root mean squared error, in the response's unit.")
    q_squared: float | None = Field(
        description="The share of the variation that is predicted: 1 is perfect, 0 is the mean."
    )
    points: list[CrossValidationPoint]


class LackOfFit(Report):
    """A test of the residuals against the noise between replications."""

    test: str = Field(description="`F`: the classic test, which assumes equal variances.")
    statistic: float | None
    degrees_of_freedom: list[int] = Field(description="Of the misfit, and of the noise.")
    p_value: float | None = Field(description="Small if the model misses more than noise explains.")


class Diagnostics(Report):
    """Whether a metamodel can be trusted, and why."""

    verdict: Verdict
    reasons: list[str] = Field(description="The grounds for the verdict, and what to do next.")
    r_squared: float | None = Field(description="The share of the variation that is fitted.")
    cross_validation: CrossValidation
    lack_of_fit: LackOfFit | None = Field(
        description="Null without replications, and for a kind of model that has no such test."
    )
    warnings: list[str] = Field(default=[], description="Why a statistic is null.")
