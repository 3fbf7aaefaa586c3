"""The intervals against closed forms and by Monte Carlo, and what is said of the factors."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.calibration_problems import autocorrelated
from tests.engine.strategies.calibration.studies import (
    DECAY_FACTORS,
    TIMES,
    TRUTH,
    covers,
    decay,
    intervals,
    measured,
    rehearse,
    target,
    unit_factors,
)

LINE = np.column_stack([np.ones(len(TIMES)), TIMES])
LINE_FACTORS = [{"name": "a", "low": -2, "high": 6}, {"name": "b", "low": -1, "high": 2}]


def calibrate_line(values, std_error=None, **study):
    rehearsal = rehearse(target(values, std_error), factors=LINE_FACTORS, budget=12, **study)
    return rehearsal.finish(lambda point, run: LINE @ point, demand=6)


def test_a_line_with_stated_errors_has_the_intervals_of_regression():
    findings = calibrate_line(LINE @ TRUTH, 0.2)
    half_widths = 1.96 * 0.2 * np.sqrt(np.linalg.inv(LINE.T @ LINE).diagonal())
    # The quantiles of 1,000 draws have a standard error of 4% of the half-width.
    assert (intervals(findings) - TRUTH) / half_widths == pytest.approx(
        np.array([[-1, -1], [1, 1]]), abs=0.2
    )
    [fit] = findings.fits
    band = 1.96 * 0.2 * np.sqrt(np.diag(LINE @ np.linalg.pinv(LINE)))
    assert np.subtract(fit.ci_high, fit.ci_low) / 2 == pytest.approx(band, rel=0.15)


def test_a_few_numbers_without_standard_errors_get_students_interval():
    values = np.array([0.52, 0.47, 0.5, 0.55, 0.46])
    targets = [target(value, response=f"y{n}") for n, value in enumerate(values)]
    findings = rehearse(*targets, factors=unit_factors("a"), budget=8).finish(
        lambda point, run: {f"y{n}": point[0] for n in range(5)}
    )
    ends = stats.t.interval(0.95, 4, values.mean(), stats.sem(values))
    assert intervals(findings)[:, 0] == pytest.approx(ends, abs=0.008)
    assert findings.match == "untested"


def test_stated_distributions_and_correlations_are_the_prior():
    normal = {"kind": "normal", "mean": 0, "std_dev": 1}
    factors = [{"name": name, "distribution": normal} for name in "ab"]
    correlations = [{"factors": ["a", "b"], "rank_correlation": 0.7}]
    rehearsal = rehearse(target(2.0, 1.0), factors=factors, correlations=correlations, budget=14)
    findings = rehearsal.finish(lambda point, run: 2 * point[0], demand=2)
    # The measurement is of `a` alone, and `b` follows through the prior.
    with_a = np.array([1, 2 * np.sin(np.pi * 0.7 / 6)])
    means, deviations = 0.8 * with_a, np.sqrt(1 - 0.8 * with_a**2)
    assert list(findings.best.inputs.values()) == pytest.approx(means, abs=0.05)
    standardized = (intervals(findings) - means) / deviations
    assert standardized == pytest.approx(np.array([[-1.96] * 2, [1.96] * 2]), abs=0.35)


@pytest.mark.parametrize("noise", [0.02, pytest.param(0, marks=pytest.mark.slow)])
def test_a_factor_without_effect_gets_its_whole_range(noise):
    factors = [*DECAY_FACTORS, {"name": "idle", "low": 0, "high": 10}]
    findings = rehearse(target(measured(noise)), factors=factors, budget=30).finish(decay, demand=4)
    assert [each.status for each in findings.parameters] == [*["determined"] * 2, "undetermined"]
    assert np.ptp(intervals(findings)[:, 2]) > 9
    assert covers(findings).all()
    assert "do not determine 'idle'" in " ".join(findings.warnings)


@pytest.mark.parametrize(
    "noise", [0.02, *(pytest.param(n, marks=pytest.mark.slow) for n in (1e-3, 0))]
)
def test_two_factors_that_act_as_a_product_are_determined_only_together(noise):
    factors = [*DECAY_FACTORS, {"name": "c", "low": 0.5, "high": 3}]
    rehearsal = rehearse(target(measured(noise)), factors=factors, budget=36)
    findings = rehearsal.finish(lambda point, run: point[2] * decay(point), demand=3)
    [combination] = findings.combinations
    assert combination.formula == "a × c"
    assert 1.9 < combination.ci_low < 2 < combination.ci_high < 2.1
    a, b, c = findings.parameters
    assert (a.status, b.status, c.status) == ("in_combination", "determined", "in_combination")
    assert a.ci_low < 0.9 < 2.4 < a.ci_high


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_one_number_determines_only_a_sum(seed):
    rehearsal = rehearse(target(1.2, 0.01), factors=unit_factors("abc"), seed=seed)
    findings = rehearsal.finish(lambda point, run: point @ [1, 2, -1], demand=2)
    [combination] = findings.combinations
    assert combination.formula == "a + 2 × b - c"
    assert (combination.ci_low, combination.ci_high) == pytest.approx((1.18, 1.22), abs=0.005)


@pytest.mark.slow
def test_both_of_two_solutions_are_found():
    factors = [{"name": "a", "low": -2, "high": 2}, DECAY_FACTORS[1]]
    rehearsal = rehearse(target(measured(), 0.02), factors=factors, budget=30)
    findings = rehearsal.finish(lambda point, run: decay([point[0] ** 2, point[1]]))
    negative, positive = findings.parameters[0].separate_ranges
    assert negative[0] < -(2**0.5) < negative[1] < -1.35
    assert 1.35 < positive[0] < 2**0.5 < positive[1]


def test_a_few_scenarios_claim_nothing():
    findings = rehearse(target(measured(), 0.02), budget=4).finish(decay)
    assert findings.match == "unsettled"
    assert intervals(findings).tolist() == [[0.5, 0.1], [3, 2]]


def assert_covers_95_percent(covered):
    """Coverage of 95% would give so few hits once in a thousand times, for either factor."""
    assert np.sum(covered, axis=0).min() >= stats.binom.ppf(0.0005, len(covered), 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("std_error", [None, 0.1])
def test_correlated_errors_widen_the_intervals_enough(std_error):
    """Taken as independent, these errors would give intervals that cover about half the time."""
    rng, covered = np.random.default_rng(0), []
    for seed in range(50):
        values = LINE @ TRUTH + 0.1 * autocorrelated(len(TIMES), 0.7, rng)
        covered.append(covers(calibrate_line(values, std_error, seed=seed)))
    assert_covers_95_percent(covered)


@pytest.mark.slow
def test_independent_errors_give_intervals_that_cover_and_raise_no_alarm():
    studies = [
        rehearse(target(measured(seed=seed)), seed=seed).finish(decay, demand=5)
        for seed in range(40)
    ]
    assert_covers_95_percent(list(map(covers, studies)))
    assert sum(each.match != "good" for each in studies) <= 1
    slopes = np.column_stack([decay(TRUTH) / TRUTH[0], -TIMES * decay(TRUTH)])
    widths = 2 * 1.96 * 0.02 * np.sqrt(np.linalg.inv(slopes.T @ slopes).diagonal())
    found = np.median([np.ptp(intervals(each), axis=0) for each in studies], axis=0)
    assert (found < 1.4 * widths).all()


@pytest.mark.slow
@pytest.mark.parametrize("seeds", ["independent", "common"])
def test_the_noise_of_a_random_simulator_is_in_the_intervals(seeds):
    def simulate(point, run):
        return decay(point) + 0.1 * autocorrelated(len(TIMES), 0.8, np.random.default_rng(run.seed))

    replication, studies = {"count": 4, "seeds": seeds}, []
    for seed in range(30):
        rehearsal = rehearse(
            target(measured(0.005, seed), 0.005), replication=replication, seed=seed
        )
        studies.append(rehearsal.finish(simulate, demand=20))
    assert_covers_95_percent(list(map(covers, studies)))
    assert not any(each.discrepancies for each in studies)


@pytest.mark.parametrize(
    ("formula", "function", "value", "low", "high"),
    [
        ("a × b", np.prod, 3.0, 1, 10),
        pytest.param("a + b", np.sum, 1.0, 0, 4, marks=pytest.mark.slow),
        pytest.param("a + b", np.sum, 1.0, 0, 40, marks=pytest.mark.slow),
    ],
)
def test_generous_bounds_do_not_hide_a_ridge(formula, function, value, low, high):
    factors = [{"name": name, "low": low, "high": high} for name in "ab"]
    rehearsal = rehearse(target(value, 0.01), factors=factors, seed=1)
    findings = rehearsal.finish(lambda point, run: function(point), demand=2)
    assert [each.status for each in findings.parameters] == ["in_combination"] * 2
    assert [each.formula for each in findings.combinations] == [formula]


@pytest.mark.slow
def test_generous_bounds_do_not_hide_a_second_solution():
    factors = [{"name": "a", "low": -10, "high": 12}]
    findings = rehearse(target(1.0, 0.02), factors=factors).finish(lambda x, run: x[0] ** 2)
    [parameter] = findings.parameters
    assert parameter.status == "weakly"
    assert np.mean(parameter.separate_ranges, axis=1) == pytest.approx([-1, 1], abs=0.02)


def test_nothing_is_called_determined_while_the_search_is_unsettled():
    findings = rehearse(target(measured(0.001), 0.001), budget=6).finish(decay, demand=6)
    assert findings.match == "unsettled"
    assert "determined" not in [each.status for each in findings.parameters]
