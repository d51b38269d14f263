"""Networks in .npz: fastrecon's own, or one square array per layer."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.errors import InputError
from fastrecon.io.limits import LINK_COST, Budget
from fastrecon.io.networks.contents import FileLayer, NetworkFile, Options
from fastrecon.io.npz import read_npz
from fastrecon.io.stored import MANIFEST, as_stored, write_stored
from fastrecon.io.text import FilePath
from fastrecon.network import Duplex, Multiplex

KIND = "network"
VERSION = 2

Arrays = Mapping[str, NDArray[Any]]


def matrix_arrays(name: str, matrix: csr_array) -> Arrays:
    """A sparse matrix as three named arrays."""
    return {f"{name}.{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}


def stored_matrix(
    arrays: Arrays, name: str, size: int, dtype: type, *, finite: bool = True
) -> csr_array:
    """Undo `matrix_arrays`. SciPy's routines trust the indices, so they are checked in full."""
    data, indices, indptr = (arrays[f"{name}.{part}"] for part in ("data", "indices", "indptr"))
    if indices.dtype.kind != "i" or indptr.dtype.kind != "i" or data.dtype.kind not in "biuf":
        raise ValueError(f"{name} is not a sparse matrix of numbers")
    if (np.diff(indptr) < 0).any() or (finite and not np.isfinite(data).all()):
        raise ValueError(f"{name} has impossible values")
    matrix = csr_array((data.astype(dtype), indices.copy(), indptr.copy()), shape=(size, size))
    matrix.check_format(full_check=True)
    return matrix


@contextmanager
def reporting_damage(path: FilePath) -> Iterator[None]:
    """Turn a stored file's missing or inconsistent parts into an InputError."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def write(network: Multiplex, path: FilePath) -> None:
    header = {
        "nodes": list(network.nodes),
        "directed": network.directed,
        "layers": list(network.layers),
    }
    arrays: dict[str, NDArray[Any]] = {}
    version = 1 if isinstance(network, Duplex) else VERSION  # The oldest that can hold it.
    for name, key in _array_names(network.layers, version).items():
        arrays |= matrix_arrays(key, network.layers[name])
    write_stored(path, KIND, version, header, arrays)


def _array_names(layers: Iterable[str], version: int) -> dict[str, str]:
    """From version 2 a layer's name may be any text, which a zip member's may not."""
    return {name: name if version == 1 else str(n) for n, name in enumerate(layers, 1)}


def read(path: FilePath, options: Options) -> NetworkFile:
    arrays = read_npz(path)
    if MANIFEST not in arrays:
        return _from_square_arrays(arrays, path)
    version, header, arrays = as_stored(arrays, path, KIND, VERSION)
    with reporting_damage(path):
        nodes = header["nodes"]
        keys = _array_names(header["layers"], version)
        layers = {name: stored_matrix(arrays, key, len(nodes), bool) for name, key in keys.items()}
        return NetworkFile.from_network(Multiplex(layers, nodes=nodes, directed=header["directed"]))


def _from_square_arrays(arrays: Arrays, path: FilePath) -> NetworkFile:
    """What `numpy.savez(path, virtual=a, physical=b, nodes=labels)` wrote."""
    matrices = {name: array for name, array in arrays.items() if array.ndim == 2}
    if not matrices:
        raise InputError(f"{path} is not a network saved by fastrecon, and holds no matrix")
    links = sum(int(np.count_nonzero(matrix)) for matrix in matrices.values())
    Budget.of(path).spend(links * LINK_COST, f"its {links:,} links")
    nodes = arrays["nodes"].ravel().tolist() if "nodes" in arrays else None
    layers = []
    for number, (name, matrix) in enumerate(matrices.items(), 1):
        try:
            one = Duplex(matrix, nodes=nodes)
        except InputError as error:
            problem = str(error).replace("the virtual layer", "it")
            raise InputError(f"{path}, array {name!r}: {problem}") from None
        nodes = list(one.nodes)
        layers.append(FileLayer.from_matrix(name, number, one.layers["virtual"], one.directed))
    return NetworkFile(one.nodes, layers)
