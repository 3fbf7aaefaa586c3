"""What an operator sees of a running server: its logs, its metrics, and how it stops."""

import resource
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx2
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.api import Api, answer
from tests.support.databases import scratch_database
from tests.support.server import Server, wait_for


@contextmanager
def serving(folder, *flags):
    with scratch_database("sqlite", folder) as url:
        server = Server(url, folder, *flags)
        try:
            yield server.start()
        finally:
            server.kill()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("operating")) as server:
        yield server


@pytest.fixture
def http(server):
    with server.client() as http:
        yield http


def logged_request(server, id):
    [entry] = wait_for(lambda: [each for each in server.logged() if each.get("request_id") == id])
    return entry


def metric(server, name, **labels):
    with server.client() as http:
        families = text_string_to_metric_families(http.get("/metrics").text)
    return sum(
        sample.value
        for family in families
        for sample in family.samples
        if (sample.name, sample.labels) == (name, labels)
    )


def test_each_request_is_one_line_of_json_with_its_id(server, http):
    refused = http.get("/v1/experiments/line%0Abreak", headers={"Authorization": "Bearer hush"})
    entry = logged_request(server, refused.headers["x-request-id"])
    assert (entry["path"], entry["status"]) == ("/v1/experiments/line\nbreak", 404)
    assert "hush" not in server.log.read_text()

    given = http.get("/v1/experiments", headers={"X-Request-ID": "from-the-proxy"})
    assert given.headers["x-request-id"] == "from-the-proxy"
    assert logged_request(server, "from-the-proxy")["workspace"] == "default"
    unsafe = http.get("/v1/experiments", headers={"X-Request-ID": '"}{'})
    assert logged_request(server, unsafe.headers["x-request-id"])["request_id"].isalnum()


def check_metrics(server):
    """Each request has a connection of its own, so that they spread over the processes."""

    def counts():
        return [
            metric(server, "doe_runs_leased_total"),
            metric(server, "doe_results_total"),
            metric(server, "doe_requests_total", operation="report_result", status="200"),
            metric(server, "doe_request_seconds_count", operation="report_result"),
        ]

    expected = [count + 24 for count in counts()]
    with server.client(headers={"Connection": "close"}) as http, ThreadPoolExecutor(8) as threads:
        experiment = Api(http).create_fixed(24)
        list(
            threads.map(
                lambda _: experiment.report(experiment.lease(), outputs={"y": 1}), range(24)
            )
        )
        assert experiment.created["id"] not in http.get("/metrics").text
    wait_for(lambda: counts() == expected)


def test_metrics_count_the_work(server):
    check_metrics(server)


@pytest.mark.slow
def test_metrics_add_up_over_processes(tmp_path):
    with serving(tmp_path, "--workers", "2") as server:
        wait_for(lambda: server.log.read_text().count("startup complete") == 2)
        check_metrics(server)


def test_a_long_poll_whose_client_hung_up_leases_nothing(server, http):
    experiment = Api(http).create_fixed(1)
    run = experiment.lease()
    with pytest.raises(httpx2.ReadTimeout):
        experiment.post("/next", {"wait_seconds": 60}, timeout=0.3, headers={"X-Request-ID": "up"})
    experiment.post(f"/runs/{run['id']}/release", {"lease": run["lease"]})
    logged_request(server, "up")
    assert experiment.lease()["lease"] == 2


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux can limit another process")
def test_a_commit_that_the_disk_refuses_is_not_acknowledged(server, http):
    experiment = Api(http).create_fixed(1)
    run = experiment.lease()
    _, most = usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    # The log may still grow, but it is far smaller than the database's journal.
    log_room = server.log.stat().st_size + 2_000
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (log_room, most))
    try:
        for _ in range(2):
            experiment.report(run, 503, outputs={"y": 1})
        assert experiment.runs()[0]["outputs"] is None
    finally:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, usual)
    assert experiment.report(run, outputs={"y": 2})["status"] == "completed"
    answer(http.get("/readyz"))
