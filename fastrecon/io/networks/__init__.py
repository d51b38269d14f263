"""Network files, chosen by extension.

Each format's module has `read(path, options)`, which gives a NetworkFile. The text formats also
have `render(multiplex, path)`, which gives the text of each file to write, and the pattern
UNWRITABLE_LABEL.
"""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from fastrecon.errors import InputError
from fastrecon.io.atomic import atomic_write
from fastrecon.io.networks import edge_list, edges, exchange, graphml, mpx, npz
from fastrecon.io.networks.contents import LayerChoice, NetworkFile, Options, layer_texts
from fastrecon.io.text import FilePath, format_suffix
from fastrecon.network import Duplex, Multiplex
from fastrecon.tables.messages import counted, tell

_WRITTEN = {
    ".npz": npz,
    ".csv": edge_list,
    ".tsv": edge_list,
    ".edges": edges,
    ".mpx": mpx,
    ".graphml": graphml,
}
_READ = _WRITTEN | {".txt": edge_list, ".edgelist": edge_list, ".xml": graphml}
_READ |= dict.fromkeys(edge_list.NOT_TEXT, edge_list) | dict.fromkeys(exchange.FORMATS, exchange)
_COMPRESSORS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}


def read_duplex(
    path: FilePath,
    *,
    virtual: LayerChoice = None,
    physical: LayerChoice = None,
    columns: Mapping[str, Any] | None = None,
    directed: bool | None = None,
    encoding: str | None = None,
) -> Duplex:
    """Read a network file, in the format that its extension names, and keep some of its layers.

    Parameters
    ----------
    path : path
        A table of links or a matrix, or .edges, .mpx, .graphml, .gml, .gexf, .net, .mtx or .npz.
    virtual, physical : str, int or list, optional
        A layer's name or number, or a list of them to merge. Give one alone for a single layer, or
        neither if the file's layers are called virtual and physical, or if it has only one, which
        is then the physical layer.
    columns : mapping, optional
        The column, by name or by number from 1, of the roles source, target, layer, target_layer,
        weight and direction; None for no such column. In GraphML, GML and GEXF, the attribute that
        holds the node's label, the layer or the weight.
    directed : bool, optional
        By default as the file says, and undirected if it does not say.
    encoding : str, optional
        Of a text file that is neither UTF-8 nor marked.

    Returns
    -------
    Duplex
    """
    file = _read(path, Options(encoding, columns, directed))
    roles = {"virtual": virtual, "physical": physical}
    given = {role: choice for role, choice in roles.items() if choice is not None}
    choices = given or file.paper_layers(path)
    return cast(Duplex, file.to_network(path, choices, directed, by_default=not given))


def read_multiplex(
    path: FilePath,
    *,
    layers: Mapping[str, LayerChoice] | LayerChoice = None,
    columns: Mapping[str, Any] | None = None,
    directed: bool | None = None,
    encoding: str | None = None,
) -> Multiplex:
    """Read all the layers of a network file, under their own names.

    Parameters
    ----------
    path, columns, directed, encoding
        As in `read_duplex`.
    layers : list or mapping, optional
        The names or numbers of those to keep; or a mapping that names and merges them, as in
        {"talk": ["lunch", "work"], "touch": 3}.

    Returns
    -------
    Multiplex
    """
    file = _read(path, Options(encoding, columns, directed))
    return file.to_network(path, layers, directed, by_default=not isinstance(layers, Mapping))


def _read(path: FilePath, options: Options) -> NetworkFile:
    form = _format(path, _READ, "read")
    if form is edges and edge_list.is_networkx(path):
        form = edge_list
    if form in (npz, mpx) and options.columns:
        raise InputError(f"{path} has no columns to name: leave out columns= (--columns)")
    file: NetworkFile = form.read(path, options)
    if form in (npz, mpx):
        tell(f"{path}: {counted(len(file.layers), 'layer')} of {counted(len(file.nodes), 'node')}")
    return file


def write_network(network: Multiplex, path: FilePath) -> None:
    """Write a network in the format that the extension names."""
    if is_stored_format(path):
        npz.write(network, path)
    else:
        write_text_format(NetworkFile.from_network(network), path)


def write_text_format(network: NetworkFile, path: FilePath) -> None:
    """Write a text format. No file is replaced until all of them are written."""
    texts = _format(path, _WRITTEN, "write").render(network, path)
    with ExitStack() as drafts:
        for name in files_to_write(path):
            data = texts[name].encode()
            if compressor := _COMPRESSORS.get(Path(name).suffix.lower()):
                data = import_module(compressor).compress(data)
            file = drafts.enter_context(atomic_write(name))
            file.write(data)
            file.flush()


def is_stored_format(path: FilePath) -> bool:
    """Whether this output is fastrecon's own .npz. An unknown extension is refused."""
    stored = _format(path, _WRITTEN, "write") is npz
    if stored and Path(path).suffix.lower() != ".npz":
        raise InputError(f"cannot write {path}: a .npz file is not compressed again")
    return stored


def files_of(path: FilePath) -> list[FilePath]:
    """The path, and the label files that go with it."""
    return [path, *edges.label_files(path)] if format_suffix(path) == ".edges" else [path]


def files_to_write(path: FilePath) -> list[FilePath]:
    """`files_of` an output, unless its extension is unknown or they belong to another network."""
    if not is_stored_format(path) and format_suffix(path) == ".edges":
        edges.check_own_label_files(path)
    return files_of(path)


def check_labels(nodes: tuple[Hashable, ...], path: FilePath, layers: Iterable[str] = ()) -> None:
    """Refuse, before any long work, labels and layers' names that this output cannot hold."""
    if not is_stored_format(path):
        NetworkFile(nodes, []).label_texts(path, _format(path, _WRITTEN, "write").UNWRITABLE_LABEL)
        layer_texts(layers, path)


def _format(path: FilePath, formats: dict[str, ModuleType], verb: str) -> ModuleType:
    try:
        suffix = format_suffix(path)
    except TypeError:
        raise InputError(f"expected the path of a file, not {type(path).__name__}") from None
    if suffix not in formats:
        found = f"unknown extension {suffix!r}" if suffix else "it has no extension"
        raise InputError(f"cannot {verb} {path}: {found}; use one of {', '.join(formats)}")
    return formats[suffix]
