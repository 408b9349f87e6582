"""Status reads under load: many event streams on a running job, and large JSON submissions, one after another."""

import asyncio
import subprocess
import sys
import time
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import orjson

from benchmarks.report import Finding, print_header, print_row
from benchmarks.servers import TINY, WAIT, Server, ask, fresh_server
from benchmarks.timing import milliseconds, timed

STREAMS, SIDE = 500, 1400
SECONDS, PAUSE_SECONDS = 15, 0.005


def _reads(connection: HTTPConnection, link: str, what: str) -> float:
    """Prints the times, and returns their 99th percentile. An error ends the benchmark."""
    times, end = [], time.monotonic() + SECONDS
    while time.monotonic() < end:
        times.append(timed(lambda: ask(connection, link))[0])
        time.sleep(PAUSE_SECONDS)
    print_row(what, f"{len(times):,}", *map(milliseconds, np.percentile(times, [50, 99, 100])))
    return float(np.percentile(times, 99))


async def _load(port: int, events: str) -> None:
    """Until standard input closes. Prints a line once the load is on, and last the events and submissions seen."""
    A = np.random.default_rng(0).standard_normal((SIDE, SIDE))
    body = orjson.dumps({"problem": TINY | {"A": A, "b": A[0]}}, option=orjson.OPT_SERIALIZE_NUMPY)
    seen, submitted, loop = [0] * STREAMS, [], asyncio.get_running_loop()

    async def listen(number: int) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(f"GET {events} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        while piece := await reader.read(2**20):
            seen[number] += piece.count(b"event: trace")

    async def submit() -> None:
        connection = HTTPConnection("127.0.0.1", port)
        while True:
            submitted.append(await loop.run_in_executor(None, ask, connection, "/v1/jobs", body))

    tasks = [asyncio.create_task(work) for work in (*map(listen, range(STREAMS)), submit())]
    while not all(seen):
        await asyncio.sleep(0.1)
    print(len(body), flush=True)
    before = seen.copy()
    await loop.run_in_executor(None, sys.stdin.read)
    if any(task.done() for task in tasks):
        raise SystemExit("a stream ended or a submission failed")
    print(min(np.subtract(seen, before)), len(submitted), flush=True)


def _loaded(server: Server, link: str) -> float:
    A = np.random.default_rng(0).standard_normal((2000, 5000))
    endless = {"problem": server.uploaded(TINY | {"A": A, "b": A[:, 0] + 1}), "solver": {"method": "fista", "tol": 0}}
    events = server.client.post("/v1/jobs", json=endless).json()["links"]["events"]
    command = [sys.executable, "-m", __name__, str(server.client.base_url.port), events]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=Path(__file__).parents[1], text=True, **pipes) as load:
        size = int(load.stdout.readline())
        slowest = _reads(server.lean_connection(), link, f"{STREAMS} streams, and submissions of {size / 1e6:.0f} MB")
        fewest, submissions = map(int, load.communicate()[0].split())
    print(f"\nMeanwhile each stream got at least {fewest:,} trace points, and {submissions} submissions were accepted.")
    return slowest


def report() -> list[Finding]:
    print_header("Status reads", "Count", "Median, ms", "99th percentile, ms", "Longest, ms")
    with fresh_server() as server:
        link = server.client.post("/v1/jobs", json={"problem": TINY}, headers=WAIT).json()["links"]["self"]
        idle = _reads(server.lean_connection(), link, "The idle server")
        return [Finding("Status reads under load, over the idle server", _loaded(server, link) / idle, 5, is_cost=True)]


if __name__ == "__main__":
    asyncio.run(_load(int(sys.argv[1]), sys.argv[2]))
