"""The objective's matrix: whole in QMATRIX, and one triangle in QUADOBJ and QSECTION."""

import math
from collections.abc import Iterator

from proxserve.errors import quote
from proxserve.formats.mps.lines import BadLine
from proxserve.schema.arrays.symmetry import ASYMMETRY


class Quadratic:
    def __init__(self) -> None:
        self._section = ""
        self._entries: dict[tuple[str, str], float] = {}

    def begin(self, section: str) -> None:
        if self._entries and section != self._section:
            raise BadLine(f"{section} follows {self._section}; give the objective's matrix once")
        self._section = section

    def add(self, first: str, second: str, value: float) -> None:
        if (first, second) in self._entries:
            raise BadLine(f"there is a second entry for {quote(first)} and {quote(second)}")
        if (second, first) in self._entries and self._section != "QMATRIX":
            raise BadLine(
                f"{quote(first)} and {quote(second)} are paired in both orders, but {self._section} holds one "
                "triangle; call the section QMATRIX if it holds the whole matrix"
            )
        self._entries[first, second] = value

    def triangle(self) -> Iterator[tuple[str, str, float]]:
        """Each pair of columns once."""
        is_whole = self._section == "QMATRIX"
        for (first, second), value in self._entries.items():
            mirror = self._entries.get((second, first), 0.0)
            if is_whole and not math.isclose(mirror, value, rel_tol=ASYMMETRY):
                raise BadLine(
                    f"QMATRIX is not symmetric: it has {value:.12g} for {quote(first)} and {quote(second)} but "
                    f"{mirror:.12g} the other way round; call the section QUADOBJ if it holds one triangle"
                )
            if not is_whole or first <= second:
                yield first, second, value
