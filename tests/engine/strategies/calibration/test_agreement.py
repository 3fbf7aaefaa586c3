"""A model that cannot match the measurements is called wrong, with the place."""

import numpy as np
import pytest

from tests.engine.strategies.calibration.studies import (
    TIMES,
    decay,
    measured,
    rehearse,
    target,
    unit_factors,
)

BUMP = 0.2 * np.exp(-4 * (TIMES - 3) ** 2)


@pytest.mark.parametrize(("std_error", "match"), [(0.02, "mismatch"), (None, "systematic")])
def test_a_feature_that_the_model_lacks_is_located(std_error, match):
    findings = rehearse(target(measured() + BUMP, std_error)).finish(decay, demand=4)
    assert findings.match == match
    worst = findings.discrepancies[0]
    assert 2.2 < worst.start < 3 < worst.end < 3.8
    assert -0.2 < worst.difference < -0.07
    assert f"below the measurements from {worst.start:g} to {worst.end:g}" in findings.finding


def test_a_single_wrong_measurement_is_named():
    values = measured()
    values[17] -= 0.2
    findings = rehearse(target(values, 0.02)).finish(decay, demand=4)
    assert findings.match == "mismatch"
    assert [(each.start, each.end) for each in findings.discrepancies] == [(TIMES[17], TIMES[17])]


def test_a_value_out_of_reach_names_the_bounds_that_are_in_the_way():
    rehearsal = rehearse(target(4.0), factors=unit_factors("abc"), budget=14)
    findings = rehearsal.finish(lambda point, run: point[0] + 2 * point[1], demand=2)
    assert findings.match == "mismatch"
    assert "'y' is 1 below the measurement" in findings.finding
    assert findings.best.at_bounds == ["a", "b"]


def test_series_that_contradict_each_other_are_a_mismatch_with_an_interval_that_shows_it():
    ones = np.ones(len(TIMES))
    targets = target(0.4 * ones, 0.01), target(0.5 * ones, 0.01, response="z")
    rehearsal = rehearse(*targets, factors=unit_factors("a"), budget=8)
    findings = rehearsal.finish(lambda point, run: {"y": point[0] * ones, "z": point[0] * ones})
    assert findings.match == "mismatch"
    assert {each.response for each in findings.discrepancies} == {"y", "z"}
    assert findings.parameters[0].ci_high - findings.parameters[0].ci_low > 0.05


def test_outputs_that_never_change_determine_nothing():
    findings = rehearse(target(1.0, 0.1), budget=10).finish(lambda point, run: 1.0, demand=4)
    assert {each.status for each in findings.parameters} == {"undetermined"}


def test_a_prior_that_the_measurements_contradict_is_named():
    normal = {"kind": "normal", "mean": 0.3, "std_dev": 0.05}
    factors = [{"name": "a", "low": 0, "high": 1, "distribution": normal}]
    for value, is_named in (0.4, False), (0.8, True):
        findings = rehearse(target(value, 0.05), factors=factors, budget=8).finish(
            lambda x, run: x[0]
        )
        assert findings.best.inputs["a"] == pytest.approx((0.3 + value) / 2, abs=0.01)
        assert ("distributions make very unlikely" in " ".join(findings.warnings)) == is_named


def test_no_match_is_claimed_for_a_scenario_that_can_clearly_be_bettered():
    rehearsal = rehearse(target(0.3 + 0.6 * TIMES, 0.001), factors=unit_factors("ab"), budget=6)
    findings = rehearsal.finish(lambda point, run: point[0] + point[1] * TIMES, demand=8)
    assert findings.match == "unsettled"
    assert "best so far" in findings.finding
