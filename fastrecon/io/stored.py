"""The container of stored series, networks and results: a versioned .npz with no pickle.

The array "fastrecon" holds JSON: {"kind": ..., "version": ..., "header": {...}, "arrays": [...]}.
A value that JSON lacks, such as a tuple or a date used as a label, is written {"$tuple": [...]}.
"""

import datetime as dt
import json
import math
import warnings
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import DataWarning, InputError
from fastrecon.io.atomic import atomic_write
from fastrecon.io.limits import MARKUP, Budget
from fastrecon.io.npz import read_npz, write_npz
from fastrecon.io.text import FilePath

MANIFEST = "fastrecon"

# tag: (type, to JSON's types, back). A datetime is also a date, so it comes first.
_TAGGED: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "$tuple": (tuple, list, tuple),
    "$frozenset": (frozenset, lambda items: sorted(items, key=repr), frozenset),
    "$dict": (dict, lambda table: [list(item) for item in table.items()], dict),
    "$float": (float, repr, float),
    "$complex": (complex, repr, complex),
    "$bytes": (bytes, bytes.hex, bytes.fromhex),
    "$datetime": (dt.datetime, dt.datetime.isoformat, dt.datetime.fromisoformat),
    "$date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "$time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "$datetime64": (np.datetime64, str, np.datetime64),
    "$decimal": (Decimal, str, Decimal),
    "$fraction": (Fraction, lambda ratio: list(ratio.as_integer_ratio()), lambda n: Fraction(*n)),
    "$uuid": (UUID, str, UUID),
}


class Stored(NamedTuple):
    """What a stored file holds. The arrays are read-only."""

    version: int
    header: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


def write_stored(
    path: FilePath,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
) -> None:
    """Write atomically. `header` may nest lists, dicts and labels, which keep their types."""
    unknown: set[str] = set()
    manifest = {"kind": kind, "version": version, "header": _to_json(dict(header), unknown)}
    if unknown:
        message = f"{path}: labels of type {', '.join(sorted(unknown))} are stored as text"
        warnings.warn(message, DataWarning, stacklevel=2)
    manifest["arrays"] = list(arrays)  # A zip file's list of members has no checksum.
    text = json.dumps(manifest, separators=(",", ":")).encode()
    with atomic_write(path) as file:
        write_npz(file, {MANIFEST: np.frombuffer(text, np.uint8), **arrays})


def read_stored(path: FilePath, kind: str, newest_version: int, *, mapped: bool = False) -> Stored:
    """Read a file of this kind. The caller checks that header and arrays agree with each other."""
    return as_stored(read_npz(path, mapped=mapped), path, kind, newest_version)


def as_stored(
    arrays: Mapping[str, NDArray[Any]], path: FilePath, kind: str, newest_version: int
) -> Stored:
    """`read_stored`, for the arrays of a file that is already open."""
    if MANIFEST not in arrays:
        raise InputError(f"{path} is not a {kind} saved by fastrecon")
    Budget.of(path, MARKUP).spend(arrays[MANIFEST].nbytes, "its header")
    try:
        manifest = json.loads(arrays[MANIFEST].tobytes())
        found, version = manifest["kind"], manifest["version"]
        if type(version) is not int or version < 1:
            raise ValueError(f"version {version!r}")
        lost = set(manifest.get("arrays", ())) - arrays.keys()
        is_known = found == kind and version <= newest_version
        header = dict(_from_json(manifest["header"])) if is_known else {}
    except (ValueError, TypeError, KeyError, ArithmeticError, AttributeError, RecursionError) as e:
        raise InputError(f"{path} is damaged: its header cannot be read ({e})") from e
    if found != kind:
        raise InputError(f"{path} holds a {found}, not a {kind}")
    if version > newest_version:
        raise InputError(
            f"{path} was saved by a newer fastrecon (format version {version}; this release "
            f"reads up to {newest_version}): upgrade fastrecon to open it"
        )
    if lost:
        raise InputError(f"{path} is damaged: it lacks the array {min(map(str, lost))!r}")
    return Stored(version, header, {name: arrays[name] for name in arrays if name != MANIFEST})


def _to_json(value: Any, unknown: set[str]) -> Any:
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64):
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, list | range):
        return [_to_json(item, unknown) for item in value]
    if isinstance(value, dict) and all(isinstance(k, str) and k not in _TAGGED for k in value):
        return {key: _to_json(item, unknown) for key, item in value.items()}
    for tag, (kind, write, _) in _TAGGED.items():
        if isinstance(value, kind):
            return {tag: _to_json(write(value), unknown)}
    unknown.add(type(value).__name__)
    return str(value)


def _from_json(value: Any) -> Any:
    if isinstance(value, list):
        return [_from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    if len(value) == 1 and (tag := next(iter(value))) in _TAGGED:
        return _TAGGED[tag][2](_from_json(value[tag]))
    return {key: _from_json(item) for key, item in value.items()}
