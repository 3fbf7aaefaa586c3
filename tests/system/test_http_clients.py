"""Real clients, and every way of framing a body, against `doe serve`."""

import gzip
import http.client
import json
import os
import re
import shutil
import socket
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest
import yaml

from tests.support.api import Api, answer
from tests.support.embedded import embedded_server
from tests.support.manual import shell
from tests.support.server import Server, free_port, loopback_client, wait_for

ROOT = Path(__file__).parents[2]
UPGRADES = {
    "none": {},
    "h2c": {
        "Connection": "Upgrade, HTTP2-Settings",
        "Upgrade": "h2c",
        "HTTP2-Settings": "AAMAAABk",
    },
    "websocket": {"Connection": "Upgrade", "Upgrade": "websocket"},
    "others": {"Connection": "keep-alive, upgrade", "Upgrade": "TLS/1.2, other/1"},
}


@pytest.fixture(scope="module", params=["1", pytest.param("2", marks=pytest.mark.slow)])
def server(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clients")
    server = Server(f"sqlite:///{folder}/doe.db", folder, "--workers", request.param)
    try:
        yield server.start()
    finally:
        server.kill()


@pytest.fixture(scope="module")
def served(server):
    with server.client() as client:
        yield Api(client)


class Wire:
    """One connection, on which a test decides where the bytes are split."""

    def __init__(self, url):
        self.socket = socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), 60)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.file = self.socket.makefile("rb")
        self.send = self.socket.sendall

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.file.close()
        self.socket.close()

    def read_head(self):
        return int(self.file.readline().split()[1]), http.client.parse_headers(self.file)

    def read_answer(self):
        status, headers = self.read_head()
        if status == 100:
            return self.read_answer()
        return status, json.loads(self.file.read(int(headers["content-length"])))


def post(path, content, headers, *, is_chunked=False):
    """The head and the body of a request."""
    if is_chunked:
        chunks = [*filter(None, (content[:9], content[9:])), b""]
        body = b"".join(b"%x\r\n%s\r\n" % (len(chunk), chunk) for chunk in chunks)
        framing = {"Transfer-Encoding": "chunked"}
    else:
        body, framing = content, {"Content-Length": len(content)}
    fields = {"Host": "localhost", "Content-Type": "application/json"} | framing | headers
    lines = [f"POST {path} HTTP/1.1", *(f"{name}: {value}" for name, value in fields.items())]
    return "\r\n".join([*lines, "", ""]).encode(), body


def result_of(run):
    return json.dumps({"results": [{"run_id": run["id"], "outputs": {"y": 7}}]}).encode()


def stored(experiment):
    return [run["outputs"] for run in experiment.runs()]


@pytest.mark.parametrize("delivery", ["whole", "byte by byte", "head first", "pipelined"])
def test_every_framing_keeps_its_body_on_one_connection(server, served, delivery):
    framings = list(product(UPGRADES.values(), [False, True], [{}, {"Expect": "100-continue"}]))
    experiment = served.create_fixed(len(framings))
    runs = experiment.next(count=len(framings))["runs"]
    requests = [
        post(f"{experiment.path}/next", result_of(run), upgrade | expect, is_chunked=is_chunked)
        for run, (upgrade, is_chunked, expect) in zip(runs, framings, strict=True)
    ]
    with Wire(server.url) as wire:
        if delivery == "pipelined":
            wire.send(b"".join(head + body for head, body in requests))
        for head, body in requests:
            if delivery == "whole":
                wire.send(head + body)
            elif delivery == "byte by byte":
                for byte in head + body:
                    wire.send(bytes([byte]))
            elif delivery == "head first":
                wire.send(head)
                if b"Expect" in head:
                    assert wire.read_head()[0] == 100
                else:
                    # By the time that this is answered, the server has had the head alone.
                    answer(served.http.get("/healthz"))
                wire.send(body)
            assert wire.read_answer()[0] == 200
    assert stored(experiment) == [{"y": 7}] * len(framings)
    assert [line for line in server.logged() if line["level"] != "info"] == []


@pytest.mark.parametrize("is_chunked", [False, True])
def test_an_empty_body_with_an_upgrade_is_empty(server, served, is_chunked):
    path = f"{served.create_fixed(1).path}/next"
    with Wire(server.url) as wire:
        wire.send(b"".join(post(path, b"", UPGRADES["h2c"], is_chunked=is_chunked)))
        assert wire.read_answer()[1]["status"] == "ready"


def test_a_connection_outlasts_a_refusal_that_came_before_the_body(server, served):
    experiment = served.create_fixed(1)
    request = post(f"{experiment.path}/next", result_of(experiment.lease()), UPGRADES["h2c"])
    with Wire(server.url) as wire:
        head, body = post("/nowhere", b'{"count": 1000}', UPGRADES["h2c"])
        wire.send(head)
        assert wire.read_answer()[0] == 404
        wire.send(body + b"".join(request))
        assert wire.read_answer()[0] == 200
    assert stored(experiment) == [{"y": 7}]


def test_a_long_poll_with_an_upgrade_leases_nothing_once_its_client_has_gone(server, served):
    experiment = served.create_fixed(2)
    done, held = experiment.next(count=2)["runs"]
    body = json.dumps(json.loads(result_of(done)) | {"wait_seconds": 50}).encode()
    with Wire(server.url) as wire:
        headers = UPGRADES["h2c"] | {"X-Request-ID": experiment.created["id"]}
        head, body = post(f"{experiment.path}/next", body, headers | {"Expect": "100-continue"})
        wire.send(head)
        assert wire.read_head()[0] == 100
        wire.send(body)
        wait_for(lambda: {"y": 7} in stored(experiment))
    answer(served.http.get("/healthz"))
    experiment.post(f"/runs/{held['id']}/release", {"lease": held["lease"]})
    wait_for(lambda: f'"request_id": "{experiment.created["id"]}"' in server.log.read_text())
    assert experiment.lease()["id"] == held["id"]


def test_head_sends_no_body_and_a_whole_url_may_be_the_target(server):
    with Wire(server.url) as wire:
        wire.send(b"HEAD /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        wire.send(b"GET http://localhost/healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        (status, head), (next_status, get) = wire.read_head(), wire.read_head()
    assert (status, next_status) == (200, 200)
    assert head["content-length"] == get["content-length"] != "0"


@pytest.mark.parametrize("is_chunked", [False, True])
def test_a_body_that_httptools_drops_is_an_error_with_its_cause(sqlite_url, is_chunked):
    with embedded_server(sqlite_url, http="httptools") as url, loopback_client(url) as client:
        experiment = Api(client).create_fixed(2)
        content, path = result_of(experiment.lease()), f"{experiment.path}/next"
        with Wire(url) as wire:
            wire.send(b"".join(post(path, content, UPGRADES["h2c"], is_chunked=is_chunked)))
            status, problem = wire.read_answer()
        assert (status, "--http h11" in problem["detail"]) == (400, True)
        assert [run["status"] for run in experiment.runs()] == ["leased", "pending"]


@pytest.mark.parametrize(
    "headers",
    ["", "-H 'Transfer-Encoding: chunked' -H 'Expect: 100-continue'"],
    ids=["plain", "chunked"],
)
def test_curl_that_offers_http2_stores_its_result(server, served, tmp_path, headers):
    experiment = served.create_fixed(1)
    (tmp_path / "body.gz").write_bytes(gzip.compress(result_of(experiment.lease())))
    shell(
        f"curl -sS --fail --http2 {headers} -H 'Content-Type: application/json' "
        f"-H 'Content-Encoding: gzip' --data-binary @body.gz {server.url}{experiment.path}/next",
        tmp_path,
    )
    assert stored(experiment) == [{"y": 7}]


@pytest.mark.slow
def test_the_java_example_stores_every_result(server, served):
    if not shutil.which("java") and not os.environ.get("DOE_TEST_SLOW"):
        pytest.skip("no java on PATH: install a JDK to test with Java's HttpClient")
    command = re.search(r"`(java .*?)`", (ROOT / "examples/README.md").read_text())[1]
    printed = dict(re.findall("(.*): (.*)", shell(command, ROOT, DOE_URL=server.url)))
    runs = answer(served.http.get(f"/v1/experiments/{printed['experiment']}/runs"))["items"]
    traffic = [run["inputs"]["traffic"] for run in runs]
    assert len(runs) == 20
    assert [run["outputs"] for run in runs] == [{"wait": x / (1 - x)} for x in traffic]
    assert float(printed["wait at 0.7"]) == pytest.approx(0.7 / 0.3, rel=0.01)


def test_the_health_check_of_the_image_ignores_http_proxy(server):
    in_image = json.loads(re.search(r"^ +CMD (.*)", (ROOT / "Dockerfile").read_text(), re.M)[1])
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert services["service"]["healthcheck"]["test"] == ["CMD", *in_image]

    def passes(port):
        environment = {"DOE_PORT": str(port), "http_proxy": f"http://127.0.0.1:{free_port()}"}
        command = [sys.executable, *in_image[1:]]
        return subprocess.run(command, env=environment, check=False).returncode == 0

    assert passes(server.port)
    assert not passes(free_port())
