import bz2
import gzip
from math import inf

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from proxserve.formats.contents import UnreadableFile
from proxserve.formats.mps import reader
from tests.support.files import as_lists, model_with, read

ARRAYS = {
    "q": [1, -4],
    "r": -10,
    "A": [[2, 5], [3, 0], [0, 6]],
    "l": [10, 1.5, 9],
    "u": [12, inf, 9],
    "lower": [0, 0],
    "upper": [4, inf],
}
P = {"P": [[2, 1], [1, 3]]}
FIXED = b"""\
NAME          A PLANT
ROWS
 N  cost
 L  man hrs
 G  demand
 E  balance
COLUMNS
    x 1       cost                1.   man hrs             2.
              demand              3.   $ the name is left out
    x 2       cost               -4.   man hrs             5.
    x 2       balance             6.
RHS
    RHS 1     man hrs            12.   demand             1.5
    RHS 1     balance             9.   cost               10.
RANGES
              man hrs             2.
BOUNDS
 UP BND       x 1                 4.
ENDATA
"""


def ending(section):
    return model_with("ENDATA", section + "\nENDATA")


def bounded(*lines):
    return model_with(" UP bnd x 4", "\n".join(f" {line}" for line in lines))


READINGS = {
    "plain": (model_with(), {}),
    "gzip": (gzip.compress(model_with()), {}),
    "bzip2": (bz2.compress(model_with()), {}),
    "fixed columns": (FIXED, {}),
    "CR": (FIXED.replace(b"\n", b"\r"), {}),
    "CRLF and a byte-order mark": (b"\xef\xbb\xbf" + model_with("\n", "\r\n"), {}),
    "tabs": (model_with(" ", "\t"), {}),
    "no indent": (model_with("\n ", "\n"), {}),
    "all indented": (model_with("\n", "\n  "), {}),
    "lower case": (model_with().lower(), {}),
    "no NAME": (model_with("NAME plant\n", ""), {}),
    "comments": (model_with("NAME", "* Größe\n\nNAME", "ROWS\n", "ROWS\n*\n", "demand 3", "demand 3 $ a note"), {}),
    "no names of sets": (model_with(" rhs", "", " rng", "", " bnd", ""), {}),
    "names that are keywords": (model_with(" y ", " NAME ", " x ", " RHS ", " rhs ", " hours "), {}),
    "Fortran's exponents": (model_with("1.5", "0.15D+01"), {}),
    "RANGES before RHS": (model_with("RANGES\n rng hours 2\n", "", "RHS", "RANGES\n rng hours 2\nRHS"), {}),
    "empty markers and SOS": (model_with("RHS", " m 'MARKER' 'INTORG'\n m 'MARKER' 'INTEND'\nSOS\nRHS"), {}),
    "ranges of each sign": (
        model_with("rng hours 2", "rng demand -2 balance -3"),
        {"l": [-inf, 1.5, 6], "u": [12, 3.5, 9]},
    ),
    "a range above": (model_with("rng hours 2", "rng hours -2 balance 3"), {"u": [12, inf, 12]}),
    "tiny and huge": (
        model_with("demand 3", "demand 1e-30", "hours 5", "hours 1e25", "-4", "-1e25"),
        {"A": [[2, 1e25], [1e-30, 0], [0, 6]], "q": [1, -1e25]},
    ),
    "FX and MI": (bounded("FX bnd x 2", "MI bnd y"), {"lower": [2, -inf], "upper": [2, inf]}),
    "FR, then UP": (bounded("FR bnd x", "UP bnd x -1", "PL y"), {"lower": [-inf, 0], "upper": [-1, inf]}),
    "infinite bounds": (
        bounded("LO b x -1e30", "UP b x Inf", "FR b y 0"),
        {"lower": [-inf, -inf], "upper": [inf, inf]},
    ),
    "UP, then LO": (bounded("UP bnd x -1", "LO bnd x -3"), {"lower": [-3, 0], "upper": [-1, inf]}),
    "QUADOBJ": (ending("QUADOBJ\n x x 2\n x y 1\n y y 3"), P),
    "QSECTION": (ending("QSECTION cost\n y y 3\n y x 1\n x x 2"), P),
    "QMATRIX": (ending("QMATRIX\n x x 2\n x y 1\n y x 1\n y y 3"), P),
    "a tiny P": (ending("QUADOBJ\n x x 1e-20"), {"P": [[1e-20, 0], [0, 0]]}),
}


@pytest.mark.parametrize("name", READINGS)
def test_a_model_is_recognised_and_read_exactly(name):
    content, changes = READINGS[name]
    file_format, contents = read(content)
    assert (file_format, contents.warnings, contents.maximize) == ("mps", [], False)
    assert as_lists(contents.arrays) == ARRAYS | changes


def test_a_large_model_is_read_in_another_process_with_its_names(monkeypatch):
    monkeypatch.setattr(reader, "LARGEST_IN_PROCESS_BYTES", 0)
    contents = read(FIXED.replace(b"ROWS", b"OBJSENSE\n    MAX\nROWS"))[1]
    assert as_lists(contents.arrays) == ARRAYS
    assert contents.maximize
    assert contents.labels == {
        "q": {"feature_names": ["x 1", "x 2"]},
        "A": {"row_names": ["man hrs", "demand", "balance"]},
    }


@pytest.mark.parametrize(
    "sense", ["OBJSENSE\n MAX", "OBJSENSE MAXIMIZE", "OBJSENSE\nmaximise", "OBJSENS\n MAX", "*SENSE:Maximize"]
)
@pytest.mark.parametrize("before", ["NAME", "ROWS"])
def test_each_spelling_of_maximisation(sense, before):
    contents = read(model_with(before, f"{sense}\n{before}"))[1]
    assert contents.maximize
    assert as_lists(contents.arrays) == ARRAYS


CONVENTIONS = {
    "unbounded below: 'x'": (bounded("UP bnd x -4"), {"lower": [-inf, 0], "upper": [-4, inf]}),
    "N rows are left out: 'note'": (model_with(" L", " N note\n L", "demand 3", "demand 3 note 7"), {}),
    "objective is row 'cost'": (model_with("ROWS", "OBJNAME\n cost\nROWS\n N note"), {}),
    "first set, 'rhs', and not 'other'": (model_with("RANGES", " other hours 99\nRANGES"), {}),
}


@pytest.mark.parametrize("warning", CONVENTIONS)
def test_a_convention_is_followed_with_a_warning(warning):
    content, changes = CONVENTIONS[warning]
    contents = read(content)[1]
    assert as_lists(contents.arrays) == ARRAYS | changes
    assert [warning in each for each in contents.warnings] == [True]


REFUSED = {
    "line 9: row 'demnd' is not declared": model_with("demand 3", "demnd 3"),
    "line 9: '1,5' is not a number; write it with a decimal point": model_with("demand 3", "demand 1,5"),
    "line 9: 'nan' is not a number": model_with("demand 3", "demand nan"),
    "line 9: '1e999' is not finite": model_with("demand 3", "demand 1e999"),
    "line 9: expected a column's name": model_with("demand 3", "demand"),
    "line 9: column 'x' has a second entry in row 'hours'": model_with("demand 3", "hours 3"),
    "line 11: 'abc' is not a number": FIXED.replace(b" 6.", b"abc"),
    "line 12: column 'x' appears again": model_with("RHS", " x balance 1\nRHS"),
    "line 6: there are two rows named 'hours'": model_with("E balance", "E hours"),
    "line 14: RHS has a second value for row 'hours'": model_with("rhs balance", "rhs hours"),
    "line 14: '1e30' counts as infinite": model_with("balance 9", "balance 1e30"),
    "row 'hours' has a range, but": model_with("hours 12", "hours 1e30"),
    "line 18: the file ends without ENDATA": model_with("ENDATA\n", ""),
    "line 20: QUADOBJ comes after ENDATA": model_with() + b"QUADOBJ\n x x 1\nENDATA\n",
    "line 17: 'BONDS' is not a section": model_with("BOUNDS", "BONDS"),
    "line 3: the sense should be": model_with("ROWS", "OBJSENSE\n MOST\nROWS"),
    "line 18: column 'z' is not declared": bounded("UP bnd z 4"),
    "line 18: the UP bound of column 'x' has no number": bounded("UP bnd x"),
    "line 18: 'XX' is not a type of bound": bounded("XX bnd x 4"),
    "line 19: column 'x' has a second upper bound": bounded("UP bnd x 4", "UP bnd x 5"),
    "line 19: the lower bound of column 'x', 5, is above": bounded("UP bnd x 4", "LO bnd x 5"),
    "line 18: the lower bound of column 'x' counts as inf": bounded("LO bnd x 1e30"),
    "'y' is integer": model_with(" y cost", " m 'MARKER' 'INTORG'\n y cost"),
    "'x' is binary, 'y' is semi-continuous": bounded("BV bnd x", "SC bnd y 5"),
    "'x' is integer": bounded("UI bnd x 3"),
    "line 20: special ordered sets": ending("SOS\n S1 SOS s 1\n x 1"),
    "line 20: quadratic constraints": ending("QCMATRIX hours\n x x 1"),
    "line 21: quadratic constraints": ending("QSECTION hours\n\n x x 1"),
    "line 21: .* paired in both orders": ending("QUADOBJ\n x y 1\n y x 1"),
    "QMATRIX is not symmetric": ending("QMATRIX\n x x 2\n x y 1"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_faulty_model_is_refused_with_the_place(cause):
    with pytest.raises(UnreadableFile, match=cause):
        read(REFUSED[cause])


def test_the_name_decides_when_the_start_is_damaged():
    with pytest.raises(UnreadableFile, match="read as MPS, line 2: 'RWS'"):
        read(model_with("ROWS", "RWS"), filename="PLANT.QPS.gz")


@pytest.mark.parametrize("rows", [0, 12])
def test_a_random_program_comes_back_as_it_was_written(rows, tmp_path):
    rng, size = np.random.default_rng(rows), 20
    A = sparse.csr_array(rng.integers(-4, 5, (rows, size)) * (rng.random((rows, size)) < 0.2) / 4)
    program = {"q": rng.integers(-2, 3, size) / 2, "r": 2.5}
    program |= {"lower": rng.choice([-inf, -3, -1], size), "upper": rng.choice([-1, 0, 2, inf], size)}
    l, u = rng.choice([-2.0, 1], rows), rng.choice([1, 3, inf], rows)  # noqa: E741
    highs = highspy.Highs()
    highs.silent()
    highs.addCols(size, program["q"], program["lower"], program["upper"], 0, [], [], [])
    highs.addRows(rows, l, u, A.nnz, A.indptr[:-1], A.indices, A.data)
    highs.changeObjectiveOffset(program["r"])
    highs.writeModel(str(tmp_path / "written.mps"))
    expected = program | ({"A": A, "l": l, "u": u} if rows else {})
    assert as_lists(read((tmp_path / "written.mps").read_bytes())[1].arrays) == as_lists(expected)


@settings(max_examples=150)
@given(st.sampled_from([FIXED, READINGS["QMATRIX"][0]]), st.data())
def test_a_damaged_model_is_refused_or_consistent(content, data):
    start = data.draw(st.integers(0, len(content)))
    patch = data.draw(st.text("\n\t *$-9exN", max_size=3)).encode()
    try:
        contents = read(content[:start] + patch + content[start + data.draw(st.integers(0, 9)) :], format="mps")[1]
    except UnreadableFile:
        return
    names = contents.labels["A"]["row_names"], contents.labels["q"]["feature_names"]
    assert (
        contents.arrays["A"].shape == (contents.arrays["l"].size, contents.arrays["q"].size) == tuple(map(len, names))
    )
