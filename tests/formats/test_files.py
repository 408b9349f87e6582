"""Datasets in the calling process."""

import gc
import os
import tempfile

import numpy as np
import pytest

import proxserve

TABLE = "age,bmi,y\n50,24.1,1.2\n61,30.5,2.9\n44,27.0,1.7\n38,22.5,0.4\n"


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "people.csv").write_text(TABLE)
    return path


def test_a_table_is_solved_by_its_column_names(table):
    with proxserve.Files() as files:
        dataset = files.add(table)
        A, b = {"dataset": dataset.id, "exclude": ["y"]}, {"dataset": dataset.id, "column": "y"}
        answer = proxserve.solve({"kind": "least_squares", "A": A, "b": b}, files=files)
    assert (dataset.filename, dataset.format, dataset.columns) == ("people.csv", "csv", ["age", "bmi", "y"])
    numbers = np.loadtxt(table, delimiter=",", skiprows=1)
    assert answer.feature_names == ["age", "bmi"]
    assert answer.x == pytest.approx(np.linalg.lstsq(numbers[:, :2], numbers[:, 2])[0], rel=1e-6)


def test_refusals_point_at_their_place(table, tmp_path):
    (empty := tmp_path / "empty").touch()
    with proxserve.Files() as files:
        for path, options, message in [
            (empty, {}, "the file is empty"),
            (tmp_path / "absent.csv", {}, "absent.csv': No such file"),
            (tmp_path, {}, "Is a directory"),
            (table, {"heder": True}, "/heder: .* did you mean 'header'"),
            (table, {"format": "npy"}, "no valid .npy header"),
        ]:
            with pytest.raises(proxserve.InvalidInput, match=message):
                files.add(path, **options)
        b = {"dataset": files.add(table).id, "column": "why"}
        with pytest.raises(proxserve.InvalidInput, match="/problem/b/column: the table has no column 'why'"):
            proxserve.solve({"kind": "least_squares", "A": np.eye(4), "b": b}, files=files)
    with pytest.raises(proxserve.InvalidInput, match="/problem/b/dataset: there is no dataset"):
        proxserve.solve({"kind": "least_squares", "A": np.eye(4), "b": b}, files=files)


def test_a_pipe_is_read():
    reading, writing = os.pipe()
    os.write(writing, TABLE.encode())
    os.close(writing)
    with proxserve.Files() as files:
        assert files.add(f"/dev/fd/{reading}").arrays["table"].shape == [4, 3]
    os.close(reading)


def test_arrays_outlive_their_file_and_go_with_the_object(tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    np.save(path := tmp_path / "large.npy", values := np.arange(2000.0).reshape(100, 20))
    files = proxserve.Files()
    reference = {"dataset": files.add(path).id}
    path.unlink()
    assert np.array_equal(files.resolve(reference).values, values)
    assert any(temporary.iterdir())
    del files
    gc.collect()
    assert not any(temporary.iterdir())


def test_an_index_with_a_gap_gives_no_row_ids(tmp_path):
    (path := tmp_path / "pivot.csv").write_text("id,a,b\n1,1,2\n,3,4\n3,5,6\n")
    with proxserve.Files() as files:
        observed = {"dataset": files.add(path, index=True).id}
        answer = proxserve.solve({"kind": "matrix_completion", "observed": observed, "lambda": 1}, files=files)
    assert list(answer.row_ids) == [0, 1, 2]
