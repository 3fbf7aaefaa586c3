"""`auto` against our own maximin Latin hypercube of the same size."""

import numpy as np
from scipy.stats import gmean

from benchmarks.functions import HELD_OUT, STANDARD, Function
from benchmarks.sequential.designs import (
    SEEDS,
    deterministic,
    hypercube,
    sequential,
    spread_points,
    squared_error,
)
from benchmarks.tables import header, row
from doeservice.engine.study import Study

# Other functions get the default budget.
SIZES = {
    "hyperbola": 19,
    "quartic": 18,
    "bump": 40,
    "two_hyperbolas": 40,
    "branin": 30,
    "ishigami": 70,
    "borehole": 60,
    "wing_weight": 80,
}
# Hypercubes of these multiples of the budget show how many runs the same accuracy would take.
MULTIPLES = (1, 1.4, 2, 3)
# Below this share of the variance, an error is largely rounding.
ROUNDING = 1e-9


def tuned():
    _table(STANDARD.values())


def held_out():
    _table(HELD_OUT.values())


def _table(functions):
    header("function", "factors", "scenarios", "`auto`", "hypercube", "ratio", "runs saved")
    ratios, is_rounding = np.array([_compare(function) for function in functions]).T
    print(
        f"\nGeometric mean {gmean(ratios):.3g}, largest {ratios.max():.3f}. "
        f"Without the errors marked *, {gmean(ratios[is_rounding == 0]):.3g}."
    )


def _compare(function):
    size = SIZES.get(function.name, 10 * function.factor_count + 10)
    studies = [Study(factors=function.factors, seed=seed) for seed in SEEDS]
    points, simulator = spread_points(studies[0]), deterministic(function)
    truth = function(points)

    def error(design, size):
        rehearsals = (design(study, simulator, size) for study in studies)
        return float(np.median([squared_error(each, points, truth) for each in rehearsals]))

    ours, hypercube_errors = error(sequential, size), {}
    for multiple in MULTIPLES:
        hypercube_errors[multiple] = error(hypercube, round(multiple * size))
        if hypercube_errors[multiple] <= ours:
            break
    is_rounding = ours < ROUNDING * truth.var()
    cells = (
        f"{ours:.2g}" + "*" * int(is_rounding),
        f"{hypercube_errors[1]:.2g}",
        f"{ours / hypercube_errors[1]:.2g}",
    )
    row(function.name, function.factor_count, size, *cells, _runs_saved(ours, hypercube_errors))
    return ours / hypercube_errors[1], is_rounding


def _runs_saved(error, hypercube_errors):
    """Of a hypercube that is as accurate, whose size is interpolated on log scales."""
    multiples, errors = list(hypercube_errors), list(hypercube_errors.values())
    if len(hypercube_errors) == 1:
        return "none"
    if errors[-1] > error:
        return f"over {1 - 1 / multiples[-1]:.0%}"
    log_multiple = np.interp(-np.log(error), -np.log(errors[-2:]), np.log(multiples[-2:]))
    return f"{1 - np.exp(-log_multiple):.0%}"


def _few_of_twenty(*columns):
    x = np.array(columns)
    return np.exp(2 * x[3] * x[11]) + np.sin(4 * x[7]) * x[16] + 0.05 * x.sum(axis=0)


def others():
    """Noise with a tenth of the response's standard deviation in 4 replications; 20 factors."""
    header("function", "noise", "scenarios", "`auto`", "hypercube", "ratio")
    twenty = Function("four of twenty factors", [(0, 1)] * 20, _few_of_twenty)
    cases = [(STANDARD["bump"], 0.1, 40), (STANDARD["branin"], 0.1, 30)]
    cases += [(HELD_OUT["hartmann3"], 0.1, 40), (twenty, 0, 70)]
    for function, noise, size in cases:
        ours, hypercube_error = (
            _error(design, function, noise, size) for design in (sequential, hypercube)
        )
        row(
            function.name,
            noise,
            size,
            f"{ours:.2g}",
            f"{hypercube_error:.2g}",
            f"{ours / hypercube_error:.2g}",
        )


def _error(design, function, noise, size):
    replication = {"count": 4} if noise else None
    studies = [Study(factors=function.factors, replication=replication, seed=s) for s in SEEDS]
    points = spread_points(studies[0])
    truth = function(points)
    deviation = noise * truth.std()

    def simulator(point, run):
        return np.random.default_rng(run.seed).normal(function(point[None])[0], deviation)

    return np.median([squared_error(design(s, simulator, size), points, truth) for s in studies])
