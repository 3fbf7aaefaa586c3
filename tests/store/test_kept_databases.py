"""What any release has stored is upgraded, read whole, and carried on."""

import json
import shutil

import pytest
from sqlalchemy import text

from doeservice.store.migrate import VERSION_TABLE
from tests.store.keeping import KEPT, POINT, simulate
from tests.support.api import Experiment, Metamodel, answer

every_release = pytest.mark.parametrize(
    "kept", sorted(KEPT.glob("*.sqlite")), ids=lambda path: path.stem
)


def check_and_finish(http, id, kept_runs):
    experiment = Experiment(http, {"id": id})
    # Later releases may add fields.
    for run, kept_run in zip(experiment.runs(), kept_runs, strict=True):
        assert run.items() >= kept_run.items()
    history = experiment.get(f"/runs/{kept_runs[0]['id']}")["history"]
    assert history[0]["message"] == "the disk was full"
    assert experiment.get("/summary")["finding"]
    assert experiment.finish(simulate, count=4)["status"] == "finished"
    assert experiment.get("/summary")["runs"] > 12


def check_metamodels(http, predictions):
    for id, predicted in predictions.items():
        model = Metamodel(http, {"id": id})
        [now] = model.predict([POINT])
        assert {name: now[name] for name in predicted} == pytest.approx(predicted, rel=1e-3)
        assert model.get("/diagnostics")["cross_validation"]["points"]
        assert answer(http.get(f"/dashboard/metamodels/{id}"))["parameters"]


@every_release
def test_a_kept_database_opens_and_carries_on(start_api, tmp_path, kept):
    answers = json.loads(kept.with_suffix(".json").read_text())
    http = start_api(f"sqlite:///{shutil.copy(kept, tmp_path)}").http
    http.headers["Authorization"] = f"Bearer {answers['key']}"
    for id, runs in answers["runs"].items():
        check_and_finish(http, id, runs)
    check_metamodels(http, answers["predictions"])


@every_release
def test_a_kept_export_imports_and_carries_on(api, kept):
    answers = json.loads(kept.with_suffix(".json").read_text())
    id = answer(api.http.post("/v1/imports", json=answers["export"]), 201)["id"]
    check_and_finish(api.http, id, answers["runs"][id])
    check_metamodels(api.http, answers["predictions"])


def test_todays_schema_is_among_those_kept(api):
    with api.database.read() as connection:
        revision = connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}"))
    assert (KEPT / f"{revision}.sqlite").exists(), "run python -m tests.store.keeping"
