"""The promised error rates and runs, by a short Monte Carlo."""

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.screening.planted import Case, screen
from doeservice.engine.core.randomness import generator

pytestmark = pytest.mark.slow


def outcomes(case, studies):
    rng = np.random.default_rng(0)
    return np.array([screen(case, rng) for _ in range(studies)]).T


@pytest.mark.parametrize(
    "case",
    [
        Case(20, 4, 4, sigma=0.7, skewed_and_unequal=True),
        Case(20, 4, 4, sigma=0.5, interactions=True),
    ],
    ids=str,
)
def test_both_error_rates_hold(case, effort):
    studies = 12 * effort
    found, false_alarms, *_ = outcomes(case, studies)
    # A method that errs at exactly 5% stays within this in 999 of 1,000 such tests.
    allowed = binom.ppf(0.999, 4 * studies, 0.05)
    assert 4 * studies - found.sum() <= allowed
    assert false_alarms.sum() <= allowed


@pytest.mark.parametrize(
    ("case", "most"),
    [(Case(500, 5), 75), (Case(500, 5, sigma=1), 115), (Case(100, 40), 130)],
    ids=str,
)
def test_the_runs_stay_within_the_documented_numbers(case, most):
    found, _, inert_listed, _, runs = outcomes(case, 3)
    assert runs.mean() <= most
    assert found.sum() >= 3 * case.at_critical - 2 * bool(case.sigma)
    assert inert_listed.sum() <= bool(case.sigma)


def test_without_noise_a_fit_that_misleads_by_chance_is_put_right():
    """In this study, 32 rows hide three of the five effects."""
    case = Case(500, 5, sigma=0)
    outcome = screen(case, generator(0, repr(case)))
    assert (outcome.found, outcome.inert_listed) == (5, 0)
