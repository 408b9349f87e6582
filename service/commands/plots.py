"""A picture of an answer: how it was reached, beside what it is."""

import io
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from proxserve.solver.answers.answer import Answer
from service.commands.summary import largest_rows
from service.commands.terminal import shown
from service.exports.trace_plots import drawing, trace_panels

MOST_BARS, MOST_CURVES, MOST_LABELLED_CURVES = 25, 200, 8
LONGEST_LABEL = 28


def picture(answer: Answer, file_format: str) -> bytes:
    panels: list[Callable[[Axes], None]] = [partial(_scores, answer=answer)] if answer.cv else []
    panels += [partial(_path, answer=answer)] if answer.path else trace_panels(answer.points)
    panels += [partial(_spectrum if answer.s is not None else _variable, answer=answer)]
    file, result = io.BytesIO(), answer.result
    with drawing():
        figure = Figure((4.8 * len(panels), 4.6), dpi=130, layout="constrained")
        for draw, axes in zip(panels, figure.subplots(1, len(panels)), strict=True):
            draw(axes)
        objective = "" if result.objective is None else f", objective {result.objective:.8g}"
        figure.suptitle(f"{result.termination}{objective}, by {result.method}")
        figure.savefig(file, format=file_format)
    return file.getvalue()


def _along_lambda(axes: Axes, answer: Answer, title: str) -> None:
    assert answer.path is not None
    axes.axvline(answer.result.lambda_ or 0, color="0.4", linestyle="--", linewidth=1)
    axes.set(
        title=title, xlabel="λ (dashed: the model's)", xscale="log" if answer.path["lambdas"].min() > 0 else "linear"
    )
    axes.invert_xaxis()


def _scores(axes: Axes, answer: Answer) -> None:
    assert answer.cv is not None
    order = np.argsort(answer.cv["lambdas"])
    lambdas, mean, error = (answer.cv[name][order] for name in ("lambdas", "mean", "standard_error"))
    axes.plot(lambdas, mean, marker=".")
    axes.fill_between(lambdas, mean - error, mean + error, alpha=0.2)
    _along_lambda(axes, answer, f"Held-out {answer.cv['metric'].replace('_', ' ')}")


def _path(axes: Axes, answer: Answer) -> None:
    assert answer.path is not None
    order = np.argsort(answer.path["lambdas"])
    lambdas = answer.path["lambdas"][order]
    if "ranks" in answer.path:
        axes.plot(lambdas, answer.path["ranks"][order], marker=".")
        _along_lambda(axes, answer, "Rank")
        return
    rows = answer.path["coefficients"][order]
    sizes = abs(rows).max(axis=0).toarray()
    drawn = np.argsort(-sizes, kind="stable")[: min(MOST_CURVES, np.count_nonzero(sizes))]
    curves = axes.plot(lambdas, rows[:, drawn].toarray(), linewidth=1.2) if drawn.size else []
    if answer.feature_names and rows.shape[1] == len(answer.feature_names) and curves:
        for curve in curves[MOST_LABELLED_CURVES:]:
            curve.set(color="0.75", linewidth=0.6, zorder=1)
        names = [shown(answer.feature_names[at], LONGEST_LABEL) for at in drawn[:MOST_LABELLED_CURVES]]
        for text in axes.legend(curves[: len(names)], names, frameon=False, fontsize="small").get_texts():
            text.set_parse_math(False)
    _along_lambda(axes, answer, "Coefficients along the path")


def _spectrum(axes: Axes, answer: Answer) -> None:
    assert answer.s is not None
    axes.bar(np.arange(1, answer.s.size + 1), answer.s)
    axes.set(title="Singular values", xlabel="component")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _variable(axes: Axes, answer: Answer) -> None:
    assert answer.x is not None
    if answer.certificate is not None:
        axes.plot(answer.certificate, ".")
        axes.set(title="Certificate", xlabel="entry")
    elif answer.x.ndim == 2 and answer.loss is None:
        axes.figure.colorbar(axes.imshow(answer.x, aspect="auto"), ax=axes)
        axes.set_title("x")
    elif answer.feature_names or answer.loss or len(answer.x) <= MOST_BARS:
        _bars(axes, answer)
    else:
        axes.plot(answer.x, linewidth=1)
        axes.set(title="x", xlabel="entry")


def _bars(axes: Axes, answer: Answer) -> None:
    assert answer.x is not None
    x = answer.x.reshape(len(answer.x), -1)
    rows, tasks = largest_rows(x, MOST_BARS), min(x.shape[1], MOST_LABELLED_CURVES)
    places, names = np.arange(len(rows)), answer.feature_names or range(len(x))
    bars = [axes.barh(places + 0.8 * ((task + 0.5) / tasks - 0.5), x[rows, task], 0.8 / tasks) for task in range(tasks)]
    axes.set_yticks(places, [shown(names[row], LONGEST_LABEL) for row in rows.tolist()], parse_math=False)
    if tasks > 1:
        labels = [shown(label, LONGEST_LABEL) for label in (answer.classes or range(tasks))[:tasks]]
        for text in axes.legend(bars, labels, frameon=False, fontsize="small").get_texts():
            text.set_parse_math(False)
    axes.axvline(0, color="0.2", linewidth=0.8)
    axes.invert_yaxis()
    axes.set_title("x" if len(rows) == len(x) else f"The largest {len(rows)} of {len(x):,} entries of x")
