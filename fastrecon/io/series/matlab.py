"""The variables of a MATLAB file: through SciPy, or through h5py for version 7.3."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from scipy.sparse import csc_array

from fastrecon.errors import InputError, require
from fastrecon.io.limits import (
    HDF5_OBJECT_COST,
    MATLAB_ARRAY_COST,
    MAX_DEPTH,
    MIB,
    Budget,
    check_limit,
)
from fastrecon.io.text import FilePath, open_binary

# From MathWorks' "MAT-File Format": the header's length, two types of element, classes of array.
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR = 1, 2, 3, 4
_SPARSE_PARTS = ("data", "ir", "jc")  # In version 7.3. Only the last is there if all are 0.
_OBJECT_ADVICE = (
    "MATLAB's table, string, categorical and datetime cannot be read elsewhere; convert them "
    "with table2array, cellstr or datenum, or use writetable"
)


def read_mat(path: FilePath) -> dict[str, Any]:
    """Arrays by name, in MATLAB's orientation. The fields of a struct count as variables."""
    with open_binary(path) as file:
        start = file.read(_HEADER_BYTES)
        if not start:
            raise InputError(f"{path} is empty")
        file.seek(0)
        read = _read_hdf5 if start.startswith(b"MATLAB 7.3") or b"HDF5" in start else _read_classic
        try:
            return read(file, path, Budget.of(path))
        except InputError:
            raise
        except Exception as error:  # Both libraries raise all kinds on a damaged file.
            raise InputError(f"{path} is truncated, damaged or not a .mat file: {error}") from error


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the contents of each element of a version 5 file, or of one of its arrays."""
    at = 0
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # Up to four bytes share the tag.
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            length = 0
        elif at + 8 + length > len(data):
            raise ValueError("an array claims more bytes than it has")
        else:
            yield kind, data[at + 8 : at + 8 + length]
        at += 8 + length + (0 if kind == _COMPRESSED else -length % 8)


def _inflated(data: memoryview, budget: Budget) -> memoryview:
    stream, whole = zlib.decompressobj(), bytearray()
    for start in range(0, len(data), MIB // 64):
        piece = stream.decompress(data[start : start + MIB // 64])
        budget.spend(len(piece))
        whole += piece
    return memoryview(whole)


def _check_claims(data: memoryview, order: str, budget: Budget, depth: int = 0) -> None:
    """SciPy allocates whatever an array claims, and recurses as deep as arrays nest."""
    check_limit(budget.source, depth, MAX_DEPTH, "levels of nesting")
    for kind, body in _elements(data, order):
        budget.spend(MATLAB_ARRAY_COST // 4, "its many arrays")  # An array has four elements.
        if kind == _COMPRESSED:
            _check_claims(_inflated(body, budget), order, budget, depth + 1)
        elif kind == _MATRIX and len(body):
            parts = (part for _, part in _elements(body, order))
            form = struct.unpack_from(order + "I", next(parts))[0] & 0xFF
            if form in (_CELL, _STRUCT, _OBJECT, _CHAR):
                shape = np.frombuffer(next(parts), order + "i4")[:32].tolist()
                size = 4 if form == _CHAR else 8
                if form in (_STRUCT, _OBJECT):
                    *_, length, names = (next(parts) for _ in range(3 + (form == _OBJECT)))
                    size *= max(1, len(names) // struct.unpack_from(order + "i", length)[0])
                cells = math.prod(abs(length) or 1 for length in shape)
                budget.spend(cells * size, f"an array of shape {tuple(shape)}")
            _check_claims(body, order, budget, depth + 1)


def _read_classic(file: IO[bytes], path: FilePath, budget: Budget) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabOpaque, matfile_version

    if matfile_version(file)[0] == 1:
        file.seek(0)
        order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
        _check_claims(memoryview(file.read()), order, budget)
    file.seek(0)
    # From 1.18, SciPy warns unless it is told which kind of sparse matrix to give.
    pending = list(loadmat(file, spmatrix=False).items())
    variables: dict[str, Any] = {}
    for name, value in pending:
        if isinstance(value, MatlabOpaque):
            raise InputError(f"{path} holds an object: {_OBJECT_ADVICE}")
        if name.startswith("__"):
            continue
        if value.dtype.names:
            fields = value.dtype.names if value.size == 1 else ()
            pending += [(field, value.flat[0][field]) for field in fields]
        else:
            variables.setdefault(name, _plain(value))
    return variables


def _plain(value: Any) -> Any:
    """Without the padding of a char matrix, or the array around each cell of a cell array."""
    if value.dtype.kind == "U":
        return np.char.rstrip(value)
    if value.dtype.kind != "O":
        return value
    arrays = map(np.asarray, value.flat)
    cells = (cell.item() if cell.size == 1 else cell if cell.size else None for cell in arrays)
    return np.fromiter(cells, object, value.size).reshape(value.shape)


def _read_hdf5(file: IO[bytes], path: FilePath, budget: Budget) -> dict[str, Any]:
    h5py = require("h5py", "formats")

    def enter(depth: int) -> None:
        check_limit(path, depth, MAX_DEPTH, "levels of nesting")
        budget.spend(HDF5_OBJECT_COST, "its many arrays")

    def contents(item: Any) -> Any:
        if item.external or item.is_virtual:
            raise ValueError("an array is kept in another file")
        cells = max(math.prod(filter(None, shape)) for shape in (item.shape, item.chunks or ()))
        budget.spend(cells * item.dtype.itemsize, f"an array of shape {item.shape[::-1]}")
        return item[()]

    def value_of(item: Any, depth: int) -> Any:
        enter(depth)
        if "MATLAB_object_decode" in item.attrs:
            raise InputError(f"{path}: {item.name[1:]!r} is an object: {_OBJECT_ADVICE}")
        if "MATLAB_sparse" in item.attrs:
            parts: list[Any] = [
                contents(item[key]).ravel() if key in item else [] for key in _SPARSE_PARTS
            ]
            return _sparse(int(item.attrs["MATLAB_sparse"]), *parts)
        if "MATLAB_empty" in item.attrs or isinstance(item, h5py.Group):
            return np.empty((0, 0))
        array, kind = contents(item).T, item.attrs.get("MATLAB_class")
        if kind in (b"char", "char"):
            budget.spend(len(array) * MATLAB_ARRAY_COST, "its many strings")
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in array])
        if kind in (b"cell", "cell"):
            cells = (value_of(root[reference], depth + 1) for reference in array.flat)
            return np.fromiter(cells, object, array.size).reshape(array.shape)
        return array

    variables: dict[str, Any] = {}
    with h5py.File(file, "r") as root:
        pending = [(name, root[name], 0) for name in root if not name.startswith("#")]
        for name, item, depth in pending:
            if item.attrs.get("MATLAB_class") in (b"struct", "struct"):
                for field, part in item.items():
                    enter(depth)
                    pending.append((field, part, depth + 1))
            else:
                variables.setdefault(name, _plain(value_of(item, depth)))
    return variables


def _sparse(rows: int, values: Any, row_numbers: Any, column_starts: Any) -> csc_array:
    """SciPy's routines trust the indices, so they are checked in full."""
    values = np.asarray(values)
    values = values["real"] + 1j * values["imag"] if values.dtype.names else values
    indices, starts = np.asarray(row_numbers, np.int64), np.asarray(column_starts, np.int64)
    if (np.diff(starts) < 0).any():
        raise ValueError("a sparse matrix has impossible indices")
    matrix = csc_array((values, indices, starts), shape=(rows, len(starts) - 1))
    matrix.check_format(full_check=True)
    return matrix
