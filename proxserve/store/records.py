"""The parts of a job record that describe its arrays."""

from typing import Any, Self

from pydantic import BaseModel

from proxserve.errors import Place
from proxserve.schema.arrays.forms import PREPARATION
from proxserve.store.arrays import StoredArray
from proxserve.store.connection import require_readable


class JobInput(BaseModel):
    section: str
    """`problem` or `solver`: the object of the request that this field belongs to."""
    array: StoredArray
    keys: list[str | int] | None = None
    """The way from the section to a nested field. Without it, the input's name is the field."""


class JobSpec(BaseModel):
    """All that a worker needs. Nothing in it depends on another record."""

    request: dict[str, Any]
    """As submitted, less the large arrays."""
    inputs: dict[str, JobInput]
    """By name, such as `b` or `terms.0.A`: the large arrays, those from datasets, and a warm start's."""
    maximize: bool = False
    """The sense of a program, which its request leaves out if a `model` gave it."""

    @classmethod
    def read(cls, version: str, text: str) -> Self:
        """Raises `NewerFormat`."""
        require_readable(version)
        return cls.model_validate_json(text)

    def place_of(self, name: str) -> Place:
        return self.inputs[name].section, *(self.inputs[name].keys or [name])

    def written(self, name: str) -> Any:
        """What the request has for this input, or None. For part of a model, that is the model."""
        model = self.inputs[name].section == "problem" and self.request["problem"].get("model")
        return model or written_at(self.request, self.place_of(name))

    def request_with_own_arrays(self, job_id: str, names: list[str]) -> dict[str, Any]:
        """The request with these inputs referring to the job's own arrays, for which its id is a dataset id."""
        request = dict(self.request)
        if request["problem"].get("model") and any(self.inputs[name].section == "problem" for name in names):
            others = {field: value for field, value in request["problem"].items() if field != "model"}
            request["problem"] = others | ({"maximize": True} if self.maximize else {})
        for name in names:
            written = self.written(name)
            asked = {key: written[key] for key in PREPARATION if isinstance(written, dict) and key in written}
            request = replaced(request, self.place_of(name), {"dataset": job_id, "array": name, **asked})
        if "x0" in names or "factors0.U" in names:
            request.pop("warm_start", None)
        return request


def written_at(document: Any, place: Place) -> Any:
    """What a request has at this place, or None."""
    for key in place:
        document = document[int(key)] if isinstance(document, list) else (document or {}).get(key)
    return document


def replaced(document: Any, place: Place, value: Any) -> Any:
    """A copy with `value` at this place. It shares all the rest with the original."""
    if not place:
        return value
    copy: Any = list(document) if isinstance(document, list) else dict(document or {})
    copy[place[0]] = replaced(written_at(copy, place[:1]), place[1:], value)
    return copy


class StoredSolution(BaseModel):
    arrays: dict[str, StoredArray]
    """By name, such as `x` or `path.gaps`."""
    intercept: float | None = None
    feature_names: list[str] | None = None
    others: StoredArray | None = None
    """The remaining fields, by such names, as JSON."""
