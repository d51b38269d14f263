"""Noticing that the file under a memory-mapped series has been written to."""

import mmap
import os
from collections.abc import Iterator, Mapping
from typing import Any

from fastrecon.errors import InputError
from fastrecon.tables.packed import StateBits


class WatchedBits(Mapping[str, StateBits]):
    """Bits that are handed out only while their file is as it was when it was opened.

    A file that is replaced or removed does no harm: the mapping keeps the old one.
    """

    def __init__(self, bits: Mapping[str, StateBits], path: str, opened: os.stat_result) -> None:
        self._bits, self._path, self._opened = bits, path, opened

    def __getitem__(self, name: str) -> StateBits:
        try:
            now, then = os.stat(self._path), self._opened
        except OSError:
            return self._bits[name]
        is_changed = (now.st_mtime_ns, now.st_size) != (then.st_mtime_ns, then.st_size)
        if is_changed and os.path.samestat(now, then):
            raise InputError(
                f"{self._path} was overwritten while a series was mapped from it: read it again"
            )
        return self._bits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._bits)

    def __len__(self) -> int:
        return len(self._bits)


def is_mapped(array: Any) -> bool:
    """Whether an array is a view of a file."""
    while array is not None and not isinstance(array, mmap.mmap):
        array = array.obj if isinstance(array, memoryview) else getattr(array, "base", None)
    return array is not None
