"""Reading bytes as an upload is read, and a model that uses most of MPS."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from proxserve.formats.contents import Source
from proxserve.formats.reading import read_file
from proxserve.schema.limits import Limits
from proxserve.schema.uploads.reading import ReadOptions

SMALL = Limits(max_upload_bytes=100_000, max_dimension=10_000)

MODEL = """\
NAME plant
ROWS
 N cost
 L hours
 G demand
 E balance
COLUMNS
 x cost 1 hours 2
 x demand 3
 y cost -4 hours 5
 y balance 6
RHS
 rhs hours 12 demand 1.5
 rhs balance 9 cost 10
RANGES
 rng hours 2
BOUNDS
 UP bnd x 4
ENDATA
"""


def read(content, reader=read_file, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload")
        path.write_bytes(content)
        return reader(Source(path, Path(folder), SMALL, ReadOptions(**options)))


def as_lists(arrays):
    return {
        name: np.asarray(each.toarray() if sparse.issparse(each) else each).tolist() for name, each in arrays.items()
    }


def model_with(*changes):
    """`MODEL` as bytes, with each text replaced by the one after it."""
    text = MODEL
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text.encode()
