"""A table of links, or an adjacency matrix, as links between labels."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import folded
from fastrecon.tables.columns import Names
from fastrecon.tables.links.grid import TOTALS, Grid, Texts, each, is_nonzero, is_number, weights_of
from fastrecon.tables.links.heading import with_header
from fastrecon.tables.links.matrix import Matrix, find_matrix
from fastrecon.tables.links.names import DIRECTIONS
from fastrecon.tables.links.roles import link_roles
from fastrecon.tables.messages import counted, shown, tell, warn
from fastrecon.tables.roles import Roles
from fastrecon.tables.table import Table

MOST_STRAY_SHARE = 0.25  # Up to this share of words among numbered nodes look like slips.
NOBODY = "NA"

_SCIENTIFIC = re.compile(r"[0-9](?:\.([0-9]+))?[eE]\+([01][0-9])")


class Links(NamedTuple):
    """One entry for each row. A row that is not `present` only names its nodes and its layer.

    directed: True, False, or None where the row does not say.
    nodes: all the labels, if the table lists them, as a matrix does.
    """

    rows: NDArray[np.int64]
    source: Texts
    target: Texts
    layer: Texts
    present: NDArray[np.bool_]
    directed: NDArray[np.object_]
    weight: NDArray[np.float64]
    nodes: list[str] | None = None


def read_links(
    table: Table, names: Names, directed: bool | None, text: Callable[[], str] | None
) -> Links:
    """`text` gives a text file as it was typed, for the rare cases in which its quotes matter."""
    grid = Grid.of(table)
    if text and "\n" in "".join(grid.cells[-1:].ravel()) and text().count('"') % 2:
        raise InputError(f"{table.place(grid.rows[-1])}: a quote is never closed")
    if not names.said and (matrix := find_matrix(grid, directed)):
        tell(f"{table.source}: an adjacency matrix of {counted(len(matrix.nodes), 'node')}")
        return _matrix_links(matrix)
    grid = with_header(grid, names)
    roles = link_roles(grid, names, directed)
    needed = [k for role, k in roles.items() if role != "weight" or grid.table.header]
    if text and (is_short := grid.widths <= max(needed)).any():
        raise InputError(
            f"{table.place(grid.rows[is_short][0])}: expected {table.width} columns, found "
            f"{grid.widths[is_short][0]}; is the file truncated?"
        )
    links = links_of(grid, roles)
    _check_lone_nodes(links, table)
    links = _without_nobody(links, grid.table, text or str)
    source, target = _plain_ids(np.stack([links.source, links.target]))
    links = links._replace(source=source, target=target)
    _doubt_labels(links, table)
    if directed is None and "weight" in roles and "direction" not in roles:
        _doubt_direction(links, table)
    roles.tell("a list of links")
    return links


def _matrix_links(matrix: Matrix) -> Links:
    """The first row, which is no link, keeps the layer of a matrix that has none."""
    nodes, rows = _plain_ids(np.array(matrix.nodes, object)), np.arange(len(matrix.sources) + 1)
    source, target = (nodes[np.append(0, ends)] for ends in (matrix.sources, matrix.targets))
    layer, directed = (np.full(len(rows), one, object) for one in ("1", matrix.directed))
    return Links(
        rows,
        source,
        target,
        layer,
        rows > 0,
        directed,
        np.append(1, matrix.weights),
        nodes.tolist(),
    )


def links_of(grid: Grid, roles: Roles) -> Links:
    """The rows by these roles. A link from a node to itself in another layer is left out."""

    def column(role: str, default: str = "") -> Texts:
        count = len(grid.rows)
        return grid.cells[:, roles[role]] if role in roles else np.full(count, default, object)

    def refuse(is_bad: NDArray[np.bool_], role: str, problem: str) -> None:
        if is_bad.any():
            at = int(is_bad.argmax())
            place = grid.table.place(grid.rows[at], roles[role])
            raise InputError(f"{place}: {problem.format(shown(column(role)[at]))}")

    source, target, layer = column("source"), column("target"), column("layer", "1")
    refuse(source == "", "source", "the source is empty")
    refuse(layer == "", "layer", "the layer is empty")
    weights = each(lambda cell: not cell or is_nonzero(cell), column("weight"), object)
    refuse(np.equal(weights, np.array(None)), "weight", "{} is not a weight")
    present = weights.astype(bool) & (target != "")
    if "target_layer" in roles:
        crosses = present & (each(folded, layer) != each(folded, column("target_layer")))
        problem = "the network is not multiplex: a link leads to another node in another layer, {}"
        refuse(crosses & (source != target), "target_layer", problem)
        present &= ~crosses
    directed = each(lambda cell: DIRECTIONS.get(folded(cell)), column("direction"))
    return Links(
        grid.rows, source, target, layer, present, directed, weights_of(column("weight", "1"))
    )


def _check_lone_nodes(links: Links, table: Table) -> None:
    """A row with no target says that a node has no links in the layer, which must be so."""
    if (is_lone := links.target == "").any():
        linked = set(zip(links.layer[~is_lone], links.source[~is_lone], strict=True))
        for at in np.flatnonzero(is_lone):
            if (links.layer[at], links.source[at]) in linked:
                raise InputError(
                    f"{table.place(links.rows[at])}: the target is empty, but "
                    f"{shown(links.source[at])} has links in other rows"
                )


def _without_nobody(links: Links, table: Table, text: Callable[[], str]) -> Links:
    """R quotes every name, and writes a bare NA for none. Elsewhere NA may be a name."""
    as_source, as_target = links.source == NOBODY, links.target == NOBODY
    if not (is_nobody := as_source | as_target).any():
        return links
    typed = text()
    is_quoted = f'"{NOBODY}"' in typed
    cells = [*(table.header or ()), *links.source[:50], *links.target[:50]]
    words = {cell for cell in cells if cell and cell != NOBODY and not is_number(cell)}
    if words and not is_quoted and all(f'"{word}"' in typed for word in words):
        source = np.where(as_source, links.target, links.source)
        kept = links._replace(source=source, target=np.where(is_nobody, "", links.target))
        kept = kept._replace(present=links.present & ~is_nobody)
        is_named = (source != NOBODY) & (source != "")
        return Links(*(part[is_named] for part in kept[:-1]))  # type: ignore[index]
    is_only_named = as_target.sum() > 1 and not as_source.any()
    is_bare = NOBODY in re.split(r"[,;\s]", re.sub(r'"[^"]*"', "", typed))
    if is_bare if is_quoted else is_only_named:
        warn(
            f"{table.place(links.rows[is_nobody.argmax()])}: NA is read as a node. If it stands "
            "for nobody, delete it; if it is a name, put it in double quotes"
        )
    return links


def plain_id(cell: str) -> str:
    """A spreadsheet, pandas or NumPy may have turned the ID 7 into 7.0 or 7.000e+00."""
    parts = _SCIENTIFIC.fullmatch(cell)
    # In 1.23E+05 the last digits are lost, and it may stand for another node than 123000.
    if parts and len(parts[1] or "") >= int(parts[2]) and Decimal(cell) % 1 == 0:
        return str(int(Decimal(cell)))
    return re.sub(r"[.,]0{1,2}$", "", cell)


def is_plain_integer(label: str) -> bool:
    """Whether the label is an integer as Python writes one, so that 007 is not."""
    return bool(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label))


def _plain_ids(labels: Texts) -> Texts:
    ids = each(plain_id, labels)
    return ids if all(map(is_plain_integer, set(ids.flat) - {""})) else labels


def _doubt_labels(links: Links, table: Table) -> None:
    """With no list of nodes to check against, a slip of the keyboard would make a new node."""
    labels = [label for label in dict.fromkeys([*links.source, *links.target]) if label]
    spellings: dict[str, str] = {}
    for label in labels:
        if (twin := spellings.setdefault(folded(label), label)) != label:
            warn(f"{table.source}: {twin!a} and {label!a} look alike, but are read as two nodes")
            break
    words = [label for label in labels if not plain_id(label).lstrip("-").isdecimal()]
    if words and len(words) <= MOST_STRAY_SHARE * len(labels):
        row = links.rows[((links.source == words[0]) | (links.target == words[0])).argmax()]
        warn(f"{table.place(row)}: {shown(words[0])} is read as a node, though most are numbers")
    if len(set(links.layer[-2:])) > 1 and folded(links.layer[-1]) in TOTALS:
        warn(f"{table.place(links.rows[-1])}: this row looks like a total, but is read as a link")


def _doubt_direction(links: Links, table: Table) -> None:
    """A table of all ordered pairs may deny the reverse of a link."""
    if links.present.all():
        return
    denied = set(zip(*(part[~links.present] for part in links[1:4]), strict=True))
    for row, source, target, layer in zip(*(p[links.present] for p in links[:4]), strict=True):
        if (target, source, layer) in denied:
            warn(
                f"{table.place(row)}: {shown(source)} is linked to {shown(target)}, and another "
                "row denies the reverse, but links are read as going both ways; directed=True "
                "or False (--directed, --no-directed) settles it"
            )
            return
