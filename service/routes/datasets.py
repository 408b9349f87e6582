"""Uploading, listing, describing and deleting datasets."""

import hashlib
import math
from functools import partial
from typing import Annotated

import numpy as np
import orjson
from fastapi import APIRouter, Query, Request, Response
from scipy import sparse

from proxserve.datasets.ingestion import ingest
from proxserve.errors import within
from proxserve.formats.contents import FileTooLarge, Source, UnreadableFile
from proxserve.runtime.logs import add_labels
from proxserve.schema.arrays.forms import DatasetReference
from proxserve.schema.uploads.datasets import ArrayValues, Dataset, DatasetPage
from proxserve.schema.uploads.reading import LONGEST_FILENAME
from proxserve.store.blobs import OverQuota
from proxserve.store.dataset_record import DatasetRecord
from proxserve.store.references import select
from service.backend.resources import Backend, BackendDependency
from service.http.errors import ApiError, documented, found
from service.http.queries import PageQuery, UploadQuery
from service.http.replies import json_reply
from service.http.uploads import receive_file
from service.intake.acceptance import REPLAYED, IdempotencyKey

MOST_VALUES = 2**22

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])

_FILE = {"type": "string", "format": "binary"}
_UPLOAD_BODY = {
    "required": True,
    "content": {
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}},
        # Without a type, as OpenAPI 3.1 writes raw bytes, a generated client takes a Blob here.
        "application/octet-stream": {"schema": {"contentMediaType": "application/octet-stream"}},
        "text/csv": {"schema": {"type": "string"}, "example": "age,bmi,y\n50,24.1,1.2\n61,30.5,2.9\n44,27.0,1.7\n"},
    },
}


@router.post("", status_code=201, responses=documented(400, 413, 507), openapi_extra={"requestBody": _UPLOAD_BODY})
async def upload_dataset(
    request: Request,
    response: Response,
    backend: BackendDependency,
    query: Annotated[UploadQuery, Query()],
    idempotency_key: IdempotencyKey = None,
) -> Dataset:
    """Store a CSV, xlsx, Parquet, npy, npz, MATLAB, Matrix Market, LIBSVM, MPS or QPS file, plain or compressed."""
    if idempotency_key is None:  # A replay takes no room, and only its content tells that it is one.
        await backend.offload(lambda: _require_room(backend))
    with backend.store.blobs.files.scratch() as scratch:
        source = Source(scratch / "upload", scratch, backend.limits, query)
        sent_name = await receive_file(request, source.path, backend.limits.max_upload_bytes)
        query.filename = query.filename or (sent_name and sent_name[:LONGEST_FILENAME])
        try:
            record = await backend.offload(lambda: _stored(backend, source, idempotency_key, response), heavy=True)
        except UnreadableFile as error:
            raise ApiError(413 if isinstance(error, FileTooLarge) else 422, str(error), "") from None
    add_labels(dataset_id=record.id)
    response.headers.update(backend.location(router.prefix, record.id))
    return record.describe(with_preview=True)


def _stored(backend: Backend, source: Source, key: str | None, response: Response) -> DatasetRecord:
    dataset_id = None if key is None else _id_under(key, backend.tenant, source)
    if dataset_id and (earlier := backend.store.datasets.get(dataset_id)):
        response.headers.update(REPLAYED)
        return earlier
    _require_room(backend)
    return backend.store.datasets.create(partial(ingest, backend.store.arrays, source), dataset_id)


def _require_room(backend: Backend) -> None:
    if backend.shared.store.statistics.stored_bytes(backend.tenant) >= backend.limits.max_stored_bytes:
        raise OverQuota


def _id_under(key: str, tenant: str, source: Source) -> str:
    """The same even after a deletion, so that a job which refers to it can be replayed too."""
    with source.path.open("rb") as file:
        content = hashlib.file_digest(file, "sha256").hexdigest()
    facts = orjson.dumps([tenant, key, content, source.options.model_dump(exclude_none=True)])
    return "ds_" + hashlib.sha256(facts).hexdigest()[:24]


@router.get("")
def list_datasets(backend: BackendDependency, query: Annotated[PageQuery, Query()]) -> DatasetPage:
    """Datasets, newest first."""
    records, following = backend.store.datasets.page(query.limit, query.cursor)
    return DatasetPage(items=[record.describe(with_preview=False) for record in records], next=following)


@router.get("/{dataset_id}", responses=documented(404))
def get_dataset(dataset_id: str, backend: BackendDependency) -> Dataset:
    """A dataset's arrays and columns, with a preview."""
    return found(backend.store.find_dataset(dataset_id), "dataset", dataset_id).describe(with_preview=True)


@router.get("/{dataset_id}/values", response_model=ArrayValues, responses=documented(404, 413))
async def get_values(
    dataset_id: str,
    backend: BackendDependency,
    array: Annotated[str | None, Query(description="Which, if the dataset has several.")] = None,
) -> Response:
    """The numbers of one array. With a job's id, those of an input that it keeps, such as a signal to be drawn."""

    def reply() -> Response:
        record = found(backend.store.find_dataset(dataset_id), "dataset", dataset_id)
        with within("query"):
            stored = select(record, DatasetReference(dataset=record.id, array=array))
        if (size := math.prod(stored.shape)) > MOST_VALUES:
            raise ApiError(413, f"the array has {size:,} entries, and this route gives up to {MOST_VALUES:,}")
        try:
            values = backend.store.arrays.load(stored)
        except FileNotFoundError:
            found(backend.store.find_dataset(dataset_id), "dataset", dataset_id)  # It was deleted just now.
            raise
        dense = values.toarray() if sparse.issparse(values) else values
        return json_reply({"shape": stored.shape, "values": np.asarray(dense).ravel()})

    return await backend.offload(reply, heavy=True)


@router.delete("/{dataset_id}", status_code=204, responses=documented(404, 409))
def delete_dataset(dataset_id: str, backend: BackendDependency) -> None:
    """Remove a dataset. Jobs that were accepted with it keep the arrays that they use."""
    if not backend.store.datasets.delete(dataset_id):
        found(backend.store.find_dataset(dataset_id), "dataset", dataset_id)
        raise ApiError(409, "these arrays belong to the job with the same id, and go when it is deleted")
