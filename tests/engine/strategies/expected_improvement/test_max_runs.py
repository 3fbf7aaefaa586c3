"""A budget of runs, which the search divides among scenarios, replications and confirmation."""

import numpy as np
import pytest

from doeservice.engine.core.errors import InputError
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.expected_improvement.method import ExpectedImprovement
from doeservice.engine.study import Study

LINE = [{"name": "a", "low": 0, "high": 1}]


def search(replication, factors=LINE, **options):
    method = ExpectedImprovement(method="expected_improvement", **options)
    return Rehearsal(Study(factors=factors, replication=replication), method)


def noisy_bowl(point, run):
    return (point[0] - 0.3) ** 2 + 0.05 * np.random.default_rng(run.seed).normal()


def run_counts(rehearsal):
    return sorted(len(scenario.runs) for scenario in rehearsal.history)


def test_without_noise_every_run_is_a_scenario():
    rehearsal = search(None, max_runs=9)
    rehearsal.finish(lambda x, run: (x[0] - 0.3) ** 2)
    assert (run_counts(rehearsal), rehearsal.step.stop.reason) == ([1] * 9, "max_runs")


@pytest.mark.parametrize("seeds", ["independent", "common", "antithetic"])
def test_the_confirmation_is_within_the_budget_also_after_a_raise(seeds):
    rehearsal = search({"seeds": seeds, "count": 4}, max_runs=30)
    for budget in 30, 50:
        rehearsal.method = rehearsal.method.model_copy(update={"max_runs": budget})
        assert rehearsal.finish(noisy_bowl, demand=12).best.confirmed
        assert budget - 4 < sum(run_counts(rehearsal)) <= budget
        assert rehearsal.step.stop.reason == "max_runs"


@pytest.mark.slow
def test_a_large_budget_goes_into_replications():
    rehearsal = search({"seeds": "common"}, max_runs=1000)
    first = rehearsal.ask(10)
    assert len(first) == 21
    for scenario, run in first:
        rehearsal.tell(scenario, run, noisy_bowl)
    best = rehearsal.finish(noisy_bowl, demand=300).best
    assert run_counts(rehearsal) == [21] * 44 + [21 + 50]
    assert best.inputs["a"] == pytest.approx(0.3, abs=0.02)


def test_max_scenarios_a_small_grid_and_max_count_shape_the_allocation():
    rehearsal = search({}, max_runs=100, max_scenarios=4)
    rehearsal.finish(noisy_bowl, demand=100)
    assert run_counts(rehearsal) == [20, 20, 20, 40]

    grid = [{"name": "n", "type": "integer", "low": 0, "high": 2}]
    rehearsal = search({"max_count": 12}, grid, max_runs=100)
    assert rehearsal.finish(noisy_bowl, demand=100).best.confirmed
    assert (run_counts(rehearsal), rehearsal.step.stop.reason) == ([6, 6, 12], "grid_exhausted")


def test_a_budget_too_small_for_one_confirmed_scenario_is_refused():
    with pytest.raises(InputError, match="take 10 runs"):
        search({}, max_runs=9)
