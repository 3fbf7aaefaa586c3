import os
from urllib.parse import urlsplit

import pytest

from tests.dashboard.browser import CHROMIUM, NO_CHROMIUM, launch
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
    from playwright.sync_api import sync_playwright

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
def context(browser, server):
    """One for a module's tests, so that Plotly is fetched and compiled once."""
    context = browser.new_context(base_url=server.url)
    context.set_default_timeout(30_000)
    context.add_init_script(_REPORT_VIOLATIONS)
    yield context
    context.close()


@pytest.fixture
def page(context):
    """A tab. The test fails if it logs an error, breaks the policy or reaches past this machine."""
    from playwright.sync_api import expect

    expect.set_options(timeout=30_000)
    page, faults = context.new_page(), []

    def note_message(message):
        if message.type in ("error", "warning") and not message.text.startswith(_REFUSED):
            faults.append(message.text)

    def note_request(request):
        address = urlsplit(request.url)
        if address.scheme not in ("blob", "data", "file") and address.hostname != "127.0.0.1":
            faults.append(request.url)

    page.on("console", note_message)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("request", note_request)
    page.faults = faults
    yield page
    page.close()
    assert faults == []
