import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from doeservice.engine.data import collect
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.study.replication import Replication
from tests.engine.replication.cases import Points, noise, outputs_of, study_of


def rehearse(simulator, *responses, points=(0.0,), **replication):
    method = Points(points=[[point] for point in points])
    rehearsal = Rehearsal(study_of(*responses, **replication), method)
    rehearsal.finish(simulator)
    return rehearsal


def run_counts(rehearsal):
    return [len(scenario.runs) for scenario in rehearsal.history]


def louder_with_x(point, run):
    return 10 + (2 + point[0]) * noise(run)


def test_runs_go_where_the_noise_is_until_the_half_width_is_met():
    rehearsal = rehearse(louder_with_x, points=(-1.0, 1.0), relative_precision=0.05, max_count=999)
    for scenario in rehearsal.history:
        values = outputs_of(scenario)
        assert stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) <= 0.05 * values.mean()
    # With known variances these would be 16 and 139.
    quiet, loud = run_counts(rehearsal)
    assert quiet < 40
    assert 90 < loud < 200


def test_every_response_must_be_precise_at_its_share_of_alpha():
    def simulator(point, run):
        return {"y": noise(run) / 100, "z": noise(run)}

    [scenario] = rehearse(simulator, {}, {"name": "z"}, absolute_precision=0.25).history
    values = outputs_of(scenario, "z")
    assert stats.t.ppf(1 - 0.05 / 4, len(values) - 1) * stats.sem(values) <= 0.25


def test_the_cap_ends_a_mean_of_zero_and_raising_it_carries_on():
    rehearsal = rehearse(lambda point, run: noise(run), relative_precision=0.1, max_count=25)
    assert run_counts(rehearsal) == [25]
    assert "cap of 25 runs" in rehearsal.findings().warnings[0]
    assert "cap of 25 runs" in rehearsal.step.stop.explanation
    rehearsal.study = study_of(relative_precision=0.1, absolute_precision=0.2, max_count=500)
    assert rehearsal.finish(lambda point, run: noise(run)).warnings == []
    assert 60 < run_counts(rehearsal)[0] < 160


@pytest.mark.parametrize("response", [{}, {"estimate": "proportion"}])
def test_a_rare_event_that_has_not_shown_yet_does_not_stop_the_rule(response):
    rehearsal = rehearse(lambda point, run: 0.0, response, absolute_precision=0.02, max_count=999)
    # An event with a chance of twice the half-width would have shown by now.
    assert 0.96 ** run_counts(rehearsal)[0] < 0.05
    assert rehearsal.findings().warnings == []


def test_a_constant_output_is_believed_after_some_thirty_runs():
    assert 29 <= run_counts(rehearse(lambda point, run: 2.5, relative_precision=0.01))[0] <= 32


def test_equal_variances_take_runs_in_proportion_to_the_noise():
    rehearsal = rehearse(louder_with_x, points=(-1.0, 0.0, 1.0), equal_variance=True, count=20)
    study = rehearsal.study
    variances = collect(study, rehearsal.history, study.responses[0]).variances
    assert variances.max() <= 2 * variances[0]
    assert run_counts(rehearsal) == sorted(set(run_counts(rehearsal)))
    assert run_counts(rehearsal)[0] == 20


@pytest.mark.parametrize(
    "rule", [{"relative_precision": 0.1, "seeds": "antithetic"}, {"equal_variance": True}]
)
def test_the_order_of_results_changes_no_run_and_no_scenario_seems_finished_early(rule):
    def simulator(point, run):
        return np.exp((1.2 + point[0]) * noise(run) / 3)

    at_once = rehearse(simulator, points=(-1.0, 0.0, 1.0), max_count=40, **rule)
    rehearsal = Rehearsal(at_once.study, at_once.method)
    out, rng = rehearsal.ask(), np.random.default_rng(0)
    while out:
        rehearsal.tell(*out.pop(rng.integers(len(out))), simulator)
        out += rehearsal.ask()
        for scenario, final in zip(rehearsal.history, at_once.history, strict=True):
            assert rehearsal.step.state["open"][scenario.number - 1] or scenario.runs == final.runs
    assert [each.runs for each in rehearsal.history] == [each.runs for each in at_once.history]
    assert max(run_counts(rehearsal)) > 10


def test_stages_are_few_and_idle_workers_hear_of_each():
    method = Points(points=[[-1.0], [1.0]])
    rehearsal = Rehearsal(study_of(absolute_precision=0.15, max_count=9999), method)
    added, stages = rehearsal.ask(), 0
    assert rehearsal.step.awaits == "any"
    while added:
        for scenario, run in added:
            rehearsal.tell(scenario, run, louder_with_x)
        added, stages = rehearsal.ask(demand=1), stages + 1
        assert rehearsal.step.state["demand"] == (0 if added else 1)
    assert max(run_counts(rehearsal)) > 1000
    assert stages < 15


def test_failures_are_replaced_up_to_the_cap_unless_nothing_ever_worked():
    def simulator(point, run):
        return None if point[0] > 0 or run.replication > 1 else 1.0

    rehearsal = rehearse(simulator, points=(0.0, 1.0), relative_precision=0.1, max_count=30)
    assert run_counts(rehearsal) == [30, 10]


@pytest.mark.parametrize(
    ("given", "count", "cap"),
    [
        ({}, 5, None),
        ({"seeds": "antithetic"}, 10, None),
        ({"relative_precision": 0.1}, 10, 200),
        ({"relative_precision": 0.1, "max_count": 7}, 7, 7),
        ({"equal_variance": True, "count": 50.0}, 50, 500),
    ],
)
def test_defaults_suit_the_other_options(given, count, cap):
    options = Replication(**given)
    assert (options.count, options.max_count) == (count, cap)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"seeds": "antithetic", "count": 5}, "must be even"),
        ({"count": 5, "max_count": 4}, "below count"),
        ({"equal_variance": True, "count": 1}, "2 or more"),
    ],
)
def test_options_that_clash_are_refused(given, cause):
    with pytest.raises(ValidationError, match=cause):
        Replication(**given)
