import math

import pytest

from tests.support.api import answer


def simulate(run):
    return {"y": math.sin(6 * run["inputs"]["x"])}


@pytest.mark.parametrize(
    ("kind", "verdict"), [("kriging", "adequate"), ("polynomial", "inadequate")]
)
def test_a_metamodel_is_tested_against_later_scenarios_or_given_ones(api, kind, verdict):
    experiment = api.create_fixed(12)
    experiment.finish(simulate, count=12)
    model = experiment.fit(kind=kind)
    assert "has not seen" in model.post("/validation", status=422)["detail"]

    experiment.change({"design": {"scenarios": 18}})
    experiment.finish(simulate, count=6)
    later = model.post("/validation")
    assert later["verdict"] == verdict
    assert [point["scenario"] for point in later["points"]] == list(range(13, 19))

    given = [{key: run[key] for key in ("inputs", "outputs")} for run in experiment.runs()[12:]]
    assert model.post("/validation", {"observations": given})["rmse"] == later["rmse"]


def test_the_trace_driven_test_says_how_the_simulator_is_wrong(api):
    real = [4.1, 5.3, 3.8, 6.0, 4.9, 5.5]
    body = {"real": real, "simulated": [5.0, 6.4, 4.9, 6.8, 6.0, 6.4]}
    found = answer(api.http.post("/v1/trace-validation", json=body))
    assert (found["verdict"], found["reasons"][1]) == ("rejected", "They are higher on average.")
    short = api.http.post("/v1/trace-validation", json=body | {"real": real[:5]})
    assert "in pairs" in answer(short, 422)["detail"]
