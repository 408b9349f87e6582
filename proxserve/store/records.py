"""The parts of a job record that describe its arrays."""

from typing import Any

from pydantic import BaseModel

from proxserve.store.arrays import StoredArray


class JobInput(BaseModel):
    section: str
    """`problem` or `solver`: the object of the request that this field belongs to."""
    array: StoredArray


class JobSpec(BaseModel):
    """All that a worker needs. Nothing in it depends on another record."""

    request: dict[str, Any]
    """As submitted, less the large arrays."""
    inputs: dict[str, JobInput]
    """By field: the large arrays, those from datasets, and a warm start's `x0`."""

    def request_with_own_arrays(self, job_id: str, fields: list[str]) -> dict[str, Any]:
        """The request with these fields referring to the job's own inputs, for which its id is a dataset id."""
        request = dict(self.request)
        for field in fields:
            section = self.inputs[field].section
            request[section] = {**(request.get(section) or {}), field: {"dataset": job_id, "array": field}}
        if "x0" in fields:
            request.pop("warm_start", None)
        return request


class StoredSolution(BaseModel):
    arrays: dict[str, StoredArray]
    intercept: float | None = None
    feature_names: list[str] | None = None
