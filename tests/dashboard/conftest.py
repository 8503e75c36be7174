import uuid
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.servers import Server

# Without these, Chromium calls its maker's servers at every start.
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
MILLISECONDS = 60_000


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("dashboard"), "--demo", "--quiet-after", 0, "--max-body", 2**22) as server:
        server.post("warm", {"a": 1.0})
        yield server


@pytest.fixture
def session():
    """An id that no other test uses."""
    return f"s{uuid.uuid4().hex}"


# Not for the session: Playwright keeps an event loop running in this thread, which other modules' asyncio.run refuses.
@pytest.fixture(scope="module")
def browser(program):
    chromium = program("chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=MILLISECONDS)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens the dashboard. The test fails if a script throws, the page's policy is broken or another host is asked."""
    faults = []
    with ExitStack() as stack:

        def visit(server, fragment="", **options):
            options = {"locale": "en-US", "timezone_id": "Asia/Tokyo"} | options
            context = stack.enter_context(browser.new_context(**options))
            context.set_default_timeout(MILLISECONDS)
            page = context.new_page()
            page.on("pageerror", lambda error: faults.append(error.stack))
            page.on("console", lambda it: "Content Security Policy" in it.text and faults.append(it.text))
            page.on("request", lambda it: server.url in it.url or faults.append(it.url))
            page.goto(f"{server.url}/#{fragment}")
            return page

        yield visit
    assert not faults
