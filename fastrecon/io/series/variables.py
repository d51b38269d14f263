"""Files with several named parts: the arrays of a .npz or .mat, or the sheets of a workbook."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastrecon.errors import InputError
from fastrecon.io.text import FilePath
from fastrecon.tables.cells import LAYERS, STATES, folded
from fastrecon.tables.columns import is_sure, role_of
from fastrecon.tables.header import table_of_rows
from fastrecon.tables.intake import described, read_table
from fastrecon.tables.messages import shown, warn
from fastrecon.tables.options import TableOptions
from fastrecon.tables.recording import Recording, join_layers
from fastrecon.tables.table import ColumnBlock, Table, table_of

_PLURALS = {"times": "time", "dates": "time", "runs": "run", "labels": "node", "names": "node"}


@dataclass(frozen=True)
class Options(TableOptions):
    """The options of `read_series`. `origin` numbers an array's first row in messages."""

    sheet: str | None = None
    encoding: str | None = None
    origin: int = 0

    def without(self, states: Collection[str]) -> "Options":
        """For one of several files: `columns` may also name the states of the others."""
        if not states or not self.names.said:
            return self
        return replace(self, columns={k: v for k, v in self.columns.items() if k not in states})

    def read(self, table: Table, name: str | None) -> Recording:
        """Read a table that was said to hold the state `name`."""
        return read_table(table, name, self)


def read_parts(
    parts: Collection[str],
    read: Callable[[str, str | None], Recording],
    path: FilePath,
    name: str | None,
    sheet: str | None,
) -> Recording:
    """Read the part asked for, or those named for the layers, or the only one."""
    listed = ", ".join(map(shown, list(parts)[:10]))
    layers = {role: part for part in parts if (role := role_of(part)) in STATES}
    if sheet is not None:
        matches = [part for part in parts if part == sheet]
        matches = matches or [part for part in parts if folded(part) == folded(sheet)]
        if not matches:
            raise InputError(f"{path} has no table called {sheet!r}; it has {listed or 'none'}")
        role = role_of(matches[0])
        return read(matches[0], role if role in STATES else name)
    if name in layers:
        return read(layers[name], name)
    if layers:
        if len(layers) == 1 and len(parts) > 1:
            warn(
                f"{path} has no table called {min(set(LAYERS) - layers.keys())}, and was read as "
                f"one layer; it has {listed}"
            )
        return join_layers([read(layers[key], key).only(key) for key in STATES if key in layers])
    if len(parts) == 1:
        return read(next(iter(parts)), name)
    if not parts:
        raise InputError(f"{path} holds no table of states")
    raise InputError(
        f"{path} holds several tables ({listed}): call them aware and infected, or pick one "
        "with sheet= (--sheet)"
    )


def read_array(array: Any, source: str, name: str | None, options: Options) -> Recording:
    """One array. A record array names its columns, and an array of text may have a header."""
    if array.dtype.names and array.ndim == 1 and len(array):
        header = array.dtype.names
        if odd := [key for key in header if array.dtype[key].kind == "V"]:
            raise InputError(f"{source}: the field {shown(odd[0])} has several values in each row")
        block = ColumnBlock(np.arange(len(array)), [array[column] for column in header])
        return options.read(Table(source, header, len(header), [block]), name)
    if array.dtype.kind in "UO" and array.ndim == 2:
        rows = enumerate((row.tolist() for row in array), options.origin)
        return options.read(table_of_rows(source, rows, options.origin, options.names), name)
    return options.read(table_of(array, source, options.origin), name)


def read_variables(
    arrays: Mapping[str, Any], path: FilePath, name: str | None, options: Options
) -> Recording:
    """The states among some arrays, with the vectors `nodes`, `time` and `run` if they exist."""
    tables = [key for key, array in arrays.items() if _is_table(key, array)]
    vectors: dict[str, Any] = {}
    others = []
    for key in sorted(arrays.keys() - set(tables), key=lambda key: (not is_sure(key), key)):
        role, array = _PLURALS.get(folded(key)) or role_of(key), arrays[key]
        if role in ("node", "time", "run") and array.size > 1:
            cells = np.ravel(array)
            vectors.setdefault(role, np.char.decode(cells) if cells.dtype.kind == "S" else cells)
        else:
            others.append(key)

    def read(key: str, state: str | None) -> Recording:
        return read_array(arrays[key], f"{path}, array {key!r}", state, options)

    recording = read_parts(tables, read, path, name, options.sheet)
    nodes = vectors.get("node")
    if nodes is not None and nodes.dtype.kind == "f" and (np.abs(nodes) < 2**53).all():
        nodes = nodes if (nodes % 1).any() else nodes.astype(np.int64)  # MATLAB's 1 is a double.
    try:
        time, run = vectors.get("time"), vectors.get("run")
        recording = described(recording, nodes, time, run, options.spelling)
    except InputError as error:
        is_transposed = (nodes is not None and len(nodes) == recording.steps) or (
            time is not None and len(time) == recording.size != recording.steps
        )
        advice = "; if a row is a node, pass node_by_time=True (--node-by-time)" * is_transposed
        raise InputError(f"{path}: {error}{advice}") from None
    for key in others:
        if arrays[key].size == recording.steps > 1 and (time is None or run is None):
            warn(
                f"{path}: {key!r} was not used; if it holds the times or runs, call it time or run"
            )
    return replace(recording, source=str(path))


def _is_table(key: str, array: Any) -> bool:
    if role_of(key) in STATES or array.dtype.names:
        return True
    return array.ndim == 2 and min(array.shape) > 1
