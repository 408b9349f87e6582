"""Completing the OpenAPI document with what FastAPI cannot see."""

import json
from typing import Any

from pydantic.json_schema import models_json_schema

from proxserve.schema.jobs.batches import BatchSubmission
from proxserve.schema.jobs.predictions import PredictionRequest
from proxserve.schema.jobs.status import ProblemDetails
from service.http.errors import documented


def complete(document: dict[str, Any], has_keys: bool) -> None:
    """Bodies are parsed off the event loop, errors are written by handlers, and keys are read by a dependency."""
    _, unseen = models_json_schema(
        [(BatchSubmission, "validation"), (PredictionRequest, "validation"), (ProblemDetails, "serialization")],
        ref_template="#/components/schemas/{model}",
    )
    document["components"]["schemas"].update(unseen["$defs"])
    for schema in document["components"]["schemas"].values():
        _put_defaults_in_words(schema)
    if has_keys:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        is_guarded = path.startswith(("/v1/", "/metrics"))
        refusals = documented(*([401, 429] if is_guarded else []), *([] if has_keys else [403]))
        for operation in operations.values():
            operation["responses"] |= {str(status): response for status, response in refusals.items()}
            if has_keys and is_guarded:
                operation["security"] = [{"key": []}]
            for parameter in operation.get("parameters", ()):
                if parameter["name"] == "prefer":  # Read as a list, since it may be sent more than once.
                    parameter["schema"] = {"type": "string", "examples": ["wait=30"]}


def _put_defaults_in_words(schema: dict[str, Any]) -> None:
    """Generators of clients take a field with a `default` for one that is always there, and would require it."""
    for name, field in schema.get("properties", {}).items():
        if name not in schema.get("required", ()) and (default := field.pop("default", None)) is not None:
            field["description"] = f"{field.get('description', '')} Default: `{json.dumps(default)}`.".lstrip()
