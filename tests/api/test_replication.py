import numpy as np
import pytest

from tests.support.api import ONE_FACTOR, answer


def uniform(run):
    value = np.random.default_rng(run["seed"]).random()
    return 1 - value if run["antithetic"] else value


def test_the_rule_runs_to_its_cap_and_goes_on_when_changed(api):
    def simulate(run):
        return {"y": 10 * uniform(run)}

    rule = {"count": 4, "relative_precision": 0.25, "max_count": 6}
    experiment = api.create_fixed(2, replication=rule)
    assert experiment.finish(simulate, count=50)["status"] == "finished"
    summary = experiment.get("/summary")
    assert (summary["runs"], summary["replication"]["capped"]) == (12, 2)
    assert "cap of 6 runs" in summary["warnings"][0]
    assert [item["replication"] for item in experiment.get("/scenarios")["items"]] == ["capped"] * 2

    refusal = experiment.change({"replication": {"relative_precision": 0.5}}, 422)
    assert "can only be lowered" in refusal["detail"]
    assert "below count" in experiment.change({"replication": {"count": 8}}, 422)["detail"]
    change = {"replication": {"max_count": 200, "relative_precision": 0.2}}
    assert experiment.change(change)["status"] == "running"
    experiment.finish(simulate, count=50)
    for item in experiment.get("/scenarios")["items"]:
        found = item["responses"]["y"]
        assert item["replication"] == "met"
        assert found["ci_high"] - found["mean"] <= 0.2 * found["mean"]


def test_a_scenario_gets_more_runs_while_another_is_still_out(api):
    experiment = api.create_fixed(2, replication={"count": 2, "absolute_precision": 0.01})
    for run in experiment.next(count=4)["runs"][:2]:
        experiment.report(run, outputs={"y": run["replication"]})
    assert {run["scenario"] for run in experiment.next(count=9)["runs"]} == {1}


def test_one_output_gives_several_estimates_and_metamodels_fit_them(api):
    responses = [
        {"name": "wait"},
        {"name": "long wait", "output": "wait", "probability": 0.75},
        {"name": "late", "output": "wait", "above": 1.0},
    ]
    replication = {"count": 40, "seeds": "antithetic"}
    experiment = api.create_fixed(4, responses=responses, replication=replication)
    experiment.finish(lambda run: {"wait": run["inputs"]["x"] + uniform(run) ** 2}, count=160)

    page = experiment.get("/scenarios", interval="bootstrap", simultaneous=True)
    found = page["items"][0]["responses"]
    assert [each["interval"] for each in found.values()] == ["bootstrap", "bootstrap", "wilson"]
    assert (found["wait"]["count"], found["wait"]["runs"]) == (20, 40)
    assert found["wait"]["variance_reduction"]["antithetic"] > 3
    assert experiment.get("/scenarios", interval="bootstrap", simultaneous=True) == page

    quantiles = [item["responses"]["long wait"]["mean"] for item in page["items"]]
    inputs = [item["inputs"]["x"] for item in page["items"]]
    model = experiment.fit(kind="polynomial", response="long wait", terms="linear", units="natural")
    fitted = [each["estimate"] for each in model.created["coefficients"]]
    assert fitted == pytest.approx(np.polyfit(inputs, quantiles, 1)[::-1])


def test_observations_are_paired_and_a_factor_can_be_a_known_mean(api):
    responses = [{"name": "y", "controls": [{"output": "c", "mean_input": "x"}]}]
    experiment = api.create_manual(responses=responses, replication={"absolute_precision": 0.1})
    controls = np.random.default_rng(0).random(12).tolist()
    observations = [
        {"inputs": {"x": 0.25}, "outputs": {"y": 4 * control, "c": control}}
        | {"seed": 1 + index // 2, "antithetic": index % 2 == 1}
        for index, control in enumerate(controls)
    ]
    experiment.post("/observations", {"observations": observations}, 201)
    found = experiment.get("/scenarios")["items"][0]["responses"]["y"]
    assert (found["count"], found["mean"]) == (6, pytest.approx(1))
    assert experiment.get("/summary")["replication"]["capped"] == 0


def test_what_makes_no_sense_is_refused_with_its_place(api):
    experiment = api.create_fixed(2, responses=[{"name": "lost", "estimate": "proportion"}])
    refusal = experiment.report(experiment.lease(), 422, outputs={"lost": 0.3})
    assert refusal["errors"][0]["pointer"] == "/outputs/lost"
    refusal = answer(api.http.get(experiment.path + "/scenarios?interval=johnson"), 422)
    assert "'wilson'" in refusal["detail"]
    body = {"factors": ONE_FACTOR, "replication": {"count": 3, "seeds": "antithetic"}}
    refusal = answer(api.http.post("/v1/experiments", json=body), 422)
    assert refusal["errors"][0]["pointer"] == "/replication/count"
