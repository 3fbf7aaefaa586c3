"""The criteria against real refits, and the guard against starved regions."""

from dataclasses import replace

import numpy as np
import pytest

from doeservice.engine.strategies.infill.candidates import Gaps
from doeservice.engine.strategies.infill.pending import Outlook
from doeservice.engine.strategies.sequential_kriging.criteria import (
    CRITERIA,
    BootstrapVariance,
    JackknifeVariance,
    Sites,
)
from doeservice.engine.strategies.sequential_kriging.selection import winners
from doeservice.engine.strategies.sequential_kriging.surrogates import fit_guides
from tests.engine.metamodels.kriging.cases import hypercube, unit_cube
from tests.engine.strategies.sequential_kriging.cases import observe, rehearse

CANDIDATES, TARGETS = hypercube(20, 2, seed=1) - 0.5, hypercube(30, 2, seed=2) - 0.5
NONE = CANDIDATES[:0]


@pytest.fixture(scope="module")
def guide():
    """Two vertices and ten other scenarios, with eight noisy runs each."""
    points = np.vstack([[[0, 0], [1, 0]], hypercube(10, 2)])
    means = np.sin(5 * points.sum(axis=1))
    samples = np.random.default_rng(0).normal(means[:, None], 0.1, (12, 8))
    rehearsal = observe(rehearse(unit_cube(2, replication={"count": 8})), points, samples)
    return fit_guides(rehearsal.study, rehearsal.history, {})[0]


def test_the_jackknife_equals_pseudo_values_from_refits_that_keep_the_vertices(guide):
    model, rows = guide.model.model, np.arange(12)

    def predictions(rows):
        return replace(model, training=model.training.subset(rows)).means(CANDIDATES)

    pseudo_values = [10 * predictions(rows) - 9 * predictions(rows[rows != i]) for i in rows[2:]]
    expected = np.var(pseudo_values, axis=0, ddof=1) / 10
    assert JackknifeVariance.prediction_variances(guide, CANDIDATES) == pytest.approx(expected)


def test_the_bootstrap_estimates_the_variance_of_the_weighted_means(guide):
    model = guide.model
    variances = np.array([sample.var() / 8 for sample in model.data.samples]) / model.scale**2
    ratios = BootstrapVariance.prediction_variances(guide, CANDIDATES) / (
        np.square(model.weights(CANDIDATES)) @ variances
    )
    # From 50 resamples, the logarithm of a variance has a standard error of 0.2.
    assert np.abs(np.log(ratios)).max() < 4 * 0.2


def test_the_outlook_is_the_conditional_normal_distribution(guide):
    outlook = Outlook(guide.model, CANDIDATES, TARGETS, CANDIDATES[:3])
    inputs = np.vstack([CANDIDATES, TARGETS])
    joint = guide.model.covariances(inputs, inputs)
    joint -= joint[:, :3] @ np.linalg.solve(joint[:3, :3] + np.diag(outlook.noise[:3]), joint[:3])
    assert outlook.variances == pytest.approx(joint.diagonal()[:20], rel=1e-4)
    assert outlook.covariances == pytest.approx(joint[20:, :20], abs=1e-7)


@pytest.mark.parametrize("criterion", CRITERIA.values())
def test_taking_a_candidate_equals_having_it_out(guide, criterion):
    sites = Sites(CANDIDATES, TARGETS, np.ones(30))
    updated = criterion(guide, sites, NONE)
    updated.take(0)
    updated.take(1)
    afresh = criterion(guide, sites, CANDIDATES[:2])
    assert updated.scores()[2:] == pytest.approx(afresh.scores()[2:], rel=1e-4)


@pytest.mark.parametrize(
    ("is_guarded", "expected"), [(True, (99, "largest_gap")), (False, (0, "criterion"))]
)
def test_the_guard_fills_the_gap_that_a_criterion_ignores(is_guarded, expected):
    line = np.linspace(-0.49, 0.5, 100)[:, None]

    class Obsessed:
        def scores(self):
            return 1 - line[:, 0]

    gaps = [Gaps(line, inputs, np.array([False])) for inputs in (np.array([[-0.5]]), line[:0])]
    assert next(winners(*gaps, [Obsessed()], np.ones(100), is_guarded))[:2] == expected
