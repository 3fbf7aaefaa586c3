"""The manual's nginx configuration, on loopback."""

import os
import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import httpx2
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.browser import CHROMIUM, NO_CHROMIUM, launch
from tests.support.api import ONE_FACTOR, answer
from tests.support.server import Server, free_port, loopback_client, wait_for

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(NGINX is None, reason="no nginx on PATH: install it to test the recipe"),
]

MANUAL = Path(__file__).parents[2] / "docs" / "operating.md"
CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; events {}
http {
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    server {
        listen 127.0.0.1:PROXY_PORT;
        RECIPE
        location /bare/ { proxy_pass http://127.0.0.1:8000/; }
    }
}
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proxied")
    server = Server(f"sqlite:///{folder}/doe.db", folder, DOE_ALLOWED_HOSTS="lab.example")
    try:
        yield server.start()
    finally:
        server.kill()


@pytest.fixture(scope="module")
def proxy(server, tmp_path_factory):
    """A client of nginx, which has the manual's location and a bare one."""
    folder, port = tmp_path_factory.mktemp("nginx"), free_port()
    recipe = re.search(r"```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    text = CONFIGURATION.replace("RECIPE", recipe).replace(":8000", f":{server.port}")
    (folder / "nginx.conf").write_text(text.replace("PROXY_PORT", str(port)))

    def is_ready():
        with suppress(httpx2.TransportError):
            return http.get("/doe/readyz").is_success

    nginx = subprocess.Popen([NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"])
    try:
        with loopback_client(f"http://127.0.0.1:{port}") as http:
            wait_for(is_ready)
            yield http
    finally:
        nginx.terminate()
        nginx.wait()


def test_a_proxy_that_adds_no_header_is_noticed(server, proxy):
    answer(proxy.get("/bare/v1/experiments"))
    assert server.log.read_text().count("anyone who reaches the proxy") == 1


def test_the_recipe_passes_on_the_host_the_prefix_and_a_large_body(proxy):
    headers = {"Host": "lab.example:8080", "Origin": "http://lab.example:8080"}
    headers["Content-Type"] = "application/json"
    large = b'{"factors": [{"name": "x", "low": 0, "high": 1}]}'.ljust(3 * 2**20)
    answer(proxy.post("/doe/v1/experiments", content=large, headers=headers), 201)
    assert answer(proxy.get("/doe/openapi.json"))["servers"] == [{"url": "/doe"}]


@pytest.mark.skipif(CHROMIUM is None, reason=NO_CHROMIUM)
@pytest.mark.parametrize("prefix", ["/doe", "/bare"])
def test_the_dashboard_and_the_docs_work_under_a_prefix(proxy, prefix):
    study = {"name": f"under {prefix}", "factors": ONE_FACTOR}
    answer(proxy.post(f"{prefix}/v1/experiments", json=study), 201)
    with sync_playwright() as playwright:
        page = launch(playwright).new_page(base_url=str(proxy.base_url))
        refused = []
        page.on("response", lambda got: got.status >= 400 and refused.append(got.url))
        page.goto(prefix)
        expect(page.get_by_text(study["name"])).to_be_visible(timeout=30_000)

        page.get_by_role("link", name="API", exact=True).click()
        page.get_by_text("/healthz", exact=True).click()
        page.get_by_role("button", name="Try it out").click()
        with page.expect_response("**/healthz") as health:
            page.get_by_role("button", name="Execute").click()
        assert health.value.url == str(proxy.base_url.join(f"{prefix}/healthz"))
        assert refused == []
