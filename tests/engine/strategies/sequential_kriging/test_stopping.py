"""The stopping rules that a user opts in to."""

import numpy as np
import pytest

from doeservice.engine.core.errors import InputError
from tests.engine.metamodels.kriging.cases import unit_cube
from tests.engine.strategies.sequential_kriging.cases import (
    TRAFFIC,
    points_of,
    rehearse,
    simulate_hyperbola,
    simulate_wave,
)


@pytest.fixture
def stopped():
    rehearsal = rehearse(TRAFFIC, max_scenarios=12, target_error=0.5, min_scenarios=7)
    rehearsal.finish(simulate_hyperbola)
    return rehearsal


def test_it_stops_at_the_first_step_that_meets_the_target():
    rehearsal = rehearse(unit_cube(2), max_scenarios=28, target_error=0.05, min_scenarios=8)
    *before, last = rehearsal.finish(simulate_wave).history
    assert rehearsal.step.stop.reason == "target_error"
    assert (last.results, last.chosen) == (len(rehearsal.history), [])
    assert last.errors[0].relative_rmse <= 0.05 < before[-1].errors[0].relative_rmse


def test_the_successive_relative_improvement_is_equation_13():
    options = {"criterion": "jackknife", "procedure": "thesis", "min_improvement": 0.05}
    rehearsal = rehearse(TRAFFIC, max_scenarios=50, **options)
    steps = rehearsal.finish(simulate_hyperbola).history
    assert (rehearsal.method.min_scenarios, rehearsal.step.stop.reason) == (14, "min_improvement")

    x = points_of(rehearsal)[:, 0]
    variances = [step.criterion * np.var((x / (1 - x))[: step.results]) for step in steps]
    changes = np.abs(np.diff(variances)) / variances[:-1]
    assert [step.relative_improvement for step in steps] == pytest.approx([None, *changes])
    assert changes[-1] < 0.05 <= changes[9:-1].min()


def test_a_stop_waits_for_the_minimum_size_and_then_holds(stopped):
    for demand in (0, 5):
        assert stopped.ask(demand) == []
        assert (len(stopped.history), stopped.step.stop.reason) == (7, "target_error")


def test_a_raised_budget_is_spent_whatever_the_rules(stopped):
    stopped.method = stopped.method.model_copy(update={"max_scenarios": 13})
    stopped.finish(simulate_hyperbola, demand=3)
    assert (len(stopped.history), stopped.step.stop.reason) == (13, "max_scenarios")


def test_a_withdrawn_result_lifts_the_stop(stopped):
    runs = list(stopped.history)[-1].runs
    runs[0] = runs[0]._replace(status="excluded")
    stopped.finish(simulate_hyperbola)
    assert (len(stopped.history), stopped.step.stop.reason) == (8, "target_error")


def test_workers_that_ask_before_any_new_result_see_no_improvement_to_judge():
    rehearsal = rehearse(TRAFFIC, min_improvement=0.99, min_scenarios=1)
    for scenario, run in rehearsal.ask(5):
        rehearsal.tell(scenario, run, simulate_hyperbola)
    assert [len(rehearsal.ask()) for _ in range(3)] == [1, 1, 1]


def test_options_that_could_not_work_are_refused():
    with pytest.raises(InputError, match="add target_error or min_improvement"):
        rehearse(TRAFFIC, min_scenarios=5)
    with pytest.raises(InputError, match="at most 10 responses"):
        rehearse(unit_cube(1, responses=[{"name": f"y{i}"} for i in range(11)]), target_error=0.1)
