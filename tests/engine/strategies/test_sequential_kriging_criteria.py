"""The criteria against real refits, and the guard against starved regions."""

from dataclasses import replace

import numpy as np
import pytest

from doeservice.engine.metamodels.kriging.kernel import Kernel, Metric
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.training import TrainingSet
from doeservice.engine.strategies.sequential_kriging.criteria import (
    CRITERIA,
    KrigingVariance,
    jackknife_variances,
)
from doeservice.engine.strategies.sequential_kriging.selection import pick
from tests.engine.metamodels.kriging.cases import hypercube, wave

NUMERIC = np.zeros(2, dtype=bool)
CANDIDATES = hypercube(20, 2, seed=1) - 0.5


@pytest.fixture
def model():
    inputs = np.vstack([[[-0.5, -0.5], [0.5, -0.5]], hypercube(10, 2) - 0.5])
    training = TrainingSet(inputs, NUMERIC, wave(inputs), np.zeros(12), 0.0, 1.0)
    return KrigingModel(training, Kernel("matern52", Metric(np.full(2, 0.4), NUMERIC)), 1, 1, 9)


def test_the_jackknife_equals_pseudo_values_from_refits_that_keep_the_vertices(model):
    def predictions(rows):
        refit = replace(model, training=model.training.subset(rows))
        return refit.system.means(refit.correlations(CANDIDATES))

    rows = np.arange(12)
    pseudo_values = [10 * predictions(rows) - 9 * predictions(rows[rows != i]) for i in rows[2:]]
    expected = np.var(pseudo_values, axis=0, ddof=1) / 10
    assert jackknife_variances(model, CANDIDATES) == pytest.approx(expected)


@pytest.mark.parametrize("criterion", CRITERIA.values())
def test_taking_a_candidate_equals_having_it_out(model, criterion):
    updated = criterion(model, CANDIDATES, CANDIDATES[:0])
    updated.take(0)
    updated.take(1)
    afresh = criterion(model, CANDIDATES, CANDIDATES[:2])
    assert updated.scores()[2:] == pytest.approx(afresh.scores()[2:])


def test_the_guard_fills_the_gap_that_a_criterion_ignores(model):
    class Obsessed(KrigingVariance):
        def scores(self):
            return 1 - line[:, 0]

    line = np.column_stack([np.linspace(-0.49, 0.5, 100), np.zeros(100)])
    picks = pick(line, np.array([[-0.5, 0]]), NUMERIC, [Obsessed(model, line, line[:0])], 1)
    assert [(winner.candidate, winner.ground) for winner in picks] == [(99, "largest_gap")]
