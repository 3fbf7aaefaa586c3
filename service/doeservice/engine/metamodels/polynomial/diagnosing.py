"""The diagnostics of a regression."""

from doeservice.engine.analysis.diagnostics import Diagnostics, Influence
from doeservice.engine.analysis.validation import diagnose
from doeservice.engine.metamodels.polynomial import next_steps
from doeservice.engine.metamodels.polynomial.influence import influence_of
from doeservice.engine.metamodels.polynomial.lack_of_fit import lack_of_fit
from doeservice.engine.metamodels.polynomial.messages import sign_warnings
from doeservice.engine.metamodels.polynomial.regression import Regression
from doeservice.engine.metamodels.polynomial.report import PolynomialReport


def diagnose_fit(
    regression: Regression, report: PolynomialReport, tolerance: float | None
) -> Diagnostics:
    problem, estimate, sample = regression.problem, regression.estimate, regression.problem.sample
    found = diagnose(
        regression.data,
        fitted=sample.to_outputs(sample.means - regression.residuals),
        predicted=sample.to_outputs(sample.means - estimate.deletions.errors),
        std_errors=sample.unit * estimate.error_std,
        degrees_of_freedom=estimate.error_freedom,
        advice=next_steps.if_inadequate(regression),
        lack_of_fit=lack_of_fit(problem, trusts_equal_variances=regression.estimator == "ols"),
        is_random=regression.study.replication is not None,
        tolerance=tolerance,
        to_original=regression.model.transform.backward,
    )
    # Aliases spoil the effects whatever the verdict, and no test on this design can show it.
    aliasing = [] if found.verdict == "inadequate" else next_steps.fold_over(regression)
    influence = influence_of(regression)
    return found.model_copy(
        update={
            "reasons": found.reasons + aliasing,
            "r_squared": report.r_squared,
            "adjusted_r_squared": report.adjusted_r_squared,
            "influence": influence,
            "warnings": found.warnings + _why_null(influence) + sign_warnings(report),
        }
    )


def _why_null(influence: Influence) -> list[str]:
    warnings = []
    if any(None in (each.dffits, each.r_squared) for each in influence.scenarios):
        warnings.append(
            "A measure of influence is null where the other scenarios cannot be fitted, or leave "
            "no residuals."
        )
    if any(each.coefficients is None for each in influence.scenarios):
        warnings.append("Only the most influential scenarios have their coefficients listed.")
    return warnings
