import os

import pytest

from tests.support.browser import CHROMIUM, Console, chromium


@pytest.fixture(scope="module")
def browser():
    """Playwright runs an event loop in this thread, so it must be gone before the tests of other modules."""
    if CHROMIUM is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "the console's tests need Chromium, which is not installed"
        )
    with chromium() as running:
        yield running


@pytest.fixture
def console(browser, server, api):
    with Console(browser, server.url) as tab:
        yield tab
