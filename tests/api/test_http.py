"""What clients, probes and proxies expect of any HTTP service."""

import gzip
import json
import re
from urllib.parse import urljoin

import pytest

from doeservice.experiments import keys
from tests.support.api import ONE_FACTOR, answer

JSON = {"Content-Type": "application/json"}
STUDY = json.dumps({"factors": ONE_FACTOR}).encode()


def create(api, content, encoding):
    headers = JSON | {"Content-Encoding": encoding}
    return api.http.post("/v1/experiments", content=content, headers=headers)


@pytest.mark.slow
def test_head_answers_as_get_does(sqlite_api):
    path = sqlite_api.create_fixed(3).path
    pages = ["/", "/docs", "/openapi.json", "/static-offline-docs/favicon.png", "/readyz"]
    for url in [*pages, path, f"{path}/runs?format=csv", f"{path}/next", "/v1/experiments/none"]:
        head, get = sqlite_api.http.head(url), sqlite_api.http.get(url)
        assert head.status_code == get.status_code
        for name in ("content-type", "content-length"):
            assert head.headers[name] == get.headers[name]


def test_allow_lists_every_method_of_a_path(sqlite_api):
    documented = sqlite_api.http.app.openapi()["paths"]
    others = {"/docs": ["get"], "/static-offline-docs/favicon.png": ["get"]}
    for path, operations in (documented | others).items():
        refusal = sqlite_api.http.options(path.format(id="a", run_id="b"))
        methods = {*map(str.upper, operations), *(["HEAD"] if "get" in operations else [])}
        assert refusal.headers["allow"] == ", ".join(sorted(methods))
        assert refusal.headers["allow"] in answer(refusal, 405)["detail"]


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (gzip.compress(STUDY), "gzip"),
        (gzip.compress(STUDY[:9]) + gzip.compress(STUDY[9:]), "identity, X-GZIP"),
        (STUDY, "identity"),
        (STUDY, "UTF-8"),
    ],
    ids=["gzip", "two members", "identity", "character set"],
)
def test_a_body_is_read_in_its_encoding(sqlite_api, content, encoding):
    assert answer(create(sqlite_api, content, encoding), 201)["factors"][0]["name"] == "x"


def test_a_table_may_be_compressed(sqlite_api):
    experiment = sqlite_api.create_manual()
    headers = {"Content-Type": "text/csv", "Content-Encoding": "gzip"}
    experiment.post("/observations", None, 201, content=gzip.compress(b"x,y\n1,2"), headers=headers)
    assert experiment.runs()[0]["outputs"] == {"y": 2}


@pytest.mark.parametrize(
    "content",
    [STUDY, gzip.compress(STUDY)[:-4], gzip.compress(STUDY)[:10] + b"\xff" * 20],
    ids=["not compressed", "cut short", "damaged"],
)
def test_bad_gzip_is_refused(sqlite_api, content):
    assert "not valid gzip" in answer(create(sqlite_api, content, "gzip"), 400)["detail"]


@pytest.mark.parametrize("encoding", ["br", "zstd", "gzip, gzip", "unheard-of"])
def test_an_unknown_encoding_is_refused(sqlite_api, encoding):
    refusal = create(sqlite_api, STUDY, encoding)
    assert encoding in answer(refusal, 415)["detail"]
    assert refusal.headers["accept-encoding"] == "gzip"


def test_the_size_limit_holds_after_decompression(start_api, sqlite_url):
    api = start_api(sqlite_url, max_body_bytes=1000)
    answer(create(api, gzip.compress(STUDY.ljust(1000)), "gzip"), 201)
    refusal = answer(create(api, gzip.compress(STUDY.ljust(1001)), "gzip"), 413)
    assert "DOE_MAX_BODY_BYTES" in refusal["detail"]


@pytest.mark.parametrize("content", [b"", b"{}"])
def test_a_body_shorter_than_announced_is_refused(sqlite_api, content):
    experiment, headers = sqlite_api.create_fixed(1), JSON | {"Content-Length": "90"}
    refusal = experiment.post("/next", None, 400, content=content, headers=headers)
    assert "did not reach the service" in refusal["detail"]


def test_an_empty_array_serves_as_an_empty_object(sqlite_api):
    as_in_r = sqlite_api.create_fixed(2, replication=[], constants=[], constraints=[])
    plain = sqlite_api.create_fixed(2, replication={}, constants={})
    for field in ("replication", "constants", "constraints"):
        assert as_in_r.created[field] == plain.created[field]
    assert as_in_r.post("/next", [])["status"] == "ready"
    assert "JSON object" in as_in_r.post("/next", [1], 422)["detail"]
    assert as_in_r.post("/next", {"count": []}, 422)["errors"][0]["pointer"] == "/count"


def test_a_proportion_takes_true_and_false_and_answers_with_numbers(sqlite_api):
    responses = [{"name": "loss", "output": "y", "estimate": "proportion"}]
    experiment = sqlite_api.create_fixed(1, responses=responses, replication={"count": 2})
    first, second = experiment.next(count=2)["runs"]
    for same in (True, True, 1):
        experiment.report(first, outputs={"y": same})
    experiment.report(first, 409, outputs={"y": False})
    experiment.next(results=[{"run_id": second["id"], "outputs": {"y": False}}])
    experiment.observe([({"x": 0.25}, {"y": True})])
    assert [repr(run["outputs"]["y"]) for run in experiment.runs()] == ["1.0", "0.0", "1.0"]
    assert not re.search(r'"y": ?(true|false)', str(sqlite_api.contents()))


def test_a_validation_reads_true_and_false_as_numbers(sqlite_api):
    experiment = sqlite_api.create_manual(responses=[{"name": "y", "estimate": "proportion"}])
    pairs = [({"x": x / 5}, {"y": run <= x}) for x in range(6) for run in range(8)]
    experiment.observe(pairs)
    model = experiment.fit(kind="polynomial")

    def validate(kind):
        given = [{"inputs": {"x": x["x"] * 0.9}, "outputs": {"y": kind(y["y"])}} for x, y in pairs]
        return model.post("/validation", {"observations": given})

    assert validate(bool) == validate(float)


@pytest.mark.parametrize("response", [{}, {"above": 0.5}, {"estimate": "quantile"}])
def test_no_other_output_takes_a_boolean(sqlite_api, response):
    responses = [{"name": "lost", "estimate": "proportion"}, {"name": "y"} | response]
    experiment = sqlite_api.create_fixed(1, responses=responses, replication={"count": 20})
    outputs = {"lost": True, "y": True}
    [fault] = experiment.report(experiment.lease(), 422, outputs=outputs)["errors"]
    assert (fault["pointer"], "proportion" in fault["detail"]) == ("/outputs/y", True)
    observations = [{"inputs": {"x": 0}, "outputs": outputs}]
    [fault] = experiment.post("/observations", {"observations": observations}, 422)["errors"]
    assert fault["pointer"] == "/observations/0/outputs/y"


def test_probes_answer_to_any_host_name(start_api, sqlite_url):
    http = start_api(sqlite_url, allowed_hosts="lab.example").http
    for path, status in {"/healthz": 200, "/readyz": 200, "/v1/experiments": 403}.items():
        answer(http.get(path, headers={"Host": "10.1.2.3:8000"}), status)


@pytest.mark.parametrize(
    ("headers", "has_key", "warnings"),
    [
        ({"X-Forwarded-For": "192.0.2.1"}, False, 1),
        ({"Forwarded": "for=192.0.2.1"}, False, 1),
        ({"Host": "lab.example"}, False, 1),
        ({"X-Forwarded-For": "192.0.2.1"}, True, 0),
        ({}, False, 0),
    ],
)
def test_forwarded_requests_without_keys_give_one_warning(
    start_api, sqlite_url, caplog, headers, has_key, warnings
):
    api = start_api(sqlite_url, allowed_hosts="lab.example")
    if has_key:
        secret = keys.create(api.database, "default", "read")[1]
        headers = headers | {"Authorization": f"Bearer {secret}"}
    for _ in range(3):
        answer(api.http.get("/v1/experiments", headers=headers))
    assert caplog.text.count("anyone who reaches the proxy") == warnings


def test_the_docs_stay_under_a_prefix_that_nobody_has_named(sqlite_api):
    prefix = "http://lab.example/tools/doe/"
    page = sqlite_api.http.get("/docs").text
    links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", page)
    addresses = [urljoin(f"{prefix}docs", link) for link in links]
    assert len(addresses) == 4
    assert all(address.startswith(prefix) for address in addresses)
    [document] = [address for address in addresses if address.endswith(".json")]
    [server] = answer(sqlite_api.http.get(document.removeprefix(prefix)))["servers"]
    assert urljoin(document, server["url"]) == prefix


@pytest.mark.parametrize(
    ("given", "prefix"),
    [("/tools/doe/", "/tools/doe"), ("/v1", "/v1"), ("/", ""), ("//other.example", "")],
)
def test_a_forwarded_prefix_shows_in_the_addresses_of_answers(sqlite_api, given, prefix):
    http, headers = sqlite_api.http, {"X-Forwarded-Prefix": given}
    servers = answer(http.get("/openapi.json", headers=headers)).get("servers")
    assert servers == ([{"url": prefix}] if prefix else None)
    assert http.get("/static-offline-docs/favicon.png", headers=headers).status_code == 200

    experiment = sqlite_api.create_manual()
    experiment.observe([({"x": x / 4}, {"y": x**3}) for x in range(5)])
    fit = http.post(f"{experiment.path}/metamodels", json={"kind": "polynomial"}, headers=headers)
    assert fit.headers["location"] == f"{prefix}/v1/metamodels/{answer(fit, 201)['id']}"
