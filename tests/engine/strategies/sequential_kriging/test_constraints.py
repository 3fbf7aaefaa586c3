import numpy as np

from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.sequential_kriging.method import SequentialKriging
from doeservice.engine.study import Study
from tests.engine.regions import factors, total


def finish(study, budget):
    method = SequentialKriging(method="sequential_kriging", max_scenarios=budget)
    rehearsal = Rehearsal(study, method)
    rehearsal.finish(lambda point, run: np.sin(3 * point[0]) + point[1], demand=3)
    return np.array([scenario.point for scenario in rehearsal.history]), rehearsal.step.stop


def test_pilot_and_candidates_keep_to_the_constraints():
    points, _ = finish(Study(factors=factors(2), constraints=[total(2, low=0.5, high=1)]), 12)
    assert len(points) == 12
    assert ((points.sum(axis=1) >= 0.5) & (points.sum(axis=1) <= 1)).all()


def test_it_stops_when_the_feasible_part_of_a_grid_is_used_up():
    study = Study(factors=factors(2, type="integer", high=30), constraints=[total(2, high=3)])
    points, stop = finish(study, 20)
    assert sorted(map(tuple, points)) == [(a, b) for a in range(4) for b in range(4 - a)]
    assert stop.reason == "grid_exhausted"
