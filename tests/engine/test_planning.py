import numpy as np
import pytest

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.history import Run, Scenario
from doeservice.engine.method import Findings, Method, Step
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.replication.seeds import independent_seed
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key


class Listed(Method):
    values: list[float]

    def step(self, study, history, state, demand):
        return Step(np.array(self.values).reshape(-1, 1), {"demand": demand})

    def summarize(self, study, history, state):
        return Findings(finding="")


def study(**replication):
    return Study(factors=[{"name": "x", "low": 0, "high": 1}], replication=replication or None)


def seeds(added):
    return {(scenario.number, run.replication): run.seed for scenario, run in added}


def test_a_deterministic_simulator_runs_no_point_twice():
    rehearsal = Rehearsal(study(), Listed(values=[0.0, 0.5, -0.0]))
    assert list(seeds(rehearsal.ask())) == [(1, 1), (2, 1)]
    rehearsal.method = Listed(values=[0.5, 1.0])
    assert list(seeds(rehearsal.ask())) == [(3, 1)]


def test_a_repeated_point_gets_more_replications_with_seeds_of_their_own():
    rehearsal = Rehearsal(study(count=2), Listed(values=[0.0, 0.5, 0.0]))
    found = seeds(rehearsal.ask())
    assert list(found) == [(1, 1), (1, 2), (1, 3), (1, 4), (2, 1), (2, 2)]
    assert len(set(found.values())) == 6
    assert found[2, 1] == independent_seed(0, 2, 1)
    assert rehearsal.ask() == []


def test_common_seeds_follow_the_replication():
    found = seeds(Rehearsal(study(count=2, seeds="common"), Listed(values=[0.0, 1.0])).ask())
    assert found[1, 1] == found[2, 1] != found[1, 2] == found[2, 2]


def test_more_replications_later_give_the_runs_of_asking_for_them_at_once():
    method = Listed(values=[0.0, 1.0])
    rehearsal = Rehearsal(study(count=2), method)
    earlier = seeds(rehearsal.ask())
    rehearsal.study, rehearsal.method = study(count=5), Listed(values=[])
    assert earlier | seeds(rehearsal.ask()) == seeds(Rehearsal(study(count=5), method).ask())


def test_demand_reaches_the_method_in_scenarios():
    rehearsal = Rehearsal(study(count=5), Listed(values=[]))
    rehearsal.ask(demand=11)
    assert rehearsal.step.state == {"demand": 3}


def test_runs_past_the_limit_are_refused():
    rehearsal = Rehearsal(study(count=5), Listed(values=[0.0, 1.0]))
    rehearsal.limits = Limits(max_runs=9)
    with pytest.raises(InputError, match="needs 10 runs"):
        rehearsal.ask()


def test_repeats_are_remembered_when_count_is_raised():
    rehearsal = Rehearsal(study(count=2), Listed(values=[0.0, 0.5, 0.5, 0.5]))
    rehearsal.ask()
    rehearsal.study, rehearsal.method = study(count=3), Listed(values=[])
    rehearsal.ask()
    assert [len(scenario.runs) for scenario in rehearsal.history] == [3, 9]


def test_a_point_is_simulated_once_its_observation_is_excluded():
    rehearsal, point = Rehearsal(study(), Listed(values=[0.5])), np.array([0.5])
    observed = Scenario(1, point_key(point), point, [Run(1, "completed", {"y": 1}, planned=False)])
    rehearsal.history.add(observed)
    assert rehearsal.ask() == []
    rehearsal.method = Listed(values=[])
    observed.runs[0] = observed.runs[0]._replace(status="excluded")
    assert list(seeds(rehearsal.ask())) == [(1, 2)]


class Deciding(Listed):
    observations: dict[float, int]

    @property
    def sets_replications(self):
        return True

    def step(self, study, history, state, demand):
        named = {point_key(np.array([x])): count for x, count in self.observations.items()}
        return Step(np.array(self.values).reshape(-1, 1), observations=named)


def test_a_method_may_set_the_replications_itself():
    method = Deciding(values=[0.0, 1.0], observations={0.0: 1})
    rehearsal = Rehearsal(study(count=4, seeds="antithetic"), method)
    assert list(seeds(rehearsal.ask())) == [(1, 1), (1, 2), (2, 1), (2, 2), (2, 3), (2, 4)]
    rehearsal.method = Deciding(values=[0.0], observations={1.0: 3})
    assert list(seeds(rehearsal.ask())) == [(2, 5), (2, 6)]
    with pytest.raises(InputError, match="leave out `relative_precision`"):
        Rehearsal(study(relative_precision=0.1), method)
