"""Whole sequential Kriging studies, rehearsed in memory."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from doeservice.engine.core.errors import InputError
from doeservice.engine.data import collect
from doeservice.engine.study import Study
from tests.engine.metamodels.kriging.cases import (
    fit_data,
    fit_points,
    hypercube,
    observed,
    rmse,
    unit_cube,
    wave,
)
from tests.engine.strategies.sequential_kriging.cases import points_of, rehearse, simulate_wave

CRITERIA = ["auto", "jackknife", "variance"]
GRID = [{"name": "n", "type": "integer", "low": 1, "high": 4}, {"name": "c", "levels": [*"abc"]}]
N_AND_X = {"coefficients": {"n": 1.0, "x": 1.0}, "high": 4.5}


def fit_results(rehearsal, response=None):
    study = rehearsal.study
    return fit_data(study, collect(study, rehearsal.history, study.response(response)))


def run_steps(rehearsal, demand):
    for scenario, run in rehearsal.ask(demand):
        rehearsal.tell(scenario, run, simulate_wave)


@pytest.mark.parametrize("options", [{}, {"criterion": "jackknife"}], ids=str)
def test_the_hyperbola_has_a_hundredth_of_the_error_in_the_thesis(options):
    study = Study(factors=[{"name": "x", "low": 0.1, "high": 0.9}])
    rehearsal = rehearse(study, max_scenarios=19, **options)
    findings = rehearsal.finish(lambda point, run: point[0] / (1 - point[0]))
    fit, predictor = fit_results(rehearsal)
    x = 0.1125 + 0.025 * np.arange(32)
    # Van Beers' thesis, chapter 4, Table 1, has 8.90e-4.
    assert rmse(predictor, x[:, None], x / (1 - x)) ** 2 <= 8.9e-6
    assert fit.diagnostics.verdict == "adequate"
    assert (len(rehearsal.history), rehearsal.step.stop.reason) == (19, "max_scenarios")

    first, *_, last = findings.history
    assert [step.chosen for step in findings.history] == [[number] for number in range(5, 20)]
    assert last.criterion < first.criterion
    assert last.errors[0].rmse < first.errors[0].rmse / 10
    assert "19 scenarios" in findings.finding


def test_the_default_budget_grows_with_the_factors():
    assert rehearse(unit_cube(1)).method.max_scenarios == 20
    assert rehearse(Study(factors=GRID)).method.max_scenarios == 40


def test_a_budget_past_the_limit_is_refused():
    with pytest.raises(InputError, match="limit is 6,000") as refusal:
        rehearse(unit_cube(1), max_scenarios=6001)
    assert refusal.value.location == ("design", "max_scenarios")


@pytest.mark.parametrize(("budget", "demand"), [(1, 1), (2, 5), (11, 4), (150, 1000)])
def test_the_budget_is_spent_exactly(budget, demand):
    rehearsal = rehearse(unit_cube(2), max_scenarios=budget)
    assert rehearsal.ask(0) == []
    assert rehearsal.step.stop is None
    rehearsal.finish(simulate_wave, demand)
    assert len(rehearsal.history) == budget
    rehearsal.ask(0)
    assert rehearsal.step.stop.reason == "max_scenarios"


def test_a_raised_budget_carries_on():
    rehearsal = rehearse(unit_cube(2), max_scenarios=7)
    rehearsal.finish(simulate_wave)
    rehearsal.method = rehearsal.method.model_copy(update={"max_scenarios": 9})
    findings = rehearsal.finish(simulate_wave)
    assert [step.chosen for step in findings.history] == [[7], [8], [9]]


def test_a_restart_at_every_step_changes_nothing():
    unbroken, restarted = (rehearse(unit_cube(2), max_scenarios=9) for _ in range(2))
    unbroken.finish(simulate_wave)
    for _ in range(9):
        run_steps(restarted, 1)
        restarted.ask(0)
        state = restarted.step.state
        state.update(json.loads(json.dumps(state, allow_nan=False)))
    assert np.array_equal(points_of(restarted), points_of(unbroken))


@pytest.mark.parametrize(("observations", "pilot"), [(0, 6), (4, 2), (10, 0)])
def test_observations_shrink_the_pilot_but_not_the_budget(observations, pilot):
    rehearsal = rehearse(unit_cube(2), max_scenarios=8)
    rehearsal.ask(0)
    for number, point in enumerate(hypercube(10, 2)[:observations], 1):
        rehearsal.history.add(observed(number, point, wave(point)))
    findings = rehearsal.finish(simulate_wave)
    assert len(rehearsal.history) == observations + 8
    assert findings.history[0].results == observations + pilot


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("demands", [[8], [1] * 8], ids=["at once", "one by one"])
def test_scenarios_that_are_out_together_are_well_spread(criterion, demands):
    rehearsal = rehearse(unit_cube(2), max_scenarios=30, criterion=criterion)
    run_steps(rehearsal, 10)
    for demand in demands:
        assert len(rehearsal.ask(demand)) == demand
    # The closest two of 18 random points are typically 0.04 apart.
    assert pdist(points_of(rehearsal)).min() > 0.06
    assert pdist(points_of(rehearsal)[10:]).min() > 0.1


def test_a_large_demand_on_a_model_that_is_exact_to_rounding():
    rehearsal = rehearse(unit_cube(2), max_scenarios=200)
    for number, point in enumerate(hypercube(30, 2), 1):
        rehearsal.history.add(observed(number, point, point.sum()))
    assert len(rehearsal.ask(200)) == 200
    assert np.histogram(points_of(rehearsal)[:, 0], 4, (0, 1))[0].min() > 40


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_small_grid_is_used_up(criterion):
    rehearsal = rehearse(Study(factors=GRID), max_scenarios=20, criterion=criterion)
    rehearsal.history.add(observed(1, [9, 0], 1.0))
    rehearsal.finish(simulate_wave, demand=3)
    inside = {tuple(point) for point in points_of(rehearsal)[1:]}
    assert inside == {(n, level) for n in range(1, 5) for level in range(3)}
    rehearsal.ask(0)
    assert rehearsal.step.stop.reason == "grid_exhausted"


def test_the_last_points_of_a_large_grid_are_found():
    factor = {"name": "n", "type": "integer", "low": 1, "high": 700, "scale": "log"}
    rehearsal = rehearse(Study(factors=[factor]), max_scenarios=1000)
    rehearsal.ask(1000)
    assert sorted(points_of(rehearsal)[:, 0]) == list(range(1, 701))
    assert rehearsal.step.stop.reason == "grid_exhausted"


def test_all_factor_types_with_a_noisy_simulator():
    rate = {"name": "rate", "low": 1e-6, "high": 0.01, "scale": "log"}
    study = Study(factors=[*GRID, rate], replication={"count": 3})
    rehearsal = rehearse(study, max_scenarios=24)

    def simulator(point, run):
        return np.random.default_rng(run.seed).normal(point[0] + point[1] + np.log10(point[2]), 0.1)

    rehearsal.finish(simulator, demand=12)
    points = points_of(rehearsal)
    assert np.all((study.space.low <= points) & (points <= study.space.high))
    assert [len(scenario.runs) for scenario in rehearsal.history] == [3] * 24
    assert fit_results(rehearsal)[0].diagnostics.verdict == "adequate"


def test_each_response_gets_its_own_model_and_a_say():
    study = unit_cube(1, responses=[{"name": "left"}, {"name": "flat"}, {"name": "right"}])
    rehearsal = rehearse(study, max_scenarios=16)

    def ripple(x):
        return np.exp(-12 * x) * np.cos(30 * x)

    def simulator(point, run):
        [x] = point
        return {"left": 1e10 * ripple(x), "flat": 1.0, "right": 1e-9 * ripple(1 - x)}

    findings = rehearsal.finish(simulator, demand=2)
    assert [error.response for error in findings.history[-1].errors] == ["left", "right"]
    left, middle, right = np.histogram(points_of(rehearsal), 3, (0, 1))[0]
    assert min(left, right) > middle
    assert fit_results(rehearsal, "flat")[0].report.process_std == 0
    assert fit_results(rehearsal, "left")[0].report.process_std > 1e8


@pytest.mark.parametrize("output", [None, 3.0], ids=["all fail", "constant"])
def test_with_nothing_to_learn_from_the_space_is_filled(output):
    rehearsal = rehearse(unit_cube(2), max_scenarios=16)
    findings = rehearsal.finish(lambda point, run: output)
    assert len(rehearsal.history) == 16
    assert pdist(points_of(rehearsal)).min() > 0.15
    assert findings.history == []


@pytest.mark.parametrize("criterion", ["auto", "bootstrap"])
def test_the_largest_outputs_leave_a_state_that_can_be_saved(criterion):
    study = unit_cube(1, replication={"count": 2})
    rehearsal = rehearse(study, max_scenarios=7, criterion=criterion)
    rehearsal.finish(lambda point, run: 1.7e308 * np.cos(15 * point[0]))
    assert json.loads(json.dumps(rehearsal.step.state, allow_nan=False))["steps"]


@pytest.mark.slow
def test_a_local_feature_is_learnt_from_far_fewer_runs_than_a_hypercube_takes():
    def bump(points):
        x = 8 * points - 2
        return x[..., 0] * np.exp(-np.square(x).sum(axis=-1))

    new, ratios = hypercube(1000, 2, seed=99), []
    # A single design can miss a part of the feature.
    for seed in range(5):
        rehearsal, even = (
            rehearse(unit_cube(2, seed=seed), max_scenarios=40),
            hypercube(60, 2, seed),
        )
        rehearsal.finish(lambda point, run: bump(point), demand=5)
        rival = fit_points(rehearsal.study, even, bump(even))[1]
        ratios.append(rmse(fit_results(rehearsal)[1], new, bump(new)) / rmse(rival, new, bump(new)))
    assert np.log(ratios).mean() < 0


def test_a_steep_corner_is_modelled_on_a_better_scale_and_judged_on_its_own():
    def pole(points):
        return 1 / (0.05 + points.sum(axis=-1)) ** 2

    rehearsal = rehearse(unit_cube(3), max_scenarios=24)
    findings = rehearsal.finish(lambda point, run: pole(point))
    new = hypercube(500, 3, seed=1)
    assert rmse(fit_results(rehearsal)[1], new, pole(new)) < 0.05 * pole(new).std()
    assert "transformed" in rehearsal.step.state["starts"]["y"]
    error, outputs = findings.history[-1].errors[0], pole(points_of(rehearsal)[:-1])
    assert error.relative_rmse < 0.05
    assert error.rmse == pytest.approx(error.relative_rmse * outputs.std())


@pytest.mark.parametrize("criterion", ["auto", "bootstrap"])
def test_failures_constraints_all_factor_types_and_a_far_observation_together(criterion):
    factors = [*GRID, {"name": "x", "low": 0.0, "high": 1.0}]
    study = Study(factors=factors, replication={"count": 2}, constraints=[N_AND_X])
    rehearsal = rehearse(study, max_scenarios=22, criterion=criterion)
    rehearsal.history.add(observed(1, [2, 0, 1e90], [1.0, 1.5]))

    def simulator(point, run):
        return None if point[1] == 2 else np.random.default_rng(run.seed).normal(point.sum(), 0.1)

    rehearsal.finish(simulator, demand=22)
    points = points_of(rehearsal)[1:]
    assert len(points) == 22
    assert study.region.contains(points).all()
    assert np.count_nonzero(points[11:, 1] == 2) <= 1
