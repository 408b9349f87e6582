"""What a table's column names and cells mean, wherever the table came from."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from proxserve.arrays import Array, Indices, find_flaw
from proxserve.errors import quote

MISSING_WORDS = frozenset(["", "na", "n/a", "nan", "null", "none", "#n/a", "?", "."])
"""In a column of numbers, in any letter case."""
DROP_ADVICE = '; "missing": "drop_rows" leaves out such rows'
_FIGURE = re.compile(r"[^\w]*\d[\d\W]*|\d{4}-\d\d-\d\dT.*")
"""A sum of money, a percentage, a date: not a number as it stands, and no category either."""
_JUDGED_CELLS = 1000


class Names:
    """Finds a name as it is, or else despite spaces and letter case, if only one fits."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = {name: at for at, name in enumerate(names)}

    def position(self, name: str) -> int | None:
        return self._exact[name] if name in self._exact else self._loose.get(_folded(name))

    @cached_property
    def _loose(self) -> dict[str, int | None]:
        places: dict[str, int | None] = {}
        for name, at in self._exact.items():
            key = _folded(name)
            places[key] = None if key in places else at
        return places


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def row_of(name: str, row: int, row_numbers: Indices | None = None) -> str:
    """`row_numbers` say where each row was, if some have been dropped."""
    return f"row {(row if row_numbers is None else row_numbers[row]) + 1} of column {quote(name)}"


def column_flaw(
    name: str, numbers: Array, cells: Sequence[Any] | None, row_numbers: Indices | None = None
) -> str | None:
    """Its first word, or else its first unusable number."""
    for row in map(int, np.flatnonzero(np.isnan(numbers))) if cells else ():
        if cells and str(cells[row]).lower() not in MISSING_WORDS:
            return f"{row_of(name, row, row_numbers)} is {quote(cells[row])}, not a number"
    if (flaw := find_flaw(numbers)) is None:
        return None
    return f"{row_of(name, flaw.position[0], row_numbers) if flaw.position else f'column {quote(name)}'} {flaw.cause}"


def first_flaw(
    names: Sequence[str], values: Array, text: Mapping[str, Sequence[Any]], row_numbers: Indices | None = None
) -> str | None:
    flaws = (column_flaw(name, values[:, at], text.get(name), row_numbers) for at, name in enumerate(names))
    return next(filter(None, flaws), None) if find_flaw(values) else None


def is_text(numbers: Array, cells: Sequence[Any]) -> bool:
    """Whether most of a column's cells are words."""
    step = 1 + len(cells) // _JUDGED_CELLS
    pairs = [(number, str(cell)) for number, cell in zip(numbers[::step].tolist(), cells[::step], strict=True)]
    is_word = [
        number != number and not _FIGURE.fullmatch(cell) for number, cell in pairs if cell.lower() not in MISSING_WORDS
    ]
    return 2 * sum(is_word) > len(is_word)


def numbers_and_text(cells: list[Any]) -> tuple[list[float], list[str] | None]:
    """Of a data frame's column. The text is None if the numbers say it all."""
    numbers = [float(cell) if isinstance(cell, Real | Decimal | np.bool_) else np.nan for cell in cells]
    if not any(number != number and not is_gap(cell) for cell, number in zip(cells, numbers, strict=True)):
        return numbers, None
    return numbers, ["" if is_gap(cell) else str(cell).strip() for cell in cells]


def is_gap(cell: Any) -> bool:
    return not cell if isinstance(cell, str) else str(cell) in ("None", "nan", "<NA>", "NaT")
