"""Which estimator suits the way that an experiment was run."""

from collections.abc import Callable
from typing import Literal

from doeservice.engine.errors import InputError
from doeservice.engine.metamodels.polynomial.estimate import Estimate, Estimator, Problem
from doeservice.engine.metamodels.polynomial.estimators import corrected, ordinary, weighted
from doeservice.engine.metamodels.polynomial.gls import generalized
from doeservice.engine.metamodels.polynomial.jackknife import jackknifed
from doeservice.engine.metamodels.polynomial.sample import Sample

ESTIMATORS: dict[Estimator, Callable[[Problem], Estimate]] = {
    "ols": ordinary,
    "corrected_ols": corrected,
    "wls": weighted,
    "gls": generalized,
    "jackknife_wls": jackknifed,
}


def choose(wanted: Estimator | Literal["auto"], sample: Sample) -> tuple[Estimator, str]:
    """The estimator, and the reason for it."""
    if wanted == "auto":
        return _automatic(sample)
    if wanted != "ols" and not sample.pure_degrees_of_freedom:
        raise InputError(
            f"`{wanted}` estimates the noise from replications, and none here show any. Replicate "
            "the scenarios if the simulator is random; otherwise use `ols`.",
            ("estimator",),
        )
    return wanted, "It was asked for."


def _automatic(sample: Sample) -> tuple[Estimator, str]:
    """Never estimated weights: a skewed response biases them, and few replications mislead them."""
    if not sample.pure_degrees_of_freedom:
        return "ols", "No replications show any noise, so only the residuals can measure error."
    if (sample.counts > 1).mean() < 1 / 2:
        return "ols", (
            "Most scenarios have one observation, so they cannot each have their own variance. "
            "The noise is taken to be equally large everywhere."
        )
    if sample.shares_seeds:
        return "corrected_ols", (
            "Common seeds correlate the scenarios. The standard errors come from how the "
            "coefficients vary from seed to seed, which holds for any variances and correlations."
        )
    return "corrected_ols", (
        "The scenarios are replicated independently, and their variances may differ. The standard "
        "errors use each scenario's own, with degrees of freedom that allow for few replications. "
        "If the variances differ much, `jackknife_wls` can give narrower intervals."
    )
