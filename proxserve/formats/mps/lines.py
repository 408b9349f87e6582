"""The lines of an MPS file: headers, fields in free or fixed columns, and numbers."""

import math
from itertools import pairwise

from proxserve.errors import quote

SENSES = ("OBJSENSE", "OBJSENS", "OBJSENCE")
QUADRATICS = ("QUADOBJ", "QMATRIX", "QSECTION", "QUADS")
ENDS = ("ENDATA", "ENDDATA")
UNSUPPORTED = {
    "SOS": "special ordered sets (SOS)",
    "SETS": "special ordered sets (SOS)",
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cone constraints",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
}
_HEADERS = {"OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *SENSES, *QUADRATICS, *ENDS, *UNSUPPORTED}
_FIELD_STARTS = (0, 4, 14, 24, 39, 49, None)


class BadLine(Exception):
    """The cause; whoever counts the lines adds the place."""


def header_of(line: str, words: list[str]) -> str | None:
    """Free files may leave data unindented and call a column RHS, but such a line has three words or more."""
    first = words[0].upper()
    is_header = first in _HEADERS and (len(words) <= 2 or (first == "CSECTION" and not line[0].isspace()))
    return first if is_header else None


def fixed_fields(line: str) -> list[str]:
    """Names may have spaces in them. Blank fields are left out, as splitting at spaces leaves them out."""
    line = line.rstrip()
    line = line[:72] if len(line) == 80 and line[61:72].isspace() else line  # Punched cards end in a serial number.
    for start in 14, 39:
        if line[start : start + 1] == "$":
            line = line[:start]
    if "\t" in line or any(line[start - 1 : start].strip() for start in _FIELD_STARTS[1:-1] if start):
        raise BadLine("the fields do not start in columns 2, 5, 15, 25, 40 and 50, as names with spaces need")
    return [field for start, end in pairwise(_FIELD_STARTS) if (field := line[start:end].strip())]


def number(word: str, may_be_infinite: bool = False) -> float:
    try:
        value = float(word)
    except ValueError:
        value = _fortran_number(word)
    if math.isnan(value) or "_" in word:
        advice = "; write it with a decimal point and no separators" if "," in word else ""
        raise BadLine(f"{quote(word)} is not a number{advice}")
    if math.isinf(value) and not may_be_infinite:
        raise BadLine(f"{quote(word)} is not finite")
    return value


def _fortran_number(word: str) -> float:
    try:
        return float(word.lower().replace("d", "e"))
    except ValueError:
        return math.nan
