"""Failure values and standard errors in the runner."""

import pytest

from doeservice.client import SimulatorError
from tests.support.runner import counts, line_study

FAILING = [{"name": "y", "failure_values": [1e10]}]


def test_failure_values_in_a_part_of_the_region_are_kept_and_not_retried(client):
    design = {"method": "full_factorial", "levels": 10}
    experiment = client.create(line_study(design=design, responses=FAILING))
    experiment.run(lambda x: x if x > 0.5 else 1e10)
    assert counts(experiment) == {"completed": 5, "failed": 5}
    for run in experiment.runs("failed"):
        [event] = client.request("GET", f"{experiment.path}/runs/{run['id']}").json()["history"]
        assert event["outputs"] == {"y": 1e10}


def test_a_simulator_that_gives_only_failure_values_is_stopped_and_spoils_nothing(client):
    experiment, calls = client.create(line_study(50, responses=FAILING)), []
    with pytest.raises(SimulatorError, match="failure_values"):
        experiment.run(lambda x: calls.append(x) or 1e10)
    assert len(calls) == len(set(calls)) <= 7
    assert counts(experiment) == {"pending": 50}


def test_the_standard_error_is_one_of_the_outputs(client):
    experiment = client.create(line_study(2, responses=[{"name": "y", "std_error": "se"}]))
    experiment.run(lambda x: (x, 0.25))
    assert [run["outputs"]["se"] for run in experiment.runs()] == [0.25, 0.25]
