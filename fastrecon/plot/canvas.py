"""Axes to draw on: the user's, or new ones."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from fastrecon.drawing import expect
from fastrecon.errors import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A user's label is neither mathtext nor TeX, whatever dollar signs it holds.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
MOST_ACROSS = 4


def new_axes(count: int, size: tuple[float, float]) -> list[Axes]:
    """Axes in a new pyplot figure, each `size` inches, in rows of at most four."""
    rows = -(-count // MOST_ACROSS)
    across = -(-count // rows)
    pyplot = require("matplotlib.pyplot", "plot")
    figure = pyplot.figure(figsize=(across * size[0], rows * size[1]), layout="constrained")
    return [figure.add_subplot(rows, across, place + 1) for place in range(count)]


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    if ax is None:
        return new_axes(1, size)[0]
    expect(ax, require("matplotlib.axes", "plot").Axes, "one Matplotlib Axes as ax")
    return ax
