"""Results as files: whole in .npz, or their decided links in any network format.

Version 1 named its arrays after the layers and the five rates. Version 2 numbers them, so that
any name will do, and adds the drive, delays, checks, dynamics, couplings and standard errors.
Version 3 adds strengths, causes, groups, pair effects, parameters, positions and the family.
"""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.dynamics import Dynamics
from fastrecon.errors import InputError
from fastrecon.io.networks import edge_list, is_stored_format, write_text_format
from fastrecon.io.networks.npz import Arrays, matrix_arrays, reporting_damage, stored_matrix
from fastrecon.io.result_tables import decided_links
from fastrecon.io.stored import read_stored, write_stored
from fastrecon.io.text import FilePath, format_suffix
from fastrecon.rates import Coupling, Goodness, Rates
from fastrecon.result import STATUSES, Checks, Diagnostics, Layer, Misfit, Result

KIND = "result"
VERSION = 3

Header = dict[str, Any]

_RESULT_FIELDS = {"method": str, "directed": bool, "seed": int, "steps": int}
_LAYER_FIGURES = ("noise", "spontaneous", "expected_false", "expected_missed")
_LAYER_ARRAYS = ("thresholds", "drive", "delays", "caused")
_LAYER_MATRICES = ("strengths", "strength_errors")


def write_result(result: Result, path: FilePath, *, strengths: bool = False) -> None:
    """Write the whole result (.npz), or its links and their scores in a network format."""
    if not is_stored_format(path):
        has_strengths = any(layer.strengths is not None for layer in result.layers.values())
        if format_suffix(path) == ".graphml":
            strengths = has_strengths
        write_text_format(decided_links(result, strengths), path)
        return
    rates, errors = vars(result.rates), result.rate_errors
    header = {name: kind(getattr(result, name)) for name, kind in _RESULT_FIELDS.items()} | {
        "nodes": list(result.nodes),
        "layers": [_layer_header(layer) for layer in result.layers.values()],
        "rates": list(rates),
        "errors": list(errors),
        "dynamics": result.dynamics and result.dynamics.to_dict(),
        "couplings": [list(coupling) for coupling in result.couplings],
        "overall": {name: list(pair) for name, pair in result.overall.items()},
        "geographic": bool(result.geographic),
    }
    arrays = {
        f"{kind}{number}": np.asarray(values)
        for kind, named in (("rate", rates), ("error", errors))
        for number, values in enumerate(named.values())
    }
    if result.positions is not None:
        arrays["positions"] = result.positions
    for number, layer in enumerate(result.layers.values()):
        arrays |= {f"layer{number}.{name}": array for name, array in _layer_arrays(layer).items()}
    write_stored(path, KIND, VERSION, header, arrays)


def _layer_header(layer: Layer) -> Header:
    plain = {name: getattr(layer, name) for name in ("name", "state", "given", *_LAYER_FIGURES)}
    return plain | {
        "checks": layer.checks and asdict(layer.checks),
        "fit": layer.fit and list(layer.fit),
        "group_sizes": [len(group) for group in layer.groups],
        "pair_effects": [[name, *pair] for name, pair in layer.pair_effects.items()],
        "parameters": None if layer.parameters is None else list(layer.parameters),
    }


def _layer_arrays(layer: Layer) -> Arrays:
    arrays = {f"parameter{k}": array for k, array in enumerate((layer.parameters or {}).values())}
    for name in ("scores", "adjacency", *_LAYER_MATRICES):
        if (matrix := getattr(layer, name)) is not None:
            arrays.update(matrix_arrays(name, matrix))
    if layer.groups:
        place = {label: node for node, label in enumerate(layer.nodes)}
        arrays["members"] = np.array([place[x] for group in layer.groups for x in group], np.int64)
    return {
        **arrays,
        **vars(layer.diagnostics),
        "status": layer.diagnostics.status.astype(np.bytes_),
        **{name: array for name in _LAYER_ARRAYS if (array := getattr(layer, name)) is not None},
    }


def links_as_csv(result: Result, strengths: bool = False) -> str:
    """The decided links, under a header that begins `layer,source,target,score`."""
    (text,) = edge_list.render(decided_links(result, strengths), "the links as CSV").values()
    return text


def holds_result(path: FilePath) -> bool:
    """Whether a file is a saved result. Any other, even a damaged one, is left to its reader."""
    if format_suffix(path) == ".npz":
        with suppress(InputError):
            return bool(read_stored(path, KIND, VERSION, mapped=True))
    return False


def read_result(path: FilePath) -> Result:
    """Open a result that was saved as .npz."""
    if format_suffix(path) in (".csv", ".tsv", ".edges", ".mpx", ".graphml"):
        raise InputError(
            f"cannot read {path} as a result: that format holds only links. Save the result as "
            ".npz, or read these links with read_duplex"
        )
    version, header, arrays = read_stored(path, KIND, VERSION)
    with reporting_damage(path):
        header, named = _from_version_1(header, arrays) if version == 1 else (header, arrays)
        return _stored_result(_from_version_2(header) if version < 3 else header, named)


def _from_version_1(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    rates = [key.removeprefix("rates.") for key in arrays if key.startswith("rates.")]
    renamed = {f"rate{number}": arrays[f"rates.{name}"] for number, name in enumerate(rates)}
    layers = []
    for number, (name, figures) in enumerate(header["layers"].items()):
        layers.append(
            dict.fromkeys(("state", "checks", "fit")) | {"name": name, "given": False} | figures
        )
        own = (key for key in arrays if key.startswith(f"{name}."))
        renamed |= {f"layer{number}{key.removeprefix(name)}": arrays[key] for key in own}
    absent: Header = {"errors": [], "dynamics": None, "couplings": [], "overall": {}}
    return header | absent | {"layers": layers, "rates": rates}, renamed


def _from_version_2(header: Header) -> Header:
    absent: Header = {"group_sizes": [], "pair_effects": [], "parameters": None}
    layers = [
        layer | absent | {"checks": layer["checks"] and asdict(Checks()) | layer["checks"]}
        for layer in header["layers"]
    ]
    return header | {"layers": layers, "geographic": False}


def _stored_result(header: Header, arrays: Arrays) -> Result:
    nodes = tuple(header["nodes"])
    if len(set(nodes)) < len(nodes):
        raise ValueError("it has a duplicate node")
    fields = {name: _typed(header, name, kind) for name, kind in _RESULT_FIELDS.items()}
    dynamics = header["dynamics"] and Dynamics(header["dynamics"])
    values = {name: arrays[f"rate{k}"] for k, name in enumerate(header["rates"])}
    rates = Rates.estimated(values, dynamics)
    rates.per_node(len(nodes))  # Checks their lengths.
    layers = [
        _stored_layer(f"layer{number}", record, nodes, fields, arrays)
        for number, record in enumerate(header["layers"])
    ]
    return Result(
        layers={layer.name: layer for layer in layers},
        rates=rates,
        nodes=nodes,
        dynamics=dynamics,
        rate_errors={
            name: _vector(arrays, f"error{k}", len(nodes))
            for k, name in enumerate(header["errors"])
        },
        couplings=tuple(
            Coupling(str(state), str(rate), str(given), float(factor), float(error))
            for state, rate, given, factor, error in header["couplings"]
        ),
        overall={name: (float(a), float(b)) for name, (a, b) in header["overall"].items()},
        positions=_stored_positions(arrays, len(nodes)),
        geographic=_typed(header, "geographic", bool),
        **fields,
    )


def _stored_positions(arrays: Arrays, size: int) -> NDArray[np.float64] | None:
    if "positions" not in arrays:
        return None
    positions = arrays["positions"].astype(np.float64)
    is_table = positions.ndim == 2 and len(positions) == size and positions.size
    if not (is_table and np.isfinite(positions).all()):
        raise ValueError(f"its positions are not those of {size:,} nodes")
    return positions


def _stored_layer(
    key: str, record: Header, nodes: tuple[Hashable, ...], shared: Header, arrays: Arrays
) -> Layer:
    size = len(nodes)
    status = _vector(arrays, f"{key}.status", size, np.str_)
    if not np.isin(status, STATUSES).all():
        raise ValueError(f"{key}.status has an unknown value")
    counts = (_vector(arrays, f"{key}.{name}", size, np.int64) for name in ("exposures", "flips"))
    optional: Header = {name: _number(record[name]) for name in _LAYER_FIGURES}
    for name, length in zip(_LAYER_ARRAYS, (size, shared["steps"], None, size), strict=True):
        if f"{key}.{name}" in arrays:
            optional[name] = _vector(arrays, f"{key}.{name}", length)
    for name in _LAYER_MATRICES:
        if f"{key}.{name}.data" in arrays:
            optional[name] = stored_matrix(arrays, f"{key}.{name}", size, np.float64, finite=False)
    if (names := _typed(record, "parameters", list | None)) is not None:
        values = (np.array(arrays[f"{key}.parameter{k}"]) for k in range(len(names)))
        optional["parameters"] = dict(zip(map(str, names), values, strict=True))
    return Layer(
        name=_typed(record, "name", str),
        state=_typed(record, "state", str | None),
        given=_typed(record, "given", bool),
        nodes=nodes,
        method=shared["method"],
        directed=shared["directed"],
        scores=stored_matrix(arrays, f"{key}.scores", size, np.float64),
        adjacency=stored_matrix(arrays, f"{key}.adjacency", size, np.bool_),
        diagnostics=Diagnostics(next(counts), next(counts), status),
        checks=None if record["checks"] is None else _stored_checks(record["checks"]),
        fit=record["fit"] and Goodness(*map(float, record["fit"])),
        groups=_stored_groups(arrays, f"{key}.members", record["group_sizes"], nodes),
        pair_effects={name: (float(a), float(b)) for name, a, b in record["pair_effects"]},
        **optional,
    )


def _stored_groups(
    arrays: Arrays, key: str, sizes: list[int], nodes: tuple[Hashable, ...]
) -> tuple[tuple[Hashable, ...], ...]:
    if not sizes:
        return ()
    members = _vector(arrays, key, sum(sizes), np.int64)
    if min(sizes) < 0 or ((members < 0) | (members >= len(nodes))).any():
        raise ValueError(f"{key} names a node that there is not")
    groups = np.split(members, np.cumsum(sizes)[:-1])
    return tuple(tuple(nodes[node] for node in group.tolist()) for group in groups)


def _stored_checks(record: Header) -> Checks:
    return Checks(
        held_out_gain=_number(record["held_out_gain"]),
        held_out_error=_number(record["held_out_error"]),
        decoy_links=_number(record["decoy_links"]),
        period=_typed(record, "period", int | None),
        adaptations=tuple(map(str, record["adaptations"])),
        misfits=tuple(
            Misfit(**{name: _typed(one, name, str) for name in one}) for one in record["misfits"]
        ),
        family=_typed(record, "family", str),
        size=_number(record["size"]),
        max_lag=_typed(record, "max_lag", int | None),
        same_step=_number(record["same_step"]),
    )


def _typed(record: Header, name: str, kind: Any) -> Any:
    if not isinstance(record[name], kind):
        raise ValueError(f"its {name} is {record[name]!r}")
    return record[name]


def _number(value: Any) -> float | None:
    return None if value is None else float(value)


def _vector(arrays: Arrays, key: str, length: int | None, dtype: type = np.float64) -> NDArray[Any]:
    values = arrays[key]
    if values.ndim != 1 or length not in (None, len(values)):
        raise ValueError(f"{key} has shape {values.shape}, not ({length or 'n'},)")
    return values.astype(dtype)
