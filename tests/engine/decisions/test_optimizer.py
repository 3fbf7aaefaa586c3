"""The mixed-variable optimizer, with each solver, against minima that are known."""

import numpy as np
import pytest

from doeservice.engine.decisions.optimizer import (
    GradientSolver,
    MixedVariableOptimizer,
    Objective,
    SearchStage,
    discrete_neighbours,
    polish_continuous,
    random_steps,
)
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key

FACTORS = [
    {"name": "x", "low": 0, "high": 1},
    {"name": "n", "type": "integer", "low": 0, "high": 9},
    {"name": "kind", "levels": ["a", "b", "c"]},
]
SLSQP = GradientSolver("SLSQP", "central", 1e-4, {"ftol": 1e-12})
QUASI_NEWTON = GradientSolver("L-BFGS-B", "forward", 1e-7, {})
START = np.array([[0.1, 0.0, 0.0]])


class Bowl(Objective):
    """Its minimum is at x = 0.7, n = 6 and the last kind."""

    def __call__(self, points):
        x, n, kind = points.T
        return ((x - 0.7) ** 2 + (n - 6.2) ** 2 + (kind != 2))[:, None]


def optimizer(solver, constraints=(), **options):
    region = Study(factors=FACTORS, constraints=list(constraints)).region
    return MixedVariableOptimizer(region, Bowl(), solver, np.random.default_rng(0), **options)


@pytest.mark.parametrize("solver", [SLSQP, QUASI_NEWTON], ids=lambda solver: solver.method)
@pytest.mark.parametrize(
    "stages",
    [[SearchStage(discrete_neighbours, 10)], [SearchStage(random_steps(64, 0.1, 0.5))] * 8],
    ids=["neighbours", "random steps"],
)
@pytest.mark.parametrize("max_x", [2, 0.5])
def test_any_moves_and_solver_find_the_constrained_minimum(solver, stages, max_x):
    search = optimizer(solver, [{"coefficients": {"x": 1}, "high": max_x}])
    best = search.minimize([START], stages, [SearchStage(polish_continuous)])
    assert best == pytest.approx([min(0.7, max_x), 6, 2], abs=1e-4)
    assert search.region.contains(best)


def test_an_excluded_point_gives_way_to_the_next_best():
    search = optimizer(SLSQP, excluded={point_key(np.array([0.1, 6.0, 2.0]))})
    best = search.minimize([START], [SearchStage(discrete_neighbours, 10)], [])
    assert best.tolist() == [0.1, 7, 2]


def test_starts_are_the_best_candidates_that_lie_apart():
    candidates = np.array([[x, 6, 2] for x in (0.1, 0.69, 0.7, 0.4)], dtype=float)
    assert optimizer(SLSQP).starts(candidates, 2, min_distance=0.3)[:, 0].tolist() == [0.7, 0.4]
