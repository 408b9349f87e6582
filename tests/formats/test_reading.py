import bz2
import gzip
import io
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from proxserve.formats import batches, npy
from proxserve.formats.contents import FileTooLarge, UnreadableFile
from proxserve.formats.tables import csv
from tests.support.api import saved
from tests.support.files import read

MATRIX = np.array([[1.5, 0, -2], [0, 4, 1e-3]])
TABLE = b"a,b,y\n1.5,0,-2\n0,4,1e-3\n"
LIBSVM = b"+1 1:1.5 3:-2\n-1 2:4 3:1E-03\n"


def npy_declaring(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header) + bytes(16)


def csr_archive(**changes):
    parts = {"format": "csr", "shape": [2, 2], "data": [1, 2], "indices": [0, 1], "indptr": [0, 1, 2]}
    return saved(np.savez, **parts | changes)


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


FILES = {
    "npy": ("npy", "array", saved(np.save, MATRIX)),
    "npy, big-endian by columns": ("npy", "array", saved(np.save, np.asfortranarray(MATRIX.astype(">f8")))),
    "npz": ("npz", "X", saved(np.savez_compressed, X=MATRIX, y=[1, 2])),
    **{
        f"SciPy {layout}": ("npz", "A", saved(sparse.save_npz, sparse.coo_array(MATRIX).asformat(layout)))
        for layout in ("csr", "csc", "coo", "bsr", "dia")
    },
    "CSV": ("csv", "table", TABLE),
    "CSV, no header": ("csv", "table", TABLE.partition(b"\n")[2]),
    "CSV, numbered columns": ("csv", "table", TABLE.replace(b"a,b,y", b"0,1,2")),
    "CSV, byte-order mark and CRLF": ("csv", "table", b"\xef\xbb\xbf" + TABLE.replace(b"\n", b"\r\n")),
    "CSV, CR": ("csv", "table", TABLE.replace(b"\n", b"\r")),
    "CSV, tabs": ("csv", "table", TABLE.replace(b",", b"\t")),
    "CSV, spaces and blank lines": ("csv", "table", b"\n" + TABLE.replace(b",", b" , ").replace(b"\n", b"\n\n")),
    "CSV, trailing commas": ("csv", "table", TABLE.replace(b"\n", b",\n")),
    "CSV, quoted": ("csv", "table", b'"a; b; c; d","b,1",y\n"1.5",0,-2\n0,4,"1e-3"'),
    "LIBSVM": ("libsvm", "A", LIBSVM),
    "LIBSVM, from 0": ("libsvm", "A", b"1 0:1.5 2:-2\n-1 1:4 2:0.001"),
    "LIBSVM, untidy": ("libsvm", "A", b"# made by hand\r\n1 qid:3  3:-2\t1:1.5 # note\r\n\r\n-1 2:4 3:.001 \r\n"),
}


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("name", FILES)
def test_the_content_tells_the_format_and_the_numbers_are_exact(name, compress):
    expected_format, array, content = FILES[name]
    file_format, contents = read(compress(content))
    values = contents.arrays[array]
    assert file_format == expected_format
    np.testing.assert_array_equal(values.toarray() if sparse.issparse(values) else values, MATRIX)


@pytest.mark.parametrize("shape", [(3, 50), (50, 3), (9, 11), (8, 8)])
@pytest.mark.parametrize("dtype", [">f8", "f4", "?"])
def test_a_matrix_by_rows_is_rewritten_by_columns(monkeypatch, shape, dtype):
    monkeypatch.setattr(npy, "TILE_SIDE", 4)
    matrix = np.random.default_rng(0).integers(0, 2 if dtype == "?" else 99, shape).astype(dtype)
    found = read(saved(np.save, matrix))[1].arrays["array"]
    assert found.flags.f_contiguous
    np.testing.assert_array_equal(found, matrix)


def test_libsvm_as_scikit_learn_writes_it_across_batches(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_CHARACTERS", 100)
    rng = np.random.default_rng(0)
    A, b, file = rng.standard_normal((200, 9)) * (rng.random((200, 9)) < 0.2), rng.standard_normal(200), io.BytesIO()
    dump_svmlight_file(A, b, file, zero_based=False)
    arrays = read(file.getvalue())[1].arrays
    np.testing.assert_allclose(arrays["A"].toarray(), A, rtol=1e-15)
    np.testing.assert_allclose(arrays["b"], b, rtol=1e-15)
    with pytest.raises(UnreadableFile, match="line 201:"):
        read(file.getvalue() + b"1 x:1\n")


def test_a_guess_about_the_header_is_reported_and_can_be_overridden():
    content = b"2023,2024\n1,2\n"
    assert "read as data" in read(content)[1].warnings[0]
    assert read(content, header=True)[1].table.names == ["2023", "2024"]


def test_cells_that_are_not_numbers_are_located_and_kept(monkeypatch):
    monkeypatch.setattr(csv, "BLOCK_CELLS", 1)
    table = read(b"name,age,y,z\n007,36,1,1\nBo,NA,2,inf\n")[1].table
    assert table.flaws == {
        "name": "row 2 of column 'name' is 'Bo', not a number",
        "age": "row 2 of column 'age' is missing",
        "z": "row 2 of column 'z' is not finite",
    }
    assert table.text == {"name": ["007", "Bo"]}


def test_a_blank_line_inside_a_single_column_is_a_missing_value():
    assert read(b"y\n1\n\n3\n\n")[1].table.flaws == {"y": "row 2 of column 'y' is missing"}


@pytest.mark.parametrize("content", [b"x,y\n1,2\n,\n3,4\n", b'y\n1\n""\n'])
def test_a_row_of_empty_cells_is_not_dropped_silently(content):
    assert "line 3" in read(content)[1].warnings[0]


def test_a_time_of_day_does_not_make_a_table_libsvm():
    assert read(b"time\tx\n2024-01-01 10:30\t1\n7 10:30\t2\n")[0] == "csv"


def test_members_of_an_archive_that_are_not_numbers_are_left_out_with_a_warning():
    contents = read(saved(np.savez, X=MATRIX, names=["a", "b"], extra=np.array([{}], dtype=object)))[1]
    assert list(contents.arrays) == ["X"]
    assert len(contents.warnings) == 2


REFUSED = {
    "is empty": b" \n",
    "pickled": saved(np.save, np.array([print], dtype=object)),
    "not real numbers": saved(np.save, MATRIX * 1j),
    "but has 16": npy_declaring((10**9, 10**9)),
    "impossible shape": npy_declaring((-1, 2)),
    "no valid .npy header": b"\x93NUMPY\x01\x00\x04\x00{{{{",
    "archive is damaged": saved(np.savez, X=MATRIX)[:-30],
    "no array of numbers": zipped("sheet.xml", "<x/>"),
    "indices must be < 2": csr_archive(indices=[0, 7]),
    "not integers": csr_archive(indices=[0, 0.5]),
    "non-decreasing": csr_archive(indptr=[0, 9, 0]),
    "gzip data is damaged": gzip.compress(TABLE)[:-12],
    "line 3 has 4 fields but line 1 has 3": b"a,b,y\n1,2,3\n1,2,3,4\n",
    "line 2 has 2 fields but line 1 has 3": b"a,b,y\n1,2\n1,2,3\n",
    "line 2 is not valid CSV": b'a,b\n"1,2\n3,4\n',
    "2 columns named 'a'": b"a,a\n1,2\n",
    "no rows": b"a,b\n",
    "holds no numbers": b"Dear reader\nthis is prose\n",
    "not one that this server reads": bytes(range(256)),
    "line 2: '3:x' is not index:value": b"1 1:2\n1 3:x\n",
    "line 2: 'cat' is not a number": b"1 1:2\ncat 3:1\n",
    "line 1: '2:5' repeats": b"1 2:4 2:5\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_an_unreadable_file_is_refused_with_the_cause(cause):
    with pytest.raises(UnreadableFile, match=cause):
        read(REFUSED[cause])


TOO_LARGE = {
    "gzip bomb": gzip.compress(b"0\n" * 10**6),
    "zip bomb": zipped("x.npy", bytes(10**6)),
    "bytes that widen to float64": saved(np.save, np.zeros((200, 200), np.int8)),
    "declared sparse shape": csr_archive(shape=[2, 10**12]),
    "LIBSVM index": b"1 99999999999:1\n",
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_small_file_cannot_claim_much_memory(name):
    with pytest.raises(FileTooLarge, match="limit"):
        read(TOO_LARGE[name])


@settings(max_examples=1500)
@given(st.sampled_from([content for *_, content in FILES.values()] + [csr_archive()]), st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(content, data):
    start = data.draw(st.integers(0, len(content)))
    patch = data.draw(st.binary(max_size=3) | st.text('",\n\r\t :#-9', max_size=3).map(str.encode))
    end = start + data.draw(st.sampled_from([0, len(patch), len(content)]))
    try:
        arrays = read(content[:start] + patch + content[end:])[1].arrays
    except UnreadableFile:
        return
    assert all(min(array.shape, default=1) > 0 for array in arrays.values())
