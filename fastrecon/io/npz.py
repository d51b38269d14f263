""".npy and .npz files, read without trusting them and written so that they can be mapped."""

import io
import math
import mmap
import os
import struct
import sys
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.io.limits import MAX_EMPTY_LENGTH, Budget, check_limit
from fastrecon.io.text import FilePath, open_binary

# A mapping holds a file descriptor open, which a small file is not worth.
MAP_FROM_BYTES = 1 << 20
# Windows cannot replace a file while it is mapped, as saving over it would.
CAN_MAP = os.name != "nt"

_ALIGNMENT = 64
_PIECE_BYTES = 1 << 22
_LOCAL_HEADER_BYTES = 30
_ZIP64_FIELD_BYTES = 20
_PADDING_FIELD = 0xD935  # The extra field that Android's zipalign pads with.
_DAMAGE = (
    zipfile.BadZipFile,
    struct.error,
    zlib.error,
    EOFError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TokenError,
    TypeError,
    ValueError,
)


def write_npz(file: IO[bytes], arrays: Mapping[str, NDArray[Any]]) -> None:
    """Write an uncompressed .npz in which every array's data starts on a cache line."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            used = _LOCAL_HEADER_BYTES + len(member.filename.encode()) + _ZIP64_FIELD_BYTES + 4
            padding = -(archive.start_dir + used) % _ALIGNMENT
            member.extra = struct.pack("<HH", _PADDING_FIELD, padding) + bytes(padding)
            with archive.open(member, "w", force_zip64=True) as stream:
                npy.write_array(stream, np.asarray(array), allow_pickle=False)


def read_npy(path: FilePath, *, mapped: bool = False) -> NDArray[Any]:
    """The read-only array in a .npy file."""
    with _contents(path, mapped, ".npy") as (_, contents):
        return _array(contents, str(path))


def read_npz(path: FilePath, *, mapped: bool = False) -> dict[str, NDArray[Any]]:
    """The read-only arrays in a .npz file, each verified against its checksum."""
    with _contents(path, mapped, ".npz") as (file, contents), zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if sum(member.compress_size for member in members) > len(contents):
            raise ValueError("its arrays claim more bytes than the file has")
        unpacked = sum(member.file_size for member in members if member.compress_type)
        Budget.of(path).spend(unpacked)
        arrays = {}
        for member in members:
            name = member.filename.removesuffix(".npy")
            arrays[name] = _array(_member(archive, member, contents), f"{path}, array {name!r}")
        return arrays


@contextmanager
def _contents(path: FilePath, mapped: bool, form: str) -> Iterator[tuple[IO[bytes], memoryview]]:
    with open_binary(path) as file:
        can_map = mapped and CAN_MAP and not isinstance(file, io.BytesIO)
        if can_map and os.fstat(file.fileno()).st_size >= MAP_FROM_BYTES:
            contents = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        else:
            whole = file.getvalue() if isinstance(file, io.BytesIO) else file.read()
            file, contents = io.BytesIO(whole), memoryview(whole)
        if not contents:
            raise InputError(f"{path} is empty")
        try:
            yield file, contents
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{path} is truncated, damaged or not a {form} file: {error}"
            ) from error


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, contents: memoryview) -> memoryview:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member.filename} is compressed in a way that NumPy does not use")
    if not member.compress_type and member.file_size > member.compress_size:
        raise ValueError(f"{member.filename} claims more bytes than it has")
    inflated = bytearray()
    with archive.open(member) as stream:
        # Reading to the end verifies the checksum, and leaves a mapping's pages untouched.
        while piece := stream.read(_PIECE_BYTES):
            if member.compress_type:
                inflated += piece
    if member.compress_type:
        return memoryview(inflated).toreadonly()
    start = member.header_offset + _LOCAL_HEADER_BYTES
    start += sum(struct.unpack_from("<HH", contents, start - 4))  # The name and the extra field.
    return contents[start : start + member.file_size]


def _array(contents: memoryview, place: str) -> NDArray[Any]:
    header = io.BytesIO(contents[: 1 << 14])
    is_first_version = npy.read_magic(header) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(header)
    if dtype.hasobject:
        raise InputError(
            f"{place} holds pickled objects, which are unsafe to load: "
            "save it as numbers, or as text with .astype(str)"
        )
    data = contents[header.tell() :]
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != len(data):
        raise ValueError(f"shape {shape} of {dtype} does not fit its {len(data):,} bytes")
    if not len(data):
        length = math.prod(filter(None, shape))
        check_limit(place, length, MAX_EMPTY_LENGTH, f"empty rows or cells: its shape is {shape}")
    array = np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")
    if not (array.flags.aligned and dtype.isnative):
        array = array.astype(dtype.newbyteorder("="))
        array.flags.writeable = False
    _check_text(array)
    return array


def _check_text(array: NDArray[Any]) -> None:
    """NumPy takes any four bytes for a character, and fails only when one is looked at."""
    for field in array.dtype.names or ():
        _check_text(array[field])
    is_text = array.dtype.kind == "U" and array.nbytes
    if is_text and array.ravel("K").view(np.uint32).max() > sys.maxunicode:
        raise ValueError("its text is not Unicode")
