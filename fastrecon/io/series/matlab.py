"""The variables of a MATLAB file: through SciPy, or through h5py for version 7.3."""

import io
import math
from typing import IO, Any

import numpy as np

from fastrecon.errors import InputError, require
from fastrecon.io.text import FilePath, open_binary
from fastrecon.tables.packed import check_size

_BEST_DEFLATE_RATIO = 1032
_OBJECT_ADVICE = (
    "MATLAB's table, string, categorical and datetime cannot be read elsewhere; convert them "
    "with table2array, cellstr or datenum, or use writetable"
)


def read_mat(path: FilePath) -> dict[str, Any]:
    """Arrays by name, in MATLAB's orientation. The fields of a struct count as variables."""
    with open_binary(path) as file:
        start = file.read(128)
        if not start:
            raise InputError(f"{path} is empty")
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        read = _read_hdf5 if start.startswith(b"MATLAB 7.3") or b"HDF5" in start else _read_classic
        try:
            return read(file, path, size * _BEST_DEFLATE_RATIO)
        except InputError:
            raise
        except Exception as error:  # Both libraries raise all kinds on a damaged file.
            raise InputError(f"{path} is truncated, damaged or not a .mat file: {error}") from error


def _check_claim(path: FilePath, name: str, shape: tuple[int, ...], most_cells: int) -> None:
    if math.prod(shape) > most_cells:
        raise InputError(f"{path} is damaged: it is too small for {name!r} of shape {shape}")


def _read_classic(file: IO[bytes], path: FilePath, most_cells: int) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatlabOpaque

    try:
        listing = whosmat(file)
    except TypeError:  # An object has no shape to list.
        raise InputError(f"{path} holds an object, or is damaged: {_OBJECT_ADVICE}") from None
    for name, shape, kind in listing:
        if kind == "sparse":
            check_size(f"{path}, array {name!r}", max(shape), min(shape))
        else:
            _check_claim(path, name, shape, most_cells)
    file.seek(0)
    pending = list(loadmat(file).items())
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


def _read_hdf5(file: IO[bytes], path: FilePath, most_cells: int) -> dict[str, Any]:
    h5py = require("h5py", "formats")

    def value_of(item: Any) -> Any:
        if "MATLAB_object_decode" in item.attrs:
            raise InputError(f"{path}: {item.name[1:]!r} is an object: {_OBJECT_ADVICE}")
        if "MATLAB_sparse" in item.attrs:
            raise InputError(f"{path}: save the sparse {item.name[1:]!r} with -v7, or as full()")
        if "MATLAB_empty" in item.attrs:
            return np.empty((0, 0))
        _check_claim(path, item.name[1:], item.shape[::-1], most_cells)
        array, kind = item[()].T, item.attrs.get("MATLAB_class")
        if kind in (b"char", "char"):
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in array])
        if kind in (b"cell", "cell"):
            cells = (value_of(root[reference]) for reference in array.flat)
            return np.fromiter(cells, object, array.size).reshape(array.shape)
        return array

    variables: dict[str, Any] = {}
    with h5py.File(file, "r") as root:
        pending = [(name, root[name]) for name in root if not name.startswith("#")]
        for name, item in pending:
            if item.attrs.get("MATLAB_class") in (b"struct", "struct"):
                pending += item.items()
            else:
                variables.setdefault(name, _plain(value_of(item)))
    return variables
