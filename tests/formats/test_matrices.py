"""Matrix Market and MATLAB files."""

import gzip
import struct

import numpy as np
import pytest
from scipy import io, sparse

from proxserve.formats import batches
from proxserve.formats.contents import FileTooLarge, UnreadableFile
from proxserve.formats.mat import is_mat, parse_mat
from tests.support.api import saved
from tests.support.files import as_lists, read

SQUARE = np.array([[1.5, 0, -2], [0, 4, 1e-3], [7, 3, 0]])
MATRICES = {"general": SQUARE[:2], "symmetric": SQUARE + SQUARE.T, "skew-symmetric": SQUARE - SQUARE.T}


def mtx(banner, body):
    return f"%%MatrixMarket matrix {banner}\n{body}".encode()


def mat(variables, **options):
    return saved(io.savemat, variables, **options)


@pytest.mark.parametrize("layout", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("kind", [float, int])
@pytest.mark.parametrize("symmetry", MATRICES)
def test_matrix_market_as_scipy_writes_it(symmetry, kind, layout, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_CHARACTERS", 150)
    matrix = MATRICES[symmetry].astype(kind)
    file_format, contents = read(saved(io.mmwrite, layout(matrix), symmetry=symmetry))
    assert (file_format, as_lists(contents.arrays)) == ("mtx", {"A": matrix.tolist()})
    assert sparse.issparse(contents.arrays["A"]) == (layout is sparse.coo_array)


@pytest.mark.parametrize(
    ("content", "matrix"),
    [
        (mtx("coordinate pattern symmetric", "2 2 2\n1 1\n1 2"), [[1, 1], [1, 0]]),
        (mtx("coordinate real general", "1 2 0\n").replace(b" ", "\N{NO-BREAK SPACE}".encode()), [[0, 0]]),
        (gzip.compress(mtx("array real general", "% Größe\r\r1 2\r +1.5D+01\r\r-.5\r").upper()), [[15, -0.5]]),
    ],
    ids=["pattern", "no-break spaces", "gzip and Fortran"],
)
def test_matrix_market_as_others_write_it(content, matrix):
    assert as_lists(read(content)[1].arrays) == {"A": matrix}


def test_matrix_market_keeps_zeros_and_reports_repeats():
    contents = read(mtx("coordinate real general", "2 2 3\n1 1 0\n2 1 1\n2 1 2\n"))[1]
    assert (contents.arrays["A"].data.tolist(), contents.repeat) == ([0, 3], (1, 0))
    assert "row 2 and column 1" in contents.warnings[0]


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_each_version_of_mat(options):
    variables = {"X": SQUARE, "S": sparse.csc_array(SQUARE[:2]), "k": np.array([[1], [2]], np.int16)}
    contents = read(content := mat(variables, **options), parse_mat)
    assert is_mat(content)
    assert as_lists(contents.arrays) == as_lists(variables)
    assert sparse.issparse(contents.arrays["S"])


def test_a_struct_is_opened_and_what_is_not_numbers_is_left_out():
    problem = {"A": sparse.csc_array(SQUARE > 0), "title": "a matrix", "aux": {"b": [[1.0, 2.0]]}}
    contents = read(mat({"Problem": problem, "c": np.array([1, "a"], object), "z": 1j, "e": []}), parse_mat)
    assert as_lists(contents.arrays) == {"Problem.A": (SQUARE > 0).tolist(), "Problem.aux.b": [[1, 2]]}
    reasons = "'Problem.title' is text", "'c' is a cell array", "'z' is complex", "'e' is empty"
    assert contents.warnings == [f"{reason}; it is left out" for reason in reasons]


def cells_declaring(rows, columns):
    return mat({"c": np.array([[1]], object)}).replace(struct.pack("2i", 1, 1), struct.pack("2i", rows, columns), 1)


REFUSED = {
    "complex": mtx("coordinate complex general", "1 1 1\n1 1 1 2\n"),
    "did you mean 'symmetric'": mtx("array real symetric", "1 1\n1\n"),
    "line 2 should give the numbers of rows, columns and entries": mtx("coordinate real general", "2 2\n"),
    "a symmetric matrix is square": mtx("array real symmetric", "2 1\n1\n2\n"),
    "line 3: '1 1 1,5' has a value that is not a number": mtx("coordinate real general", "1 1 1\n1 1 1,5\n"),
    "line 3: '1 1 1 7' should be just": mtx("coordinate real general", "1 1 1\n1 1 1 7\n"),
    "line 3: '1 0 1' has a column that is not .* from 1 to 2": mtx("coordinate real general", "1 2 1\n1 0 1\n"),
    "line 4: '2' is past the 1 entries": mtx("array real general", "1 1\n1\n2\n"),
    "calls for 3 entries, but the file has 2": mtx("array real symmetric", "2 2\n1\n2\n"),
    "should hold one triangle": mtx("coordinate real symmetric", "2 2 2\n1 2 1\n2 1 1\n"),
    "line 3: '1 1 5' is on the diagonal": mtx("coordinate real skew-symmetric", "2 2 1\n1 1 5\n"),
    "HDF5 .*'-v7'": b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM",
    "Octave's own format": b"# Created by Octave 9.2.0\n# name: x\n# type: scalar\n1\n",
    "no complete header": mat({"X": SQUARE})[:100],
    "variable 2 goes past its end": mat({"X": SQUARE, "y": 1})[:-3],
    "variable 1 is damaged": mat({"X": SQUARE}, do_compression=True)[:-4] + bytes(4),
    "far larger than it holds": cells_declaring(20_000, 20_000),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_an_unreadable_matrix_is_refused_with_the_cause(cause):
    with pytest.raises(UnreadableFile, match=cause):
        read(REFUSED[cause])


TOO_LARGE = {
    "declared shape": mtx("array real general", "9000 9000\n1\n"),
    "declared entries": mtx("coordinate real general", f"2 2 {10**20}\n1 1 1\n"),
    "compressed zeros": mat({"X": np.zeros((200, 200))}, do_compression=True),
    "sparse shape": mat({"S": sparse.coo_array((10**9, 10**9))}, format="4"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_small_matrix_file_cannot_claim_much_memory(name):
    with pytest.raises(FileTooLarge, match="limit"):
        read(TOO_LARGE[name])


def test_a_file_that_crashes_scipy_is_refused():
    content = mat({"X": np.eye(3)}).replace(struct.pack("2i", 9, 72), struct.pack("2i", 0, 72))  # The type of its data.
    with pytest.raises(UnreadableFile, match="damaged"):
        read(content)
