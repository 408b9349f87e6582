"""Jobs, batches and datasets through the client."""

import asyncio
import inspect
import io
import pickle
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import proxserve
from proxserve.client import asynchronous
from tests.support.api import ENDLESS, TINY, random_lasso
from tests.support.processes import eventually

TABLE = "a,b\n1,2\n3,5\n"


def test_importing_the_client_loads_nothing_of_the_server():
    script = "import sys, proxserve; proxserve.Client, proxserve.AsyncClient; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {"numba", "redis", "fastapi", "celery", "polars", "pandas", "proxserve.schema.kinds.problems"} & {
        *loaded
    } == set()


def test_both_clients_have_the_same_calls():
    def calls(kind):
        methods = inspect.getmembers(kind, inspect.isfunction)
        return {name: inspect.signature(call) for name, call in methods if name[0] != "_" or name == "__init__"}

    assert calls(proxserve.Client) == calls(proxserve.AsyncClient)


def test_a_job_is_watched_cancelled_continued_and_deleted(client):
    problem = random_lasso()
    assert client.plan(problem, ENDLESS).method == "fista"
    job = client.submit(problem, ENDLESS, name="endless", priority="high")
    assert next(client.trace(job)).iteration == 0
    with pytest.raises(proxserve.StillRunning) as waiting:
        client.wait(job.id, timeout=0)
    assert pickle.loads(pickle.dumps(waiting.value)).work.status == "running"
    with pytest.raises(proxserve.ServiceError, match="running and has no solution"):
        client.solution(job)

    assert client.cancel(job).status == "cancelled"
    best = client.solution(job)
    assert (best.result.termination, best.job.name, best.job.priority) == ("cancelled", "endless", "high")
    assert list(client.events(job)) == [*best.trace, best.job]
    assert client.solve(problem, warm_start=best).trace[0].objective == pytest.approx(best.result.objective)
    client.delete(best)
    with pytest.raises(proxserve.ServiceError) as gone:
        client.job(job)
    assert pickle.loads(pickle.dumps(gone.value)).status == 404


def test_a_fault_that_only_a_worker_finds_is_invalid_input_too(client):
    P = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(30_000, 30_000))
    with pytest.raises(proxserve.InvalidInput, match="/problem/P") as caught:
        client.solve({"kind": "quadratic_program", "P": P, "lower": 0, "upper": 1})
    assert caught.value.job.status == "failed"


@pytest.mark.parametrize("name", ["", "..", "a/cancel", "../datasets", "?limit=1"])
def test_an_odd_id_is_just_unknown(client, name):
    with pytest.raises(proxserve.ServiceError, match="there is no job"):
        client.job(name)


@pytest.mark.parametrize("url", ["", "ftp://host", "http://", "http://host:port"])
def test_a_wrong_url_is_refused_at_once(url):
    with pytest.raises(ValueError, match="not a server's URL"):
        proxserve.Client(url)


def test_a_batch_is_solved_listed_by_pages_and_deleted(client, monkeypatch):
    monkeypatch.setattr(asynchronous, "PAGE_SIZE", 2)
    submissions = [{"problem": TINY | {"lambda": strength}} for strength in np.linspace(0, 2, 5)]
    batch = client.wait_for_batch(client.submit_batch(submissions, name="sweep"))
    assert [client.solution(job).x[0] for job in batch.jobs] == pytest.approx([3, 2.5, 2, 1.5, 1])
    assert list(client.jobs(batch=batch)) == batch.jobs[::-1]
    assert list(client.jobs(batch=batch.id, status="completed", kind="lasso", limit=3)) == batch.jobs[:1:-1]
    client.delete_batch(batch)
    assert list(client.jobs(batch=batch)) == []


def test_a_batch_is_refused_by_place_or_cancelled(client):
    with pytest.raises(proxserve.InvalidInput, match=r"/jobs/1/problem/b/0: b\[0\] is missing"):
        client.submit_batch([TINY, TINY | {"b": np.array([np.nan, 1])}])
    batch = client.submit_batch(3 * [{"problem": random_lasso(), "solver": ENDLESS}])
    assert client.cancel_batch(batch).counts.cancelled == client.batch(batch.id).total == 3


def test_anything_that_holds_a_table_can_be_uploaded(client, tmp_path):
    (path := tmp_path / "table.csv").write_text(TABLE)
    columns = {"a": [1, 3], "b": [2.0, 5.0]}
    tables = path, str(path), TABLE.encode(), io.StringIO(TABLE), io.BytesIO(TABLE.encode())
    arrays = np.array([[1, 2], [3, 5]]), [[1, 2], [3, 5]], sparse.dok_array(np.array([[1, 2], [3, 5]]))
    for number, source in enumerate([*arrays, *tables, pd.DataFrame(columns), pl.DataFrame(columns)]):
        dataset = client.upload(source)
        assert list(dataset.preview.values()) == [[[1, 2], [3, 5]]]
        assert dataset.columns == (None if number < len(arrays) else ["a", "b"])
        assert next(client.datasets()).id == client.dataset(dataset).id == dataset.id
        client.delete_dataset(dataset)
    assert client.upload(path).filename == "table.csv"
    assert client.upload(b"1,2\n3,5\n", header=True, filename="mine").columns == ["1", "2"]
    with pytest.raises(proxserve.InvalidInput, match="did you mean 'header'"):
        client.upload(path, heder=True)


def test_an_uploaded_frame_keeps_its_text_and_mixes_with_arrays(client):
    frame = pd.DataFrame({"x": pd.array([1, 2, 3, 4]), "label": pd.Categorical(["no", "yes", "no", "yes"])})
    table = {"dataset": client.upload(frame).id}
    problem = {"kind": "glm", "loss": "logistic", "A": table | {"columns": ["x"]}, "b": table | {"column": "label"}}
    assert client.solve(problem | {"lambda": 0.1, "sample_weights": np.ones(4)}).classes == ["no", "yes"]
    with pytest.raises(proxserve.InvalidInput, match=r"^/problem/sample_weights/0: sample_weights\[0\] is missing$"):
        client.solve(problem | {"lambda": 0.1, "sample_weights": np.full(4, np.nan)})


def test_tasks_solve_side_by_side_and_a_cancelled_one_cancels_its_job(server, client):
    async def work():
        async with proxserve.AsyncClient(server.url) as other:
            endless = asyncio.create_task(other.solve(random_lasso(), ENDLESS))
            answers = await asyncio.gather(*(other.solve(TINY | {"lambda": strength}) for strength in (1, 2)))
            assert [answer.x[0] for answer in answers] == pytest.approx([2, 1])
            assert [point async for point in other.trace(answers[0])] == answers[0].trace
            # The blocking client works inside a running loop too, as in a notebook.
            job = eventually(lambda: next((job for job in client.jobs(status="running") if job.progress), None))
            endless.cancel()
            with suppress(asyncio.CancelledError):
                await endless
            return await other.wait(job, timeout=60)

    assert asyncio.run(work()).status == "cancelled"
