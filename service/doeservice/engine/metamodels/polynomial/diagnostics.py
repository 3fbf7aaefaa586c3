"""The diagnostics of a regression.

How the fit changes as each scenario is left out (Kleijnen 1997, §3.6 and Table 4).
"""

import numpy as np

from doeservice.engine.core.schema import Floats, finite_or_none
from doeservice.engine.metamodels.polynomial import messages
from doeservice.engine.metamodels.polynomial.lack_of_fit import lack_of_fit
from doeservice.engine.metamodels.polynomial.least_squares import row_products
from doeservice.engine.metamodels.polynomial.messages import sign_warnings
from doeservice.engine.metamodels.polynomial.regression import Regression
from doeservice.engine.metamodels.polynomial.report import PolynomialReport
from doeservice.engine.metamodels.validation.cross_validation import diagnose
from doeservice.engine.metamodels.validation.diagnostics import (
    CoefficientRange,
    Diagnostics,
    Influence,
    ScenarioInfluence,
)
from doeservice.engine.study.terms import factor_names, level_names

# Scenarios × coefficients. Past it, only the most influential scenarios get their coefficients.
MAX_LISTED = 10_000


def influence_of(regression: Regression) -> Influence:
    """The classic measures, in the weighted regression of the n scenario means."""
    matrix, estimate = regression.problem.matrix, regression.estimate
    deletions, solution, (count, width) = estimate.deletions, estimate.solution, matrix.shape
    variance = solution.misfit / (count - width) if solution.misfit else np.nan
    remaining = solution.misfit - deletions.gains
    is_left = (remaining > 1e-12 * variance) & (count > width + 1)
    std_without = np.where(is_left, np.sqrt(remaining / (count - width - 1)), np.nan)

    cooks_distances = deletions.distances / (width * variance)
    spread = np.linalg.norm(matrix @ solution.inverse_root, axis=1)
    dffits = row_products(matrix, deletions.movements) / (std_without * spread)
    dfbetas = deletions.movements / np.linalg.norm(solution.inverse_root, axis=1)
    dfbetas /= std_without[:, None]
    r_squared = _r_squared_without(regression)
    counts = regression.problem.sample.counts
    measures = {
        "leverage": deletions.leverages,
        "cooks_distance": cooks_distances,
        "dffits": dffits,
        "largest_dfbetas": np.abs(dfbetas).max(axis=1),
        "r_squared": r_squared,
        "adjusted_r_squared": regression.adjusted(r_squared, 1.0 * (counts.sum() - counts)),
    }

    model = regression.model
    coefficients = model.unit * (
        model.working_estimates().values - deletions.movements / model.scales
    )
    listed = set(np.argsort(-deletions.distances)[: MAX_LISTED // width].tolist())
    rows = _plain(np.column_stack(list(measures.values())))
    scenarios = [
        ScenarioInfluence(
            scenario=scenario,
            **dict(zip(measures, rows[at], strict=True)),
            coefficients=_plain(coefficients[[at]])[0] if at in listed else None,
            dfbetas=_plain(dfbetas[[at]])[0] if at in listed else None,
        )
        for at, scenario in enumerate(regression.data.scenarios.tolist())
    ]
    return Influence(scenarios=scenarios, coefficients=_ranges(regression, coefficients))


def _r_squared_without(regression: Regression) -> Floats:
    """Over the other scenarios' observations, shape (n,)."""
    problem, deletions = regression.problem, regression.estimate.deletions
    sample, counts = problem.sample, problem.sample.counts
    # The residuals e become e + Xδ, and then the scenario's own are taken away.
    moved = deletions.movements @ problem.ordinary.triangle.T
    cross = deletions.movements @ ((counts * regression.residuals) @ problem.matrix)
    own = counts * deletions.errors**2 + sample.pure_errors
    residual = regression.residual_squares + 2 * cross + row_products(moved, moved) - own

    total = sample.total_squares(centred=regression.has_intercept)
    between = counts * sample.means**2
    if regression.has_intercept:
        distances = sample.means - np.average(sample.means, weights=counts)
        between = counts * distances**2 / (1 - counts / counts.sum())
    left = total - between - sample.pure_errors
    return np.where(left > 1e-12 * total, 1 - np.maximum(residual, 0.0) / left, np.nan)


def _ranges(regression: Regression, coefficients: Floats) -> list[CoefficientRange]:
    """From the coefficients (n, q) without each scenario."""
    model, scenarios = regression.model, regression.data.scenarios
    lows, highs = np.fmin.reduce(coefficients), np.fmax.reduce(coefficients)
    movers = np.nan_to_num(np.abs(regression.estimate.deletions.movements)).argmax(axis=0)
    return [
        CoefficientRange(
            term=factor_names(model.space, column.term),
            levels=level_names(model.space, column),
            low=finite_or_none(low),
            high=finite_or_none(high),
            moved_most_by=None if np.isnan(low) else int(scenarios[mover]),
        )
        for column, low, high, mover in zip(model.columns, lows, highs, movers, strict=True)
    ]


def _plain(table: Floats) -> list[list[float | None]]:
    cells = table.astype(object)
    cells[~np.isfinite(table)] = None
    rows: list[list[float | None]] = cells.tolist()
    return rows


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
        advice=messages.if_inadequate(regression),
        lack_of_fit=lack_of_fit(problem, trusts_equal_variances=regression.estimator == "ols"),
        is_random=regression.study.replication is not None,
        tolerance=tolerance,
        to_original=regression.model.transform.backward,
    )
    # Aliases spoil the effects whatever the verdict, and no test on this design can show it.
    aliasing = [] if found.verdict == "inadequate" else messages.fold_over(regression)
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
