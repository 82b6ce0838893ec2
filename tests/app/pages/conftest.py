import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.app.front.sites import FIREFOX
from tests.running import PATIENCE

# The browser's own background traffic has nowhere to go either.
FLAGS = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
# Its own name is a listed bot's, and a context's name can miss a sandboxed frame's first request.
FLAGS += [f"--user-agent={FIREFOX}"]


@pytest.fixture(scope="module")  # Playwright holds an event loop, which other modules must not see.
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        report = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        report("the browser tests need `chromium` on PATH; on Debian: apt-get install chromium")
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def page(browser):
    """Fails the test if a script breaks, the security policy objects, or another host is called."""
    # A zone far from the plans' shows any date that is wrongly shifted into the reader's.
    context = browser.new_context(timezone_id="Pacific/Auckland")
    context.set_default_timeout(PATIENCE * 1000)
    page, trouble, origins = context.new_page(), [], set()

    def on_console(message):
        if message.type == "error" and "Failed to load resource" not in message.text:
            trouble.append(message.text)

    def on_request(request):
        if request.url.startswith("http"):
            origins.add(request.url.split("/")[2])

    page.on("console", on_console)
    page.on("pageerror", lambda error: trouble.append(error.stack))
    page.on("request", on_request)
    yield page
    own = {page.url.split("/")[2]}
    context.close()
    assert not trouble
    assert origins <= own
