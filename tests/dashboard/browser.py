"""Headless Chromium, from the machine's own installation."""

import shutil

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
NO_CHROMIUM = "no chromium on PATH: install it to test the dashboard in a browser"

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
# Whatever has yet to be read or drawn says so.
_IS_SETTLED = """() => document.querySelector("h1")
    && !document.querySelector("[aria-busy], .loading, .reserved:empty")"""


def launch(playwright):
    return playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET)


def settle(page):
    page.wait_for_function(_IS_SETTLED)


def go(page, address):
    """Only the part after # changes, so the last page is cleared: it would pass for the next."""
    page.evaluate("document.querySelector('main')?.replaceChildren()")
    page.goto(f"/#{address.removeprefix('/v1')}")


def visit(page, subject):
    """Open the page of an experiment or a metamodel, and wait until all of it is drawn."""
    go(page, subject.path)
    page.wait_for_selector(".lead", state="attached")
    settle(page)


def card(page, title):
    return page.locator(".card").filter(has=page.get_by_role("heading", name=title, exact=True))


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def downloaded(page, name):
    """The file that a button gives."""
    with page.expect_download() as download:
        press(page, name)
    return download.value


def is_wider_than_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
