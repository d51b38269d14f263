"""Networks drawn with Matplotlib."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fastrecon.drawing.scene import Networks, Positions, Scene, build_scenes
from fastrecon.drawing.style import (
    GREY,
    INK,
    MISTAKE_COLOURS,
    ORANGE,
    colour,
    label_text,
)
from fastrecon.errors import InputError, require
from fastrecon.network import Multiplex
from fastrecon.plot.canvas import AS_TYPED, axes_or_new, new_axes
from fastrecon.result import OK, STATUS_WORDS, UNDERDETERMINED, UNDETERMINED

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def networks(
    source: Networks,
    *,
    truth: Multiplex | None = None,
    positions: Positions | None = None,
    labels: bool | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> list[Axes]:
    """Draw the layers of a result or a network side by side, or one layer. Returns their axes.

    truth: marks false and missed links.
    positions: label → (x, y), as NetworkX gives. Only these nodes are drawn. By default, `layout`.
    labels: whether to write the nodes' labels; by default, of up to 50 nodes.
    ax: one Axes for each layer.
    """
    scenes = build_scenes(source, truth, positions)
    if ax is None:
        axes = new_axes(len(scenes), (4.8, 5.2))
    else:
        axes = [axes_or_new(one) for one in np.array(ax, dtype=object).ravel()]
    if len(axes) != len(scenes):
        names = " and ".join(scene.name for scene in scenes)
        raise InputError(f"ax must hold one Axes for each layer ({names}), not {len(axes)}")
    for number, (scene, panel) in enumerate(zip(scenes, axes, strict=True)):
        _draw_links(scene, colour(number), panel)
        _draw_nodes(scene, colour(number), panel)
        if labels is None or labels:
            _write_labels(scene, range(len(scene.labels)) if labels else scene.labelled, panel)
        panel.set_title(
            f"{label_text(scene.name, 24)}: {scene.caption}", fontsize="medium", **AS_TYPED
        )
        panel.set_aspect("equal", adjustable="datalim")
        panel.set_axis_off()
        if panel.get_legend_handles_labels()[0]:
            panel.legend(
                loc="upper center",
                bbox_to_anchor=(0.5, 0.02),
                ncols=2,
                frameon=False,
                fontsize="small",
            )
    return axes


def _draw_links(scene: Scene, tint: str, ax: Axes) -> None:
    lines = require("matplotlib.collections", "plot").LineCollection
    for kind, segments in scene.segments.items():
        if kind == "link":
            ax.add_collection(lines(segments, colors=tint, alpha=scene.link_opacity, lw=0.9))
        elif len(segments):
            style = "--" if kind == "missed" else "-"
            mark = MISTAKE_COLOURS[kind]
            ax.add_collection(lines(segments, colors=mark, lw=1, ls=style, label=f"{kind} link"))


def _draw_nodes(scene: Scene, tint: str, ax: Axes) -> None:
    width_in_points = min(ax.bbox.size) * 72 / ax.figure.dpi
    faces = {
        OK: (tint, "white"),
        UNDERDETERMINED: (ORANGE, INK),
        UNDETERMINED: ("white", GREY),
    }
    for status, (face, edge) in faces.items():
        chosen = scene.status == status
        if chosen.any():
            x, y = scene.points[chosen].T
            areas = (2 * scene.sizes[chosen] * width_in_points) ** 2
            label = STATUS_WORDS.get(status)
            ax.scatter(x, y, areas, face, edgecolors=edge, linewidths=0.6, zorder=3, label=label)


def _write_labels(scene: Scene, nodes: Iterable[int], ax: Axes) -> None:
    backing = {"boxstyle": "round,pad=0.1", "facecolor": "white", "linewidth": 0, "alpha": 0.7}
    # Room for the highest label, under the title.
    ax.update_datalim([scene.points.max(0) + 0.06 * np.ptp(scene.points, axis=0)])
    for node in nodes:
        ax.annotate(
            label_text(scene.labels[node], 24),
            tuple(scene.points[node]),
            xytext=(0, 7),
            textcoords="offset points",
            ha="center",
            fontsize="x-small",
            bbox=backing,
            zorder=2.5,
            **AS_TYPED,
        )
