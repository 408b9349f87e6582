"""Writing for people and for programs. Whatever a user named stays plain text."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from service.commands.exits import printable
from service.exports.solutions import json_bytes

LONGEST_NAME = 48

STDOUT = Console(markup=False, emoji=False, highlight=False)
STDERR = Console(markup=False, emoji=False, highlight=False, stderr=True)
"""Shared, so that a line which is written during a solve goes above its progress."""


def say(text: str | Text = "", style: str = "", stderr: bool = False) -> None:
    """One line, which the terminal may wrap, in what its encoding can show."""
    screen, line = STDERR if stderr else STDOUT, text if isinstance(text, Text) else Text(printable(text), style)
    line.plain = line.plain.encode(screen.encoding, "replace").decode(screen.encoding)
    screen.print(line, soft_wrap=True)


def note(text: str) -> None:
    say(text, "dim", stderr=True)


def warn(text: str) -> None:
    say(Text.assemble(("warning: ", "yellow"), printable(text)), stderr=True)


def print_json(content: Any) -> None:
    # JSON lets these controls through unescaped, and some terminals obey them.
    text = re.sub(rb"\xc2([\x80-\x9f])", lambda match: b"\\u%04x" % match[1][0], json_bytes(content))
    sys.stdout.flush()
    sys.stdout.buffer.write(text + b"\n")
    sys.stdout.buffer.flush()


def print_facts(facts: Iterable[tuple[str, str | Text]]) -> None:
    for label, value in facts:
        say(Text.assemble((f"{label:<12}", "dim"), value if isinstance(value, Text) else printable(value)))


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Rich's own table would cut ids and numbers short to fit the screen, and a pipe too."""
    body = list(rows)
    is_numeric = [any(isinstance(row[at], int | float) for row in body) for at in range(len(header))]
    lines = [[shown(cell) for cell in row] for row in [header, *body]]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = (gap + cell if right else cell + gap for cell, gap, right in zip(line, gaps, is_numeric, strict=True))
        say("  ".join(cells).rstrip(), "" if number else "bold")


def shown(value: object, longest: int = LONGEST_NAME) -> str:
    if isinstance(value, float):
        return f"{value + 0.0:.6g}"
    text = "" if value is None else printable(value)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
