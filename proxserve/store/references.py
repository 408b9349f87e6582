"""From a reference in a request to the stored array that it means."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

from proxserve.errors import quote, refusal, suggest
from proxserve.schema.arrays.cells import Names
from proxserve.schema.arrays.forms import DatasetReference
from proxserve.schema.arrays.operands import Operand
from proxserve.schema.uploads.stored_programs import program_fields
from proxserve.store.arrays import Arrays, StoredArray
from proxserve.store.dataset_record import DatasetRecord


@dataclass(kw_only=True)
class StoredOperand(Operand):
    stored: StoredArray


def operand_for(arrays: Arrays, stored: StoredArray) -> StoredOperand:
    load = partial(arrays.load, stored)
    text = partial(arrays.load_json, stored, "text") if "text" in stored.parts else dict
    facts = stored.names, True, stored.flaw, stored.repeat, text, stored.is_ratings
    labels = partial(arrays.load_json, stored, "labels") if "labels" in stored.parts else dict
    return StoredOperand(stored.shape, stored.is_sparse, load, *facts, labels=labels, stored=stored)


def program_in(dataset: DatasetRecord) -> dict[str, Any]:
    """The fields that `{"model": {"dataset": ID}}` stands for."""
    if dataset.format == "job":
        raise refusal("a job's arrays are not a model; its request, from GET /v1/jobs/{id}/request, is", "dataset")
    return program_fields(dataset.id, {name: array.shape for name, array in dataset.arrays.items()}, dataset.maximize)


def keep(arrays: Arrays, owner: str, operand: Operand) -> StoredArray:
    """Store an array that came in a request, or take a share in one that is stored. Raises `BlobGone`."""
    if isinstance(operand, StoredOperand):
        stored = arrays.share(owner, operand.stored)
    else:
        stored = arrays.save(owner, operand.values)
        stored.names, stored.flaw = operand.names, operand.flaw
        if text := operand.text():
            stored.parts["text"] = arrays.save_json(owner, text).parts["values"]
    return stored.model_copy(update={"is_ratings": operand.is_ratings})


def select(dataset: DatasetRecord, reference: DatasetReference) -> StoredArray:
    array = _named_array(dataset, reference.array)
    field = next((name for name in ("column", "columns", "exclude") if getattr(reference, name) is not None), None)
    if array.names is None:
        if field:
            raise refusal(f"{field} is for tables, and this array has no column names", field)
        return array
    in_blob = dict(zip(array.names, array.columns or range(len(array.names)), strict=True)) | dataset.hidden
    names = _chosen_columns(array.names, list(in_blob), reference, field)
    return StoredArray(
        shape=(array.shape[0], len(names)),
        entries=array.shape[0] * len(names),
        parts=array.parts | ({"text": dataset.text.parts["values"]} if dataset.text else {}),
        columns=[in_blob[name] for name in names],
        names=names,
        flaw=next((dataset.column_flaws[name] for name in names if name in dataset.column_flaws), array.flaw),
        is_ratings=array.is_ratings and field is None,
    )


def _named_array(dataset: DatasetRecord, name: str | None) -> StoredArray:
    if name is None and len(dataset.arrays) == 1:
        return next(iter(dataset.arrays.values()))
    if name is None:
        raise refusal(f"this dataset has several arrays, so array is required; {suggest('', dataset.arrays)}", "array")
    if name not in dataset.arrays:
        raise refusal(f"this dataset has no array {quote(name)}; {suggest(name, dataset.arrays)}", "array")
    return dataset.arrays[name]


def _chosen_columns(shown: list[str], known: list[str], reference: DatasetReference, field: str | None) -> list[str]:
    if field is None:
        return shown
    given: list[str] = [reference.column] if reference.column is not None else getattr(reference, field)
    names, counts = Names(known), Counter[str]()
    for index, name in enumerate(given):
        if (position := names.position(name)) is None:
            place = (field,) if field == "column" else (field, index)
            raise refusal(f"the table has no column {quote(name)}; {suggest(name, shown)}", *place)
        counts[known[position]] += 1
    if field == "exclude":
        if not (rest := [name for name in shown if name not in counts]):
            raise refusal("exclude leaves no columns", field)
        return rest
    if len(counts) < len(given):
        raise refusal(f"column {quote(counts.most_common(1)[0][0])} is listed more than once", field)
    return list(counts)
