"""Driving the console in the machine's own Chromium."""

import os
import re
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.processes import eventually

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
PATIENCE_MILLISECONDS = 60_000
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

expect.set_options(timeout=PATIENCE_MILLISECONDS)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        # Chromium's sandbox does not start as root.
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET, chromium_sandbox=os.geteuid() != 0)
        yield browser
        browser.close()


class Console:
    """A tab that notes every error and every request."""

    def __init__(self, browser, url, **settings):
        self.url, self.errors, self.requested = url, [], []
        self.page = page = browser.new_page(**settings)
        page.set_default_timeout(PATIENCE_MILLISECONDS)
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("request", lambda request: self.requested.append(request.url))

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.page.context.close()
        assert self.errors == []
        assert failure or all(url.startswith((self.url + "/", "data:", "blob:")) for url in self.requested)

    def expected(self, pattern):
        """The browser logs each refused request and broken connection by itself."""
        others = [error for error in self.errors if not re.match(f"Failed to load resource: .*({pattern})", error)]
        assert others != self.errors
        self.errors[:] = others

    def open(self, place=""):
        self.page.goto(f"{self.url}/#/{place}")

    def show(self, job):
        self.open(f"jobs/{job['id']}")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=isinstance(name, str))

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def region(self, name):
        return self.page.get_by_role("region", name=name, exact=True)

    def rows(self, table):
        return self.region(table).locator("tbody tr")

    def cells(self, table):
        return [row.split("\t") for row in self.rows(table).all_inner_texts()]

    def sees(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()

    def ends(self, state):
        """The id of the job on show, once it is in this state."""
        expect(self.page.locator(".heading .badge")).to_have_text(state)
        return self.page.url.rpartition("/")[2]

    def drawn(self, chart):
        """How many points it has, once there is colour on its canvas."""
        has_colour = """canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
            .some((red, at, all) => at % 4 == 0 && all[at + 3] == 255 && Math.abs(red - all[at + 2]) > 80)"""
        eventually(lambda: self.field(chart).locator("canvas").evaluate(has_colour))
        return int(self.field(chart).get_attribute("data-points"))

    def drop(self, name, content):
        script = """([name, bytes]) => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
            document.querySelector(".drop").dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
        }"""
        self.open("data")
        self.page.locator(".drop").wait_for()
        self.page.evaluate(script, [name, list(content.encode() if isinstance(content, str) else content)])
