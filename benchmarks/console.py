"""How long the console blocks its page, with many jobs and with many coefficients. Needs Chromium."""

import numpy as np
from scipy import sparse

from benchmarks.report import Finding, print_header, print_row
from benchmarks.servers import TINY, WAIT, fresh_server
from tests.support.browser import CHROMIUM, Console, chromium

JOBS, COEFFICIENTS = 10_000, 10**6
_WATCH = """window.blocks = [];
new PerformanceObserver((list) => blocks.push(...list.getEntries().map((task) => task.duration)))
  .observe({type: "longtask"});"""


def _report(console: Console, what: str) -> None:
    console.page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done, 200)))")
    longest = console.page.evaluate("Math.max(0, ...blocks.splice(0))")
    print_row(what, f"{longest:.0f}" if longest else "< 50")


def report() -> list[Finding]:
    if CHROMIUM is None:
        print("The console is not measured, since Chromium is not installed.\n")
        return []
    print_header("In the console", "Longest task, ms")
    with fresh_server() as server, chromium() as browser:
        client = server.client
        batch = server.finish_batch([{"problem": TINY}] * JOBS)
        b = np.random.default_rng(0).standard_normal(COEFFICIENTS)
        arrays = server.uploaded({"A": sparse.eye_array(COEFFICIENTS, format="csc"), "b": b})
        job = client.post("/v1/jobs", json={"problem": TINY | arrays | {"lambda": 0.01}}, headers=WAIT).json()
        with Console(browser, str(client.base_url).rstrip("/")) as console:
            console.page.add_init_script(_WATCH)
            console.open(f"jobs?batch={batch}")
            for _ in range(20):
                console.button("Older").click()
            _report(console, f"Opening and paging through {JOBS:,} jobs")
            console.show(job)
            console.region("Coefficients, by name").wait_for()
            _report(console, "Opening 10⁶ coefficients, 99 % of them not zero")
            for name in "Next", "In order", "Largest first":
                console.button(name).click()
            _report(console, "Paging and ordering them")
            console.field("Find by name").press_sequentially("99999", delay=200)
            _report(console, "Searching them")
    return []
