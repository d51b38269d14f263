"""Results as files: whole in .npz, or their decided links in any network format."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.io.networks import edge_list, is_stored_format, write_text_format
from fastrecon.io.networks.contents import FileLayer, NetworkFile
from fastrecon.io.networks.npz import Arrays, matrix_arrays, reporting_damage, stored_matrix
from fastrecon.io.stored import read_stored, write_stored
from fastrecon.io.text import FilePath, format_suffix
from fastrecon.rates import RATE_NAMES, Rates
from fastrecon.result import STATUSES, Diagnostics, Layer, Result

KIND = "result"
VERSION = 1

_RESULT_FIELDS = {"method": str, "directed": bool, "seed": int, "steps": int}
_LAYER_FIGURES = ("noise", "spontaneous", "expected_false", "expected_missed")


def write_result(result: Result, path: FilePath) -> None:
    """Write the whole result (.npz), or its links and their scores in a network format."""
    if not is_stored_format(path):
        write_text_format(_decided_links(result), path)
        return
    header = {name: kind(getattr(result, name)) for name, kind in _RESULT_FIELDS.items()}
    header["nodes"] = list(result.nodes)
    header["layers"] = {
        name: {figure: getattr(layer, figure) for figure in _LAYER_FIGURES}
        for name, layer in result.layers.items()
    }
    arrays = {f"rates.{name}": np.asarray(getattr(result.rates, name)) for name in RATE_NAMES}
    for name, layer in result.layers.items():
        arrays |= matrix_arrays(f"{name}.scores", layer.scores)
        arrays |= matrix_arrays(f"{name}.adjacency", layer.adjacency)
        arrays[f"{name}.exposures"] = layer.diagnostics.exposures
        arrays[f"{name}.flips"] = layer.diagnostics.flips
        arrays[f"{name}.status"] = layer.diagnostics.status.astype(np.bytes_)
        if layer.thresholds is not None:
            arrays[f"{name}.thresholds"] = layer.thresholds
    write_stored(path, KIND, VERSION, header, arrays)


def links_as_csv(result: Result) -> str:
    """The decided links, under the header `layer,source,target,score`."""
    (text,) = edge_list.render(_decided_links(result), "the links as CSV").values()
    return text


def _decided_links(result: Result) -> NetworkFile:
    layers = [
        FileLayer.from_matrix(name, number, layer.adjacency, layer.directed, layer.link_scores())
        for number, (name, layer) in enumerate(result.layers.items(), 1)
    ]
    notes = {
        f"{name}_status": one.diagnostics.status.tolist() for name, one in result.layers.items()
    }
    return NetworkFile(result.nodes, layers, notes)


def read_result(path: FilePath) -> Result:
    """Open a result that was saved as .npz."""
    if format_suffix(path) in (".csv", ".tsv", ".edges", ".mpx", ".graphml"):
        raise InputError(
            f"cannot read {path} as a result: that format holds only links. Save the result as "
            ".npz, or read these links with read_duplex"
        )
    _, header, arrays = read_stored(path, KIND, VERSION)
    with reporting_damage(path):
        nodes = tuple(header["nodes"])
        if len(set(nodes)) < len(nodes):
            raise ValueError("it has a duplicate node")
        rates = Rates.estimated({name: arrays[f"rates.{name}"] for name in RATE_NAMES})
        rates.per_node(len(nodes))  # Checks their lengths.
        for name, kind in _RESULT_FIELDS.items():
            if not isinstance(header[name], kind):
                raise ValueError(f"its {name} is {header[name]!r}")
        layers = {name: _stored_layer(name, nodes, header, arrays) for name in header["layers"]}
        fields = {name: header[name] for name in _RESULT_FIELDS}
        return Result(layers=layers, rates=rates, nodes=nodes, **fields)


def _stored_layer(
    name: str, nodes: tuple[Hashable, ...], header: dict[str, Any], arrays: Arrays
) -> Layer:
    def per_node(field: str, dtype: type) -> NDArray[Any]:
        values = arrays[f"{name}.{field}"]
        if values.shape != (len(nodes),):
            raise ValueError(f"{name}.{field} has shape {values.shape} for {len(nodes)} nodes")
        return values.astype(dtype)

    status = per_node("status", np.str_)
    if not np.isin(status, STATUSES).all():
        raise ValueError(f"{name}.status has an unknown value")
    figures = {figure: header["layers"][name][figure] for figure in _LAYER_FIGURES}
    return Layer(
        name=name,
        nodes=nodes,
        method=header["method"],
        directed=header["directed"],
        scores=stored_matrix(arrays, f"{name}.scores", len(nodes), np.float64),
        adjacency=stored_matrix(arrays, f"{name}.adjacency", len(nodes), np.bool_),
        diagnostics=Diagnostics(
            per_node("exposures", np.int64), per_node("flips", np.int64), status
        ),
        thresholds=per_node("thresholds", np.float64) if f"{name}.thresholds" in arrays else None,
        **{figure: None if value is None else float(value) for figure, value in figures.items()},
    )
