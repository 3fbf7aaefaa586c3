import json

import pytest

from tests.support.api import ONE_FACTOR, answer

JSON = {"Content-Type": "application/json"}


def factor(**fields):
    return {"factors": [{"name": "x", "low": 0, "high": 1} | fields]}


@pytest.mark.parametrize(
    ("body", "pointer", "cause"),
    [
        (factor(low=1), "/factors/0/low", "low below high"),
        (factor(low=float("nan")), "/factors/0/low", "NaN"),
        (factor(high=float("inf")), "/factors/0/high", "infinity"),
        (factor(low=False), "/factors/0/low", "number"),
        (factor(low="0"), "/factors/0/low", "number"),
        (factor(scale="log"), "/factors/0/low", "above 0"),
        (factor(name=""), "/factors/0/name", "at least 1 character"),
        (factor(hihg=2), "/factors/0/hihg", "no such field"),
        ({"factors": [{"name": "x", "levels": [1, float("nan")]}]}, "/factors/0/levels/1", "NaN"),
        ({"factors": ONE_FACTOR * 2}, "/factors/1/name", "'x' is used twice"),
        (factor() | {"responses": [{"name": "w"}] * 2}, "/responses/1/name", "'w' is used twice"),
        (factor() | {"design": {"method": "guess"}}, "/design/method", "'latin_hypercube'"),
        (factor() | {"design": {}}, "/design/method", "required"),
        (factor() | {"design": {"method": "manual", "a/b": 1}}, "/design/a~1b", "no such field"),
        (factor() | {"replication": {"count": 0}}, "/replication/count", "greater than or equal"),
        ({}, "/factors", "required"),
    ],
)
def test_a_bad_experiment_is_refused_with_its_cause(api, body, pointer, cause):
    before = api.contents()
    problem = answer(api.http.post("/v1/experiments", content=json.dumps(body), headers=JSON), 422)
    assert cause in problem["detail"]
    assert [error["pointer"] for error in problem["errors"]] == [pointer]
    assert api.contents() == before


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"outputs": {"a": NaN, "b": 1}}', "report an `error`"),
        ('{"outputs": {"a": 1e999, "b": 1}}', "infinity"),
        ('{"outputs": {"a": true, "b": 1}}', "number"),
        ('{"outputs": {"a": null, "b": 1}}', "number"),
        ('{"outputs": {"a": 1}}', "add 'b'"),
        ('{"outputs": {"a": 1, "b": 1, "c": 1}}', "no output 'c'"),
        ('{"outputs": {"a": 1, "b": 1}, "error": "no"}', "exactly one"),
        ('{"error": "\\ud800"}', "not valid JSON"),
        ('{"outputs": ', "not valid JSON"),
        ("{}", "exactly one"),
        ("[1]", "JSON object"),
        ("", "needs a JSON body"),
    ],
)
def test_a_bad_result_is_refused_with_its_cause(api, body, cause):
    experiment = api.create_fixed(1, responses=[{"name": "a"}, {"name": "b"}])
    path = f"{experiment.path}/runs/{experiment.lease()['id']}/result"
    before = api.contents()
    assert cause in answer(api.http.put(path, content=body, headers=JSON), 422)["detail"]
    assert api.contents() == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_as_windows_saves_it_is_read(api, encoding):
    body = json.dumps(factor(name="débit"), ensure_ascii=False).encode(encoding)
    created = answer(api.http.post("/v1/experiments", content=body, headers=JSON), 201)
    assert created["factors"][0]["name"] == "débit"


def test_a_forgotten_content_type_is_explained(api):
    problem = answer(api.http.post("/v1/experiments", data={"factors": "x"}), 415)
    assert "Content-Type: application/json" in problem["detail"]


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/v1/experiments/nothing", 404),
        ("GET", "/v1/experiments/%00", 404),
        ("GET", "/v1/metamodels/%00/diagnostics", 404),
        ("GET", "/v2", 404),
        ("PUT", "/v1/experiments", 405),
        ("GET", "/v1/experiments?limit=0", 422),
    ],
)
def test_every_other_error_is_a_problem_too(api, method, path, status):
    assert answer(api.http.request(method, path), status)["detail"]


@pytest.mark.parametrize("name", ["stauts", "Status", "statuses"])
def test_a_misspelt_query_parameter_is_named(api, name):
    path = f"{api.create_fixed(2).path}/runs"
    [fault] = answer(api.http.get(path, params={name: "pending"}), 422)["errors"]
    assert (fault["parameter"], "write 'status'" in fault["detail"]) == (name, True)
    assert answer(api.http.get(path, params={"_": 1})) == answer(api.http.get(path))


def test_a_table_is_not_read_without_its_misspelt_option(api):
    experiment = api.create(factors=ONE_FACTOR, design={"method": "manual"})
    table = {"content": "x,y\n0.5,1\n", "headers": {"Content-Type": "text/csv"}}
    refusal = api.http.post(f"{experiment.path}/observations?seperator=semicolon", **table)
    assert "write 'separator'" in answer(refusal, 422)["detail"]
    assert experiment.get("/runs")["items"] == []
