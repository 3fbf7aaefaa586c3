"""A search whose budget is `max_runs`, in place of `max_scenarios`."""

import pytest


def simulate(run):
    return {"y": (run["inputs"]["x"] - 0.3) ** 2 + run["seed"] % 7 / 50}


@pytest.mark.parametrize("method", ["response_surface", "expected_improvement"])
def test_the_budget_that_was_given_is_the_one_to_raise(api, method):
    experiment = api.create(
        factors=[{"name": "x", "low": 0, "high": 1}],
        replication={"count": 2},
        design={"method": method, "max_runs": 20},
    )
    assert experiment.get()["design"]["max_scenarios"] is None
    assert experiment.get()["run_budget"] == 20
    assert experiment.finish(simulate, count=4)["status"] == "finished"
    assert len(experiment.runs()) <= 20

    refused = experiment.change({"design": {"max_scenarios": 50}}, 422)
    assert "raise max_runs" in refused["detail"]
    assert experiment.change({"design": {"max_runs": 36}})["run_budget"] == 36
    experiment.finish(simulate, count=4)
    assert 20 < len(experiment.runs()) <= 36
