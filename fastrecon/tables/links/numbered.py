"""The roles of columns that hold nothing but numbers, as in a .edges file."""

from collections.abc import Collection, Sequence

from fastrecon.errors import InputError
from fastrecon.tables.columns import Names
from fastrecon.tables.links.grid import Grid, Texts, number_in
from fastrecon.tables.links.roles import settle_layers
from fastrecon.tables.roles import Roles

_FEWEST_TELLING_ROWS = 5  # Fewer rows may look extended by chance.
_USUAL = ("layer", "source", "target", "weight")
_EXTENDED = ("source", "layer", "target", "target_layer", "weight")  # muxViz's.
_WEIGHTED = ("source", "target", "weight")


def numbered_roles(grid: Grid, names: Names, listed_layers: Collection[int]) -> Roles:
    """By `columns=` or a header, or else by the number of columns and what they hold."""
    roles = Roles(grid.table, names)
    widths = (grid.cells != "").cumsum(axis=1).argmax(axis=1) + 1
    width = int(widths[0])
    is_named = "source" in roles and "target" in roles
    if (roles.get("source"), roles.get("target")) == (1, 2) and not names.said:
        roles.setdefault("layer", 0)  # Whatever the header calls them.
        if width == len(_USUAL):
            roles.setdefault("weight", 3)
    is_odd = (widths != width) | (width < 2) | (width > len(_EXTENDED) and not is_named)
    if is_odd.any():
        raise InputError(
            f"{grid.table.place(grid.rows[is_odd.argmax()])}: expected "
            f"{width if 2 <= width <= 5 else 4} columns, found {widths[is_odd.argmax()]}. "
            "A line is `layer node node weight`"
        )
    if not is_named:
        order, other = _layout(grid.cells[:, :width], listed_layers)
        if any(names.said.values()) or names.said.keys() & {"source", "target"}:
            raise InputError(f"{roles.table.source}: columns= must give the source and the target")
        roles.clear()
        roles.update((role, k) for k, role in enumerate(order[:width]) if not roles.is_said(role))
        if other:
            seen, unseen = (" ".join(way[:width]) for way in (order, other))
            count = ("three", "four")[width - 3]
            message = f"it has {count} columns, read as `{seen}`, not `{unseen}`"
            roles.doubt(message, **{role: k for k, role in enumerate(other[:width])})
    settle_layers(roles)
    return roles


def _layout(cells: Texts, layers: Collection[int]) -> tuple[Sequence[str], Sequence[str]]:
    """The likeliest order of the columns, and another if that is plausible too."""
    width = cells.shape[1]
    if width == 2 or (width == 3 and any((number_in(c) or 0) % 1 for c in set(cells[:, 2]))):
        return _WEIGHTED, ()
    if width == 3:
        return _USUAL, () if layers else _WEIGHTED
    if width == 5:
        return _EXTENDED, ()
    # An extended row stays in its layer, or else joins a node to itself in another.
    is_within = cells[:, 1] == cells[:, 3]
    if not (is_within | (cells[:, 0] == cells[:, 2])).all() or not is_within.any():
        return _USUAL, ()
    for order, columns in ((_USUAL, [1, 3]), (_EXTENDED, [0])):
        if layers and not all(number_in(cell) in layers for cell in set(cells[:, columns].ravel())):
            return order, ()  # The other order would have layers that are not listed.
    if len(set(cells[is_within, 3])) > 1:
        return _EXTENDED, _USUAL if is_within.sum() < _FEWEST_TELLING_ROWS else ()
    return _USUAL, _EXTENDED if is_within.all() and not layers and len(set(cells[:, 0])) > 1 else ()
