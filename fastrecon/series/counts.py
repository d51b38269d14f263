"""The counts of a series: as they are stored, and as arrays."""

from collections.abc import Iterator, Mapping
from typing import Any

from numpy.typing import NDArray

from fastrecon.tables.counts import SparseCounts

__all__ = ["CountArrays", "SparseCounts"]


class CountArrays(Mapping[str, NDArray[Any]]):
    """A (time, node) array for each quantity, made anew whenever it is asked for."""

    def __init__(self, sparse: Mapping[str, SparseCounts], steps: int) -> None:
        self._sparse, self._steps = sparse, steps

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._sparse[name].unpacked(self._steps)

    def __contains__(self, name: object) -> bool:
        return name in self._sparse

    def __iter__(self) -> Iterator[str]:
        return iter(self._sparse)

    def __len__(self) -> int:
        return len(self._sparse)

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{name!r}: <array[time, node]>" for name in self) + "}"
