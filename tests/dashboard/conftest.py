import os
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.browser import CHROMIUM, NO_CHROMIUM, go, launch
from tests.support.api import Api
from tests.support.server import Server

# The browser logs every answer of 4xx, which some tests ask for.
_REFUSED = "Failed to load resource: the server responded with a status of 4"
_REPORT_VIOLATIONS = """document.addEventListener("securitypolicyviolation",
    (event) => console.error(`refused by the policy: ${event.violatedDirective}`))"""


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: while Playwright runs, no other test could call `asyncio.run`."""
    if CHROMIUM is None:
        (pytest.fail if os.environ.get("DOE_TEST_BROWSER") else pytest.skip)(NO_CHROMIUM)
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture(scope="session")
def served_url(tmp_path_factory):
    """Of the server's database."""
    return f"sqlite:///{tmp_path_factory.mktemp('dashboard') / 'doe.db'}"


@pytest.fixture(scope="session")
def server(served_url, tmp_path_factory):
    server = Server(served_url, tmp_path_factory.mktemp("server"))
    try:
        yield server.start()
    finally:
        server.kill()


@pytest.fixture(scope="session")
def served(server):
    with server.client() as http:
        yield Api(http)


@pytest.fixture(scope="module")
def tab(browser, server):
    """One for a module's tests, because Plotly takes a second to start."""
    expect.set_options(timeout=30_000)
    tab = browser.new_page(base_url=server.url, reduced_motion="reduce")
    tab.add_init_script(_REPORT_VIOLATIONS)
    tab.faults = []

    def note_message(message):
        if message.type in ("error", "warning") and not message.text.startswith(_REFUSED):
            tab.faults.append(message.text)

    def note_request(request):
        address = urlsplit(request.url)
        if address.scheme not in ("blob", "data", "file") and address.hostname != "127.0.0.1":
            tab.faults.append(request.url)

    tab.on("console", note_message)
    tab.on("pageerror", lambda error: tab.faults.append(error.stack))
    tab.on("request", note_request)
    return tab


@pytest.fixture
def page(tab):
    """The test fails if it logs an error, breaks the policy or reaches past this machine."""
    tab.set_viewport_size({"width": 1280, "height": 720})
    tab.faults.clear()
    yield tab
    go(tab, "/between-tests")
    assert tab.faults == []
