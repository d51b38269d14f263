"""What passes over a sample have made, kept for the next pass as far as a budget allows."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from fastrecon.model.batch import Batch
from fastrecon.model.intensity import Intensity

# Bytes for each cell [target, bin] and for each row, with all that they come to derive.
BATCH_BYTES, INTENSITY_BYTES = (14, 52), (36, 56)
# A trial that fails returns to the sample before it.
_LATEST = 2


def _size(batch: Batch, each: tuple[int, int]) -> int:
    return each[0] * batch.exposed.size + each[1] * len(batch.step)


@dataclass
class _Entry:
    key: Hashable
    batch: Batch
    intensities: dict[object, Intensity] = field(default_factory=dict)  # the latest last

    @property
    def size(self) -> int:
        intensities = len(self.intensities) * _size(self.batch, INTENSITY_BYTES)
        return _size(self.batch, BATCH_BYTES) + intensities


class BatchCache:
    """Samples share it, and their first batches share a place, as do their second, and so on."""

    def __init__(self, memory: float = math.inf) -> None:
        self.memory, self._entries = memory, dict[int, _Entry]()

    @property
    def size(self) -> int:
        """About the bytes that it holds."""
        return sum(entry.size for entry in self._entries.values())

    def _spare(self) -> float:
        return self.memory - self.size

    def clear(self) -> None:
        self._entries.clear()

    def batch(self, place: int, key: Hashable, make: Callable[[], Batch]) -> Batch:
        """`key` tells it from the other batches of its place."""
        if place in self._entries and self._entries[place].key == key:
            return self._entries[place].batch
        self._entries.pop(place, None)
        entry = _Entry(key, make())
        for other in self._entries.values():  # A batch saves more time for its size.
            if other.intensities and entry.size > self._spare():
                other.intensities.clear()
        if entry.size <= self._spare():
            self._entries[place] = entry
        return entry.batch

    def intensity(self, place: int, owner: object) -> Intensity | None:
        return self._entries[place].intensities.get(owner) if place in self._entries else None

    def keep(
        self, place: int, owner: object, intensity: Intensity, instead_of: object = None
    ) -> bool:
        """Says whether there was room."""
        entry = self._entries.get(place)
        if entry is None or entry.batch is not intensity.batch:
            return False
        kept, size = entry.intensities, _size(entry.batch, INTENSITY_BYTES)
        kept.pop(instead_of or owner, None)
        if kept and (len(kept) == _LATEST or size > self._spare()):
            del kept[next(iter(kept))]
        if size <= self._spare():
            kept[owner] = intensity
        return owner in kept
