import contextlib
import os
import re
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = [
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not found:
        (pytest.fail if os.environ.get("MITOC_REQUIRE_PROGRAMS") else pytest.skip)(
            "Chromium is not on the PATH"
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=QUIET)


@pytest.fixture
def page(browser):
    permissions = ["clipboard-read", "clipboard-write"]
    page, faults = browser.new_page(viewport={"width": 1280, "height": 640}, permissions=permissions), []
    page.on("pageerror", faults.append)
    page.on(
        "request",
        lambda request: (
            request.url.startswith(("http://127.0.0.1:", "blob:", "data:")) or faults.append(request.url)
        ),
    )
    yield page
    page.close()
    assert faults == []


@pytest.fixture(scope="session")
def serve():
    """Start `mitoc view` on sources, and give its address."""

    @contextlib.contextmanager
    def running(*sources):
        command = [sys.executable, "-m", "mitoc", "view", *sources, "--no-browser", "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                yield re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
            finally:
                server.terminate()

    return running


@pytest.fixture(scope="module")
def address(serve, flown):
    with serve(flown.scene) as served:
        yield served
