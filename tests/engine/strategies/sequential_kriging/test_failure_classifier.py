"""Regions in which runs fail."""

import numpy as np
import pytest

from doeservice.engine.data import collect
from doeservice.engine.history import Run, Scenario
from doeservice.engine.metamodels.failure_classifier import FailureClassifier
from tests.engine.metamodels.kriging.cases import hypercube, unit_cube, wave
from tests.engine.strategies.sequential_kriging.cases import points_of, rehearse


def failure_classifier(points, fails, status="failed"):
    runs = ([Run(1, status if each else "completed")] for each in fails)
    scenarios = [Scenario(1, "", point, own) for point, own in zip(points, runs, strict=True)]
    return FailureClassifier.of(unit_cube(points.shape[1]).space, scenarios)


@pytest.mark.parametrize(
    ("factor_count", "fails"),
    [
        (8, lambda x: x[:, 0] + x[:, 1] > 1.2),
        (2, lambda x: np.hypot(*(x - 0.5).T) < 0.35),
    ],
    ids=["beyond a plane", "in a hole"],
)
def test_the_region_is_learnt(factor_count, fails):
    points, new = hypercube(80, factor_count), hypercube(500, factor_count, seed=1)
    chances = failure_classifier(points, fails(points)).chances(new)
    assert np.mean((chances < 0.5) == fails(new)) > 0.85


def test_failures_at_random_seldom_pass_for_a_region():
    rng, points = np.random.default_rng(0), hypercube(40, 3)
    spreads = [
        np.ptp(failure_classifier(points, rng.random(40) < 0.2).chances(points)) for _ in range(20)
    ]
    assert np.count_nonzero(np.array(spreads) > 1e-9) <= 4


def test_an_excluded_result_is_no_failure():
    points = hypercube(20, 2)
    assert (failure_classifier(points, points[:, 0] > 0.5, "excluded").chances(points) == 1).all()


@pytest.mark.parametrize("limit", [0.3, 0.6])
def test_failed_scenarios_get_no_value_and_their_region_is_left_alone(limit):
    study = unit_cube(2)
    rehearsal = rehearse(study, max_scenarios=30)
    findings = rehearsal.finish(lambda point, run: wave(point) if point[0] < limit else None, 4)
    failed = points_of(rehearsal)[:, 0] >= limit
    assert len(failed) == 30
    # After the pilot of 7, under half the failures of an even design.
    assert failed[7:].mean() < (1 - limit) / 2
    assert len(collect(study, rehearsal.history, study.responses[0])) == 30 - failed.sum()
    assert f"{failed.sum()} scenarios failed" in findings.warnings[0]
