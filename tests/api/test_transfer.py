import copy
import json

import pytest

from tests.support import studies
from tests.support.api import Experiment, Metamodel, answer

SCREENING = {"factors": studies.unit_factors(20), "design": {"method": "sequential_bifurcation"}}


def import_into(api, archive):
    return Experiment(api.http, answer(api.http.post("/v1/imports", json=archive), 201))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("specification", "simulate"),
    [
        (studies.HYPERBOLA, studies.hyperbola),
        (SCREENING, studies.linear({"x3": 1 / 3, "x17": 2})),
        ({"replication": {"count": 2, "seeds": "common"}}, lambda run: {"y": 1 / run["seed"]}),
    ],
)
def test_an_experiment_carries_on_in_another_instance(
    api, start_api, sqlite_url, specification, simulate
):
    original = api.create(**specification)
    original.report(original.lease(), error="once")
    for _ in range(7):
        run = original.lease()
        original.report(run, outputs=simulate(run))
    held = original.lease()

    moved = import_into(start_api(sqlite_url), original.get("/export"))
    assert moved.get() == original.get()
    assert moved.get("/export") == original.get("/export")
    for experiment in (original, moved):
        experiment.report(held, outputs=simulate(held))
        assert experiment.finish(simulate)["status"] == "finished"
    assert moved.get("/summary") == original.get("/summary")
    assert moved.get("/scenarios") == original.get("/scenarios")


@pytest.fixture
def fitted(api):
    experiment = api.create_fixed(8)
    experiment.finish(lambda run: {"y": run["inputs"]["x"] ** 3})
    experiment.post(f"/runs/{experiment.runs()[0]['id']}/exclude")
    return experiment, [experiment.fit(kind=kind) for kind in ("polynomial", "kriging")]


def test_a_copy_beside_the_original_gets_new_ids_and_the_same_metamodels(api, fitted):
    original, models = fitted
    twin = import_into(api, original.get("/export"))
    assert twin.path != original.path
    assert twin.runs() == original.runs()
    for listed, model in zip(twin.get("/metamodels")["items"], reversed(models), strict=True):
        copied = Metamodel(api.http, listed)
        assert copied.path != model.path
        assert copied.predict([{"x": 0.3}]) == model.predict([{"x": 0.3}])
        assert copied.get("/diagnostics") == model.get("/diagnostics")


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        (["version"], 2, "newer release"),
        (["scenarios", 1, "inputs"], {"z": 1}, "no factor 'z'"),
        (["scenarios", 1, "runs", 0, "outputs"], None, "do not fit its status"),
        (["scenarios", 1, "runs", 0, "status"], "lost", "'completed'"),
        (["state"], {"nonsense": 1}, "damaged"),
        (["metamodels", 1, "parameters"], {}, "damaged"),
        (["metamodels", 0, "diagnostics"], {}, "damaged"),
        (["metamodels", 0, "report", "r_squared"], True, "damaged"),
        (["metamodels", 0, "report", "r_squared"], float("nan"), "damaged"),
        (["metamodels", 0, "report", "status"], "lost", "damaged"),
        (["metamodels", 0, "data", "run_count"], 10**30, "damaged"),
        (["metamodels", 1, "parameters", "center"], [], "damaged"),
        (["scenarios", 1, "runs", 0, "finished_at"], "9999-12-31T23:59:59-23:00", "years"),
    ],
)
def test_a_damaged_export_is_refused_and_leaves_no_trace(api, fitted, place, value, cause):
    part = archive = copy.deepcopy(fitted[0].get("/export"))
    fitted[0].get()
    for step in place[:-1]:
        part = part[step]
    part[place[-1]] = value
    before = api.contents()
    # Unlike the client's own encoder, this one lets NaN through.
    content, headers = json.dumps(archive), {"Content-Type": "application/json"}
    problem = answer(api.http.post("/v1/imports", content=content, headers=headers), 422)
    assert cause in problem["detail"]
    assert problem["errors"][0]["pointer"].startswith(f"/{place[0]}")
    assert api.contents() == before
