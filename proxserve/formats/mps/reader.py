"""An MPS or QPS file as the arrays of a `quadratic_program`."""

from contextlib import closing
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from proxserve.arrays import Matrix, canonical_sparse
from proxserve.formats.contents import Contents, Source, UnreadableFile
from proxserve.formats.isolation import read_apart
from proxserve.formats.mps.lines import BadLine
from proxserve.formats.mps.restatement import SMALLEST_KEPT, Entry, Restatement
from proxserve.formats.text import lines_of

# Up to here, reading takes less time than starting a process.
LARGEST_IN_PROCESS_BYTES = 2 * 2**20
_KEEP_EVERY_NUMBER = {"small_matrix_value": SMALLEST_KEPT, "large_matrix_value": np.inf, "infinite_cost": np.inf}


def read_mps(source: Source) -> Contents:
    size = source.path.stat().st_size
    return parse_mps(source) if size <= LARGEST_IN_PROCESS_BYTES else read_apart(parse_mps, source, size)


def parse_mps(source: Source) -> Contents:
    path = source.scratch / "restated.mps"
    model = _restate(source, path)
    source.require_within_limits("the model", (len(model.row_names), len(model.columns)), 0)
    arrays = _arrays(path, model)
    source.require_within_limits("the model", (), sum(array.size for array in arrays.values()))
    labels = {"q": {"feature_names": list(model.columns)}}
    if "A" in arrays:
        labels["A"] = {"row_names": model.row_names}
    return Contents(arrays, warnings=model.warnings, labels=labels, maximize=bool(model.maximize))


def _restate(source: Source, path: Path) -> Restatement:
    """Fields are split at spaces and, if that fails, by position. The fault is that of the reading that got further."""
    faults = []
    for is_fixed in False, True:
        with path.open("w", encoding="ascii") as output, closing(lines_of(source.path)) as lines:
            model = Restatement(output, is_fixed)
            try:
                model.read(lines)
            except BadLine as fault:
                faults.append((model.line, str(fault)))
                continue
            try:
                model.finish()
            except BadLine as fault:
                raise UnreadableFile(str(fault)) from None
            return model
    line, cause = max(faults, key=lambda fault: fault[0])
    raise UnreadableFile(f"read as MPS, line {line}: {cause}")


def _arrays(path: Path, model: Restatement) -> dict[str, Matrix]:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    for name, value in _KEEP_EVERY_NUMBER.items():
        highs.setOptionValue(name, value)
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise UnreadableFile("the lines are well formed, but HiGHS cannot build a model from them")
    built = highs.getModel()
    lp, rows, size = built.lp_, len(model.row_names), len(model.columns)
    arrays: dict[str, Matrix] = {}
    if (triangle := _matrix(built.hessian_, (size, size), model.tiny["P"])).nnz:
        arrays["P"] = canonical_sparse(triangle + sparse.tril(triangle, -1).T)
    arrays |= {"q": np.array(lp.col_cost_), "r": np.array(lp.offset_ + 0.0)}
    if rows:
        arrays["A"] = _matrix(lp.a_matrix_, (rows, size), model.tiny["A"])
        arrays |= {"l": np.array(lp.row_lower_), "u": np.array(lp.row_upper_)}
    return arrays | {"lower": np.array(lp.col_lower_), "upper": np.array(lp.col_upper_)}


def _matrix(columns: Any, shape: tuple[int, int], tiny: list[Entry]) -> Matrix:
    values = columns.value_
    matrix = sparse.csc_array((values, columns.index_, columns.start_) if values else shape, shape=shape)
    if tiny:
        rows, cols, entries = zip(*tiny, strict=True)
        matrix = matrix + sparse.csc_array((entries, (rows, cols)), shape=shape)
    matrix.eliminate_zeros()
    return canonical_sparse(matrix)
