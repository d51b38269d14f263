"""Line charts: ROC and precision-recall curves, and prevalence over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from fastrecon.drawing import expect
from fastrecon.drawing.activity import measure_activity, measure_name
from fastrecon.drawing.style import GREY, LAYER_COLOURS, colour
from fastrecon.errors import InputError
from fastrecon.metrics import aligned_truth, matched_truth, precision_recall_curve, roc_curve
from fastrecon.network import Multiplex
from fastrecon.plot.canvas import AS_TYPED, axes_or_new
from fastrecon.result import Layer, Result
from fastrecon.series import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SQUARE = (4.4, 4.2)
UNIT_RANGE = (-0.02, 1.02)
MOST_POINTS = 1000


def roc(
    source: Result | Layer, truth: Multiplex, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """The ROC curve of each layer's pooled scores. `label` names the source in the legend."""
    layers = _comparable_layers(source, truth)
    ax = axes_or_new(ax, SQUARE)
    for layer, links in layers:
        false, true = roc_curve(layer, links)
        name = _curve_name(layer, label, "AUROC", float(np.trapezoid(true, false)))
        ax.plot(false, true, color=_free_colour(ax), label=name)
    ax.plot([0, 1], [0, 1], color=GREY, linestyle=":", linewidth=1)
    _finish(ax, "false positive rate", "true positive rate")
    return ax


def precision_recall(
    source: Result | Layer, truth: Multiplex, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """The precision-recall curve of each layer's pooled scores. `label` is as in `roc`."""
    layers = _comparable_layers(source, truth)
    ax = axes_or_new(ax, SQUARE)
    for layer, links in layers:
        recall, precision = precision_recall_curve(layer, links)
        name = _curve_name(layer, label, "AUPR", float(np.diff(recall) @ precision[1:]))
        ax.plot(recall, precision, drawstyle="steps-pre", color=_free_colour(ax), label=name)
    _finish(ax, "recall", "precision")
    return ax


def prevalence(series: Series, *, ax: Axes | None = None) -> Axes:
    """The share of the nodes in each state, or their mean count, among those observed, by row.

    More than 1,000 rows are averaged in bins; slice the series to see single steps.
    """
    expect(series, Series, "a Series")
    activity = measure_activity(series, MOST_POINTS)
    ax = axes_or_new(ax, (7.5, 3.2))
    for number, (state, shares) in enumerate(activity.shares.items()):
        ax.plot(activity.rows, shares, color=colour(number), linewidth=1, label=_listed(state))
    ax.set(xlabel=activity.axis_label, ylabel=measure_name(series))
    ax.set_ylim(*((0, None) if series.sparse_counts else UNIT_RANGE))
    ax.margins(x=0)
    _legend(ax, ncols=4, frameon=False)
    return ax


def _comparable_layers(source: Result | Layer, truth: Multiplex) -> list[tuple[Layer, csr_array]]:
    """The layers that the truth has, each with its true links."""
    expect(source, Result | Layer, "a Result or one of its layers")
    expect(truth, Multiplex, "a Multiplex or a Duplex as truth")
    if isinstance(source, Result):
        layers, truth = list(source.layers.values()), matched_truth(source, truth)
    else:
        layers = [source]
    shared = [(one, aligned_truth(one, truth)) for one in layers if one.name in truth.layers]
    if not shared:
        raise InputError(f"the truth has no {layers[0].name} layer")
    return shared


def _curve_name(layer: Layer, label: str | None, measure: str, area: float) -> str:
    name = layer.name if label is None else f"{layer.name}, {label}"
    return _listed(f"{name} ({measure} {'undefined' if np.isnan(area) else f'{area:.3f}'})")


def _listed(name: str) -> str:
    """A legend would leave out a name that begins with an underscore."""
    return " " * name.startswith("_") + name


def _free_colour(ax: Axes) -> str | None:
    taken = [line.get_color() for line in ax.lines]
    return next((choice for choice in LAYER_COLOURS if choice not in taken), None)


def _finish(ax: Axes, across: str, upward: str) -> None:
    ax.set(xlabel=across, ylabel=upward, xlim=UNIT_RANGE, ylim=UNIT_RANGE)
    _legend(ax, loc="best", fontsize="small")


def _legend(ax: Axes, **options: Any) -> None:
    for text in ax.legend(**options).get_texts():
        text.set(**AS_TYPED)
