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
