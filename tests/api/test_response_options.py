"""Bounds, failure values and the simulator's own standard error, through the API."""

import pytest

from tests.support.api import answer
from tests.support.files import as_csv

FAILING = [{"name": "y", "failure_values": [999, 9.999e9]}]
WITH_ERROR = [{"name": "y", "std_error": "se"}]
X = [{"name": "x", "low": 0, "high": 1}]


def statuses(experiment):
    return [run["status"] for run in experiment.runs()]


def history(experiment, run):
    return experiment.get(f"/runs/{run['id']}")["history"]


def observed(api, responses, rows):
    experiment = api.create(factors=X, responses=responses, design={"method": "manual"})
    observations = [{"inputs": {"x": x}, "outputs": outputs} for x, outputs in rows]
    experiment.post("/observations", {"observations": observations}, status=201)
    return experiment


@pytest.mark.parametrize("names_lease", [False, True])
def test_a_failure_value_fails_the_run_at_once_and_counts_once(api, names_lease):
    experiment = api.create_fixed(1, responses=FAILING)
    run = experiment.lease()
    result = {"outputs": {"y": 9998999552.0}} | ({"lease": run["lease"]} if names_lease else {})
    for _ in range(2):
        assert experiment.report(run, **result)["status"] == "failed"
    [event] = history(experiment, run)
    assert event["outputs"] == {"y": 9998999552.0}
    assert "9999000000" in experiment.runs()[0]["error"]

    experiment.post(f"/runs/{run['id']}/retry", {})
    assert experiment.report(experiment.lease(), outputs={"y": 9998999552.0})["status"] == "failed"


def test_a_failure_value_never_replaces_a_result(api):
    experiment = api.create_fixed(1, responses=FAILING)
    run = experiment.lease()
    experiment.report(run, outputs={"y": 1})
    experiment.report(run, outputs={"y": 999}, status=409)
    assert experiment.report(run, outputs={"y": 999}, lease=run["lease"])["status"] == "completed"
    assert experiment.runs()[0]["outputs"] == {"y": 1}


def test_a_table_and_observations_can_hold_failure_values(api):
    experiment = api.create_fixed(2, responses=FAILING)
    first, second = (run["id"] for run in experiment.runs())
    table = as_csv([["run_id", "y"], [first, 999], [second, 998]])
    for _ in range(2):
        experiment.post("/results", content=table, headers={"content-type": "text/csv"})
    assert statuses(experiment) == ["failed", "completed"]
    assert len(history(experiment, {"id": first})) == 1

    elsewhere = observed(api, FAILING, [(0, {"y": 1}), (1, {"y": 999})])
    assert statuses(elsewhere) == ["completed", "failed"]
    assert history(elsewhere, elsewhere.runs()[1])[0]["outputs"] == {"y": 999}


def test_failure_values_can_be_added_to_stored_runs_and_taken_back(api):
    experiment = observed(api, [{"name": "y"}], [(0, {"y": 1}), (1, {"y": 1e10})])
    changed = experiment.change({"responses": [{"name": "y", "failure_values": [1e10], "low": 0}]})
    assert (changed["progress"]["failed"], changed["progress"]["completed"]) == (1, 1)
    changed = experiment.change({"responses": [{"name": "y", "failure_values": []}]})
    assert (changed["progress"]["failed"], changed["responses"][0]["low"]) == (0, 0)
    assert [run["outputs"] for run in experiment.runs()] == [{"y": 1}, {"y": 1e10}]
    experiment.change({"responses": [{"name": "z", "low": 0}]}, status=422)
    experiment.change({"responses": [{"name": "y", "high": -1}]}, status=422)


def test_an_archive_follows_the_failure_values_of_its_specification(api):
    experiment = observed(api, FAILING, [(0, {"y": 1}), (0.5, {"y": 5}), (1, {"y": 999})])
    archive = experiment.get("/export")
    answer(api.http.delete(f"/v1/experiments/{archive['id']}"), 204)
    archive["specification"]["responses"][0]["failure_values"].append(5)
    progress = answer(api.http.post("/v1/imports", json=archive), 201)["progress"]
    assert (progress["completed"], progress["failed"]) == (1, 2)


def test_intervals_keep_within_the_bounds_and_outputs_beyond_them_are_named(api):
    rows = [(0, {"y": 0.1}), (0, {"y": 0.9}), (0.5, {"y": 0.5}), (1, {"y": 1.5})]
    experiment = observed(api, [{"name": "y", "low": 0, "high": 1}], rows)
    first, _, last = (item["responses"]["y"] for item in experiment.get("/scenarios")["items"])
    assert (first["ci_low"], first["ci_high"], last["mean"]) == (0, 1, 1.5)
    fit = experiment.fit(kind="polynomial", terms="linear")
    for report in (experiment.get("/summary"), fit.get(), fit.get("/diagnostics")):
        assert any("beyond its `low` or `high`" in w and "3)" in w for w in report["warnings"])


def test_a_standard_error_is_required_and_gives_one_run_an_interval(api):
    experiment = api.create_fixed(1, responses=WITH_ERROR)
    run = experiment.lease()
    experiment.report(run, outputs={"y": 1}, status=422)
    experiment.report(run, outputs={"y": 1, "se": -0.1}, status=422)
    experiment.report(run, outputs={"y": 1, "se": 0.1})
    page = experiment.get("/scenarios")
    estimate = page["items"][0]["responses"]["y"]
    assert (estimate["std_error"], estimate["ci_high"]) == pytest.approx((0.1, 1.1959964))
    assert not page["warnings"]


@pytest.mark.parametrize(("curvature", "verdict"), [(0, "adequate"), (20, "inadequate")])
def test_a_polynomial_is_judged_against_the_standard_errors(api, curvature, verdict):
    rows = [
        (i / 11, {"y": 3 * i / 11 + curvature * (i / 11 - 0.5) ** 2 + 0.04 * (-1) ** i, "se": 0.05})
        for i in range(12)
    ]
    fit = observed(api, WITH_ERROR, rows).fit(kind="polynomial", terms="linear")
    diagnostics = fit.get("/diagnostics")
    assert diagnostics["verdict"] == verdict
    assert (diagnostics["lack_of_fit"]["p_value"] < 0.05) == bool(curvature)
