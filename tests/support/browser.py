"""Fixtures for tests in Chromium. One browser serves the whole session.

`desktop` is a page with a mouse, `phone` is a page with touch, and `open_page` makes more. A script
error, a console error, a dialog or a breach of the content policy fails the test. A request that
fails does not, because tests stop servers and send wrong input on purpose.
"""

import asyncio

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.peers import program

DESKTOP = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]

expect.set_options(timeout=40_000)


@pytest.fixture(scope="session")
def chromium():
    """Playwright leaves its event loop marked as running, which would break `asyncio.run` in other
    tests. So the mark is set only while a test uses the browser."""
    path = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
        loop = asyncio.get_running_loop()
        asyncio._set_running_loop(None)
        yield browser, loop
        asyncio._set_running_loop(loop)


@pytest.fixture
def open_page(chromium):
    """A function that opens a page. It takes the options of Playwright's `new_context`."""
    (browser, loop), contexts, errors = chromium, [], []

    def note(line):
        if line.type == "error" and not line.text.startswith("Failed to load resource"):
            errors.append(line.text)

    def open_page(**options):
        contexts.append(browser.new_context(**DESKTOP | options))
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))
        page.on("console", note)
        return page

    asyncio._set_running_loop(loop)
    yield open_page
    for context in contexts:
        context.close()
    asyncio._set_running_loop(None)
    assert not errors, errors


@pytest.fixture
def desktop(open_page):
    return open_page()


@pytest.fixture
def phone(open_page):
    return open_page(**PHONE)


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth") > page.viewport_size["width"]


def refresh_now(page):
    """Let the page refresh itself without the usual wait, and return when that is done."""
    page.evaluate("import(document.querySelector('[src*=\"page.js\"]').src).then(m => m.refresh())")
