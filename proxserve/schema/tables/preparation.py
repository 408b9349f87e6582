"""`"missing": "drop_rows"` and `one_hot`: preparing the arrays of a problem or a term that have a row per observation.

It happens in validation. A job keeps the arrays as they were given, so its worker prepares them in the same way.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic import TypeAdapter, ValidationError, ValidationInfo

from proxserve.errors import InvalidInput, quote, refusal, suggest, within
from proxserve.schema.arrays.cells import Names, first_flaw, is_text
from proxserve.schema.arrays.forms import PREPARATION, OneHot, dense_from_lists, unmasked
from proxserve.schema.arrays.operands import Context, Operand, any_operand
from proxserve.schema.base import faults_from
from proxserve.schema.tables.categories import encoded, encoded_names
from proxserve.schema.tables.dropping import complete_rows, gaps_in, with_rows
from proxserve.schema.tables.labels import coded, column_cells, looks_missing, target_operand

_ONE_HOT: TypeAdapter[bool | list[str]] = TypeAdapter(OneHot)


@dataclass
class _Asked:
    drops: bool = False
    one_hot: bool | list[str] = False
    one_hot_at: tuple[str, ...] = ("one_hot",)


def prepared(fields: Any, by_row: Sequence[str], info: ValidationInfo, has_classes: bool = False) -> Any:
    """`by_row` are the fields with a row per observation, `A` first. A row is dropped from all of them or none."""
    if not isinstance(fields, dict) or not any(_asks(value) for value in (fields, *map(fields.get, by_row))):
        return fields
    fields, asked = _hoisted(fields, by_row)
    tables = dict(_operands(fields, by_row, info))
    if "A" not in tables or len(tables["A"].shape) != 2:
        return fields
    A = tables["A"]
    with within(*asked.one_hot_at):
        categorical = _categorical(A, asked.one_hot)
    # One of another length is refused later.
    tables = {field: table for field, table in tables.items() if table.shape[:1] == A.shape[:1]}
    labels = {"A": categorical, "b": (tables["b"].names or []) if has_classes and "b" in tables else []}
    gaps = (gap for field, table in tables.items() for gap in gaps_in(table, labels.get(field, []), field))
    kept, notes = complete_rows(A.shape[0], gaps) if asked.drops else (None, [])
    if kept is not None:
        fields |= {field: with_rows(table, kept) for field, table in tables.items()}
    if kept is not None and isinstance(cv := fields.get("cv"), dict) and cv.get("fold_ids") is not None:
        with within("cv", "fold_ids"):
            folds = _operand(cv["fold_ids"], info)
        fields["cv"] = cv | {"fold_ids": with_rows(folds, kept) if folds.shape[:1] == A.shape[:1] else folds}
    if categorical:
        with within("A"):
            fields["A"] = _with_categories(A if kept is None else fields["A"], categorical, info.context or Context())
    if notes:
        fields["A"].notes[:0] = notes
    return fields


def _asks(value: Any) -> bool:
    return isinstance(value, dict) and any(value.get(option) for option in PREPARATION)


def _hoisted(fields: dict[str, Any], by_row: Sequence[str]) -> tuple[dict[str, Any], _Asked]:
    """A copy whose references no longer ask. One that asks wrongly is left to be refused."""
    fields, asked = dict(fields), _Asked(fields.get("missing") == "drop_rows", fields.get("one_hot") or False)
    for field in by_row:
        if isinstance(reference := fields.get(field), dict) and "dataset" in reference:
            fields[field] = reference = dict(reference)
            if reference.get("missing") == "drop_rows":
                asked.drops = bool(reference.pop("missing"))
            if field == "A" and reference.get("one_hot"):
                asked.one_hot, asked.one_hot_at = reference.pop("one_hot"), ("A", "one_hot")
    try:
        asked.one_hot = _ONE_HOT.validate_python(asked.one_hot, strict=True)
    except ValidationError:
        raise refusal("one_hot should be true, or a list of column names", *asked.one_hot_at) from None
    return fields, asked


def _operands(fields: dict[str, Any], by_row: Sequence[str], info: ValidationInfo) -> Iterator[tuple[str, Operand]]:
    for field in by_row:
        value = fields.get(field)
        is_object = isinstance(value, dict) and bool(value.keys() & {"dataset", "format"})
        if is_object or isinstance(value, list | tuple) or bool(getattr(value, "shape", None)):
            with within(field):
                yield field, _operand(value, info, is_target=field == "b")


def _operand(value: Any, info: ValidationInfo, is_target: bool = False) -> Operand:
    """Gaps are allowed in it."""
    value = unmasked(value)
    try:
        return target_operand(value, info, with_gaps=True) if is_target else _with_gaps(value, info)
    except ValidationError as error:
        raise InvalidInput(*faults_from(error.errors(include_url=False, include_input=False))) from None


def _with_gaps(value: Any, info: ValidationInfo) -> Operand:
    return (
        Operand.of(dense_from_lists(value, with_gaps=True))
        if isinstance(value, list | tuple)
        else any_operand(value, info)
    )


def _categorical(A: Operand, one_hot: bool | list[str]) -> list[str]:
    if not one_hot:
        return []
    if A.names is None:
        raise refusal("one_hot is for tables, and A has no column names")
    if one_hot is True:
        text = A.text()
        return [name for at, name in enumerate(A.names) if name in text and is_text(A.values[:, at], text[name])]
    names, chosen = Names(A.names), set()
    for index, name in enumerate(one_hot):
        if (position := names.position(name)) is None:
            raise refusal(f"A has no column {quote(name)}; {suggest(name, A.names)}", index)
        chosen.add(position)
    return [A.names[at] for at in sorted(chosen)]


def flaw_outside(table: Operand, categorical: Collection[str]) -> str | None:
    others = {at: name for at, name in enumerate(table.names or ()) if name not in categorical}
    return first_flaw(list(others.values()), table.values[:, list(others)], table.text(), table.row_numbers)


def _with_categories(A: Operand, categorical: list[str], context: Context) -> Operand:
    assert A.names is not None
    text, position = A.text(), Names(A.names).position
    columns = {name: coded(column_cells(A, position(name) or 0, text)) for name in categorical}
    categories = {name: column.levels for name, column in columns.items()}
    if (width := A.shape[1] + sum(len(levels) - 1 for levels in categories.values())) > context.max_dimension:
        raise refusal(f"one_hot would make {width:,} columns, above the limit of {context.max_dimension:,}")
    names = encoded_names(A.names, categories)
    name, count = Counter([*names, *categories]).most_common(1)[0]
    if count > 1:
        raise refusal(f"one_hot would make a second column named {quote(name)}")
    if flaw := flaw_outside(A, categories):
        return replace(A, flaw=flaw)
    result = Operand.of(
        encoded(A.names, A.values, categories, {name: column.codes for name, column in columns.items()})
    )
    result.given, result.names, result.categories, result.inspected = A.given or A, names, categories, True
    result.notes = [note for name in categories for note in _doubts(name, categories[name], A.shape[0])]
    return result


def _doubts(name: str, levels: list[Any], rows: int) -> Iterator[str]:
    if 2 * len(levels) > max(rows, 20):
        yield f"column {quote(name)} has {len(levels):,} categories in {rows:,} rows; if it is an id, leave it out"
    for level in filter(looks_missing, levels):
        yield f"{quote(level)} is taken as a category of {quote(name)}, not as a missing value"
