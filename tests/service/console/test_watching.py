"""Jobs on show: the list, one job, and the console under a key, an outage, a keyboard and a small screen."""

import re

import numpy as np
from playwright.sync_api import expect
from scipy import sparse

from tests.support.api import ENDLESS, TINY, WAIT, random_lasso, saved
from tests.support.browser import Console
from tests.support.processes import Server, eventually

KEY = "a-key-that-is-long-enough-0123456789"


def grows(console):
    before = console.drawn("Convergence plot")
    return eventually(lambda: console.drawn("Convergence plot") > before)


def test_a_job_is_watched_cancelled_and_started_warm(console, api):
    job = api.submit(random_lasso(), ENDLESS)
    console.show(job)
    console.ends("Running")
    assert grows(console)
    console.button("Cancel").click()
    console.ends("Cancelled")
    console.sees("the best point so far")

    console.page.get_by_role("link", name="Warm start").click()
    console.button("Run").click()
    warm = console.ends("Running")
    assert api.read(f"/v1/jobs/{warm}/request")["warm_start"] == job["id"]
    console.button("Delete").click()
    console.button("Delete for good").click()
    expect(console.region("Queue and workers")).to_be_visible()
    console.open(f"jobs/{warm}")
    console.sees("There is no such job")
    console.expected("404")


def test_an_ended_job_is_downloaded_run_again_and_raced(console, api):
    job = api.solve(TINY)
    console.show(job)
    console.button("Download").click()
    for part, form in ("Solution", "csv"), ("Trace", "svg"):
        with console.page.expect_download() as started:
            console.button(f"{part} as {form}").click()
        assert started.value.path().read_bytes() == api.get(job["links"][part.lower()], params={"format": form}).content
    console.page.keyboard.press("Escape")

    console.button("Run again").click()
    expect(console.page).not_to_have_url(re.compile(job["id"]))
    assert api.read(f"/v1/jobs/{console.ends('Optimal')}/request")["problem"] == TINY
    console.button("Compare methods").click()
    console.field("admm").check()
    console.button("Run and compare").click()
    expect(console.rows("Compared jobs")).to_contain_text(["coordinate descent", "admm"])


def test_jobs_without_an_answer_say_why(console, api):
    console.show(api.solve({"kind": "quadratic_program", "q": [1], "A": [[1], [1]], "l": [1, None], "u": [None, 0]}))
    console.sees("No point meets all the constraints")
    expect(console.rows("Entries of the certificate, by name")).to_have_count(2)

    console.show(api.solve(TINY, {"method": "fista", "step": {"size": 100}}))
    console.ends("Diverged")
    console.sees("this method can diverge")

    P = sparse.diags_array([2.0, 1.0, 2.0], offsets=[-1, 0, 1], shape=(20_000, 20_000), format="csr")
    arrays = {"P": saved(sparse.save_npz, P), "q": saved(np.save, np.ones(20_000))}
    job = api.solve(
        {"kind": "quadratic_program"} | {name: {"dataset": api.upload(file)["id"]} for name, file in arrays.items()}
    )
    console.show(job)
    console.ends("Failed")
    console.sees(job["error"]["detail"])


def test_the_list_is_live_filtered_paged_and_leads_to_a_comparison(console, api):
    bodies = [{"problem": TINY, "name": f"<i>{number}</i>"} for number in range(30)]
    batch = api.batch(*bodies, {"problem": TINY, "solver": ENDLESS, "name": "endless"})
    names = console.rows("Jobs").locator(".name")
    console.open(f"jobs?batch={batch['id']}")
    expect(names).to_have_text(["endless", *(f"<i>{number}</i>" for number in range(29, 5, -1))])
    console.button("Older").click()
    expect(names).to_have_count(6)
    console.field("Select <i>0</i>").check()
    console.button("Newer").click()
    console.field("Select <i>29</i>").check()

    console.field("Status").select_option("running")
    expect(names).to_have_text(["endless"])
    expect(console.region("Queue and workers")).to_contain_text(re.compile("Running1.*Workers1 2 processes"))
    api.post(batch["links"]["cancel"], headers=WAIT)
    console.sees("No job matches")
    console.button("Compare 2").click()
    expect(console.rows("Compared jobs").locator(".name")).to_have_text(["<i>0</i>", "<i>29</i>"])


def test_a_million_coefficients_make_a_small_page(console, api):
    A = sparse.csc_array(([1.0, 1.0], ([0, 1], [7, 999_999])), shape=(2, 10**6))
    problem = TINY | {"A": {"dataset": api.upload(saved(sparse.save_npz, A))["id"]}, "b": [3, -5]}
    console.show(api.expect(200, "POST", "/v1/jobs", json={"problem": problem}, headers=WAIT))
    assert console.drawn("All entries") == 10**6
    assert [row[:2] for row in console.cells("Coefficients, by name")[:2]] == [["999999", "−4"], ["7", "2"]]
    console.field("Find by name").fill("123456")
    expect(console.rows("Coefficients, by name")).to_have_count(1)
    assert console.page.locator("*").count() < 500


def test_the_keyboard_is_enough_on_a_small_dark_screen(browser, server):
    def press(name):
        target = console.page.locator("a, button").filter(has_text=re.compile(f"^{name}")).first
        eventually(lambda: console.page.keyboard.press("Tab") or target.evaluate("it => it.matches(':focus-visible')"))
        console.page.keyboard.press("Enter")

    def brightness():
        return int(re.search(r"\d+", console.page.evaluate("getComputedStyle(document.body).backgroundColor"))[0])

    def fits():
        return console.page.evaluate("document.documentElement.scrollWidth") <= 320

    with Console(browser, server.url, viewport={"width": 320, "height": 600}, color_scheme="dark") as console:
        console.open()
        press("Follow a trajectory")
        assert console.drawn("Plane plot")
        assert fits()
        for link, text in (
            ("Jobs", "Follow a"),
            ("Editor", "Catalog"),
            ("Your data", "Drop a"),
            ("Compare$", "Nothing to"),
        ):
            press(link)
            console.sees(text)
            assert fits()
        assert brightness() < 50
        press("Light")
        console.page.reload()
        assert brightness() > 200


def test_a_key_is_asked_for_and_an_outage_is_shown_and_outlasted(browser, tmp_path):
    with Server(tmp_path, workers=1, api_keys=f"team:{KEY}") as server, Console(browser, server.url) as console:
        console.open("jobs")
        console.field("API key").wait_for()
        assert console.errors == []
        for key, answer in ("wrong", "not a key of this server"), (KEY, "No jobs yet"):
            console.field("API key").fill(key)
            console.field("API key").press("Enter")
            console.sees(answer)
        console.expected("401")

        server.api.headers["Authorization"] = f"Bearer {KEY}"
        job = server.api.submit(random_lasso(), ENDLESS)
        console.page.reload()
        console.show(job)
        assert grows(console)
        server.child("service.server").kill()
        console.sees("Disconnected")
        expect(console.page.get_by_text("Disconnected")).to_have_count(0)
        console.button("Cancel").click()
        console.ends("Cancelled")
        console.button("Objective").click()
        points = len(server.api.read(job["links"]["trace"])["points"])
        expect(console.field("Convergence plot")).to_have_attribute("data-points", str(points))
        console.expected("net::ERR")

        console.button("Copy as code").click()
        assert "$PROXSERVE_API_KEY" in console.field("Code").input_value()
        assert KEY not in console.field("Code").input_value() + "".join(console.requested)
        console.page.keyboard.press("Escape")
        console.button("Forget key").click()
        console.page.reload()
        console.sees("This server needs a key")


def test_the_reference_loads_from_this_server_alone(console):
    console.page.goto(console.url + "/docs")
    console.page.get_by_text("/v1/queue").click()
    console.button("Try it out").click()
    console.button("Execute").click()
    expect(console.page.locator(".live-responses-table")).to_contain_text("solver_processes")
