"""What the tests of sequential Kriging share."""

import numpy as np

from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.sequential_kriging.method import SequentialKriging
from doeservice.engine.study import Study
from tests.engine.metamodels.kriging.cases import observed, wave

TRAFFIC = Study(factors=[{"name": "x", "low": 0.1, "high": 0.9}])


def rehearse(study, **options):
    return Rehearsal(study, SequentialKriging(method="sequential_kriging", **options))


def simulate_wave(point, run):
    return wave(point)


def simulate_hyperbola(point, run):
    return point[0] / (1 - point[0])


def points_of(rehearsal):
    return np.array([scenario.point for scenario in rehearsal.history])


def observe(rehearsal, points, samples):
    for point, sample in zip(points, samples, strict=True):
        rehearsal.history.add(observed(len(rehearsal.history) + 1, point, sample))
    return rehearsal
