"""What both searches say of their best scenario."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.search_claims import METHODS, SQUARE, choose_of_ten, limit_a_probability, rehearse
from doeservice.engine.history import Run, Scenario
from doeservice.engine.replication.samples import estimation_of
from doeservice.engine.strategies.optimization.base import SideCondition
from doeservice.engine.strategies.optimization.side_conditions import noisy_check
from doeservice.engine.study import Study

both_methods = pytest.mark.parametrize("method", METHODS)


def check(values, estimate="mean", **limits):
    study = Study(factors=SQUARE, responses=[{"name": "y", "estimate": estimate}], replication={})
    runs = [Run(n, "completed", {"y": float(y)}, seed=n) for n, y in enumerate(values, start=1)]
    estimation = estimation_of(study, Scenario(1, "", np.zeros(2), runs), study.responses[0])
    return noisy_check(SideCondition(response="y", **limits), estimation, 0.05, 1)


def bowl(point, run=None):
    return np.square(point - 0.3).sum()


@pytest.mark.parametrize("estimate", ["proportion", "mean"])
def test_a_few_runs_without_a_failure_do_not_show_a_small_probability(estimate):
    unsure = check([0] * 20, estimate, high=0.05)
    assert (unsure.status, unsure.runs_needed) == ("not_shown", 75)
    assert check([0] * unsure.runs_needed, estimate, high=0.05).status == "met"
    assert check([1] * unsure.runs_needed, estimate, low=0.95).status == "met"
    assert check([0, 1] * 10, estimate, high=0.05).status == "broken"


def test_a_probability_at_its_limit_is_seldom_called_met():
    met = [k for k in range(12) if check(np.arange(200) < k, high=0.05).status == "met"]
    assert 0 < stats.binom.pmf(met, 200, 0.05).sum() <= 0.025


def test_the_runs_that_are_said_to_be_needed_show_a_mean():
    unsure = check([8, 10, 9, 11, 7], high=9.5)
    assert unsure.status == "not_shown"
    same = 9 + np.sqrt(2.5) * stats.zscore(np.arange(unsure.runs_needed), ddof=1)
    assert check(same, high=9.5).status == "met"
    assert check([8, 10, 9, 11, 7], high=8.9).runs_needed is None
    assert check([4, 4, 4], high=4).status == "met"


@both_methods
def test_a_limit_on_a_probability_is_met_or_said_not_to_be_shown(method):
    best, _ = limit_a_probability(method, seed=1, count=5, max_scenarios=14)
    assert best.side_conditions[0].status == "not_shown"
    assert not best.meets_side_conditions


def test_with_enough_runs_the_best_keeps_clear_of_a_limit_and_shows_it():
    best, is_kept = limit_a_probability("response_surface", seed=1, count=60, max_scenarios=40)
    assert is_kept
    assert best.meets_side_conditions
    assert best.outputs["cost"] < 1.6


@pytest.mark.slow
@both_methods
def test_noise_without_replication_is_noticed(method):
    findings = rehearse(method, {"factors": SQUARE, "seed": 1}, max_scenarios=30).finish(
        lambda point, run: bowl(point) + 0.05 * np.random.default_rng(run.seed).normal()
    )
    assert not findings.best.confirmed
    assert any("add `replication`" in warning for warning in findings.warnings)


@pytest.mark.parametrize(
    "function",
    [lambda x, run: np.abs(x - 0.6).sum(), lambda x, run: bowl(x) + 5 * (x[0] < 0.35)],
    ids=["kink", "cliff"],
)
def test_a_rough_response_is_not_taken_for_noise(function):
    rehearsal = rehearse("response_surface", {"factors": SQUARE}, max_scenarios=40)
    assert rehearsal.finish(function).best.confirmed


@both_methods
def test_a_best_point_on_a_bound_is_said_to_be_there(method):
    rehearsal = rehearse(method, {"factors": SQUARE, "seed": 1}, max_scenarios=22)
    findings = rehearsal.finish(lambda point, run: np.square(point - [1.5, 0.4]).sum())
    assert findings.best.at_bounds == ["x0"]
    assert not findings.best.still_improving
    assert any("on a bound of 'x0'" in warning for warning in findings.warnings)


def test_a_search_that_is_cut_short_says_that_it_was_still_improving():
    options = {"max_scenarios": 8, "start": {"x0": 1, "x1": 1}, "radius": 0.02}
    findings = rehearse("response_surface", {"factors": SQUARE}, **options).finish(bowl)
    assert findings.best.still_improving
    assert any("still improving" in warning for warning in findings.warnings)


def test_it_says_how_sure_the_best_of_ten_alternatives_is():
    assert choose_of_ten(seed=1, advantage=1).probability_best < 0.5
    clear = choose_of_ten(seed=1, advantage=12)
    assert clear.inputs == {"rule": "d"}
    assert clear.probability_best > 0.99
