"""A table with a row per link, or an adjacency matrix."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache

import numpy as np

from fastrecon.errors import InputError
from fastrecon.io.delimited import text_table
from fastrecon.io.limits import held
from fastrecon.io.networks.contents import Collector, NetworkFile, Options, quoted
from fastrecon.io.snap import links_of, read_snap
from fastrecon.io.tables import opened_table
from fastrecon.io.text import FilePath, ascii_start, format_suffix, text_chunks
from fastrecon.network import Unstated
from fastrecon.tables.cells import folded
from fastrecon.tables.columns import Names
from fastrecon.tables.header import Row, table_of_rows
from fastrecon.tables.links import NOBODY, is_plain_integer, read_links
from fastrecon.tables.links.grid import each
from fastrecon.tables.links.names import link_names
from fastrecon.tables.spreadsheet import escape_cell
from fastrecon.tables.table import Table

UNWRITABLE_LABEL = r"^\s*$"
NOT_TEXT = (".xlsx", ".parquet")

# As networkx.write_edgelist writes a link: two labels and a dict.
_NETWORKX_LINK = r"([^\s,;]+)[ ,;\t]([^\s,;]+)[ ,;\t](\{.*\})\s*"
_NETWORKX_ITEM = re.compile(r"""'(\w+)': (?:np\.\w+\()?(?:'([^']*)'|"([^"]*)"|([^,)}]*))""")


def read(path: FilePath, options: Options) -> NetworkFile:
    @cache
    def text() -> str:
        return b"".join(text_chunks(path, encoding=options.encoding)).decode()

    names = link_names(options.columns)
    is_bare = not names.said and format_suffix(path) not in NOT_TEXT
    if is_bare and (snap := read_snap(path, options.encoding)):
        network = Collector()
        for label in snap.labels.values():
            network.add_node(label)
        for ends in links_of(snap, path):
            network.add_link("1", *ends, directed=True)
        return network.finish()
    with _table(path, options, names) as table:
        is_text = format_suffix(path) not in NOT_TEXT
        links = read_links(held(table, path), names, options.directed, text if is_text else None)

    network = Collector()
    named = np.stack([links.source, links.target], axis=1).ravel().tolist()
    labels = links.nodes or [label for label in dict.fromkeys(named) if label]
    is_numbered = not links.nodes and all(map(is_plain_integer, labels))
    for label in sorted(labels, key=int) if is_numbered else labels:
        network.add_node(label)
    spellings = {folded(name): name for name in reversed(dict.fromkeys(links.layer))}
    layers = each(lambda name: spellings[folded(name)], links.layer)
    columns = (layers, links.source, links.target, links.directed, links.weight, links.present)
    for layer, source, target, directed, weight, present in zip(
        *(c.tolist() for c in columns), strict=True
    ):
        network.add_layer(layer, directed)
        if present:  # A matrix has its own weight for each direction.
            network.add_link(layer, source, target, None if links.nodes else directed, weight)
    return replace(network.finish(), unstated=Unstated(isolated_nodes=not links.nodes))


def _table(path: FilePath, options: Options, names: Names) -> AbstractContextManager[Table]:
    if format_suffix(path) in NOT_TEXT:
        return opened_table(path, "", names, None, None)
    if is_networkx(path):
        return nullcontext(
            table_of_rows(str(path), _networkx_rows(path, options.encoding), 1, names)
        )
    start = ascii_start(path)[:4096]
    # Under a header that spaces part, a tab here and there is one more space.
    headers = [line for line in start.splitlines() if names.is_header(line.lstrip("#%").split())]
    is_spaced = bool(headers) and "\t" not in "".join(headers) and not re.search("[,;|]", start)
    is_spaced &= not any(names.is_header(line.split("\t")) for line in start.splitlines())
    return text_table(path, options.encoding, names, " " if is_spaced else None)


def is_networkx(path: FilePath) -> bool:
    """Whether the first link ends in a dict."""
    lines = map(str.strip, ascii_start(path)[:4096].splitlines())
    first = next((line for line in lines if line and line[0] != "#"), "")
    return bool(re.fullmatch(_NETWORKX_LINK, first))


def _networkx_rows(path: FilePath, encoding: str | None) -> Iterator[Row]:
    """The links under a header, with a column for each attribute."""
    links = []
    lines = (line for chunk in text_chunks(path, encoding=encoding) for line in chunk.splitlines())
    for number, line in enumerate(map(bytes.decode, lines), 1):
        if link := re.fullmatch(_NETWORKX_LINK, line.strip()):
            items = {key: "".join(value) for key, *value in _NETWORKX_ITEM.findall(link[3])}
            links.append((number, link[1], link[2], items))
        elif line.strip() and not line.lstrip().startswith("#"):
            raise InputError(f"{path}, row {number}: expected two labels and a {{dict}}")
    keys = list(dict.fromkeys(key for *_, items in links for key in items))[:100]
    yield 0, ["source", "target", *keys]
    for number, source, target, items in links:
        yield number, [source, target, *(items.get(key, "") for key in keys)]


def text_cell(text: str) -> str:
    """Text that stays one cell, and stays text, in any spreadsheet."""
    return quoted(escape_cell(text), rf"[,;\t\r\n]|^{NOBODY}$")


def render(network: NetworkFile, path: FilePath) -> dict[FilePath, str]:
    """Scored links stand alone. A network also gets its direction and its isolated nodes."""
    separator = "\t" if format_suffix(path) == ".tsv" else ","
    labels = list(map(text_cell, network.label_texts(path, UNWRITABLE_LABEL)))
    layers = dict(zip(map(text_cell, network.layer_texts(path)), network.layers, strict=True))
    kind = ("directed",) if network.directed and not network.scored else ()
    last = ("score", *network.figures) if network.scored else ("type",) if kind else ()
    rows = [("layer", "source", "target", *last)]
    isolated = np.ones(len(labels), bool)
    for name, layer in layers.items():
        rows += [(name, *row, *kind) for row in layer.rows(labels, network.figures)]
        isolated[layer.sources] = isolated[layer.targets] = False
        if not (network.scored or len(layer.sources)):
            rows.append((name, labels[0], "", *kind))
            isolated[0] = False
    if not network.scored:
        rows += [(next(iter(layers)), labels[k], "", *kind) for k in np.flatnonzero(isolated)]
    return {path: "".join(separator.join(row) + "\n" for row in rows)}
