"""Observations, points and validation runs as tables."""

import re

import pytest

from doeservice.experiments import keys
from doeservice.files.writing import XLSX_TYPE
from tests.support.api import answer
from tests.support.files import as_csv, rows_of, workbook

TABLE = b"x,y\n0.5,1.5\n"


def send(owner, route, content, status, content_type="text/csv", headers=None, **query):
    headers = {"Content-Type": content_type, **(headers or {})}
    response = owner.http.post(owner.path + route, content=content, headers=headers, params=query)
    return answer(response, status)


def test_a_table_is_taken_under_the_types_that_clients_give_it(api):
    experiment = api.create_manual()
    types = ["", "text/plain", "text/csv; charset=utf-8", "application/vnd.ms-excel", XLSX_TYPE]
    types += ["application/octet-stream", "application/x-www-form-urlencoded"]
    for content_type in types:
        send(experiment, "/observations", TABLE, 201, content_type)
    book = workbook([["x", "y"], [0.5, 1.5]])
    answer(api.http.post(f"{experiment.path}/observations", files={"file": ("a.xlsx", book)}), 201)
    assert [run["outputs"] for run in experiment.runs()] == [{"y": 1.5}] * 8

    form = "application/x-www-form-urlencoded"
    assert "--data-binary" in send(experiment, "/observations", b"x,y1,2", 415, form)["detail"]
    assert (
        "application/json" in send(experiment, "/observations", b'{"a":\n1}', 415, form)["detail"]
    )
    send(experiment, "/observations", TABLE, 415, "image/png")


def test_a_table_that_may_have_been_sent_before_gets_a_warning(api):
    experiment = api.create_manual()
    assert send(experiment, "/observations", TABLE + b"0.5,1.5", 201)["warnings"] == []
    assert send(experiment, "/observations", "x,y\n0.5,2\n1,1.5", 201)["warnings"] == []
    [warning] = send(experiment, "/observations", TABLE + b"0.5,3", 201)["warnings"]
    assert "Added 1 row with the same inputs and outputs" in warning


def test_rows_that_lack_outputs_are_reported_and_keep_the_others(api):
    experiment = api.create_manual(responses=[{"name": "y"}, {"name": "z"}])
    rows = [["X", "y", "z", "seed", "who"], [0, 0, 1, 5, "a"], [0.5, 1, "NA", 0, "b"]]
    rows += [[0.7, "", "", 7, "c"], [1, 2, 4, 8, "d"], [0.25, 0.5, 1.75, 9, "e"]]
    added = send(experiment, "/observations", as_csv(rows), 201)
    assert (added["ignored_columns"], added["rows_without_result"]) == (["who"], [4])
    assert "seed of row 3" in added["warnings"][0]
    assert [run["seed"] for run in experiment.runs()] == [5, None, 8, 9]
    assert [each["responses"]["z"]["count"] for each in experiment.get("/scenarios")["items"]] == [
        1,
        0,
        1,
        1,
    ]
    model = experiment.fit(kind="polynomial", terms="linear", response="z")
    assert model.predict([{"x": 0.5}])[0]["mean"] == pytest.approx(2.5)

    copy = answer(api.http.post("/v1/imports", json=experiment.get("/export")), 201)
    runs = answer(api.http.get(f"/v1/experiments/{copy['id']}/runs"))["items"]
    assert runs[1]["outputs"] == {"y": 1}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2.5,30,1", "Row 3, column 'n'.*whole numbers"),
        (",30,1", "Row 3, column 'n' has no value"),
        ("2,31,1", "Row 3, column 'days' is not 30"),
        ("2,30,0.5", "Row 3, column 'y'.*0 or 1"),
    ],
)
def test_a_value_that_the_study_refuses_is_placed_by_row_and_column(api, row, message):
    experiment = api.create_manual(
        factors=[{"name": "n", "type": "integer", "low": 1, "high": 5}],
        responses=[{"name": "y", "estimate": "proportion"}],
        constants={"days": 30},
    )
    problem = send(experiment, "/observations", f"n,days,y\n1,30,1\n{row}", 422)
    assert re.match(message, problem["detail"])
    assert experiment.runs() == []


def test_the_options_are_part_of_an_idempotent_request(api):
    experiment, key = api.create_manual(), {"Idempotency-Key": "k"}
    table = "Load;y\n1;1,234".encode("cp500")
    options = {"rename": "Load=x", "encoding": "cp500", "separator": ";", "headers": key}
    first = send(experiment, "/observations", table, 201, decimal=",", **options)
    assert send(experiment, "/observations", table, 201, decimal=",", **options) == first
    assert "Key" in send(experiment, "/observations", table, 422, decimal=".", **options)["detail"]
    assert [run["outputs"] for run in experiment.runs()] == [{"y": 1.234}]


def test_a_metamodel_takes_and_gives_tables(api):
    experiment = api.create_manual(
        factors=[{"name": "mean", "low": 0, "high": 1}], responses=[{"name": "y"}, {"name": "z"}]
    )
    experiment.observe(({"mean": x}, {"y": 2 * x + x**2 / 9, "z": 0}) for x in (0, 0.3, 0.6, 1))
    model = experiment.fit(kind="polynomial", terms="linear", response="y")
    expected = model.predict([{"mean": 0.25}, {"mean": 2}], confidence=0.8)

    points = "label;Mean\na;0,25\nb;2"
    as_json = send(model, "/predictions", points, 200, confidence=0.8)
    assert (as_json["predictions"], as_json["warnings"][0]) == (
        expected,
        "Ignored the columns 'label'.",
    )
    body = {"points": [{"mean": 0.25}, {"mean": 2}], "confidence": 0.8}
    file = api.http.post(f"{model.path}/predictions", json=body, headers={"Accept": XLSX_TYPE})
    assert rows_of(file.content) == [
        ["mean", "doe_mean", "std_error", "ci_low", "ci_high", "extrapolated"],
        *([x, *each.values()] for x, each in zip((0.25, 2), expected, strict=True)),
    ]

    new = [{"inputs": {"mean": x}, "outputs": {"y": 1.0, "z": 0}} for x in (0.4, 0.5)]
    by_json = model.post("/validation", {"observations": new, "tolerance": 2})
    by_table = send(model, "/validation", "mean,y\n0.4,1\n0.5,1\n0.7,NA", 200, tolerance=2)
    assert "row 4" in by_table["warnings"].pop(0)
    assert by_table == by_json


def test_tables_need_the_same_roles_and_keep_to_the_limits(start_api, tmp_path):
    api = start_api(f"sqlite:///{tmp_path}/doe.db", auth="keys", max_runs=2, max_body_bytes=500)
    admin, reader = (
        {"Authorization": f"Bearer {keys.create(api.database, 'w', role)[1]}"}
        for role in ("admin", "read")
    )
    api.http.headers.update(admin)
    experiment = api.create_manual()
    for route in ("/observations", "/results"):
        send(experiment, route, TABLE, 403, headers=reader)
    answer(api.http.get(f"{experiment.path}/runs?status=pending&count=2", headers=reader), 403)
    send(experiment, "/observations", TABLE * 50, 413)
    assert "MAX_RUNS" in send(experiment, "/observations", TABLE + b"1,1\n0,0", 422)["detail"]


def test_a_read_key_has_no_runs_planned(start_api, tmp_path):
    api = start_api(f"sqlite:///{tmp_path}/doe.db", auth="keys")
    admin, worker, reader = (
        {"Authorization": f"Bearer {keys.create(api.database, 'w', role)[1]}"}
        for role in ("admin", "worker", "read")
    )
    api.http.headers.update(admin)
    experiment = api.create(design={"method": "sequential_kriging", "max_scenarios": 12})
    sheet, before = f"{experiment.path}/runs?status=pending", experiment.get()["progress"]
    while before["pending"]:
        [run] = experiment.post("/next")["runs"]
        experiment.post("/results", {"results": [{"run_id": run["id"], "outputs": {"y": 1}}]})
        before = experiment.get()["progress"]

    assert answer(api.http.get(sheet, headers=reader), 200)["items"] == []
    assert experiment.get()["progress"] == before
    assert answer(api.http.get(sheet, headers=worker), 200)["items"]
