import json

import numpy as np
import pytest

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.designs.space_filling.latin_hypercube import LatinHypercube
from doeservice.engine.history import Run, Scenario
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key

SQUARE = [{"name": name, "low": 0, "high": 1} for name in "ab"]
THREE_LEVELS = [{"name": "n", "type": "integer", "low": 1, "high": 3}]


def hypercube(size):
    return LatinHypercube(scenarios=size, criterion="random")


def total(point, run):
    return float(point.sum())


def observe(rehearsal, values):
    point, run = np.array(values), Run(1, "completed", {"y": 0.0}, planned=False)
    rehearsal.history.add(Scenario(len(rehearsal.history) + 1, point_key(point), point, [run]))


@pytest.mark.parametrize(("factors", "size"), [(SQUARE, 20), (THREE_LEVELS, 3)])
def test_the_default_is_ten_a_factor_or_the_whole_grid(factors, size):
    assert LatinHypercube().resolve(Study(factors=factors), Limits()).scenarios == size


@pytest.mark.parametrize(
    ("limits", "name"),
    [(Limits(max_runs=49), "DOE_MAX_RUNS"), (Limits(max_design_values=19), "DOE_MAX_DESIGN")],
)
def test_a_design_past_a_limit_is_refused(limits, name):
    study = Study(factors=SQUARE, replication={"count": 5})
    with pytest.raises(InputError, match=name) as refusal:
        hypercube(10).resolve(study, limits)
    assert refusal.value.location == ("design", "scenarios")


def test_all_points_come_at_once_and_are_not_built_again(monkeypatch):
    rehearsal = Rehearsal(Study(factors=SQUARE), hypercube(6))
    assert rehearsal.findings().properties is None
    assert len(rehearsal.ask(demand=0)) == 6
    monkeypatch.setattr(LatinHypercube, "extend", None)
    state = rehearsal.step.state
    assert json.loads(json.dumps(state, allow_nan=False)) == state
    assert rehearsal.ask(demand=5) == []
    assert rehearsal.step.stop.reason == "design_complete"
    assert rehearsal.findings().properties.latin
    assert "0 of 6 scenarios" in rehearsal.findings().finding


def test_failed_runs_are_missing_and_the_findings_say_so():
    rehearsal = Rehearsal(Study(factors=SQUARE), hypercube(6))
    findings = rehearsal.finish(lambda point, run: None if point[0] < 1 / 3 else 1.0)
    assert rehearsal.step.stop.reason == "design_complete"
    assert "4 of 6 scenarios" in findings.finding
    assert "2 scenarios without a result" in findings.warnings[0]


def test_failed_replications_are_counted():
    rehearsal = Rehearsal(Study(factors=SQUARE, replication={"count": 2}), hypercube(3))
    findings = rehearsal.finish(lambda point, run: None if run.replication == 2 else 1.0)
    assert "3 runs failed" in findings.warnings[0]


def test_a_raised_budget_adds_to_the_design_and_leaves_observations_out():
    rehearsal = Rehearsal(Study(factors=SQUARE), hypercube(5))
    rehearsal.finish(total)
    observe(rehearsal, [0.5, 7.0])
    rehearsal.method = hypercube(10)
    assert [scenario.number for scenario, _ in rehearsal.ask()] == [7, 8, 9, 10, 11]
    assert rehearsal.findings().properties.latin
    rehearsal.method = hypercube(7)
    assert rehearsal.ask() == []


@pytest.mark.parametrize(("replication", "runs"), [(None, [1, 1]), ({"count": 2}, [4, 6])])
def test_repeated_points_are_replications_only_for_a_random_simulator(replication, runs):
    rehearsal = Rehearsal(Study(factors=THREE_LEVELS, replication=replication), hypercube(6))
    for size, each in zip((6, 9), runs, strict=True):
        rehearsal.method = hypercube(size)
        findings = rehearsal.finish(total)
        assert [len(scenario.runs) for scenario in rehearsal.history] == [each] * 3
        assert f"only 3 different scenarios, not {size}" in findings.warnings[0]


def test_a_point_that_was_observed_counts_as_part_of_the_design():
    rehearsal = Rehearsal(Study(factors=THREE_LEVELS), hypercube(3))
    observe(rehearsal, [2.0])
    assert "3 of 3 scenarios" in rehearsal.finish(total).finding
    assert [len(scenario.runs) for scenario in rehearsal.history] == [1, 1, 1]
