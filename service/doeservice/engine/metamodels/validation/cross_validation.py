"""The diagnostics of any kind of metamodel, from its leave-one-scenario-out predictions."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtr

from doeservice.engine.core.errors import listing
from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats, finite_or_none
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.validation.diagnostics import (
    CrossValidation,
    CrossValidationPoint,
    Diagnostics,
    LackOfFit,
    LargestError,
)
from doeservice.engine.metamodels.validation.residuals import Evidence, root_mean_square
from doeservice.engine.metamodels.validation.verdict import judge

_FAMILY_ALPHA = 0.05


def diagnose(
    data: ResponseData,
    *,
    fitted: Floats,
    predicted: Floats,
    std_errors: Floats,
    degrees_of_freedom: float,
    advice: str | list[str],
    lack_of_fit: LackOfFit | None = None,
    is_random: bool = False,
    tolerance: float | None = None,
    to_original: Callable[[Floats], Floats] = np.asarray,
) -> Diagnostics:
    """Judge a metamodel. The arrays have shape (n,) and are in the response's unit.

    `fitted` comes from all n scenarios, and `predicted` from the other n - 1, with NaN where that
    is impossible. `std_errors` are those of observed minus predicted, and their ratio is taken to
    follow Student's t with `degrees_of_freedom`, which may be infinite. `advice` says what to do
    if the model is inadequate. `is_random` says that the simulator is known to be noisy, which
    matters only when no replications show it. `tolerance` is the user's, if any. `to_original`
    undoes a transform that the data and the arrays have been through.
    """
    # What overflows or divides by zero is reported as null, with a warning.
    with np.errstate(all="ignore"):
        evidence = Evidence.gather(data, fitted, predicted, std_errors, degrees_of_freedom)
        verdict, reasons = judge(evidence, lack_of_fit, is_random, tolerance)
        if verdict == "inadequate":
            reasons += [advice] if isinstance(advice, str) else advice
        validation = _cross_validation(evidence, predicted, std_errors, to_original)
        return Diagnostics(
            verdict=verdict,
            reasons=reasons,
            r_squared=finite_or_none(evidence.r_squared),
            cross_validation=validation,
            lack_of_fit=lack_of_fit,
            warnings=_why_null(evidence, validation, lack_of_fit),
        )


def _cross_validation(
    evidence: Evidence,
    predicted: Floats,
    std_errors: Floats,
    to_original: Callable[[Floats], Floats],
) -> CrossValidation:
    data, unit = evidence.data, evidence.unit
    originals, guesses = to_original(data.estimates), to_original(predicted)
    original_unit = working_unit(originals)
    original_errors = (originals / original_unit - guesses / original_unit)[evidence.is_predicted]
    rows = zip(
        data.scenarios.tolist(),
        data.estimates.tolist(),
        predicted,
        std_errors,
        evidence.standardized_errors,
        guesses / originals - 1,
        strict=True,
    )
    return CrossValidation(
        rmse=finite_or_none(evidence.rmse * unit),
        original_rmse=finite_or_none(root_mean_square(original_errors) * original_unit),
        press=finite_or_none(np.square(evidence.rmse * unit) * evidence.is_predicted.sum()),
        largest_error=_largest_error(evidence),
        q_squared=finite_or_none(1 - np.square(evidence.relative(evidence.rmse))),
        points=[
            CrossValidationPoint(
                scenario=scenario,
                observed=observed,
                predicted=finite_or_none(prediction),
                std_error=finite_or_none(std_error),
                standardized_error=finite_or_none(standardized),
                relative_error=finite_or_none(relative),
            )
            for scenario, observed, prediction, std_error, standardized, relative in rows
        ],
    )


def _largest_error(evidence: Evidence) -> LargestError | None:
    errors = evidence.standardized_errors
    p_values = 2 * stdtr(evidence.error_freedom, -np.abs(errors))
    tested = np.flatnonzero(np.isfinite(errors) & np.isfinite(p_values))
    if not evidence.noise.size or not len(tested):
        return None
    worst = tested[p_values[tested].argmin()]
    return LargestError(
        scenario=int(evidence.data.scenarios[worst]),
        standardized_error=errors[worst],
        critical_value=evidence.critical_values(_FAMILY_ALPHA)[worst],
        p_value=min(p_values[worst] * evidence.is_predicted.sum(), 1.0),
    )


def _why_null(
    evidence: Evidence, validation: CrossValidation, lack_of_fit: LackOfFit | None
) -> list[str]:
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
        warnings.append(
            "The lack-of-fit test needs more scenarios than coefficients, and noise that common "
            "seeds do not cancel."
        )
    if any(
        each.relative_error is None and each.predicted is not None for each in validation.points
    ):
        warnings.append("A relative error is null where the observed value is 0.")
    if evidence.is_predicted.any() and None in (validation.press, validation.original_rmse):
        warnings.append("A cross-validation error is too large to be written as a number.")
    return warnings
