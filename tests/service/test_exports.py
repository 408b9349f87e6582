"""Long replies come in pieces, and say the same as short ones."""

import csv
import io
import tracemalloc

import numpy as np
import pytest

from service.exports.solutions import json_bytes, json_pieces, solution_pieces
from service.exports.tables import PIECE_VALUES


def rows_of(content):
    return list(csv.reader(io.StringIO(content.decode(), newline="")))


def test_a_long_solution_is_streamed_in_every_text_format(api):
    point = np.random.default_rng(0).standard_normal((300, 200)) * np.logspace(-12, 18, 200)
    job = api.solve({"kind": "prox", "point": point.tolist(), "terms": [{"type": "nonnegative"}]})
    as_json, as_csv = (api.get(job["links"]["solution"], params={"format": form}) for form in ("json", "csv"))
    assert [reply.headers["transfer-encoding"] for reply in (as_json, as_csv)] == 2 * ["chunked"]
    assert as_json.json()["x"] == job["solution"]["x"] == np.maximum(point, 0).tolist()
    header, *rows = rows_of(as_csv.content)
    assert header == ["row", "column", "x"]
    assert [(int(i), int(j), float(x)) for i, j, x in rows] == [(*at, max(x, 0)) for at, x in np.ndenumerate(point)]


def test_names_and_numbers_that_are_not_finite_keep_their_rows():
    x = np.arange(2.0 * PIECE_VALUES)
    x[-2:], names = (np.nan, -np.inf), [f'a "b",\r\n{place}' for place in range(x.size - 1)]
    rows = rows_of(b"".join(solution_pieces({"x": x, "feature_names": [*names, "=1"], "intercept": 2.0}, "csv")))
    assert [name for name, _ in rows] == ["name", *names, "'=1", "(intercept)"]
    np.testing.assert_array_equal([float(value) for _, value in rows[1:]], [*x, 2])


@pytest.mark.parametrize("shape", [(PIECE_VALUES + 1,), (300, 200), (2, PIECE_VALUES + 1), (3, 200, 100)])
def test_the_pieces_of_json_make_the_whole(shape):
    values = np.asfortranarray(np.random.default_rng(0).random(shape))
    content = {"id": "a", "solution": {"x": values, "path": {}, "gaps": np.ones(2)}}
    assert b"".join(json_pieces(content)) == json_bytes(content)


@pytest.mark.parametrize("form", ["csv", "json"])
def test_an_export_is_never_in_memory_as_a_whole(form):
    solution = {"x": np.random.default_rng(0).random(400_000)}
    tracemalloc.start()
    try:
        size = sum(map(len, solution_pieces(solution, form)))
        assert tracemalloc.get_traced_memory()[1] < size / 3
    finally:
        tracemalloc.stop()
