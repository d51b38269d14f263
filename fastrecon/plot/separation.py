"""How well the scores part links from non-links, node by node (the paper's Fig. 1)."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.drawing import expect
from fastrecon.drawing.style import BLUE, INK, ORANGE, SCORE_NAMES, label_text, score_range
from fastrecon.errors import InputError
from fastrecon.metrics import aligned_truth
from fastrecon.network import Multiplex
from fastrecon.plot.canvas import AS_TYPED, axes_or_new
from fastrecon.result import STATUS_WORDS, Layer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_COLUMNS = 300
MOST_TICKS = 16
MOST_LETTERS_ACROSS = 36
HISTOGRAM_BINS = 40


def scores(
    layer: Layer,
    *,
    truth: Multiplex | None = None,
    by: Literal["node", "degree"] = "node",
    ax: Axes | None = None,
) -> Axes:
    """Each node's incoming scores as a column of dots, with its threshold.

    Colours and degrees follow `truth` if it is given, and the decided links otherwise. Of more
    than 300 nodes, 300 are drawn, evenly spaced. Triangles stand for scores far off the scale.
    """
    links, names = _links_and_names(layer, truth)
    if by not in ("node", "degree"):
        raise InputError(f'by must be "node" or "degree", not {by!r}')
    degrees = np.bincount(links.nonzero()[1], minlength=len(layer.nodes))
    order = np.argsort(degrees, kind="stable") if by == "degree" else np.arange(len(degrees))
    targets = order[_evenly(len(order), MOST_COLUMNS)]
    columns, values, is_link = _dots(layer.scores[:, targets], links[:, targets])
    low, high = score_range(layer, values[is_link])

    ax = axes_or_new(ax, (7.5, 4.0))
    size = float(np.clip(700 / len(targets), 4, 14))
    for chosen, colour, name in zip((~is_link, is_link), (ORANGE, BLUE), names, strict=True):
        sides = {"o": (values >= low) & (values <= high), "^": values > high, "v": values < low}
        for marker, side in sides.items():
            drawn = chosen & side
            ax.scatter(
                columns[drawn],
                values[drawn].clip(low, high),
                size,
                colour,
                marker=marker,
                linewidths=0,
                alpha=0.8,
                label=name if marker == "o" else None,
                rasterized=len(values) > 20_000,
            )
    if layer.thresholds is not None:
        levels = layer.thresholds[targets]
        at = np.flatnonzero((levels >= low) & (levels <= high))
        ax.hlines(levels[at], at - 0.5, at + 0.5, INK, linewidth=1, label="threshold")

    if by == "degree":
        _mark_degrees(ax, degrees[targets])
    else:
        _mark_nodes(ax, [layer.nodes[target] for target in targets])
    part = f" ({len(targets)} of {len(order):,} nodes)" if len(targets) < len(order) else ""
    degree = "in-degree" if layer.directed else "degree"
    ax.set_xlabel(("node" if by == "node" else f"{degree}, one column per node") + part)
    ax.set_ylabel(SCORE_NAMES[layer.method])
    _title_and_legend(ax, layer.name)
    return ax


def score_histogram(
    layer: Layer, node: Hashable, *, truth: Multiplex | None = None, ax: Axes | None = None
) -> Axes:
    """The scores of the links into the node with this label, and the threshold between the peaks.

    Colours follow `truth` if it is given, and the decided links otherwise.
    """
    links, names = _links_and_names(layer, truth)
    if node not in layer.nodes:
        raise InputError(f"no node is labelled {node!r}; the labels begin {layer.nodes[:3]!r}")
    target = layer.nodes.index(node)
    values = np.delete(layer.scores[:, [target]].toarray(), target)
    is_link = np.delete(links[:, [target]].toarray(), target).astype(bool)
    edges = np.histogram_bin_edges(
        values, HISTOGRAM_BINS, (0, 1) if layer.method != "meanfield" else None
    )

    ax = axes_or_new(ax)
    groups = [values[~is_link], values[is_link]]
    counts, _, _ = ax.hist(groups, edges.tolist(), stacked=True, color=[ORANGE, BLUE], label=names)
    if np.max(counts) > 30:
        # A few links would vanish beside the peak at zero.
        ax.set_yscale("log")
        ax.set_ylim(bottom=0.6)
        ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.tick_params(axis="y", which="minor", labelleft=False)
    else:
        ax.locator_params(axis="y", integer=True)
    if layer.thresholds is not None and np.isfinite(layer.thresholds[target]):
        ax.axvline(layer.thresholds[target], color=INK, linestyle="--", lw=1, label="threshold")
    ax.set(xlabel=SCORE_NAMES[layer.method], ylabel="other nodes")
    ax.locator_params(axis="x", nbins=6)
    lack = STATUS_WORDS.get(layer.diagnostics.status[target])
    title = f"{layer.name}, node {label_text(node, 24)}" + (f" ({lack})" if lack else "")
    _title_and_legend(ax, title)
    return ax


def _links_and_names(layer: Layer, truth: Multiplex | None) -> tuple[csr_array, list[str]]:
    expect(layer, Layer, "one layer of a result, such as result.physical")
    if truth is None:
        return layer.adjacency, ["not chosen", "chosen link"]
    expect(truth, Multiplex, "a Multiplex or a Duplex as truth")
    return aligned_truth(layer, truth), ["no link", "true link"]


def _evenly(count: int, most: int) -> NDArray[np.intp]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def _mark_nodes(ax: Axes, labels: list[Hashable]) -> None:
    ticks = range(0, len(labels), -(-len(labels) // MOST_TICKS))
    texts = [label_text(labels[tick], 16) for tick in ticks]
    crowded = max(map(len, texts)) * len(texts) > MOST_LETTERS_ACROSS
    ax.set_xticks(ticks, texts, rotation=90 * crowded, **AS_TYPED)


def _mark_degrees(ax: Axes, degrees: NDArray[np.intp]) -> None:
    """A tick amid the columns of each degree, from the highest down, where there is room."""
    values, starts, counts = np.unique(degrees, return_index=True, return_counts=True)
    ticks: dict[float, str] = {}
    for value, middle in zip(values[::-1], (starts + (counts - 1) / 2)[::-1], strict=True):
        if min(ticks, default=np.inf) - middle >= len(degrees) / MOST_TICKS:
            ticks[middle] = str(value)
    ax.set_xticks(sorted(ticks), [ticks[middle] for middle in sorted(ticks)])


def _dots(
    scores: csr_array, links: csr_array
) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.bool_]]:
    """Column, score and kind of each dot. A column's non-links with no score share one dot."""
    of_links = csr_array(scores.multiply(links))
    link_rows, link_columns = links.nonzero()
    link_values = of_links[link_rows, link_columns] if len(link_rows) else np.zeros(0)
    others = csr_array(scores - of_links).tocoo()
    listed = np.bincount(np.append(link_columns, others.col), minlength=scores.shape[1])
    unlisted = np.flatnonzero(listed < scores.shape[0] - 1)
    columns = np.concatenate([link_columns, others.col, unlisted])
    values = np.concatenate([link_values, others.data, np.zeros(len(unlisted))])
    return columns, values, np.arange(len(values)) < len(link_values)


def _title_and_legend(ax: Axes, title: str) -> None:
    ax.set_title(title, fontsize="medium", pad=20, **AS_TYPED)
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        borderaxespad=0,
        ncols=3,
        columnspacing=1,
        handletextpad=0.4,
        markerscale=1.6,
        frameon=False,
        fontsize="small",
    )
