"""What a solve is doing, on stderr."""

import sys
from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any, Self

from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from service.commands.exits import printable
from service.commands.terminal import STDERR, note

LOG_SECONDS = 1.0

Point = Mapping[str, Any]


class Progress:
    """A line that redraws itself on a terminal. Elsewhere it is silent, or else writes a line a second."""

    def __init__(self, is_wanted_in_logs: bool = False) -> None:
        self._stage, self._started, self._logged = "", monotonic(), -LOG_SECONDS
        self._latest: Callable[[], Point | None] = lambda: None
        self._spinner = Spinner("dots" if STDERR.encoding.startswith("utf") else "line", style="cyan")
        self._is_live = sys.stderr.isatty() and STDERR.is_interactive
        self._is_logged = is_wanted_in_logs and not self._is_live
        self._live = Live(console=STDERR, transient=True, redirect_stdout=False, get_renderable=self._line)

    def __enter__(self) -> Self:
        if self._is_live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._live.stop()

    @property
    def is_shown(self) -> bool:
        return self._is_live or self._is_logged

    def stage(self, text: str) -> None:
        self._stage = printable(text)
        if self._is_logged:
            note(self._stage)

    def read_from(self, latest: Callable[[], Point | None]) -> None:
        """It is called from the thread that draws."""
        self._latest = latest

    def reach(self, point: Point) -> None:
        self._latest = lambda: point
        if self._is_logged and monotonic() >= self._logged + LOG_SECONDS:
            self._logged = monotonic()
            note(describe_point(point))

    def _line(self) -> Text:
        point, now = self._latest(), monotonic()
        mark = self._spinner.render(now)
        assert isinstance(mark, Text)
        parts = (
            mark,
            f" {self._stage}  ",
            (f"{now - self._started:.0f} s  ", "dim"),
            describe_point(point) if point else "",
        )
        return Text.assemble(*parts, no_wrap=True, overflow="crop")


def describe_point(point: Point) -> str:
    """The most telling first, since a narrow screen loses the end."""
    residuals = [point.get(name) for name in ("primal_residual", "dual_residual", "gradient_mapping_norm")]
    figures = {
        "fold {}": _from_one(point.get("fold")),
        "lambda #{}": _from_one(point.get("lambda_index")),
        "iteration {:,}": point["iteration"],
        "gap {:.1e}": point.get("gap"),
        "residual {:.1e}": None if "gap" in point else max(filter(None, residuals), default=None),
        "objective {:.7g}": point.get("objective"),
        "nonzeros {:,}": point.get("nonzeros"),
        "rank {}": point.get("rank"),
    }
    return "  ".join(words.format(value) for words, value in figures.items() if value is not None)


def _from_one(index: int | None) -> int | None:
    return None if index is None else index + 1
