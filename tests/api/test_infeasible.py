"""Results that say that a scenario is not allowed."""

import csv
import io

import pytest

from doeservice.engine.registry import METHODS
from tests.support.api import Experiment, answer
from tests.support.studies import design_for, responses_for

SQUARE = [{"name": name, "low": -1, "high": 1} for name in "ab"]


def counts(experiment):
    progress = experiment.get()["progress"]
    return [progress[name] for name in ("pending", "completed", "failed", "infeasible")]


def upload(experiment, route, text, status=200):
    headers = {"content-type": "text/csv"}
    response = experiment.http.post(experiment.path + route, content=text, headers=headers)
    return answer(response, status)


def table(experiment, route):
    text = experiment.http.get(experiment.path + route, params={"format": "csv"}).text
    return text, list(csv.DictReader(io.StringIO(text.lstrip("\ufeff"))))


def on_disc(run):
    a, b = run["inputs"].values()
    return {"y": a + b} if a**2 + b**2 <= 0.64 else "outside the disc"


def test_it_closes_the_scenario_and_is_told_apart_from_a_failure(api):
    experiment = api.create_fixed(2, replication={"count": 3}, max_retries=0)
    first = experiment.lease()
    for _ in range(2):
        assert experiment.report(first, infeasible="too hot")["status"] == "failed"
    second = experiment.lease()
    assert second["scenario"] == 2
    experiment.report(second, error="Infeasible: says a solver that crashed")

    assert counts(experiment) == [2, 0, 4, 3]
    assert [run["infeasible"] for run in experiment.runs()] == ["too hot"] * 3 + [None] * 3
    assert len(experiment.runs(infeasible=True)) == 3
    assert [each["infeasible"] for each in experiment.get("/scenarios")["items"]] == [
        "too hot",
        None,
    ]
    assert [row["infeasible"] for row in table(experiment, "/scenarios")[1]] == ["too hot", ""]
    assert len(experiment.get(f"/runs/{first['id']}")["history"]) == 1


def test_a_redo_opens_the_whole_scenario_and_a_repeated_report_leaves_it_open(api):
    experiment = api.create_fixed(1, replication={"count": 2})
    run = experiment.lease()
    result = {"run_id": run["id"], "infeasible": "too hot", "lease": run["lease"]}
    assert experiment.next(results=[result])["status"] == "finished"
    experiment.post(f"/runs/{run['id']}/exclude")
    assert experiment.post(f"/runs/{run['id']}/include")["infeasible"] == "too hot"

    experiment.post(f"/runs/{run['id']}/redo")
    experiment.post("/results", {"results": [result]})
    assert counts(experiment) == [2, 0, 0, 0]
    experiment.finish(lambda run: {"y": 1})
    assert counts(experiment) == [0, 2, 0, 0]


def test_outputs_are_neither_overwritten_nor_lost_but_are_not_used(api):
    experiment = api.create_fixed(1, replication={"count": 3})
    first, second, third = experiment.next(count=3)["runs"]
    experiment.report(first, outputs={"y": 1})
    experiment.report(first, 409, infeasible="too hot")
    experiment.report(second, 422, infeasible="too hot", outputs={"y": 1})
    experiment.report(second, infeasible="too hot")
    experiment.report(third, outputs={"y": 3})
    assert counts(experiment) == [0, 2, 1, 1]
    summary = experiment.get("/summary")
    assert (summary["scenarios"], summary["infeasible_scenarios"]) == (0, 1)
    assert any("kept but not used" in warning for warning in summary["warnings"])


def test_an_observation_closes_the_planned_runs_of_its_scenario(api):
    experiment = api.create(design={"method": "full_factorial", "levels": 2})
    experiment.post("/observations", {"observations": [{"inputs": {"x": 1}}]}, 422)
    observation = {"inputs": {"x": 1}, "infeasible": "too hot"}
    experiment.post("/observations", {"observations": [observation]}, 201)
    assert counts(experiment) == [1, 0, 2, 2]


def test_sheets_carry_it_both_ways(sqlite_api):
    experiment = sqlite_api.create_fixed(3)
    assert "infeasible" not in table(experiment, "/runs")[1][0]
    ids = [run["id"] for run in experiment.runs()]
    sheet = f"run_id,y,infeasible\n{ids[0]},,too hot\n{ids[1]},2,no\n{ids[2]},,FALSE\n"
    assert upload(experiment, "/results", sheet)["rows_without_result"] == [4]
    assert counts(experiment) == [1, 1, 1, 1]

    other = sqlite_api.create_manual()
    upload(other, "/observations", table(experiment, "/runs")[0], 201)
    assert [run["infeasible"] for run in other.runs()] == ["too hot", None]


def test_archives_and_follow_ups_keep_it(api):
    experiment = api.create_fixed(3, max_retries=0)
    outcomes = {1: "too hot", 2: None, 3: {"y": 1}}
    experiment.finish(lambda run: outcomes[run["scenario"]])
    body = {"factors": ["x"], "design": {"method": "manual"}}
    following = Experiment(api.http, experiment.post("/follow-ups", body, 201))
    assert counts(following) == [0, 1, 1, 1]

    archive = experiment.get("/export")
    # An archive that was written by hand may leave out the count of failures.
    del archive["scenarios"][1]["runs"][0]["failures"]
    copy = Experiment(api.http, answer(api.http.post("/v1/imports", json=archive), 201))
    assert copy.runs() == experiment.runs()
    assert counts(copy) == [0, 1, 2, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["expected_improvement", "response_surface", "sequential_kriging"]
)
def test_the_cap_ends_a_study_and_a_higher_budget_resumes_it(sqlite_api, method):
    experiment = sqlite_api.create(design={"method": method, "max_scenarios": 6})
    experiment.finish(lambda run: "never")
    summary = experiment.get("/summary")
    assert summary["stop_reason"] == "max_infeasible"
    assert 12 <= summary["infeasible_scenarios"] <= 13
    experiment.change({"design": {"max_scenarios": 9}})
    experiment.finish(lambda run: {"y": run["inputs"]["x"]})
    assert experiment.get("/summary")["scenarios"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("method", [each.method_name() for each in METHODS if each.is_adaptive])
@pytest.mark.parametrize("replication", [None, {"count": 2}])
def test_a_method_ends_and_says_why_when_every_scenario_is_infeasible(
    sqlite_api, method, replication
):
    experiment = sqlite_api.create(
        factors=SQUARE,
        design=design_for(method, SQUARE),
        replication=replication,
        **responses_for(method),
    )
    last = experiment.finish(lambda run: "not allowed", count=50)
    assert last["status"] in ("finished", "blocked")
    assert last["reason"]
    progress = experiment.get()["progress"]
    assert progress["infeasible"] == progress["runs"]
    assert experiment.get("/summary")["infeasible_scenarios"] == progress["scenarios"]


def test_the_optimum_of_a_metamodel_stays_on_the_feasible_side(sqlite_api):
    experiment = sqlite_api.create(factors=SQUARE, design={"method": "sobol", "scenarios": 64})
    experiment.finish(on_disc, count=64)
    optimum = experiment.fit(kind="polynomial", terms="linear").post(
        "/optimum", {"goal": "maximize"}
    )
    assert on_disc(optimum)["y"] > 0.9 * 0.8 * 2**0.5
    assert any("infeasible" in warning for warning in optimum["warnings"])
