import csv
import io
from itertools import pairwise

from tests.support.api import ENDLESS, TINY, random_lasso
from tests.support.processes import eventually


def test_the_trace_grows_while_the_job_runs_and_the_cursor_skips_nothing(api):
    job = api.submit(TINY, ENDLESS)
    points, cursor = [], {}

    def more():
        page = api.read(job["links"]["trace"], **cursor)
        cursor["after"] = page["next"]
        points.extend(page["points"])
        return page["points"]

    eventually(more)
    eventually(more)
    assert api.iterating(job)
    ended = api.cancel(job)
    more()
    assert cursor["after"] is None
    assert points == api.read(job["links"]["trace"])["points"]
    assert (points[0]["iteration"], points[-1]["iteration"]) == (0, ended["result"]["iterations"])
    assert all(a["iteration"] < b["iteration"] and a["seconds"] <= b["seconds"] for a, b in pairwise(points))


def test_the_trace_as_csv(api):
    job = api.solve(random_lasso(), {"method": "fista"})
    rows = list(csv.DictReader(io.StringIO(api.get(job["links"]["trace"], params={"format": "csv"}).text)))
    assert [int(row["iteration"]) for row in rows] == list(range(job["result"]["iterations"] + 1))
    assert float(rows[-1]["gap"]) == job["result"]["optimality"]["value"]


def test_events_follow_a_job_live_to_its_end(api):
    job, events = api.submit(TINY, ENDLESS, name="line\nbreak\u2028event: done"), []
    for event in api.events(job):
        events.append(event)
        if event.get("id") == "5":
            assert api.iterating(job)
            api.post(job["links"]["cancel"])
    statuses = [event["data"]["status"] for event in events if event["event"] == "status"]
    assert (events[0]["event"], statuses[-2:], events[-1]["event"]) == ("status", ["running", "cancelled"], "done")
    assert events[-1]["data"] == api.read(job["links"]["self"])
    assert [event["data"] for event in events if event["event"] == "trace"] == api.read(job["links"]["trace"])["points"]


def test_streams_that_join_at_any_time_each_get_the_whole_trace(api):
    job = api.submit(TINY, ENDLESS)
    streams = [api.events(job) for _ in range(12)]
    seen = [[next(stream)] for stream in streams]
    streams.pop(0).close()
    eventually(lambda: api.iterating(job))
    late = api.events(job, **{"Last-Event-ID": "0"})
    next(late)
    api.cancel(job)
    points = api.read(job["links"]["trace"])["points"]
    for first, stream in zip(seen[1:], streams, strict=True):
        assert [event["data"] for event in (*first, *stream) if event["event"] == "trace"] == points
    assert [event["data"] for event in late if event["event"] == "trace"] == points[1:]


def test_events_resume_after_the_last_id(api):
    job = api.solve(TINY, ENDLESS | {"max_iter": 6})
    resumed = list(api.events(job, **{"Last-Event-ID": "3"}))
    assert [event["data"]["iteration"] for event in resumed if event["event"] == "trace"] == [4, 5, 6]
    assert api.get(job["links"]["events"], headers={"Last-Event-ID": resumed[-1]["id"]}).status_code == 204


def test_the_stream_of_a_deleted_job_ends(api):
    job = api.submit(TINY, ENDLESS)
    events = api.events(job)
    next(events)
    api.delete(job["links"]["self"])
    assert "done" not in [event["event"] for event in events]
