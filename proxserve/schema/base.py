"""What all request and reply models share."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from proxserve.errors import Fault, InvalidInput, pointer_to, quote, refusal, suggest

MOST_FAULTS = 20

Parsed = TypeVar("Parsed", bound=BaseModel)


def _whole_number(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


# JSON has one number type, so 1e6 is as good a count as 1000000.
Integer = Annotated[int, BeforeValidator(_whole_number)]
Strength = Annotated[float, Field(ge=0)]


class Request(BaseModel):
    """Refuses unknown fields, wrong types and numbers that are not finite."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True, serialize_by_alias=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        known = _public_names(cls)
        unknown = [str(name) for name in fields if name not in known][:MOST_FAULTS]
        if unknown:
            raise InvalidInput(
                *(Fault(pointer_to(name), f"unknown field {quote(name)}; {suggest(name, known)}") for name in unknown)
            )
        return {name: value.item() if isinstance(value, np.generic) else value for name, value in fields.items()}

    @classmethod
    def without_nulls(cls, fields: Any) -> Any:
        """For models in which null means the default."""
        if not isinstance(fields, dict):
            return fields
        return {name: value for name, value in fields.items() if value is not None or name not in cls.model_fields}


class NullsAsDefaults(Request):
    """A field that is null counts as left out."""

    @model_validator(mode="before")
    @classmethod
    def _null_is_the_default(cls, fields: Any) -> Any:
        return cls.without_nulls(fields)


class Reply(BaseModel):
    """Readable by attribute or, like the JSON that it becomes, by key."""

    model_config = ConfigDict(
        use_attribute_docstrings=True,
        serialize_by_alias=True,
        validate_by_name=True,
        json_schema_serialization_defaults_required=True,
    )

    def __getitem__(self, key: str) -> Any:
        return getattr(self, _public_names(type(self))[key])

    def __contains__(self, key: str) -> bool:
        return self.get(key) is not None

    def get(self, key: str, default: Any = None) -> Any:
        value = self[key] if key in _public_names(type(self)) else None
        return default if value is None else value


def by_tag(union: Any, field: str) -> dict[str, Any]:
    """The models of a tagged union, by the value of their `field`."""
    return {get_args(model.model_fields[field].annotation)[0]: model for model in get_args(union)}


def require_tag(fields: Any, field: str, known: Iterable[str]) -> Any:
    """Refuse an object whose `field` names none of the `known` models."""
    if isinstance(fields, dict):
        tag = fields.get(field)
        if not isinstance(tag, str):
            raise refusal(f"{field} is required; {suggest('', known)}", field)
        if tag not in known:
            raise refusal(f"this server has no {field} {quote(tag)}; {suggest(tag, known)}", field)
    return fields


def example(**fields: Any) -> ConfigDict:
    """A model's example, which OpenAPI and the catalog show and the tests run."""
    return ConfigDict(json_schema_extra={"examples": [fields]})


def is_none(value: object) -> bool:
    """For `exclude_if`: a field that does not apply is left out of the JSON."""
    return value is None


@cache
def _public_names(model: type[BaseModel]) -> dict[str, str]:
    return {field.alias or name: name for name, field in model.model_fields.items()}


def parse(model: type[Parsed], document: Any, context: object) -> Parsed:
    """Raises `InvalidInput`."""
    try:
        return model.model_validate(document, context=context)
    except ValidationError as error:
        raise InvalidInput(*faults_from(error.errors(include_url=False, include_input=False))) from None


def faults_from(errors: Iterable[Mapping[str, Any]]) -> list[Fault]:
    """Pydantic's errors as faults, without the inputs that it attaches to them."""
    faults: list[Fault] = []
    for error in errors:
        path = _without_tags(error["loc"])
        cause = error.get("ctx", {}).get("error")
        if isinstance(cause, InvalidInput):
            faults += [Fault(pointer_to(*path) + pointer, detail) for pointer, detail in cause.errors]
        else:
            faults.append(Fault(pointer_to(*path), _explain(error, path)))
    return faults[:MOST_FAULTS]


def _without_tags(location: tuple[Any, ...]) -> list[Any]:
    """Pydantic inserts a problem's kind and a term's or penalty's type, which are no keys of the document."""
    if location[:1] != ("problem",):
        return list(location)
    steps, path = iter(location), []
    for step in steps:
        path.append(step)
        if len(path) == 1 or step in ("inner", "penalty") or path[-2] == "terms":
            next(steps, None)
    return path


def _explain(error: Mapping[str, Any], path: list[Any]) -> str:
    name = next((step for step in reversed(path) if isinstance(step, str)), "the request")
    if error["type"] == "missing":
        return f"{name} is required"
    if error["type"] in ("model_type", "model_attributes_type"):
        return f"{name} should be a JSON object"
    message = str(error["msg"]).replace(" after validation", "")
    for subject in ("Input", "String", "List"):
        if message.startswith(subject + " "):
            return name + message.removeprefix(subject)
    return message
