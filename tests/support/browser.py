"""Opens pages in the machine's Chromium, for tests marked `needs("chromium")`.

Import the fixtures `browser` and `open_page` into a test file. Its tests then share one browser.
"""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

# A condition that holds ends the wait at once, so this only spares a busy machine.
expect.set_options(timeout=30_000)

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)


# Playwright keeps an event loop running in this thread, so it must end before another file's tests begin.
@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def open_page(browser):
    """Gives a function that opens a URL, waits until the run is shown, and returns Playwright's page.

    The test fails if the page logs an error, or asks for anything but itself and the `data.json` beside it.
    """
    contexts, complaints = [], []

    def opened(url, **options):
        contexts.append(browser.new_context(**{"viewport": {"width": 1280, "height": 720}, **options}))
        page = contexts[-1].new_page()
        own = url.partition("#")[0]
        data = f"{own.rpartition('/')[0]}/data.json" if own.startswith("http") else None

        def note_request(request):
            if request.url.partition("#")[0] not in (own, data) and not request.url.startswith("data:"):
                complaints.append(f"asked for {request.url}")

        def note_message(message):
            # The browser itself logs a fetch that fails because the server has gone.
            if message.type == "error" and message.location["url"] != data:
                complaints.append(message.text)

        page.on("request", note_request)
        page.on("console", note_message)
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.goto(url)
        page.wait_for_selector("body[data-ready]")
        return page

    yield opened
    for context in contexts:
        context.close()
    assert complaints == []
