import math

import numpy as np
import pytest

THREADS = {"name": "n", "values": [1, 2, 4, 8, 16], "scale": "log", "nominal": 2}
SHARE = {"name": "s", "low": 0, "high": 1, "step": 0.1, "nominal": 0.7}


def cost(inputs):
    return (math.log(inputs["n"] / 5)) ** 2 + math.sin(3 * inputs["s"] + 3.6)


def simulate(run):
    return {"y": cost(run["inputs"])}


@pytest.fixture
def sampled(sqlite_api):
    design = {"method": "latin_hypercube", "scenarios": 20}
    experiment = sqlite_api.create(factors=[THREADS, SHARE], design=design, seed=1)
    experiment.finish(simulate, count=20)
    return experiment


def test_the_error_is_that_of_the_same_runs_declared_as_continuous(sqlite_api, sampled):
    continuous = sqlite_api.create(
        factors=[
            {"name": "n", "low": 1, "high": 16, "scale": "log"},
            {"name": "s", "low": 0, "high": 1},
        ],
        design={"method": "manual"},
        seed=1,
    )
    runs = [{"inputs": run["inputs"], "outputs": run["outputs"]} for run in sampled.runs()]
    continuous.post("/observations", {"observations": runs}, 201)
    points = [{"n": n, "s": s / 20} for n in (1, 2, 3, 4, 8, 16) for s in range(21)]

    def error(experiment):
        predicted = experiment.fit(kind="kriging").predict(points)
        return np.linalg.norm([p["mean"] - cost(x) for p, x in zip(predicted, points, strict=True)])

    assert error(sampled) <= 1.2 * error(continuous)


def test_the_optimum_is_on_the_values_and_the_export_has_bounds(sampled):
    model = sampled.fit(kind="kriging")
    assert repr(model.post("/optimum", {"goal": "minimize"})["inputs"]) == "{'n': 4, 's': 0.4}"
    between = {"goal": "minimize", "fixed": {"n": 3}}
    assert "use 2 or 4" in model.post("/optimum", between, 422)["detail"]
    [threads, _] = model.get("/export")["factors"]
    assert (threads["low"], threads["high"]) == (1, 16)


def test_an_echoed_experiment_can_be_posted_again(sqlite_api, sampled):
    echoed = {field: sampled.created[field] for field in ("factors", "design", "seed")}
    assert [factor["type"] for factor in echoed["factors"]] == ["ordered", "ordered"]
    again = sqlite_api.create(**echoed)
    assert [run["inputs"] for run in again.runs()] == [run["inputs"] for run in sampled.runs()]


@pytest.mark.parametrize("method", ["expected_improvement", "response_surface", "one_at_a_time"])
def test_the_first_run_is_at_the_nominal_values(sqlite_api, method):
    experiment = sqlite_api.create(factors=[THREADS, SHARE], design={"method": method})
    assert experiment.lease()["inputs"] == {"n": 2, "s": 0.7}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["expected_improvement", "response_surface"])
def test_a_search_finds_the_best_values_and_not_an_observation_between(sqlite_api, method):
    design = {"method": method, "max_scenarios": 22}
    experiment = sqlite_api.create(factors=[THREADS, SHARE], design=design, seed=0)
    between = {"n": 5, "s": 0.37}
    observation = {"inputs": between, "outputs": {"y": cost(between)}}
    experiment.post("/observations", {"observations": [observation]}, 201)
    experiment.finish(simulate)
    assert experiment.get("/summary")["best"]["inputs"] == {"n": 4, "s": 0.4}


def test_numeric_levels_get_a_warning(sqlite_api, sampled):
    experiment = sqlite_api.create(factors=[{"name": "n", "levels": [1, 2, 4]}])
    assert experiment.created["factors"][0]["type"] == "categorical"
    [warning] = experiment.created["warnings"]
    assert "`values`" in warning
    assert warning in experiment.get("/summary")["warnings"]
    assert sampled.created["warnings"] == []


def test_a_rounded_cell_is_read_as_its_value(sqlite_api):
    factors = [{"name": "a", "values": [0.0625, 0.125, 3.4, 1000]}]
    experiment = sqlite_api.create(factors=factors, design={"method": "manual"})
    answer = experiment.http.post(
        f"{experiment.path}/observations",
        content="a,y\n0.063,1\n3,2\n1000.0,3\n",
        headers={"Content-Type": "text/csv"},
    )
    assert answer.is_success, answer.text
    assert repr([run["inputs"]["a"] for run in experiment.runs()]) == "[0.0625, 3.0, 1000]"
