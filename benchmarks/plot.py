"""Every problem's ratio to its fastest peer, on one picture."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.report import Finding

WIN, LOSS = "#2f5fe0", "#cf3040"
TICKS = [0.5, 1, 2, 5, 10, 20]


def draw(findings: list[Finding], path: Path) -> None:
    groups = [finding for finding in findings if finding.ratios]
    if not groups:
        return
    heights = [len(group.ratios) + 1 for group in groups]
    figure = Figure((8, 0.17 * sum(heights) + 0.4 * len(groups)), dpi=110, layout="constrained")
    panels = figure.subplots(len(groups), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for group, axes in zip(groups, panels, strict=True):
        ratios = list(group.ratios.values())
        axes.barh(
            list(group.ratios), [ratio - 1 for ratio in ratios], 0.7, 1, color=[WIN if r >= 1 else LOSS for r in ratios]
        )
        axes.axvline(1, color="0.2", linewidth=0.8)
        axes.axvline(group.target, color="0.4", linewidth=0.8, linestyle="--")
        axes.set_title(f"{group.what}: {group.value:.2f}× (dashed: the target)", loc="left", fontsize=9)
        axes.set(xscale="log", ylim=(len(ratios) - 0.4, -0.6))
        axes.tick_params(labelsize=7.5, length=0, which="both")
        axes.spines[["top", "right", "left"]].set_visible(False)
    panels[-1].set_xticks(TICKS, [f"{tick}×" for tick in TICKS])
    panels[-1].minorticks_off()
    panels[-1].set_xlabel("The fastest peer's time over proxserve's", fontsize=9)
    figure.savefig(path)
