"""Screening of a series response, and of responses that some runs lack."""

import numpy as np
import pytest
from scipy import stats

from tests.engine.strategies.screening.studies import (
    SIZES,
    effects,
    names,
    run_count,
    start,
    unit_factors,
)

TIMES = np.arange(100.0)
CURVE = {"responses": [{"name": "y", "index": TIMES.tolist()}]}
WAVE, SPIKE = np.cos(2 * np.pi * TIMES / 4), 1.0 * (TIMES == 70)
RAMP = 10 + TIMES / 99


def planted(x):
    """x1 raises the curve, x4 only shapes it, and x7 changes a single value."""
    return 3 * x[1] * TIMES / 99 + 2 * x[4] * WAVE - 2.5 * x[7] * SPIKE + RAMP


def test_it_finds_factors_that_leave_the_mean_alone_and_says_where_they_act():
    rehearsal = start(40, study=CURVE, **SIZES)
    findings = rehearsal.finish(lambda x, run: planted(x))
    sizes = {name: abs(effect) for name, effect in effects(findings).items()}
    assert sizes == pytest.approx({"x1": 3, "x4": 2, "x7": 2.5})
    assert [(each.factor, each.at) for each in findings.important[:2]] == [("x1", 99), ("x7", 70)]
    assert findings.upper_limit == pytest.approx(0, abs=1e-9)
    assert run_count(rehearsal) < 50


def test_it_needs_no_threshold_and_takes_derived_responses_beside_the_series():
    responses = [*CURVE["responses"], {"name": "last", "series": "y", "statistic": "last"}]
    findings = start(20, study={"responses": responses}).finish(lambda x, run: {"y": planted(x)})
    assert effects(findings).keys() == names(1, 4, 7)
    assert effects(findings, "last") == pytest.approx({"x1": 3})


def test_the_check_finds_a_factor_that_moves_the_curve_only_between_its_bounds():
    findings = start(20, study=CURVE, **SIZES).finish(
        lambda x, run: planted(x) + 16 * x[9] * (1 - x[9]) * (TIMES == 20)
    )
    [found] = [each for each in findings.important if each.factor == "x9"]
    assert (found.acts, found.at) == ("between_bounds", 20)


def test_a_factor_with_many_categories_has_their_largest_range():
    factors = [*unit_factors(8), {"name": "kind", "levels": ["a", "b", "c"]}]
    findings = start(factors, study=CURVE, **SIZES).finish(
        lambda x, run: planted(x) + [0, 3, -1][int(x[8])] * (TIMES == 5)
    )
    assert effects(findings)["kind"] == pytest.approx(4)


def test_gaps_and_codes_do_not_make_a_factor_important():
    def simulate(x, run):
        draws = np.random.default_rng(run.seed).random(len(TIMES))
        curve = np.where(draws < 0.05, np.nan, 3 * x[1] * TIMES / 99 + 2 * x[4] + RAMP)
        return np.where(TIMES < 3, np.nan, np.where(draws > 0.99, -9999, curve))

    findings = start(20, study=CURVE, **SIZES).finish(simulate)
    assert effects(findings).keys() == names(1, 4)
    warnings = " ".join(findings.warnings)
    assert "At 3 places" in warnings
    assert "-9999" in warnings


@pytest.mark.slow
def test_error_rates_hold_with_noise_at_every_place():
    """Two factors are at `critical` and two at `threshold`, one of each on a single value."""
    studies, found, false_alarms, inert = 60, 0, 0, 0

    def simulate(x, run):
        noise = np.random.default_rng(run.seed).normal(0, 0.7, len(TIMES))
        return 2 * x[0] * WAVE + 2 * x[1] * SPIKE + x[2] + x[3] * (TIMES == 10) + noise

    for seed in range(studies):
        rehearsal = start(12, seed, CURVE | {"replication": {}}, **SIZES)
        listed = effects(rehearsal.finish(simulate)).keys()
        found += len(listed & names(0, 1))
        false_alarms += len(listed & names(2, 3))
        inert += len(listed - names(0, 1, 2, 3))
    assert found >= stats.binom.ppf(0.001, 2 * studies, 0.95)
    assert false_alarms <= stats.binom.isf(0.001, 2 * studies, 0.05)
    assert inert <= stats.binom.isf(0.001, studies, 0.05)


@pytest.mark.parametrize("replication", [None, {"seeds": "common"}])
@pytest.mark.parametrize(
    ("limit", "found", "warning"),
    [(0.7, names(1), "No run with 'x0' at 1.0 gave 'z'"), (-1, set(), "too few to screen it")],
)
def test_an_output_that_runs_lack_does_not_hold_up_the_others(replication, limit, found, warning):
    def simulate(x, run):
        noise = np.random.default_rng(run.seed).normal(0, 0.1) if replication else 0
        return {"y": 5 * x[0] + 3 * x[11] + noise} | (
            {} if x[0] > limit else {"z": 4 * x[1] + noise}
        )

    study = {"responses": [{"name": "y"}, {"name": "z"}], "replication": replication}
    rehearsal = start(12, 1, study, critical=1.0, max_runs=400)
    findings = rehearsal.finish(simulate)
    assert effects(findings).keys() == names(0, 11)
    assert effects(findings, "z").keys() == found
    assert warning in " ".join(findings.warnings)
    assert findings.remaining_runs == 0
    assert run_count(rehearsal) < 120
