"""Line charts: ROC and precision-recall curves, and prevalence over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fastrecon.drawing import expect
from fastrecon.drawing.activity import measure_activity
from fastrecon.drawing.style import GREY, INK, LAYER_COLOURS, ORANGE, PURPLE, RED, STATE_COLOURS
from fastrecon.errors import InputError
from fastrecon.metrics import aligned_truth, precision_recall_curve, roc_curve
from fastrecon.network import Duplex
from fastrecon.plot.canvas import AS_TYPED, axes_or_new
from fastrecon.result import Layer, Result
from fastrecon.series import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SQUARE = (4.4, 4.2)
UNIT_RANGE = (-0.02, 1.02)
MOST_POINTS = 1000


def roc(
    source: Result | Layer, truth: Duplex, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """The ROC curve of each layer's pooled scores. `label` names the source in the legend."""
    layers = _comparable_layers(source, truth)
    ax = axes_or_new(ax, SQUARE)
    for layer in layers:
        false, true = roc_curve(layer, aligned_truth(layer, truth))
        name = _curve_name(layer, label, "AUROC", float(np.trapezoid(true, false)))
        ax.plot(false, true, color=_curve_colour(layer, ax), label=name)
    ax.plot([0, 1], [0, 1], color=GREY, linestyle=":", linewidth=1)
    _finish(ax, "false positive rate", "true positive rate")
    return ax


def precision_recall(
    source: Result | Layer, truth: Duplex, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """The precision-recall curve of each layer's pooled scores. `label` is as in `roc`."""
    layers = _comparable_layers(source, truth)
    ax = axes_or_new(ax, SQUARE)
    for layer in layers:
        recall, precision = precision_recall_curve(layer, aligned_truth(layer, truth))
        name = _curve_name(layer, label, "AUPR", float(np.diff(recall) @ precision[1:]))
        ax.plot(
            recall, precision, drawstyle="steps-pre", color=_curve_colour(layer, ax), label=name
        )
    _finish(ax, "recall", "precision")
    return ax


def prevalence(series: Series, *, ax: Axes | None = None) -> Axes:
    """The shares of aware and of infected nodes, among those observed, row by row.

    More than 1,000 rows are averaged in bins; slice the series to see single steps.
    """
    expect(series, Series, "a Series")
    activity = measure_activity(series, MOST_POINTS)
    ax = axes_or_new(ax, (7.5, 3.2))
    for state, shares in activity.shares.items():
        ax.plot(activity.rows, shares, color=STATE_COLOURS[state], linewidth=1, label=state)
    ax.set(xlabel=activity.axis_label, ylabel="share of nodes", ylim=UNIT_RANGE)
    ax.margins(x=0)
    ax.legend(ncols=2, frameon=False)
    return ax


def _comparable_layers(source: Result | Layer, truth: Duplex) -> list[Layer]:
    expect(source, Result | Layer, "a Result or one of its layers")
    expect(truth, Duplex, "a Duplex as truth")
    layers = list(source.layers.values()) if isinstance(source, Result) else [source]
    shared = [layer for layer in layers if layer.name in truth.layers]
    if not shared:
        raise InputError(f"the truth has no {layers[0].name} layer")
    return shared


def _curve_name(layer: Layer, label: str | None, measure: str, area: float) -> str:
    name = layer.name if label is None else f"{layer.name}, {label}"
    return f"{name} ({measure} {'undefined' if np.isnan(area) else f'{area:.3f}'})"


def _curve_colour(layer: Layer, ax: Axes) -> str | None:
    """The layer's own colour, unless an earlier curve has it."""
    taken = [line.get_color() for line in ax.lines]
    choices = (LAYER_COLOURS[layer.name], ORANGE, PURPLE, RED, INK)
    return next((colour for colour in choices if colour not in taken), None)


def _finish(ax: Axes, across: str, upward: str) -> None:
    ax.set(xlabel=across, ylabel=upward, xlim=UNIT_RANGE, ylim=UNIT_RANGE)
    for text in ax.legend(loc="best", fontsize="small").get_texts():
        text.set(**AS_TYPED)
