"""Numbers as people write them: with a decimal point or comma, and with or without marks between thousands."""

import re
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from proxserve.arrays import Array, Mask
from proxserve.schema.arrays.cells import MISSING_WORDS
from proxserve.schema.uploads.reading import DecimalMark

_SPACES = " \u00a0\u202f\u2009"
_MARKS = {",": ",", ".": r"\.", " ": f"[{_SPACES}]", "'": "['’]"}
_EITHER_WAY = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_MISSING = f"(?i-u)^(?:{'|'.join(map(pl.escape_regex, sorted(MISSING_WORDS)))})$"
_SPELT_ID = r"^([0+][0-9]+|-?[0-9]{16,}|[0-9]+[eE][0-9]+)$"
"""As a number it would lose digits, or its spelling."""
_TRUTHS = {"true": 1.0, "false": 0.0}


class Notation(NamedTuple):
    decimal: DecimalMark
    thousands: str | None = None
    """None allows any mark but the decimal one."""

    @property
    def marks(self) -> list[str]:
        return [mark for mark in _MARKS if mark != self.decimal and self.thousands in (None, mark)]

    def read(self, cells: pl.Series) -> Array:
        """NaN for a cell that is no number in this notation."""
        values = floats(cells, self.decimal)
        if (rest := np.flatnonzero(np.isnan(values) & is_filled(cells))).size:
            others = cells.gather(rest)
            plain = others.str.replace_all(f"[^-+0-9eE{self.decimal}]", "").str.replace(",", ".", literal=True)
            values[rest] = np.where(matches(others, _pattern(self)), floats(plain), np.nan)
        return values


@cache
def _pattern(notation: Notation) -> str:
    # Groups of two are Indian lakhs and crores.
    grouped = [f"[1-9][0-9]{{0,2}}(?:{_MARKS[mark]}[0-9]{{3}})+" for mark in notation.marks]
    grouped += ["[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"] * ("," in notation.marks)
    point = re.escape(notation.decimal)
    return f"^[-+]?(?:(?:{'|'.join([*grouped, '[0-9]+'])})(?:{point}[0-9]+)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?$"


def floats(cells: pl.Series, decimal: DecimalMark = ".") -> Array:
    """NaN for what is not a plainly written number."""
    if decimal == ",":
        cells = cells.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
    return cells.cast(pl.Float64, strict=False).to_numpy(writable=True)


def matches(cells: pl.Series, pattern: str) -> Mask:
    return cells.str.contains(pattern).fill_null(False).to_numpy()


def is_filled(cells: pl.Series) -> Mask:
    return (cells != "").fill_null(False).to_numpy()


def words_among(cells: pl.Series, values: Array) -> Mask:
    """The cells that are neither numbers nor ways of saying that one is missing."""
    found = np.isnan(values) & is_filled(cells)
    if found.any():
        found[found] = ~matches(cells.filter(found), _MISSING)
    return found


def spelt_ids_among(cells: pl.Series, values: Array) -> Mask:
    found = values == np.floor(values)
    if found.any():
        found[found] = matches(cells.filter(found), _SPELT_ID)
    return np.asarray(found)


def number_written(cell: str) -> float | None:
    """In either notation, for judging a table's layout."""
    for notation in Notation("."), Notation(","):
        if re.match(_pattern(notation), cell := cell.replace("−", "-")):
            return float(re.sub(f"[^-+0-9eE{notation.decimal}]", "", cell).replace(",", "."))
    return float(cell) if re.fullmatch(r"[-+]?(?:[0-9]+\.(?:e[-+]?[0-9]{1,3})?|inf(?:inity)?)", cell.lower()) else None


class Votes(NamedTuple):
    """For each column."""

    point: Array
    comma: Array
    """How many cells are numbers only with that decimal mark. Zero in a column that is mostly text."""
    either: Mask
    """Whether it has a cell such as 1,234, which is another number with each."""

    @classmethod
    def of(cls, cells: pl.Series, with_point: Array, with_comma: Array) -> "Votes":
        """The arrays have one row for each column."""
        is_point, is_comma = ~np.isnan(with_point), ~np.isnan(with_comma)
        words = words_among(cells, np.fmax(with_point, with_comma).ravel()).reshape(with_point.shape)
        is_numeric = (is_point | is_comma).sum(axis=1) >= words.sum(axis=1)
        differ = is_point & is_comma & (with_point != with_comma)
        only_point, only_comma = (is_point & ~is_comma).sum(axis=1), (is_comma & ~is_point).sum(axis=1)
        return cls(only_point * is_numeric, only_comma * is_numeric, differ.any(axis=1) & is_numeric)


@dataclass
class Judge:
    """Chooses each column's decimal mark: by the option, its own cells, the other columns, or the separator."""

    asked: DecimalMark | None
    thousands: str | None
    separator: str | None
    seen: set[DecimalMark] = field(default_factory=set)
    """The marks that some column proves."""
    marks: set[str] = field(default_factory=set)
    """Those that were found between thousands."""

    @property
    def usual(self) -> DecimalMark:
        """The mark to expect, from what has been heard."""
        return self.asked or ("," if self.seen == {","} or (self.separator == ";" and not self.seen) else ".")

    def both_ways(self, cells: pl.Series, columns: int) -> tuple[Array, Array]:
        cells = cells.str.replace_all("−", "-", literal=True)
        point, comma = (Notation(mark, self.thousands).read(cells).reshape(columns, -1) for mark in (".", ","))
        return point, comma

    def hear(self, votes: Votes) -> None:
        if (votes.point > votes.comma).any():
            self.seen.add(".")
        if (votes.comma > votes.point).any():
            self.seen.add(",")

    def verdict(self, point: float, comma: float, either_way: str | None) -> tuple[DecimalMark | None, bool]:
        """A column's mark, or None if nothing tells; and whether it was told by anything but its own cells."""
        if self.asked or point != comma or either_way is None:
            return self.asked or ("," if comma > point else "."), False
        if len(self.seen) == 1:
            return next(iter(self.seen)), "," in either_way or "," in self.seen
        if "," in either_way:
            by_custom: dict[str | None, DecimalMark] = {",": ".", ";": ","}
            return by_custom.get(self.separator), True
        return None if self.separator == ";" else ".", False

    def note_marks(self, cells: pl.Series, decimal: DecimalMark) -> None:
        """`cells` are numbers."""
        marks = Notation(decimal, self.thousands).marks
        self.marks |= {mark for mark in marks if mark not in self.marks and cells.str.contains(_MARKS[mark]).any()}


def first_either_way(cells: pl.Series) -> tuple[int, str]:
    cells = cells.str.replace("−", "-", literal=True)
    row = int(matches(cells, _EITHER_WAY).argmax())
    return row, cells[row]


def truths(cells: pl.Series) -> Array:
    return cells.str.to_lowercase().replace_strict(_TRUTHS, default=np.nan, return_dtype=pl.Float64).to_numpy()
