"""Whether a metamodel is adequate, in plain words (after Kleijnen 1997, §3.6)."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from doeservice.engine.core.errors import plural
from doeservice.engine.metamodels.validation.diagnostics import LackOfFit, Verdict
from doeservice.engine.metamodels.validation.residuals import (
    Evidence,
    residual_pattern,
    root_mean_square,
)

# Errors are shares of the standard deviation of the response over the scenarios.
TOLERANCE = 0.2
# Enough replications make any misfit significant; one this small is not held against a model.
NEGLIGIBLE = 0.05
# The level of the tests for noisy data.
ALPHA = 0.025
MIN_SCENARIOS = 5


class Judgement(NamedTuple):
    verdict: Verdict
    reasons: list[str]


def judge(
    evidence: Evidence, lack_of_fit: LackOfFit | None, is_random: bool, tolerance: float | None
) -> Judgement:
    """The verdict by the best yardstick that the data allow, and by the user's tolerance if any."""
    negligible, tolerance = tolerance or NEGLIGIBLE, tolerance or TOLERANCE
    if evidence.is_constant:
        return _unknown(
            "The response is the same in every scenario, so there is nothing to predict. "
            "Check that the simulator uses its inputs, or widen their ranges."
        )
    if evidence.noise.size and lack_of_fit is not None and lack_of_fit.statistic is not None:
        return _by_lack_of_fit(evidence, lack_of_fit, tolerance, negligible)

    count = len(evidence.data)
    if count < MIN_SCENARIOS:
        return _unknown(
            f"With {plural(count, 'scenario')} there are too few to validate a model. "
            f"Simulate at least {MIN_SCENARIOS}, and more than the model has parameters."
        )
    if evidence.is_predicted.sum() < count / 2:
        return _unknown(
            "The design is saturated, or nearly: the model needs its scenarios to be fitted at "
            "all, so they cannot test it. Simulate more scenarios, or use a smaller model."
        )
    if evidence.noise.size:
        return _by_noisy_errors(evidence, tolerance)
    may_be_noise = is_random and not evidence.noise.degrees_of_freedom
    return _by_relative_errors(evidence, tolerance, may_be_noise)


def _by_relative_errors(evidence: Evidence, tolerance: float, is_random: bool) -> Judgement:
    """Without replications a t test misleads: the worse the model, the wider its own margin."""
    error = evidence.relative(evidence.rmse)
    size = (
        f"Predicting each scenario from the others misses by {_share(error)} "
        f"(root mean square); up to {_limit(tolerance)} is adequate."
    )
    if error <= tolerance:
        return Judgement("adequate", [size, _worst_scenario(evidence)])

    error_inside = evidence.relative(evidence.rmse_inside)
    if _is_tolerable(error, error_inside, tolerance):
        excuse = (
            "The excess comes from the outermost scenarios, which the others can only "
            f"extrapolate to. Within the design the error is {_share(error_inside)}."
        )
        return Judgement("adequate", [size, excuse, _worst_scenario(evidence)])

    pattern = residual_pattern(evidence.data.points, evidence.residuals)
    # A model that passes through its data has left nothing over that could be noise.
    smooths = root_mean_square(evidence.residuals) > evidence.rmse / 4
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
    return Judgement("inadequate", [size, _worst_scenario(evidence), cause])


def _is_tolerable(error: float, error_inside: float, tolerance: float) -> bool:
    """Extrapolation, which the model on all scenarios is spared, gets twice the tolerance."""
    return min(error, error_inside) <= tolerance and error <= 2 * tolerance


def _robust_p_value(evidence: Evidence, test: LackOfFit) -> tuple[float, str]:
    """A p-value that holds whatever the variances are, and a note on what it allows for."""
    noise, freedom = evidence.noise, np.array(test.degrees_of_freedom)
    if test.test == "F":
        # Variances can differ by more than a test of them notices.
        freedom = np.maximum(noise.evenness * freedom, 1)
    p_value = float(stats.f.sf(test.statistic or 0.0, *freedom))
    if noise.unshared_part is not None:
        return p_value, ", allowing for common seeds"
    is_classic = test.test == "F" and noise.evenness == 1
    return p_value, "" if is_classic else ", allowing for unequal variances"


def _by_lack_of_fit(
    evidence: Evidence, lack_of_fit: LackOfFit, tolerance: float, negligible: float
) -> Judgement:
    residual = root_mean_square(evidence.residuals)
    p_value, allowance = _robust_p_value(evidence, lack_of_fit)
    test = f"lack-of-fit test: p = {p_value:.2g}{allowance}"
    if p_value >= ALPHA:
        passed = f"The model misses the scenario means by no more than noise explains ({test})."
        if residual > 2 * evidence.noise.size and evidence.relative(residual) > tolerance:
            return _unknown(
                passed,
                f"Yet the model misses by {_share(evidence.relative(residual))}, and the test has "
                "too few replications to notice much. Add replications.",
            )
        return _adequate_unless_drowned(evidence, passed)

    failed = (
        f"The model misses the scenario means by more than noise explains ({test}): "
        f"by {_share(evidence.relative(residual))}."
    )
    if evidence.relative(residual) <= negligible:
        return Judgement(
            "adequate", [failed, f"Up to {_limit(negligible)} is too little to matter."]
        )
    return Judgement("inadequate", [failed])


def _by_noisy_errors(evidence: Evidence, tolerance: float) -> Judgement:
    """A model may fail by erring more than it admits, or by admitting to large errors."""
    size = (
        f"Predicting each scenario from the others misses by "
        f"{_share(evidence.relative(evidence.rmse))}; the noise in a scenario's mean is "
        f"{_percent(evidence.relative(evidence.noise.size))}."
    )
    # Even a right model's error holds noise twice: the scenario's own, and that of the others.
    freedom = np.array([evidence.is_predicted.sum(), evidence.noise.degrees_of_freedom])
    chance = stats.f.isf(ALPHA, *evidence.noise.evenness * freedom)
    squares = np.square([evidence.rmse, evidence.rmse_inside]) - 2 * chance * evidence.noise.size**2
    excess, excess_inside = np.sqrt(np.maximum(squares, 0.0))
    if not _is_tolerable(evidence.relative(excess), evidence.relative(excess_inside), tolerance):
        too_large = f"Noise explains too little: over {_limit(tolerance)} remains beyond it."
        return Judgement("inadequate", [size, too_large])

    if surprise := _surprise(evidence, tolerance):
        return Judgement("inadequate", [size, surprise])
    return _adequate_unless_drowned(evidence, size, "No error is both large and beyond chance.")


def _surprise(evidence: Evidence, tolerance: float) -> str | None:
    """The Studentized errors of (19) in the chapter, tested with Bonferroni's inequality."""
    matters = np.abs(evidence.errors) > tolerance * evidence.observed.std()
    critical = evidence.critical_values(ALPHA)
    sizes = np.abs(evidence.standardized_errors)
    surprising = np.flatnonzero(matters & np.isfinite(sizes) & (sizes > critical))
    if not len(surprising):
        return None
    worst = surprising[sizes[surprising].argmax()]
    return (
        f"Scenario {evidence.data.scenarios[worst]} is missed by {sizes[worst]:.3g} standard "
        f"errors, where chance explains {critical[worst]:.3g}."
    )


def _adequate_unless_drowned(evidence: Evidence, *reasons: str) -> Judgement:
    if evidence.relative(evidence.noise.size) ** 2 > 1 / 2:
        return _unknown(
            *reasons,
            "But most of the variation between the scenarios is noise, which could hide a poor "
            "fit. Add replications, or widen the factors' ranges.",
        )
    return Judgement("adequate", list(reasons))


def _worst_scenario(evidence: Evidence) -> str:
    worst = np.where(evidence.is_predicted, np.abs(evidence.errors), -1).argmax()
    return (
        f"The largest miss is {_percent(evidence.relative(abs(evidence.errors[worst])))}, at "
        f"scenario {evidence.data.scenarios[worst]}, where the response is "
        f"{evidence.data.estimates[worst]:.4g}."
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
