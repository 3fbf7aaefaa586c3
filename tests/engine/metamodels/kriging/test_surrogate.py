"""The interface that sequential methods use."""

import json

import numpy as np
import pytest

from doeservice.engine.metamodels.kriging.surrogate import Surrogate, to_inputs
from tests.engine.metamodels.kriging.cases import data_of, hypercube, unit_cube, wave

STUDY, POINTS, NEW = unit_cube(2), hypercube(30, 2), hypercube(50, 2, seed=9)
INPUTS = to_inputs(STUDY.space, NEW)


def surrogate(size, **options):
    return Surrogate.fit(STUDY.space, data_of(STUDY, POINTS[:size], wave(POINTS[:size])), **options)


def test_its_parts_agree():
    model = surrogate(9)
    assert model.weights(INPUTS) @ model.values == pytest.approx(model.means(INPUTS))
    joint = model.covariances(INPUTS, INPUTS)
    assert joint.diagonal() == pytest.approx(model.variances(INPUTS))
    assert model.covariances(INPUTS[:3], INPUTS[3:]) == pytest.approx(joint[:3, 3:], abs=1e-10)


def test_a_warm_start_is_refined_until_the_data_have_grown():
    start = json.loads(json.dumps(surrogate(25).warm_start, allow_nan=False))
    warm, grown = surrogate(27, start=start), surrogate(30, start=start)
    assert (warm.warm_start["searched_size"], grown.warm_start["searched_size"]) == (25, 30)
    assert warm.center + warm.scale * warm.means(INPUTS) == pytest.approx(wave(NEW), abs=1e-3)


def test_only_a_random_simulator_gets_a_nugget():
    assert not surrogate(9).noise.any()
    assert surrogate(9, is_random=True).noise.all()


def test_the_noise_and_the_variances_foretell_a_results_weight():
    samples = np.random.default_rng(0).normal(wave(POINTS)[:, None], 0.2, (30, 3))
    model = Surrogate.fit(STUDY.space, data_of(STUDY, POINTS, samples))
    # A result's weight in its own prediction is that prediction's variance over its noise.
    own_weights = model.weights(model.inputs).diagonal()
    assert model.model.inflation > 1.1
    assert model.variances(model.inputs) / model.noise == pytest.approx(own_weights, rel=1e-4)


def test_there_is_none_for_few_or_constant_data():
    assert surrogate(2) is None
    assert Surrogate.fit(STUDY.space, data_of(STUDY, POINTS, np.ones(30))) is None
