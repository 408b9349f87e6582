"""Checking an MPS file line by line, and restating it in the one dialect that HiGHS cannot mistake.

Given a user's file, HiGHS names no line at fault, and without an error it minimises under `OBJSENSE MAXIMIZE`, ignores
`OBJNAME`, loses what follows a column called NAME, makes a variable of a misspelt name in BOUNDS, drops repeated and
tiny entries, and doubles a QUADOBJ that has both triangles. The restated file has numbers for names.
"""

from collections.abc import Callable, Iterable
from typing import IO

from proxserve.errors import MOST_LISTED, quote, suggest
from proxserve.formats.mps import bounds
from proxserve.formats.mps.lines import (
    ENDS,
    QUADRATICS,
    SENSES,
    UNSUPPORTED,
    BadLine,
    fixed_fields,
    header_of,
    number,
)
from proxserve.formats.mps.quadratic import Quadratic
from proxserve.schema.arrays.operands import NO_BOUND_MAGNITUDE

SMALLEST_KEPT = 1e-12
"""HiGHS drops entries up to this size, whatever its options."""

_OBJECTIVE, _FREE = -1, -2
_MAXIMIZES = {
    **dict.fromkeys(("MAX", "MAXIMIZE", "MAXIMISE", "MAXIMUM"), True),
    **dict.fromkeys(("MIN", "MINIMIZE", "MINIMISE", "MINIMUM"), False),
}

Entry = tuple[int, int, float]


class Restatement:
    def __init__(self, output: IO[str], is_fixed: bool) -> None:
        self._write, self._is_fixed = output.write, is_fixed
        self.line = 0
        self.maximize: bool | None = None
        self.row_names: list[str] = []
        self.columns: dict[str, int] = {}
        self.tiny: dict[str, list[Entry]] = {"A": [], "P": []}
        """What HiGHS would drop."""
        self.warnings: list[str] = []
        self._section, self._objective, self._sense_comment = "", "", ""
        self._rows: dict[str, int] = {}
        self._row_types: list[str] = []
        self._column, self._rows_of_column, self._is_integer = "", set[str](), False
        self._discrete: dict[str, str] = {}
        self._sets: dict[str, list[str]] = {}
        self._sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self._bounds, self._quadratic = bounds.Bounds(), Quadratic()

    def read(self, lines: Iterable[str]) -> None:
        """Raises `BadLine`, which is about `self.line`."""
        self._write("NAME\nROWS\n N objective\n")
        take: Callable[[list[str]], None] = self._before_any_section
        for self.line, line in enumerate(lines, 1):
            words = line.split()
            if not words or line[0] == "*" or words[0] == "*":
                if not self._section and "".join(words).upper() == "*SENSE:MAXIMIZE":
                    self._sense_comment = line.strip()
            elif header := header_of(line, words):
                take = self._begin(header, line.strip()[len(header) :].strip())
            elif self._section in ENDS or (words[0].upper() == "NAME" and not self._rows):
                continue
            elif len(words) == 1 and not line[0].isspace() and self._section not in (*SENSES, "OBJNAME"):
                raise BadLine(f"{quote(words[0])} is not a section of a continuous linear or quadratic program")
            elif self._is_fixed and self._section_has_fields() and "'MARKER'" not in words:
                take(fixed_fields(line))
            else:
                take(self._without_comment(words) if "$" in line else words)
        if self._section not in ENDS:
            raise BadLine("the file ends without ENDATA, so it may be cut short")

    def finish(self) -> None:
        """Raises `BadLine`, which is about no one line."""
        self._require_continuous()
        if not self.columns:
            raise BadLine("the model has no variables")
        if self._objective and self._rows.get(self._objective) != _OBJECTIVE:
            raise BadLine(f"OBJNAME is {quote(self._objective)}, but ROWS has no N row of that name")
        for row in self._sides["RANGES"]:
            if abs(self._sides["RHS"].get(row, 0.0)) >= NO_BOUND_MAGNITUDE:
                raise BadLine(f"row {quote(self.row_names[row])} has a range, but its RHS counts as infinite")
        for section, values in self._sides.items():
            self._write(f"{section}\n")
            for row, value in values.items():
                self._write(f" set {_restated(row)} {value!r}\n")
        self._write("BOUNDS\n")
        for kind, column, bound in self._bounds.settled():
            self._write(f" {kind} set x{self.columns[column]} {bound!r}\n")
        self._write_quadratic()
        self._write("ENDATA\n")
        self._warn_of_conventions()

    def _begin(self, header: str, argument: str) -> Callable[[list[str]], None]:
        if self._section in ENDS:
            raise BadLine(f"{header} comes after ENDATA; a file holds one model, which ENDATA ends")
        self._section = header
        if header in (*SENSES, "OBJNAME"):
            take = self._objective_name if header == "OBJNAME" else self._sense
            if argument:
                take([argument])
            return take
        if header in QUADRATICS:
            if header == "QSECTION" and argument and self._row(argument) != _OBJECTIVE:
                self._section = "QCMATRIX"
            else:
                self._quadratic.begin(header)
                return self._quadratic_entry
        if header == "ROWS" and self.columns:
            raise BadLine("ROWS must come before COLUMNS")
        takers = {"ROWS": self._new_row, "COLUMNS": self._entries, "BOUNDS": self._bound}
        return self._side if header in self._sides else takers.get(header, self._unsupported)

    def _section_has_fields(self) -> bool:
        return self._section not in ("", "OBJNAME", *SENSES, *UNSUPPORTED)

    def _without_comment(self, words: list[str]) -> list[str]:
        """A $ starts a comment, unless it starts a name."""
        for place, word in enumerate(words[2:], 2):
            if word[0] == "$" and word not in self._rows and word not in self.columns:
                return words[:place]
        return words

    def _before_any_section(self, fields: list[str]) -> None:
        raise BadLine(f"expected NAME or ROWS, found {quote(' '.join(fields))}")

    def _unsupported(self, fields: list[str]) -> None:
        self._require_continuous()
        raise BadLine(f"{UNSUPPORTED[self._section]} are not supported, only linear constraints and bounds")

    def _sense(self, fields: list[str]) -> None:
        sense = _MAXIMIZES.get(" ".join(fields).upper())
        if sense is None or self.maximize not in (None, sense):
            raise BadLine(f"the sense should be one of MAX and MIN, found {quote(' '.join(fields))}")
        self.maximize = sense

    def _objective_name(self, fields: list[str]) -> None:
        if self._rows:
            raise BadLine("OBJNAME must come before ROWS")
        self._objective = " ".join(fields)

    def _new_row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise _misshapen("a type (N, L, G or E) and a row's name", fields)
        kind, name = fields[0].upper(), fields[1]
        if name in self._rows:
            raise BadLine(f"there are two rows named {quote(name)}")
        if kind == "N":
            self._objective = self._objective or name
            self._rows[name] = _OBJECTIVE if name == self._objective else _FREE
        else:
            self._rows[name] = len(self.row_names)
            self._write(f" {kind} r{len(self.row_names)}\n")
            self.row_names.append(name)
            self._row_types.append(kind)

    def _entries(self, fields: list[str]) -> None:
        if len(fields) >= 3 and fields[-2].strip("'\"").upper() == "MARKER" and fields[-2] not in self._rows:
            return self._marker(fields[-1].strip("'\"").upper())
        if self._is_fixed and self._column and len(fields) in (2, 4) and fields[0] in self._rows:
            fields = [self._column, *fields]  # A blank name continues the column before it.
        if len(fields) not in (3, 5):
            raise _misshapen("a column's name, then one or two pairs of a row and a number", fields)
        if fields[0] != self._column:
            self._new_column(fields[0])
        column = len(self.columns) - 1
        for name, word in zip(fields[1::2], fields[2::2], strict=True):
            row, value = self._row(name), number(word)
            if name in self._rows_of_column:
                raise BadLine(f"column {quote(self._column)} has a second entry in row {quote(name)}")
            self._rows_of_column.add(name)
            if row >= 0 and 0 < abs(value) <= SMALLEST_KEPT:
                self.tiny["A"].append((row, column, value))
            elif row != _FREE:
                self._write(f" x{column} {_restated(row)} {value!r}\n")
        return None

    def _marker(self, kind: str) -> None:
        if kind not in ("INTORG", "INTEND"):
            cause = f"{UNSUPPORTED['SOS']} are not supported" if kind.startswith("SOS") else "it is unknown"
            raise BadLine(f"the marker is {quote(kind)}: {cause}")
        self._is_integer = kind == "INTORG"

    def _new_column(self, name: str) -> None:
        if name in self.columns:
            raise BadLine(f"column {quote(name)} appears again after others; keep its lines together, or rename one")
        if self._is_integer:
            self._discrete[name] = "integer"
        # A zero declares the column even if none of its entries is written; a later cost takes its place.
        self._write(("" if self.columns else "COLUMNS\n") + f" x{len(self.columns)} objective 0\n")
        self._column, self._rows_of_column, self.columns[name] = name, set(), len(self.columns)

    def _side(self, fields: list[str]) -> None:
        if not 2 <= len(fields) <= 5:
            raise _misshapen("a set's name, then one or two pairs of a row and a number", fields)
        set_name, pairs = (fields[0], fields[1:]) if len(fields) % 2 else ("", fields)
        entries = [(name, self._row(name), word) for name, word in zip(pairs[::2], pairs[1::2], strict=True)]
        values = self._sides[self._section]
        for name, row, word in entries if self._is_first_set(set_name) else ():
            value = number(word, may_be_infinite=row != _OBJECTIVE)
            if row == _FREE or (row == _OBJECTIVE and self._section == "RANGES"):
                continue
            if values.setdefault(row, value) != value:
                raise BadLine(f"{self._section} has a second value for row {quote(name)}")
            is_infinite = self._section == "RHS" and row >= 0 and abs(value) >= NO_BOUND_MAGNITUDE
            if is_infinite and self._row_types[row] != ("L" if value > 0 else "G"):
                raise BadLine(f"{quote(word)} counts as infinite, so nothing can satisfy row {quote(name)}")

    def _bound(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        if kind not in (*bounds.CONTINUOUS, *bounds.DISCRETE):
            raise BadLine(f"{quote(fields[0])} is not a type of bound; {suggest('', bounds.CONTINUOUS)}")
        # The set's name may be left out, and a type that needs no number may still have one.
        needs_value = kind in bounds.WITH_VALUE
        has_value = needs_value or len(rest) == 3 or [word in self.columns for word in rest] == [True, False]
        names = rest[:-1] if has_value else rest
        if len(names) not in (1, 2):
            raise _misshapen("a type of bound, a set's name, a column and a number", fields)
        if needs_value and names[-1] not in self.columns and rest[-1] in self.columns:
            raise BadLine(f"the {kind} bound of column {quote(rest[-1])} has no number")
        name = self._declared(names[-1])
        if kind in bounds.DISCRETE:
            self._discrete[name] = bounds.DISCRETE[kind]
        elif self._is_first_set(names[0] if len(names) == 2 else ""):
            self._bounds.add(kind, name, number(rest[-1], may_be_infinite=True) if needs_value else None)

    def _quadratic_entry(self, fields: list[str]) -> None:
        if len(fields) not in (3, 5):
            raise _misshapen("two columns and a number", fields)
        first = self._declared(fields[0])
        for second, word in zip(map(self._declared, fields[1::2]), fields[2::2], strict=True):
            self._quadratic.add(first, second, number(word))

    def _row(self, name: str) -> int:
        if (row := self._rows.get(name)) is None:
            raise BadLine(f"row {quote(name)} is not declared in ROWS")
        return row

    def _declared(self, name: str) -> str:
        if name not in self.columns:
            raise BadLine(f"column {quote(name)} is not declared in COLUMNS")
        return name

    def _is_first_set(self, name: str) -> bool:
        """A blank name continues the set before it."""
        if name and name not in self._sets.setdefault(self._section, [name])[-1:]:
            self._sets[self._section].append(name)
        names = self._sets.get(self._section, [""])
        return names[-1] == names[0]

    def _require_continuous(self) -> None:
        if self._discrete:
            listed = _listed([f"{quote(name)} is {kind}" for name, kind in self._discrete.items()])
            raise BadLine(f"only continuous variables are supported, but {listed}")

    def _write_quadratic(self) -> None:
        self._write("QUADOBJ\n")
        for first, second, value in self._quadratic.triangle():
            column, row = sorted((self.columns[first], self.columns[second]))
            if abs(value) > SMALLEST_KEPT:
                self._write(f" x{column} x{row} {value!r}\n")
            elif value:
                self.tiny["P"].append((row, column, value))

    def _warn_of_conventions(self) -> None:
        if self.maximize is None and self._sense_comment:  # As PuLP writes it.
            self.maximize = True
            self.warnings.append(f"the objective is maximised, as the comment {quote(self._sense_comment)} says")
        if negative := _listed(list(map(quote, self._bounds.below_zero()))):
            self.warnings.append(f"with a negative upper bound and no lower one, these are unbounded below: {negative}")
        if not self._objective:
            self.warnings.append("ROWS has no N row, so the objective has no linear part")
        if free := [quote(name) for name, row in self._rows.items() if row == _FREE]:
            objective = quote(self._objective)
            self.warnings.append(f"the objective is row {objective}; the other N rows are left out: {_listed(free)}")
        for section, (first, *later) in self._sets.items():
            if others := [quote(name) for name in dict.fromkeys(later) if name != first]:
                self.warnings.append(f"{section} uses its first set, {quote(first)}, and not {_listed(others)}")


def _restated(row: int) -> str:
    return "objective" if row == _OBJECTIVE else f"r{row}"


def _misshapen(expected: str, fields: list[str]) -> BadLine:
    return BadLine(f"expected {expected}, found {quote(' '.join(fields))}")


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - MOST_LISTED:,} more" if len(items) > MOST_LISTED else ""
    return ", ".join(items[:MOST_LISTED]) + more
