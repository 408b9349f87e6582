"""What the parts of the benchmark print, and what they tell its summary."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from benchmarks.timing import Contest


@dataclass(frozen=True)
class Finding:
    what: str
    value: float
    target: float
    is_cost: bool = False
    """The target is a ceiling."""
    unit: str = "×"
    ratios: dict[str, float] = field(default_factory=dict)
    """The fastest peer's time over ours on each problem, for the plot."""

    @property
    def is_met(self) -> bool:
        return self.value <= self.target if self.is_cost else self.value >= self.target


def mean_of(what: str, ratios: dict[str, float], target: float) -> Finding:
    return Finding(f"{what}, geometric mean", statistics.geometric_mean(ratios.values()), target, ratios=ratios)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*headings: str) -> None:
    print()
    print_row(*headings)
    print_row("---", *["---:"] * (len(headings) - 1))


def ratio_table(
    headings: list[str], peers: Sequence[str], rows: Iterable[tuple[list[str], Contest]]
) -> dict[str, float]:
    """Prints milliseconds, with losses in bold, and returns the ratios by problem."""
    print_header(*headings, "proxserve", *peers, "Fastest peer / proxserve")
    ratios = {}
    for labels, found in rows:
        ratio = ratios["; ".join(labels)] = found.ratio
        times = (found.peers.get(peer, "–") for peer in peers)
        print_row(*labels, found.ours, *times, f"{ratio:.2f}" if ratio >= 1 else f"**{ratio:.2f}**")
    return ratios


def print_summary(findings: Iterable[Finding]) -> None:
    print_header("What", "Measured", "Target", "")
    for each in findings:
        target = f"{'≤' if each.is_cost else '≥'} {each.target:g}{each.unit}"
        print_row(each.what, f"{each.value:.3g}{each.unit}", target, "met" if each.is_met else "**missed**")
