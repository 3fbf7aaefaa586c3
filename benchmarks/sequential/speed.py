"""One choice with 200 scenarios in 8 factors, against libKriging's ten-start fit of them."""

import time

import numpy as np

from benchmarks.functions import STANDARD
from benchmarks.sequential.designs import SEEDS, deterministic, hypercube
from benchmarks.tables import header, row
from doeservice.engine.strategies.sequential_kriging.method import SequentialKriging
from doeservice.engine.study import Study


def speed():
    seconds = np.median([_times(seed) for seed in SEEDS], axis=0)
    header("CPU time of", "seconds", "ratio")
    names = ("libKriging, ten starts", "a step that searches afresh", "a step with a warm start")
    for name, spent in zip(names, seconds.tolist(), strict=True):
        row(name, f"{spent:.2g}", f"{spent / seconds[0]:.2f}")


def _times(seed):
    import pylibkriging  # an optional dependency, which only this table needs

    function, method = STANDARD["borehole"], SequentialKriging(method="sequential_kriging")
    study = Study(factors=function.factors, seed=seed)
    history = hypercube(study, deterministic(function), 200).history
    points = np.array([scenario.point for scenario in history])
    unit, outputs = (study.space.to_coded(points) + 1) / 2, function(points)
    method = method.model_copy(update={"max_scenarios": 300})

    moments = [time.process_time()]
    pylibkriging.Kriging(outputs, unit, "gauss", optim="BFGS10")
    moments.append(time.process_time())
    state = {}
    for _ in range(2):
        state = method.step(study, history, state, 1).state
        moments.append(time.process_time())
    return np.diff(moments)
