"""From a checked submission to a job's spec, and back to a document that can be submitted again."""

import math
from functools import cache
from typing import Any

from proxserve.errors import Place, refusal
from proxserve.schema.arrays.operands import Operand
from proxserve.schema.kinds.programs import is_maximised
from proxserve.store.blobs import BlobGone
from proxserve.store.records import JobInput, JobSpec, replaced, written_at
from proxserve.store.references import StoredOperand, keep, operand_for
from proxserve.store.store import TenantStore
from service.intake.checking import Checked

MOST_INLINE_NUMBERS = 1000
"""An array of up to this many stays in the request as it was written."""


def stored_spec(store: TenantStore, owner: str, checked: Checked) -> JobSpec:
    """Keeps the arrays for `owner`."""
    request, inputs = dict(checked.document), {}

    def take(place: Place, operand: Operand, pointer: Place) -> None:
        try:
            array = keep(store.arrays, owner, operand)
        except BlobGone:
            raise refusal("what this refers to was deleted while the request was being checked", *pointer) from None
        section, *keys = place
        nested = keys if len(keys) > 1 else None
        inputs[".".join(map(str, keys))] = JobInput(section=str(section), array=array, keys=nested)

    for place, prepared in checked.submission.operands():
        operand = prepared.given or prepared
        if isinstance(operand, StoredOperand):
            take(place, operand, place)
        elif _numbers_in(written_at(request, place), operand) > MOST_INLINE_NUMBERS:
            take(place, operand, place)
            request = replaced(request, place, None)
        elif place[-1] == "penalty_factors" and math.inf in operand.vector:  # Stored JSON would have null for it.
            request = replaced(request, place, ["inf" if p == math.inf else p for p in operand.vector.tolist()])
    for name, array in checked.warm_start.items():
        take(("solver", *name.split(".")), operand_for(store.arrays, array), ("warm_start",))
    return JobSpec(request=request, inputs=inputs, maximize=is_maximised(checked.submission.problem))


def _numbers_in(written: Any, operand: Operand) -> int:
    if isinstance(written, dict):
        return sum(len(part) for part in written.values() if isinstance(part, list))
    return int(operand.values.size)


def resubmittable(store: TenantStore, job_id: str, spec: JobSpec) -> dict[str, Any]:
    """The request as submitted, but referring to the job's own copy of what is large or has since been deleted."""

    exists = cache(lambda dataset_id: store.find_dataset(dataset_id) is not None)  # A model goes whole or not at all.

    def still_there(name: str) -> bool:
        written = spec.written(name)
        if written is None and spec.inputs[name].section == "solver" and spec.request.get("warm_start"):
            return store.jobs.get(spec.request["warm_start"]) is not None
        return written is not None and exists(written["dataset"])

    request = spec.request_with_own_arrays(job_id, [name for name in spec.inputs if not still_there(name)])
    if request.get("warm_start") and store.jobs.get(request["warm_start"]) is None:
        del request["warm_start"]  # It was a matrix of rank 0, which is the usual start.
    return request
