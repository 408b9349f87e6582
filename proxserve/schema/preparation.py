"""`"missing": "drop_rows"` and `one_hot`: preparing the arrays of a problem or a term that have a row per observation.

It happens in validation. A job keeps the arrays as they were given, so its worker prepares them in the same way.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError, ValidationInfo

from proxserve.arrays import Indices, Mask, canonical_sparse
from proxserve.errors import InvalidInput, quote, refusal, suggest, within
from proxserve.schema.base import faults_from
from proxserve.schema.categories import encoded, encoded_names
from proxserve.schema.cells import Names, first_flaw, is_text
from proxserve.schema.forms import PREPARATION, OneHot, dense_from_lists, unmasked
from proxserve.schema.labels import coded, column_cells, gaps_among_labels, looks_missing, target_operand
from proxserve.schema.operands import Context, Operand, any_operand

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
    kept, notes = _complete_rows(tables, labels) if asked.drops else (None, [])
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


def gaps_in(table: Operand, labels: Sequence[str]) -> Iterator[tuple[str | None, Mask]]:
    """For each column that has any, if it has a name: the rows with no usable cell. Text is usable in `labels`."""
    if table.is_sparse:
        yield None, np.bincount(table.values.indices[np.isnan(table.values.data)], minlength=table.shape[0]) > 0
    elif table.names is None:
        yield None, np.isnan(table.values).reshape(table.shape[0], -1).any(axis=1)
    else:
        text, is_label = table.text() if labels else {}, set(labels)
        for at in np.flatnonzero(np.isnan(table.values).any(axis=0)).tolist():
            name, gaps = table.names[at], np.isnan(table.values[:, at])
            yield name, gaps_among_labels(text[name]) if name in is_label and name in text else gaps


def complete_rows(height: int, gaps: Iterator[tuple[str | None, str | None, Mask]]) -> tuple[Indices | None, list[str]]:
    """From each field's `gaps_in`: the rows to keep, or None for all; and a note of it."""
    is_dropped, counts = np.zeros(height, bool), Counter[str]()
    for field, name, is_gap in gaps:
        place = str(field) if name is None else f"column {quote(name)}"
        if is_gap.all():
            advice = '; leave it out, or if it is text encode it with "one_hot"' * (field == "A" and name is not None)
            raise refusal(
                f"{place} has no number in any row, so drop_rows would leave none{advice}", *filter(None, [field])
            )
        is_dropped |= is_gap
        counts[place] += int(is_gap.sum())
    if is_dropped.all():
        raise refusal("every row has a missing or non-numeric cell, so drop_rows would leave none")
    if not is_dropped.any():
        return None, []
    causes = ", ".join(f"{count:,} in {place}" for place, count in (+counts).most_common(5))
    dropped = f"{is_dropped.sum():,} of {height:,} rows are dropped, from row {is_dropped.argmax() + 1} on"
    return np.flatnonzero(~is_dropped), [f"{dropped}, for missing or non-numeric cells: {causes}"]


def _complete_rows(tables: dict[str, Operand], labels: dict[str, list[str]]) -> tuple[Indices | None, list[str]]:
    gaps = ((field, *found) for field, table in tables.items() for found in gaps_in(table, labels.get(field, [])))
    return complete_rows(tables["A"].shape[0], gaps)


def with_rows(table: Operand, rows: Indices) -> Operand:
    values = canonical_sparse(table.values[rows]) if table.is_sparse else table.values.T.take(rows, axis=-1).T
    if table.names is None:
        return replace(Operand.of(values), given=table, row_numbers=rows)
    names, places = set(table.names), rows.tolist()
    text = {name: [cells[row] for row in places] for name, cells in table.text().items() if name in names}
    return replace(Operand.of_table(values, table.names, text, rows), given=table, is_ratings=table.is_ratings)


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
