"""Large uploads: their time beside polars, the API's memory, and how long other requests wait. Needs Linux's /proc."""

import gzip
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

import httpx
import numpy as np
import polars as pl

from benchmarks.report import Finding, print_header
from benchmarks.servers import fresh_server, resident_bytes
from benchmarks.timing import median_seconds
from proxserve.formats.contents import Source
from proxserve.formats.reading import read_file
from proxserve.schema.limits import Limits


def _reals(rows: int, columns: int) -> pl.DataFrame:
    return pl.DataFrame(np.random.default_rng(0).standard_normal((rows, columns)).round(6))


def _ratings() -> pl.DataFrame:
    rng, count = np.random.default_rng(0), 7_300_000
    ids = {"user": rng.integers(1, 10**5, count), "item": rng.integers(1, 10**5, count)}
    return pl.DataFrame(ids | {"rating": rng.integers(1, 11, count) / 2, "time": rng.integers(10**9, 2 * 10**9, count)})


def _mixed() -> pl.DataFrame:
    frame = _reals(1_020_000, 20).with_columns(pl.when(pl.all() < 2).then(pl.all()))
    return frame.with_columns(city=pl.Series(np.random.default_rng(0).choice(["Oslo", "Lima", "Rome"], frame.height)))


TABLES: dict[str, tuple[Callable[[], pl.DataFrame], dict[str, Any]]] = {
    "50 columns of reals": (lambda: _reals(425_000, 50), {}),
    "The same, `;` and decimal commas": (lambda: _reals(425_000, 50), {"separator": ";", "decimal_comma": True}),
    "20 with gaps, and one of text": (_mixed, {}),
    "Ratings": (_ratings, {}),
    "10,000 columns": (lambda: _reals(2125, 10_000), {}),
}


@contextmanager
def _waits(client: httpx.Client) -> Iterator[list[float]]:
    """Of requests that are made meanwhile."""
    waits, done = list[float](), threading.Event()

    def ask() -> None:
        while not done.wait(0.1):
            waits.append(client.get("/v1/usage").raise_for_status().elapsed.total_seconds())

    (asking := threading.Thread(target=ask)).start()
    try:
        yield waits
    finally:
        done.set()
        asking.join()


def _upload(client: httpx.Client, path: Path) -> None:
    with path.open("rb") as file:
        pieces = iter(lambda: file.read(2**20), b"")
        client.delete(client.post("/v1/datasets", content=pieces).raise_for_status().headers["location"])


def _table(client: httpx.Client, path: Path, name: str) -> float:
    make, dialect = TABLES[name]
    make().write_csv(path, **dialect)
    alone, ours = median_seconds(
        lambda: pl.read_csv(path, **dialect), lambda: read_file(Source(path, path.parent, Limits())), fewest=7
    )
    with _waits(client) as waits:
        (uploaded,) = median_seconds(lambda: _upload(client, path))
    times = f"{alone:.2f} | {ours:.2f} | {ours / alone:.1f} | {uploaded:.2f} | {1000 * max(waits):.0f}"
    print(f"| {name} | {path.stat().st_size / 1e6:.0f} | {times} |", flush=True)
    return ours / alone


def _array(path: Path, order: Any) -> float:
    np.save(path, np.random.default_rng(0).random(125_000_000).reshape((25_000, 5000), order=order))
    with fresh_server() as server, _waits(client := server.client) as waits:
        api = server.role("service.server").pid
        idle, started = resident_bytes(api, "VmRSS"), perf_counter()
        _upload(client, path)
        seconds, extra = perf_counter() - started, resident_bytes(api, "VmHWM") - idle
    print(
        f"1 GB npy, {order} order: {seconds:.1f} s, {extra / 1e6:.0f} MB more, longest wait {1000 * max(waits):.0f} ms"
    )
    return extra / 1e6


def report() -> list[Finding]:
    print_header("CSV", "MB", "Polars alone, s", "Our reader, s", "Ratio", "Whole upload, s", "Longest wait, ms")
    with tempfile.TemporaryDirectory() as folder:
        with fresh_server() as server:
            ratios = [_table(server.client, Path(folder, "table.csv"), name) for name in TABLES]
            refusal = server.client.post("/v1/datasets", content=gzip.compress(bytes(10**8)) * 100)
        print(f"\n10 GB of zeros in gzip: {refusal.status_code} after {refusal.elapsed.total_seconds():.1f} s")
        extra = max(_array(Path(folder, "array.npy"), order) for order in "CF")
    return [
        Finding("Reading a 200 MB CSV file, over polars alone, the worst", max(ratios), 2, is_cost=True),
        Finding("The API's extra memory for a 1 GB upload", extra, 200, is_cost=True, unit=" MB"),
    ]
