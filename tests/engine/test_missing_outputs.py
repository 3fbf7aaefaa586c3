"""Completed runs that lack an output, as an empty cell or a failed measurement leaves them."""

import json

import numpy as np
import pytest
from pydantic import TypeAdapter

from doeservice.engine.data import ResponseData, collect
from doeservice.engine.history import History, Run, Scenario
from doeservice.engine.metamodels.polynomial.options import PolynomialOptions
from doeservice.engine.registry import METHODS, AnyMethod
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.replication.estimates import estimates
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key
from tests.engine.regions import factors
from tests.engine.replication.cases import noise, scenario_of, study_of
from tests.support.studies import design_for, unit_factors

METHOD = TypeAdapter(AnyMethod)
LINE = np.linspace(0, 1, 21)


def rehearse(design, replication=None):
    responses = [{"name": "wait"}, {"name": "cost"}]
    study = Study(factors=factors(1), responses=responses, replication=replication)
    return Rehearsal(study, METHOD.validate_python(design))


def observe_waits(rehearsal, places, count=1):
    """Observations without a cost."""
    for x in places:
        runs = [Run(n + 1, "completed", {"wait": x + n / 99}, planned=False) for n in range(count)]
        point = np.array([x], dtype=float)
        rehearsal.history.add(Scenario(len(rehearsal.history) + 1, point_key(point), point, runs))
    return rehearsal


def simulate(point, run):
    return {"wait": point[0], "cost": np.sin(9 * point[0])}


def simulate_noisily(point, run):
    return {"wait": point[0] + noise(run) / 10, "cost": 5 * point[0] + noise(run) / 10}


def data_on(rehearsal, response):
    return collect(rehearsal.study, rehearsal.history, rehearsal.study.response(response))


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(
    "response",
    [
        {"denominator": "n"},
        {"weight": "n"},
        {"above": 0.5, "weight": "n"},
        {"controls": [{"output": "n", "mean": 0.5}]},
        {"controls": [{"output": "c", "mean_output": "n"}]},
    ],
)
def test_an_estimate_is_that_of_the_runs_that_have_all_it_needs(response, paired):
    y, n, c = np.random.default_rng(0).random((3, 16))
    gappy, without = (scenario_of(y=y, n=n, c=c, paired=paired) for _ in range(2))
    del gappy.runs[4].outputs["n"]
    del without.runs[4 : 5 + paired]
    found, expected = estimates(study_of(response), [gappy, without]).by_response["y"]
    assert found == expected
    assert found.runs == 15 - paired


def test_a_null_estimate_names_what_its_runs_lack():
    found = estimates(study_of({"denominator": "n"}), [scenario_of(y=[1, 2, 3])])
    assert found.by_response["y"][0].mean is None
    assert "Runs that lack 'n'" in found.warnings[0]


@pytest.mark.parametrize(
    ("replication", "observed", "costs"),
    [(None, 1, 1), ({"count": 3}, 3, 3), ({"absolute_precision": 1, "max_count": 12}, 12, 10)],
)
def test_an_observation_that_lacks_an_output_takes_the_place_of_no_run(
    replication, observed, costs
):
    rehearsal = observe_waits(rehearse({"method": "full_factorial"}, replication), [0], observed)
    assert rehearsal.finish(simulate_noisily).warnings == []
    assert data_on(rehearsal, "cost").counts.tolist() == [costs, costs]
    assert data_on(rehearsal, "wait").counts.tolist() == [observed + costs, costs]


def test_the_summary_says_where_a_response_is_left_without_a_result():
    rehearsal = rehearse({"method": "full_factorial", "levels": 3})
    [warning] = rehearsal.finish(lambda x, run: simulate(x, run) if x else {"wait": 0}).warnings
    assert "1 scenario (numbers: 1) without a result for 'cost'" in warning


def test_an_optimal_design_estimates_every_response():
    design = {"method": "optimal", "terms": "quadratic", "scenarios": 1, "augment": True}
    rehearsal = observe_waits(rehearse(design), [0, 1])
    assert rehearsal.ask() == []
    assert "at least 3 scenarios" in rehearsal.step.blocked


def test_a_stopping_rule_waits_for_the_results_of_every_response():
    design = {"method": "sequential_kriging", "target_error": 0.5, "min_scenarios": 9}
    rehearsal = observe_waits(rehearse(design), LINE[1:-1])
    rehearsal.finish(simulate)
    assert (len(data_on(rehearsal, "cost")), rehearsal.step.stop.reason) == (9, "target_error")


@pytest.mark.parametrize(("response", "has_pilot"), [("wait", False), ("cost", True)])
def test_observations_replace_the_pilot_only_if_they_have_the_objective(response, has_pilot):
    design = {"method": "expected_improvement", "response": response}
    rehearsal = observe_waits(rehearse(design), LINE[1:-1])
    rehearsal.ask()
    assert bool(rehearsal.step.state["pilot"]) == has_pilot


@pytest.mark.parametrize("seeds", ["independent", "common"])
def test_screening_does_not_give_up_a_scenario_for_its_observations(seeds):
    design = {"method": "sequential_bifurcation", "critical": 3}
    findings = observe_waits(rehearse(design, {"seeds": seeds}), [0], 10).finish(simulate_noisily)
    assert [entry.response for entry in findings.important] == ["cost"]


def test_observations_without_seeds_stay_paired_past_a_gap():
    rng, study = np.random.default_rng(0), study_of(seeds="common")
    table = rng.normal(0, 9, 6) + rng.normal(size=(5, 6))

    def std_errors(with_seeds):
        scenarios = [scenario_of(at + 1, x=at / 4, y=row) for at, row in enumerate(table)]
        scenarios[0].runs[1].outputs["other"] = scenarios[0].runs[1].outputs.pop("y")
        for scenario in () if with_seeds else scenarios:
            scenario.runs[:] = [run._replace(seed=None) for run in scenario.runs]
        saved = json.dumps(collect(study, History(scenarios), study.responses[0]).to_plain())
        data = ResponseData.from_plain(json.loads(saved))
        fit = PolynomialOptions(kind="polynomial").fit(study, data)
        return [coefficient.std_error for coefficient in fit.report.coefficients]

    assert std_errors(with_seeds=False) == pytest.approx(std_errors(with_seeds=True))


def with_gaps(lacks_z, noise_size=0.0):
    """y follows the first and the last factor, and z the second. It allows no endless study."""
    calls = iter(range(1, 600))

    def simulate(point, run):
        error = noise_size and noise_size * noise(run) * (1 + point.sum() / len(point))
        outputs = {"y": 5 * point[0] + 3 * point[-1] + error, "z": 4 * point[1] + error}
        return {"y": outputs["y"]} if lacks_z(point, next(calls)) else outputs

    return simulate


def two_responses(count, design, replication=None):
    responses = [{"name": "y"}, {"name": "z"}]
    study = Study(seed=1, factors=unit_factors(count), responses=responses, replication=replication)
    return Rehearsal(study, METHOD.validate_python(design))


@pytest.mark.parametrize(
    "method",
    [
        pytest.param(each, id=each.method_name(), marks=[pytest.mark.slow])
        for each in METHODS
        if each.method_name() != "manual"
    ],
)
@pytest.mark.parametrize(
    "lacks_z", [lambda x, call: call == 2, lambda x, call: x[0] > 0.7], ids=["once", "in a region"]
)
def test_every_method_finishes_and_keeps_the_other_output(method, lacks_z):
    design = design_for(method.method_name(), unit_factors(3))
    design |= {"response": "y"} if "response" in method.model_fields else {}
    if method.budget_option == "max_scenarios":
        design["max_scenarios"] = 14
    rehearsal = two_responses(3, design)
    findings = rehearsal.finish(with_gaps(lacks_z))
    assert (rehearsal.step.blocked, bool(rehearsal.step.stop)) == (None, True)
    assert len(data_on(rehearsal, "y")) == len(rehearsal.history)
    if len(data_on(rehearsal, "z")) < len(rehearsal.history):
        assert "without a result for 'z'" in " ".join(findings.warnings)


@pytest.mark.parametrize("replication", [None, {"seeds": "common"}])
@pytest.mark.parametrize(
    ("lacks_z", "found_for_z"),
    [
        (lambda x, call: x.all(), []),
        (lambda x, call: True, []),
        # Only the scenarios that split the last few factors lack it.
        (lambda x, call: x[-4] != x[-1], ["x2"]),
    ],
    ids=["at an extreme", "always", "late"],
)
def test_bifurcation_goes_on_with_the_responses_that_it_has(lacks_z, found_for_z, replication):
    design = {"method": "sequential_bifurcation"} | ({"critical": 1} if replication else {})
    rehearsal = two_responses(16, design, replication)
    findings = rehearsal.finish(with_gaps(lacks_z, 0.05 if replication else 0))
    found = {(each.response, each.factor): each.effect for each in findings.important}
    expected = {("y", "x1"): 5, ("y", "x16"): 3} | {("z", name): 4 for name in found_for_z}
    assert found == pytest.approx(expected, abs=0.1 if replication else 1e-12)
    assert "'z' is incomplete" in rehearsal.step.stop.explanation
    assert "'z' is incomplete" in findings.warnings[0]
    y, z = findings.responses
    assert (y.upper_limit < 1.01, z.upper_limit, findings.upper_limit) == (True, None, None)


def test_bifurcation_takes_a_response_up_again_once_its_gap_is_filled():
    rehearsal = two_responses(16, {"method": "sequential_bifurcation"})
    rehearsal.finish(with_gaps(lambda x, call: x.all()))
    [extreme] = (each for each in rehearsal.history if each.runs[0].lacks(["z"]))
    extreme.runs[0].outputs["z"] = 4.0
    findings = rehearsal.finish(with_gaps(lambda x, call: False))
    assert [each.factor for each in findings.important] == ["x1", "x2", "x16"]
    assert findings.upper_limit == 0


def test_the_summary_warns_that_replications_without_an_output_may_bias_it():
    rehearsal = two_responses(2, {"method": "full_factorial"}, {"count": 3})
    [warning] = rehearsal.finish(with_gaps(lambda x, call: call in (2, 7), 0.1)).warnings
    assert "estimates of 'z' leave out 2 replications" in warning
