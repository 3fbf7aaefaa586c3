"""Running a design on the engine, and judging it by the default Kriging fit of its results."""

import numpy as np
from scipy.stats import qmc

from doeservice.engine.data import collect
from doeservice.engine.designs.space_filling.latin_hypercube import LatinHypercube
from doeservice.engine.metamodels.kriging.options import KrigingOptions
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.sequential_kriging.method import SequentialKriging

SEEDS = range(5)


def sequential(study, simulator, size, **options):
    method = SequentialKriging(method="sequential_kriging", max_scenarios=size, **options)
    return _finished(Rehearsal(study, method), simulator)


def hypercube(study, simulator, size):
    method = LatinHypercube(method="latin_hypercube", scenarios=size)
    return _finished(Rehearsal(study, method), simulator)


def _finished(rehearsal, simulator):
    rehearsal.finish(simulator)
    return rehearsal


def deterministic(function):
    return lambda point, run: function(point[None])[0]


def spread_points(study):
    """4,096 Sobol' points of the region, the same for every design."""
    return study.space.from_unit(qmc.Sobol(len(study.space), seed=0).random_base2(12))


def squared_error(rehearsal, points, truth, response=0):
    """The mean over the points (m, k), against their true values (m,)."""
    study, kriging = rehearsal.study, KrigingOptions(kind="kriging")
    data = collect(study, rehearsal.history, study.responses[response])
    predictor = kriging.restore(study, kriging.fit(study, data).parameters)
    return float(np.mean(np.square(predictor.predict(points, 0.95).mean - truth)))
