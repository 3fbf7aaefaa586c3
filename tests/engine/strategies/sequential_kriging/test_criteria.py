"""The criteria against real refits, and the guard against neglected regions."""

from dataclasses import replace

import numpy as np
import pytest

from doeservice.engine.strategies.infill.candidates import CandidateGaps
from doeservice.engine.strategies.infill.pending import PendingPosterior
from doeservice.engine.strategies.sequential_kriging.criteria import (
    CRITERIA,
    BootstrapVariance,
    CriterionInputs,
    JackknifeVariance,
)
from doeservice.engine.strategies.sequential_kriging.selection import select_candidates
from doeservice.engine.strategies.sequential_kriging.surrogates import fit_surrogates
from tests.engine.metamodels.kriging.cases import hypercube, unit_cube
from tests.engine.strategies.sequential_kriging.cases import observe, rehearse

CANDIDATES, TARGETS = hypercube(20, 2, seed=1) - 0.5, hypercube(30, 2, seed=2) - 0.5
NONE = CANDIDATES[:0]


@pytest.fixture(scope="module")
def surrogate():
    """Two vertices and ten other scenarios, with eight noisy runs each."""
    points = np.vstack([[[0, 0], [1, 0]], hypercube(10, 2)])
    means = np.sin(5 * points.sum(axis=1))
    samples = np.random.default_rng(0).normal(means[:, None], 0.1, (12, 8))
    rehearsal = observe(rehearse(unit_cube(2, replication={"count": 8})), points, samples)
    return fit_surrogates(rehearsal.study, rehearsal.history, {})[0]


def test_the_jackknife_equals_pseudo_values_from_refits_that_keep_the_vertices(surrogate):
    model, rows = surrogate.model.model, np.arange(12)

    def predictions(rows):
        return replace(model, training=model.training.subset(rows)).means(CANDIDATES)

    pseudo_values = [10 * predictions(rows) - 9 * predictions(rows[rows != i]) for i in rows[2:]]
    expected = np.var(pseudo_values, axis=0, ddof=1) / 10
    assert JackknifeVariance.prediction_variances(surrogate, CANDIDATES) == pytest.approx(expected)


def test_the_bootstrap_estimates_the_variance_of_the_weighted_means(surrogate):
    model = surrogate.model
    variances = np.array([sample.var() / 8 for sample in model.data.samples]) / model.scale**2
    ratios = BootstrapVariance.prediction_variances(surrogate, CANDIDATES) / (
        np.square(model.weights(CANDIDATES)) @ variances
    )
    # From 50 resamples, the logarithm of a variance has a standard error of 0.2.
    assert np.abs(np.log(ratios)).max() < 4 * 0.2


def test_the_pending_posterior_is_the_conditional_normal_distribution(surrogate):
    posterior = PendingPosterior(surrogate.model, CANDIDATES, TARGETS, CANDIDATES[:3])
    inputs = np.vstack([CANDIDATES, TARGETS])
    joint = surrogate.model.covariances(inputs, inputs)
    joint -= joint[:, :3] @ np.linalg.solve(joint[:3, :3] + np.diag(posterior.noise[:3]), joint[:3])
    assert posterior.variances == pytest.approx(joint.diagonal()[:20], rel=1e-4)
    assert posterior.covariances == pytest.approx(joint[20:, :20], abs=1e-7)


@pytest.mark.parametrize("criterion", CRITERIA.values())
def test_taking_a_candidate_equals_having_it_pending(surrogate, criterion):
    criterion_inputs = CriterionInputs(CANDIDATES, TARGETS, np.ones(30))
    updated = criterion(surrogate, criterion_inputs, NONE)
    updated.take(0)
    updated.take(1)
    afresh = criterion(surrogate, criterion_inputs, CANDIDATES[:2])
    assert updated.scores()[2:] == pytest.approx(afresh.scores()[2:], rel=1e-4)


@pytest.mark.parametrize(
    ("is_guarded", "expected"), [(True, (99, "largest_gap")), (False, (0, "criterion"))]
)
def test_the_guard_fills_the_gap_that_a_criterion_ignores(is_guarded, expected):
    line = np.linspace(-0.49, 0.5, 100)[:, None]

    class Obsessed:
        def scores(self):
            return 1 - line[:, 0]

    gaps = [
        CandidateGaps(line, inputs, np.array([False])) for inputs in (np.array([[-0.5]]), line[:0])
    ]
    assert next(select_candidates(*gaps, [Obsessed()], np.ones(100), is_guarded))[:2] == expected
