"""The diagnostics of any kind of metamodel, from its leave-one-scenario-out predictions."""

import numpy as np

from doeservice.engine.analysis.diagnostics import (
    CrossValidation,
    CrossValidationPoint,
    Diagnostics,
    LackOfFit,
)
from doeservice.engine.analysis.evidence import Evidence
from doeservice.engine.analysis.verdict import judge
from doeservice.engine.data import ResponseData
from doeservice.engine.errors import listing
from doeservice.engine.schema import Floats, finite_or_none


def diagnose(
    data: ResponseData,
    *,
    fitted: Floats,
    predicted: Floats,
    std_errors: Floats,
    degrees_of_freedom: float,
    advice: str,
    lack_of_fit: LackOfFit | None = None,
    is_random: bool = False,
) -> Diagnostics:
    """Judge a metamodel. The arrays have shape (n,) and are in the response's unit.

    `fitted` comes from all n scenarios, and `predicted` from the other n - 1, with NaN where that
    is impossible. `std_errors` are those of observed minus predicted, and their ratio is taken to
    follow Student's t with `degrees_of_freedom`, which may be infinite. `advice` says what to do
    if the model is inadequate. `is_random` says that the simulator is known to be noisy, which
    matters only when no replications show it.
    """
    # What overflows or divides by zero is reported as null, with a warning.
    with np.errstate(all="ignore"):
        evidence = Evidence.gather(data, fitted, predicted, std_errors, degrees_of_freedom)
        verdict, reasons = judge(evidence, lack_of_fit, is_random)
        return Diagnostics(
            verdict=verdict,
            reasons=[*reasons, advice] if verdict == "inadequate" else reasons,
            r_squared=finite_or_none(evidence.r_squared),
            cross_validation=_cross_validation(evidence, predicted, std_errors),
            lack_of_fit=lack_of_fit,
            warnings=_why_null(evidence, lack_of_fit),
        )


def _cross_validation(evidence: Evidence, predicted: Floats, std_errors: Floats) -> CrossValidation:
    data = evidence.data
    rows = zip(
        data.scenarios.tolist(),
        data.estimates.tolist(),
        predicted,
        std_errors,
        evidence.standardized_errors,
        strict=True,
    )
    return CrossValidation(
        rmse=finite_or_none(evidence.rmse * evidence.unit),
        q_squared=finite_or_none(1 - np.square(evidence.relative(evidence.rmse))),
        points=[
            CrossValidationPoint(
                scenario=scenario,
                observed=observed,
                predicted=finite_or_none(prediction),
                std_error=finite_or_none(std_error),
                standardized_error=finite_or_none(standardized),
            )
            for scenario, observed, prediction, std_error, standardized in rows
        ],
    )


def _why_null(evidence: Evidence, lack_of_fit: LackOfFit | None) -> list[str]:
    warnings = []
    if evidence.is_constant:
        warnings.append("The response is constant, so no share of its variation can be given.")
    if not evidence.is_predicted.all():
        scenarios = listing(evidence.data.scenarios[~evidence.is_predicted].tolist())
        warnings.append(
            f"Cross-validation skips the scenarios that the others cannot predict: {scenarios}."
        )
    if not np.isfinite(evidence.standardized_errors[evidence.is_predicted]).all():
        warnings.append("A standardized error is null where its standard error is 0 or unknown.")
    if lack_of_fit is not None and lack_of_fit.statistic is None:
        warnings.append("The lack-of-fit test needs noise, and more scenarios than coefficients.")
    if np.isinf(evidence.rmse * evidence.unit):
        warnings.append("The cross-validation error is too large to be written as a number.")
    return warnings
