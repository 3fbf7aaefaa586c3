"""Whether a metamodel is adequate, in plain words (after Kleijnen 1997, §3.6)."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from doeservice.engine.core.errors import plural
from doeservice.engine.metamodels.validation.diagnostics import LackOfFit, Verdict
from doeservice.engine.metamodels.validation.residuals import (
    ResidualAnalysis,
    residual_pattern,
    root_mean_square,
)

# Errors are shares of the standard deviation of the response over the scenarios.
TOLERANCE = 0.2
# Enough replications make any misfit significant; one this small is not held against a model.
_NEGLIGIBLE_MISFIT = 0.05
# The level of the tests for noisy data.
ALPHA = 0.025
MIN_SCENARIOS = 5


class Judgement(NamedTuple):
    verdict: Verdict
    reasons: list[str]


def judge(
    analysis: ResidualAnalysis,
    lack_of_fit: LackOfFit | None,
    is_random: bool,
    tolerance: float | None,
) -> Judgement:
    """The verdict by the strongest criterion that the data allow.

    That is the lack-of-fit test if there is one, then the cross-validation errors relative to the
    noise, and otherwise those errors relative to the response's standard deviation.
    """
    negligible, tolerance = tolerance or _NEGLIGIBLE_MISFIT, tolerance or TOLERANCE
    if analysis.is_constant:
        return _unknown(
            "The response is the same in every scenario, so there is nothing to predict. "
            "Check that the simulator uses its inputs, or widen their ranges."
        )
    if analysis.noise.size and lack_of_fit is not None and lack_of_fit.statistic is not None:
        return _by_lack_of_fit(analysis, lack_of_fit, tolerance, negligible)

    count = len(analysis.data)
    if count < MIN_SCENARIOS:
        return _unknown(
            f"With {plural(count, 'scenario')} there are too few to validate a model. "
            f"Simulate at least {MIN_SCENARIOS}, and more than the model has parameters."
        )
    if analysis.is_predicted.sum() < count / 2:
        return _unknown(
            "The design is saturated, or nearly: the model needs its scenarios to be fitted at "
            "all, so they cannot test it. Simulate more scenarios, or use a smaller model."
        )
    if analysis.noise.size:
        return _by_noisy_errors(analysis, tolerance)
    may_be_noise = is_random and not analysis.noise.degrees_of_freedom
    return _by_relative_errors(analysis, tolerance, may_be_noise)


def _by_relative_errors(analysis: ResidualAnalysis, tolerance: float, is_random: bool) -> Judgement:
    """Without replications a t test misleads: the worse the model, the wider its own margin."""
    error = analysis.relative(analysis.rmse)
    size = (
        f"Predicting each scenario from the others misses by {_share(error)} "
        f"(root mean square); up to {_limit(tolerance)} is adequate."
    )
    if error <= tolerance:
        return Judgement("adequate", [size, _worst_scenario(analysis)])

    error_inside = analysis.relative(analysis.rmse_inside)
    if _is_tolerable(error, error_inside, tolerance):
        explanation = (
            "The excess comes from the outermost scenarios, which the others can only "
            f"extrapolate to. Within the design the error is {_share(error_inside)}."
        )
        return Judgement("adequate", [size, explanation, _worst_scenario(analysis)])

    pattern = residual_pattern(analysis.data.points, analysis.residuals)
    # A model that passes through its data has left nothing over that could be noise.
    smooths = root_mean_square(analysis.residuals) > analysis.rmse / 4
    if smooths and pattern == "systematic":
        cause = "Neighbouring scenarios are missed in the same direction, so this is not noise."
    elif is_random or (smooths and pattern == "scattered"):
        return _unknown(
            size,
            "The errors may be noise rather than misfit, and only replications can tell. "
            "Replicate some scenarios. For a deterministic simulator the model is inadequate.",
        )
    else:
        cause = "No replications show noise that would explain this; a random simulator needs some."
    return Judgement("inadequate", [size, _worst_scenario(analysis), cause])


def _is_tolerable(error: float, error_inside: float, tolerance: float) -> bool:
    """Errors that include extrapolation may be up to twice the tolerance."""
    return min(error, error_inside) <= tolerance and error <= 2 * tolerance


def _robust_p_value(analysis: ResidualAnalysis, test: LackOfFit) -> tuple[float, str]:
    """A p-value that holds whatever the variances are, and a note on what it allows for."""
    noise, degrees_of_freedom = analysis.noise, np.array(test.degrees_of_freedom)
    if test.test == "F":
        # Variances can differ by more than a test of them notices.
        degrees_of_freedom = np.maximum(noise.box_epsilon * degrees_of_freedom, 1)
    p_value = float(stats.f.sf(test.statistic or 0.0, *degrees_of_freedom))
    if noise.unshared_part is not None:
        return p_value, ", allowing for common seeds"
    is_classic = test.test == "F" and noise.box_epsilon == 1
    return p_value, "" if is_classic else ", allowing for unequal variances"


def _by_lack_of_fit(
    analysis: ResidualAnalysis, lack_of_fit: LackOfFit, tolerance: float, negligible: float
) -> Judgement:
    residual = root_mean_square(analysis.residuals)
    p_value, note = _robust_p_value(analysis, lack_of_fit)
    test = f"lack-of-fit test: p = {p_value:.2g}{note}"
    if p_value >= ALPHA:
        passed = f"The model misses the scenario means by no more than noise explains ({test})."
        if residual > 2 * analysis.noise.size and analysis.relative(residual) > tolerance:
            return _unknown(
                passed,
                f"Yet the model misses by {_share(analysis.relative(residual))}, and the test has "
                "too few replications to notice much. Add replications.",
            )
        return _adequate_unless_mostly_noise(analysis, passed)

    failed = (
        f"The model misses the scenario means by more than noise explains ({test}): "
        f"by {_share(analysis.relative(residual))}."
    )
    if analysis.relative(residual) <= negligible:
        return Judgement(
            "adequate", [failed, f"Up to {_limit(negligible)} is too little to matter."]
        )
    return Judgement("inadequate", [failed])


def _by_noisy_errors(analysis: ResidualAnalysis, tolerance: float) -> Judgement:
    """A model fails if its errors are too large, or larger than its standard errors allow."""
    size = (
        f"Predicting each scenario from the others misses by "
        f"{_share(analysis.relative(analysis.rmse))}; the noise in a scenario's mean is "
        f"{_percent(analysis.relative(analysis.noise.size))}."
    )
    # Even a right model's error holds noise twice: the scenario's own, and that of the others.
    degrees_of_freedom = np.array([analysis.is_predicted.sum(), analysis.noise.degrees_of_freedom])
    critical_ratio = stats.f.isf(ALPHA, *analysis.noise.box_epsilon * degrees_of_freedom)
    squares = (
        np.square([analysis.rmse, analysis.rmse_inside])
        - 2 * critical_ratio * analysis.noise.size**2
    )
    excess, excess_inside = np.sqrt(np.maximum(squares, 0.0))
    if not _is_tolerable(analysis.relative(excess), analysis.relative(excess_inside), tolerance):
        too_large = f"Noise explains too little: over {_limit(tolerance)} remains beyond it."
        return Judgement("inadequate", [size, too_large])

    if outlier := _significant_error(analysis, tolerance):
        return Judgement("inadequate", [size, outlier])
    return _adequate_unless_mostly_noise(
        analysis, size, "No error is both large and beyond chance."
    )


def _significant_error(analysis: ResidualAnalysis, tolerance: float) -> str | None:
    """Bonferroni's test of the Studentized errors, (19) in Kleijnen (1997)."""
    matters = np.abs(analysis.errors) > tolerance * analysis.observed.std()
    critical = analysis.critical_values(ALPHA)
    sizes = np.abs(analysis.standardized_errors)
    significant = np.flatnonzero(matters & np.isfinite(sizes) & (sizes > critical))
    if not len(significant):
        return None
    worst = significant[sizes[significant].argmax()]
    return (
        f"Scenario {analysis.data.scenarios[worst]} is missed by {sizes[worst]:.3g} standard "
        f"errors, where chance explains {critical[worst]:.3g}."
    )


def _adequate_unless_mostly_noise(analysis: ResidualAnalysis, *reasons: str) -> Judgement:
    if analysis.relative(analysis.noise.size) ** 2 > 1 / 2:
        return _unknown(
            *reasons,
            "But most of the variation between the scenarios is noise, which could hide a poor "
            "fit. Add replications, or widen the factors' ranges.",
        )
    return Judgement("adequate", list(reasons))


def _worst_scenario(analysis: ResidualAnalysis) -> str:
    worst = np.where(analysis.is_predicted, np.abs(analysis.errors), -1).argmax()
    return (
        f"The largest miss is {_percent(analysis.relative(abs(analysis.errors[worst])))}, at "
        f"scenario {analysis.data.scenarios[worst]}, where the response is "
        f"{analysis.data.estimates[worst]:.4g}."
    )


def _unknown(*reasons: str) -> Judgement:
    return Judgement("unknown", list(reasons))


def _share(relative_error: float) -> str:
    return f"{_percent(relative_error)} of the response's standard deviation"


def _limit(share: float) -> str:
    return f"{100 * share:.4g}%"


def _percent(share: float) -> str:
    if share < 0.001:
        return "under 0.1%"
    return f"{share:.1%}" if share < 100 else "over 10,000%"
