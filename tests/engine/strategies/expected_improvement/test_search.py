import json

import numpy as np
import pytest
from scipy import integrate, stats

from doeservice.engine.core.errors import InputError
from doeservice.engine.history import Run, Scenario
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.expected_improvement.method import ExpectedImprovement
from doeservice.engine.strategies.infill.acquisition import (
    log_expected_improvement,
    log_noise_discount,
)
from doeservice.engine.strategies.infill.side_conditions import log_chance_between
from doeservice.engine.strategies.infill.subset import MAX_MODELLED, modelled_rows
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key
from tests.engine.replication.cases import outputs_of

LINE = [{"name": "a", "low": 0, "high": 1}]
SQUARE = [*LINE, {"name": "b", "low": 0, "high": 1}]


def search(factors, budget, study=None, **options):
    method = ExpectedImprovement(method="expected_improvement", max_scenarios=budget, **options)
    return Rehearsal(Study(factors=factors, **(study or {})), method)


def observe(rehearsal, point, *values):
    point = np.array(point, dtype=float)
    runs = [Run(n, "completed", {"y": float(y)}, planned=False) for n, y in enumerate(values, 1)]
    rehearsal.history.add(Scenario(len(rehearsal.history) + 1, point_key(point), point, runs))


def forrester(point, run=None):
    """Its minimum is -6.02074 at 0.75725, and it has a local one near 0.14."""
    return (6 * point[0] - 2) ** 2 * np.sin(12 * point[0] - 4)


@pytest.mark.parametrize("z", [6, 0.5, 0, -0.999, -1.001, -8, -40, -199, -201, -5000])
def test_expected_improvement_equals_its_integral(z):
    # The density at z is taken out of the integral, so that nothing underflows.
    reach = 40 / max(-z, 1)
    integral, _ = integrate.quad(lambda u: u * np.exp(z * u - u * u / 2), 0, reach, epsabs=0)
    expected = np.log(0.3 * integral) + stats.norm.logpdf(z)
    found = log_expected_improvement(np.array([0.3 * z]), np.array([0.3]))
    assert found[0] == pytest.approx(expected, abs=1e-7)


def test_chances_and_the_noise_discount_equal_their_definitions():
    found = log_chance_between(np.array([-1, -np.inf, 50, 9]), np.array([2, -50, np.inf, 9.1]))
    norm = stats.norm
    within = np.log([norm.cdf(2) - norm.cdf(-1), norm.sf(9) - norm.sf(9.1)])
    assert found == pytest.approx([within[0], norm.logcdf(-50), norm.logsf(50), within[1]])
    discounts = log_noise_discount(np.array([9.0, 1.0]), np.array([16.0, 0.0]))
    assert np.exp(discounts) == pytest.approx([1 - 4 / 5, 1])


@pytest.mark.parametrize(("goal", "unit"), [("minimize", 1.0), ("maximize", -1e307)])
def test_it_leaves_a_local_optimum_for_the_global_one(goal, unit):
    rehearsal = search(LINE, 13, goal=goal, start={"a": 0.14})
    findings = rehearsal.finish(lambda point, run: unit * forrester(point))
    assert findings.best.outputs["y"] / unit == pytest.approx(-6.02074, abs=0.01)
    assert findings.best.confirmed
    assert next(iter(rehearsal.history)).point[0] == 0.14
    values = [outputs_of(scenario)[0] / unit for scenario in rehearsal.history]
    records = dict.fromkeys(np.minimum.accumulate(values))
    assert [each.value / unit for each in findings.best_so_far] == list(records)
    json.dumps(rehearsal.step.state, allow_nan=False)


def test_observations_replace_the_pilot_and_open_runs_are_allowed_for():
    rehearsal = search(LINE, 4)
    for a in np.linspace(0, 1, 6):
        observe(rehearsal, [a], forrester([a]))
    assert rehearsal.ask(0) == []
    asked = rehearsal.ask(2) + rehearsal.ask(1) + rehearsal.ask(50)
    places = [scenario.point[0] for scenario, _ in asked]
    assert len(places) == 4
    assert 0.6 < places[0] < 0.9
    assert np.diff(np.sort(places)).min() > 0.003
    assert rehearsal.step.stop.reason == "max_scenarios"

    rehearsal.method = rehearsal.method.model_copy(update={"max_scenarios": 5})
    assert len(rehearsal.ask(50)) == 1


def test_it_finds_the_border_of_a_side_condition():
    study = {"responses": [{"name": "cost"}, {"name": "yield"}]}
    rehearsal = search(SQUARE, 14, study, side_conditions=[{"response": "yield", "low": 0.25}])
    best = rehearsal.finish(lambda x, run: {"cost": x.sum(), "yield": x.prod()}).best
    assert best.meets_side_conditions
    assert 1 <= best.outputs["cost"] < 1.02


def test_it_says_when_no_scenario_meets_the_side_conditions():
    study = {"responses": [{"name": "cost"}, {"name": "yield"}]}
    rehearsal = search(LINE, 6, study, side_conditions=[{"response": "yield", "low": 2}])
    findings = rehearsal.finish(lambda x, run: {"cost": x[0], "yield": x[0]})
    assert findings.best.inputs == {"a": 1}
    assert not findings.best.meets_side_conditions
    assert "side condition" in findings.warnings[0]


def test_it_keeps_to_constraints_with_factors_of_every_type():
    factors = [
        {"name": "a", "low": 0.01, "high": 10, "scale": "log"},
        {"name": "n", "type": "integer", "low": 0, "high": 5},
        {"name": "kind", "type": "categorical", "levels": ["p", "q"]},
    ]
    study = {"constraints": [{"coefficients": {"a": 1, "n": 1}, "high": 4.5}]}
    rehearsal = search(factors, 16, study)
    best = rehearsal.finish(lambda x, run: x[2] - np.log(x[0]) - 0.8 * x[1], demand=2).best
    assert all(each.point[:2].sum() <= 4.5 + 1e-9 for each in rehearsal.history)
    assert best.inputs == {"a": pytest.approx(1.5, abs=0.01), "n": 3, "kind": "p"}


def test_it_stops_when_a_grid_is_used_up():
    rehearsal = search([{"name": "n", "type": "integer", "low": 1, "high": 7}], 12)
    assert rehearsal.finish(lambda x, run: (x[0] - 3) ** 2, demand=2).best.inputs == {"n": 3}
    assert (len(rehearsal.history), rehearsal.step.stop.reason) == (7, "grid_exhausted")


def test_it_closes_in_on_an_optimum_at_the_edge_of_failure():
    rehearsal = search(LINE, 14)
    findings = rehearsal.finish(lambda x, run: None if x[0] > 0.72 else -x[0])
    assert findings.best.inputs["a"] > 0.68
    assert sum(scenario.is_lost for scenario in rehearsal.history) <= 5


def test_a_constant_response_spreads_the_scenarios_and_warns():
    rehearsal = search(LINE, 7)
    assert "the same" in rehearsal.finish(lambda x, run: 3.0).warnings[0]
    assert np.diff(np.sort([each.point[0] for each in rehearsal.history])).min() > 0.1


def test_under_noise_the_best_is_not_the_luckiest():
    rehearsal, rng = search(LINE, 2, {"replication": {"count": 2}}), np.random.default_rng(0)
    for a in np.linspace(0, 1, 21):
        observe(rehearsal, [a], *(4 * (a - 0.3) ** 2 + rng.normal(0, 0.15, 3)))
    observe(rehearsal, [0.82], -2.5, 1.5)
    findings = rehearsal.finish(lambda x, run: 4 * (x[0] - 0.3) ** 2 + rng.normal(0, 0.15))
    assert min(rehearsal.history, key=lambda each: outputs_of(each).mean()).point[0] == 0.82
    assert findings.best.inputs["a"] == pytest.approx(0.3, abs=0.16)
    assert abs(findings.predicted.mean) < 4 * findings.predicted.std_error


def noisy_bowl(point, run):
    return (point[0] - 0.3) ** 2 + 0.3 * np.random.default_rng(run.seed).normal()


def runs_of_best(rehearsal):
    return list(rehearsal.history)[rehearsal.findings().best.scenario - 1].runs


@pytest.mark.parametrize("seeds", ["independent", "common"])
def test_fresh_runs_give_the_outputs_of_the_best_and_cannot_unseat_it(seeds):
    rehearsal = search(LINE, 6, {"replication": {"count": 4, "seeds": seeds}})
    for scenario, run in rehearsal.ask(24):
        rehearsal.tell(scenario, run, noisy_bowl)
    chosen = rehearsal.findings().best
    assert (chosen.confirmed, chosen.ci_low) == (False, {"y": None})
    used = {run.seed for scenario in rehearsal.history for run in scenario.runs}

    best = rehearsal.finish(lambda x, run: 100 + noisy_bowl(x, run), demand=0).best
    fresh = runs_of_best(rehearsal)[4:]
    values = [run.outputs["y"] for run in fresh]
    assert (best.scenario, best.confirmed, len(fresh)) == (chosen.scenario, True, 4)
    assert not used & {run.seed for run in fresh}
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (best.ci_low["y"], best.ci_high["y"]) == pytest.approx(expected)
    assert best.outputs["y"] == pytest.approx(np.mean(values))
    assert rehearsal.step.stop.reason == "max_scenarios"


def test_a_new_leader_is_confirmed_too_and_an_observed_one_costs_no_budget():
    rehearsal = search(LINE, 5, {"replication": {"count": 3}})
    rehearsal.finish(noisy_bowl, demand=15)
    observe(rehearsal, [0.77], -9, -9.01, -9.02)
    best = rehearsal.finish(lambda x, run: noisy_bowl(x, run) - 9).best
    assert (best.inputs, best.confirmed, len(runs_of_best(rehearsal))) == ({"a": 0.77}, True, 6)

    rehearsal.method = rehearsal.method.model_copy(update={"max_scenarios": 6})
    assert rehearsal.finish(noisy_bowl).best.confirmed
    assert len(rehearsal.history) == 6 + 1


@pytest.mark.parametrize("max_count", [3, None])
def test_the_best_stays_unconfirmed_if_fresh_runs_are_forbidden_or_fail(max_count):
    rehearsal = search(LINE, 4, {"replication": {"count": 3, "max_count": max_count}})
    findings = rehearsal.finish(lambda x, run: noisy_bowl(x, run) if run.replication < 4 else None)
    assert len(runs_of_best(rehearsal)) == (max_count or 6)
    assert not findings.best.confirmed
    assert "too good" in findings.warnings[0]


@pytest.mark.slow
def test_the_interval_of_the_best_escapes_the_winners_curse():
    trials, count, covered, errors = 120, 10, [], []
    for seed in range(trials):
        rehearsal = search(LINE, 12, {"seed": seed, "replication": {"count": count}})
        best = rehearsal.finish(lambda x, run: np.random.default_rng(run.seed).normal(), 999).best
        covered.append(best.ci_low["y"] <= 0 <= best.ci_high["y"])
        earlier = outputs_of(list(rehearsal.history)[best.scenario - 1])[:count]
        errors.append([best.outputs["y"], earlier.mean()])
    fresh_bias, earlier_bias = np.mean(errors, axis=0) * np.sqrt(count * trials)
    assert np.mean(covered) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / trials))
    assert abs(fresh_bias) < 3 < -earlier_bias


def test_under_noise_the_best_keeps_clear_of_a_side_condition():
    study = {"responses": [{"name": "y"}, {"name": "load"}], "replication": {"count": 2}}
    rehearsal = search(LINE, 1, study, side_conditions=[{"response": "load", "high": 0.505}])
    for a in np.linspace(0, 1, 21):
        outputs = [{"y": noise - a, "load": a + noise} for noise in (-0.1, 0.1)]
        runs = [Run(n, "completed", each, planned=False) for n, each in enumerate(outputs, 1)]
        point = np.array([a])
        rehearsal.history.add(Scenario(len(rehearsal.history) + 1, point_key(point), point, runs))
    # Three fresh runs can show no more than 0.2525 to be within the limit. The mean load at 0.25 is
    # just below that, but has a standard error of 0.02 or more.
    assert 0.1 < rehearsal.findings().best.inputs["a"] < 0.24


def test_of_thousands_of_scenarios_those_that_matter_are_modelled():
    inputs = np.random.default_rng(0).random((3000, 2))
    ranking = np.argsort(np.square(inputs - 0.3).sum(axis=1))
    rows = modelled_rows(inputs, ranking, np.random.default_rng(1))
    assert len(set(rows)) == MAX_MODELLED
    assert {*ranking[:50], *range(2900, 3000)} <= set(rows)
    assert np.histogram2d(*inputs[rows].T, bins=3)[0].min() > 10


@pytest.mark.parametrize("options", [{"start": {"a": 2}}, {"response": "z"}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        search(LINE, 10, **options)
