"""Outputs that are series, on their way through results, corrections and archives."""

import struct

import numpy as np
import pytest
from sqlalchemy import event

from tests.support.api import Experiment, answer

FLOW = {"name": "flow", "index": [0, 15, 30, 60]}
PEAK = {"name": "peak", "series": "flow", "statistic": "max"}
AWKWARD = [-0.0, 5e-324, None, 0.1 + 0.2]


def bits(values):
    return [None if each is None else struct.pack("<d", each) for each in values]


def stored(api):
    """The rows that hold results. Others may change as a plan is made in the background."""
    contents = api.contents()
    return [contents[table] for table in ("runs", "run_events", "run_series")]


def curve(run):
    x = run["inputs"]["x"]
    return {"flow": [0.0, 1 - (x - 0.3) ** 2, x / 2, x / 4]}


def test_a_series_comes_back_bit_for_bit_beside_its_derived_numbers(api):
    experiment = api.create_fixed(3, responses=[FLOW, PEAK, {"name": "cost"}])
    run = experiment.lease()
    experiment.report(run, outputs={"flow": AWKWARD, "cost": 2})
    done, *pending = experiment.runs()
    assert done["outputs"] == {"peak": 0.1 + 0.2, "cost": 2.0}
    assert bits(done["series"]["flow"]) == bits(AWKWARD)
    assert [each["series"] for each in pending] == [None, None]
    assert experiment.get(f"/runs/{run['id']}")["series"] == done["series"]
    assert experiment.runs(series=False)[0] == done | {"series": None}


@pytest.mark.parametrize(
    ("outputs", "pointer", "cause"),
    [
        ({"flow": [1, 2, 3], "cost": 1}, "/flow", "has 3 values, but its `index` has 4"),
        ({"flow": [], "cost": 1}, "/flow", "has 0 values, but its `index` has 4"),
        ({"flow": 1, "cost": 1}, "/flow", "needs a list of 4 values, not a single number"),
        ({"flow": [1, 2, "3", 4], "cost": 1}, "/flow/2", "valid number"),
        ({"flow": [1, 2, True, 4], "cost": 1}, "/flow/2", "valid number"),
        ({"flow": [[1, 2], [3, 4]], "cost": 1}, "/flow/0", "valid number"),
        ({"flow": [1, 2, 3, 4], "cost": [1]}, "/cost", "give its response an `index`"),
        ({"flow": [1, 2, 3, 4], "cost": None}, "/cost", "valid number"),
        ({"flwo": [1, 2, 3, 4], "cost": 1}, "/flwo", "Did you mean 'flow'"),
        ({"peak": 4, "cost": 1}, "/flow", "add 'flow'"),
    ],
)
def test_a_wrong_series_is_refused_with_the_cause(sqlite_api, outputs, pointer, cause):
    experiment = sqlite_api.create_fixed(2, responses=[FLOW, PEAK, {"name": "cost"}])
    run, before = experiment.lease(), stored(sqlite_api)
    [error] = experiment.report(run, 422, outputs=outputs)["errors"]
    assert error["pointer"] == f"/outputs{pointer}"
    assert cause in error["detail"]
    assert stored(sqlite_api) == before


def test_a_repeat_is_harmless_and_another_series_is_a_conflict(api):
    experiment = api.create_fixed(2, responses=[FLOW])
    run = experiment.lease()
    experiment.report(run, outputs={"flow": AWKWARD})
    before = stored(api)
    assert experiment.report(run, outputs={"flow": AWKWARD})["status"] == "completed"
    experiment.report(run, 409, outputs={"flow": [*AWKWARD[:3], 0.3]})
    assert stored(api) == before


def test_corrections_keep_a_series_and_deleting_removes_it(api):
    experiment = api.create_fixed(2, responses=[FLOW])
    run = experiment.lease()
    route = f"/runs/{run['id']}"
    experiment.report(run, outputs={"flow": AWKWARD})
    assert experiment.post(f"{route}/exclude")["series"] == {"flow": AWKWARD}
    assert experiment.post(f"{route}/include")["status"] == "completed"
    assert experiment.post(f"{route}/redo")["series"] is None
    experiment.report(run, outputs={"flow": [1, 2, 3, 4]})
    now = experiment.get(route)
    assert now["series"] == {"flow": [1, 2, 3, 4]}
    assert bits(now["history"][-1]["series"]["flow"]) == bits(AWKWARD)
    answer(api.http.delete(experiment.path), 204)
    assert api.contents()["run_series"] == []


def test_a_failure_value_of_a_derived_response_sets_the_series_aside_until_it_is_withdrawn(api):
    lowest = {"name": "lowest", "series": "flow", "statistic": "min", "failure_values": [-999]}
    experiment = api.create_fixed(2, responses=[FLOW, lowest])
    assert (
        experiment.report(experiment.lease(), outputs={"flow": [1, -999, 3, 4]})["status"]
        == "failed"
    )
    assert experiment.runs()[0]["series"] is None
    experiment.change({"responses": [{"name": "lowest", "failure_values": []}]})
    assert experiment.runs()[0]["series"] == {"flow": [1, -999, 3, 4]}


def test_observations_travel_into_a_follow_up_and_through_an_archive(api):
    experiment = api.create_manual(responses=[FLOW, PEAK])
    experiment.observe([({"x": 0.2}, {"flow": AWKWARD}), ({"x": 0.7}, {"flow": [1, 2, 3, 4]})])
    created = experiment.post(
        "/follow-ups", {"factors": ["x"], "design": {"method": "manual"}}, 201
    )
    carried = Experiment(api.http, created).runs()
    assert [(run["outputs"], run["series"]) for run in carried] == [
        (run["outputs"], run["series"]) for run in experiment.runs()
    ]

    redone = f"/runs/{experiment.runs()[1]['id']}"
    experiment.post(f"{redone}/redo")
    archive = experiment.get("/export")
    copy = Experiment(api.http, answer(api.http.post("/v1/imports", json=archive), 201))
    assert bits(copy.runs()[0]["series"]["flow"]) == bits(AWKWARD)
    assert copy.get(redone) == experiment.get(redone)
    assert copy.get("/export") | {"id": archive["id"]} == archive


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"values": "AAAAAAAAAAA="}, "has 1 value, but its `index` has 4"),
        ({"values": "not base64"}, "damaged"),
        ({"output": "level"}, "no series 'level'"),
    ],
)
def test_an_archive_with_a_damaged_series_leaves_no_trace(sqlite_api, damage, cause):
    experiment = sqlite_api.create_manual(responses=[FLOW])
    experiment.observe([({"x": 0.2}, {"flow": AWKWARD})])
    archive, before = experiment.get("/export"), stored(sqlite_api)
    archive["scenarios"][0]["runs"][0]["series"][0] |= damage
    assert cause in answer(sqlite_api.http.post("/v1/imports", json=archive), 422)["detail"]
    assert stored(sqlite_api) == before


def test_a_search_on_a_derived_number_never_reads_a_series(sqlite_api):
    statements = []

    def note(connection, cursor, statement, *_):
        statements.append(statement)

    design = {"method": "expected_improvement", "goal": "maximize", "max_scenarios": 9}
    experiment = sqlite_api.create(responses=[FLOW, PEAK], design=design)
    with sqlite_api.database.read() as connection:
        engine = connection.engine
    event.listen(engine, "before_cursor_execute", note)
    try:
        experiment.finish(curve)
        best = experiment.get("/summary")["best"]
        assert statements
        assert not any("run_series.body" in each for each in statements)
        experiment.runs()
        assert any("run_series.body" in each for each in statements)
    finally:
        event.remove(engine, "before_cursor_execute", note)
    assert best["inputs"]["x"] == pytest.approx(0.3, abs=0.02)


def test_the_summary_says_when_a_derived_number_passes_over_gaps(api):
    experiment = api.create_manual(responses=[FLOW, PEAK])
    experiment.observe([({"x": 0.2}, {"flow": [1, 2, 3, 4]})])
    assert experiment.get("/summary")["warnings"] == []
    [short] = experiment.observe([({"x": 0.4}, {"flow": [1, 2, None, None]})])["run_ids"]
    [warning] = experiment.get("/summary")["warnings"]
    assert "gaps in 1 run (scenarios: 2), at up to 2 of its 4 entries" in warning
    experiment.post(f"/runs/{short}/exclude")
    assert not any("gaps" in each for each in experiment.get("/summary")["warnings"])


def test_a_page_holds_fewer_runs_when_their_series_are_long(sqlite_api, monkeypatch):
    monkeypatch.setattr("doeservice.experiments.paging.MAX_VALUES_PER_ANSWER", 12)
    experiment = sqlite_api.create_fixed(5, responses=[FLOW])
    experiment.finish(curve, count=5)
    assert len(experiment.get("/runs")["items"]) == 2
    assert len(experiment.get("/runs", series=False)["items"]) == 5
    assert all(run["series"] == curve(run) for run in experiment.runs())


def test_the_longest_series_fits_a_request_and_a_longer_one_is_refused(sqlite_api):
    index = list(range(200_000))
    values = np.random.default_rng(0).normal(size=len(index)).tolist()
    experiment = sqlite_api.create_manual(responses=[{"name": "load", "index": index}])
    experiment.observe([({"x": 0.5}, {"load": values})])
    assert experiment.runs()[0]["series"] == {"load": values}

    body = {"factors": experiment.created["factors"]}
    body["responses"] = [{"name": "load", "index": index}, FLOW]
    refusal = answer(sqlite_api.http.post("/v1/experiments", json=body), 422)
    assert "DOE_MAX_SERIES_VALUES" in refusal["detail"]


def test_a_response_can_be_derived_from_series_that_are_already_stored(api):
    experiment = api.create_fixed(6, responses=[FLOW])
    experiment.finish(curve, count=6)
    excluded = f"/runs/{experiment.runs()[0]['id']}"
    experiment.post(f"{excluded}/exclude")
    change = {"responses": [{"name": "late", "series": "flow", "at": 45}]}
    for _ in range(2):
        assert [each["name"] for each in experiment.change(change)["responses"]] == ["flow", "late"]
    for run in experiment.runs():
        assert run["outputs"] == {"late": pytest.approx(run["inputs"]["x"] * 3 / 8)}
    model = experiment.fit(kind="polynomial", terms="linear", response="late")
    assert model.predict([{"x": 0.8}])[0]["mean"] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("design", "added", "cause"),
    [
        ("manual", {"name": "peak", "series": "flow", "statistic": "min"}, "is taken"),
        ("manual", {"name": "low", "series": "flwo", "statistic": "min"}, "Did you mean 'flow'"),
        ("manual", {"name": "low", "statistic": "min"}, "needs `series`"),
        ("manual", {"name": "flow", "failure_values": [9]}, "is for a single number"),
        ("sequential_kriging", {"name": "low", "series": "flow", "at": 0}, "Make a follow-up"),
    ],
)
def test_a_response_that_cannot_be_added_is_refused(sqlite_api, design, added, cause):
    experiment = sqlite_api.create(responses=[FLOW, PEAK], design={"method": design})
    assert cause in experiment.change({"responses": [added]}, 422)["detail"]


def test_a_series_of_only_nulls_is_a_missing_output_that_can_come_later(api):
    experiment = api.create_fixed(3, responses=[FLOW, PEAK, {"name": "cost"}])
    run = experiment.lease()
    experiment.report(run, outputs={"flow": [None] * 4, "cost": 2})
    kept = experiment.runs()[0]
    assert (kept["outputs"], kept["series"]) == ({"cost": 2.0}, None)
    assert kept["error"] == "'flow' is missing: every value is null"
    experiment.report(run, outputs={"flow": [0, 3, 1, 0], "cost": 2})
    filled = experiment.runs()[0]
    assert (filled["outputs"]["peak"], filled["error"]) == (3, None)


def test_a_result_of_only_nulls_is_refused_and_leaves_the_run_open(api):
    experiment = api.create_fixed(3, responses=[FLOW, PEAK])
    run = experiment.lease()
    experiment.report(run, outputs={"flow": [None] * 4}, status=422)
    assert experiment.runs()[0]["status"] == "leased"
