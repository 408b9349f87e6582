"""From a job's npz solution and its trace to the `Answer` that `proxserve.solve` would return."""

import io
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from proxserve.client.frames import column_names, is_frame
from proxserve.schema.jobs.solutions import nested
from proxserve.schema.jobs.status import Job
from proxserve.solver.answers.answer import Answer
from proxserve.solver.answers.trace import Point


@dataclass(frozen=True)
class RemoteAnswer(Answer):
    job: Job = field(kw_only=True, repr=False)


def answer_from(job: Job, archive: bytes, points: list[Point]) -> RemoteAnswer:
    assert job.result is not None
    with np.load(io.BytesIO(archive), allow_pickle=False) as members:
        solution = nested([("x", None), *((name, _value(name, array)) for name, array in members.items())])
    if (rows := solution.get("path", {}).get("coefficients")) is not None:
        parts = rows["data"], rows["indices"], rows["indptr"]
        solution["path"]["coefficients"] = sparse.csr_array(parts, shape=tuple(rows["shape"].tolist()))
    if "categories" in solution:
        solution["categories"] = list(solution["categories"].values())
    known = {each.name: solution[each.name] for each in fields(Answer) if each.name in solution}
    return RemoteAnswer(result=job.result, points=points, job=job, **known)


def with_names_of(A: Any, answer: RemoteAnswer) -> RemoteAnswer:
    """A server tidies a table's names, and cannot take repeated ones."""
    if not is_frame(A) or answer.categories or answer.job.kind == "quadratic_program":
        return answer
    names = column_names(A)
    return replace(answer, feature_names=names) if len(answer.feature_names or names) == len(names) else answer


def _value(name: str, array: NDArray[Any]) -> Any:
    """In npz, numbers, names and labels are all arrays."""
    if name in ("row_ids", "col_ids"):
        return array if array.dtype.kind == "i" and (array == np.arange(array.size)).all() else array.tolist()
    return (
        array.tolist()
        if name.startswith(("classes", "categories.")) or not array.ndim or array.dtype.kind == "U"
        else array
    )
