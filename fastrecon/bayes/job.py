"""What stays the same while a layer is fitted, and how its work is cut to fit the memory budget."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fastrecon.arrays import Integers, Mask
from fastrecon.channels import LayerData
from fastrecon.execution import Executor
from fastrecon.kernels.bits import VECTOR_BITS
from fastrecon.model.batch_cache import BatchCache
from fastrecon.model.data import ModelData, model_data
from fastrecon.model.families import NO_STEPS
from fastrecon.model.learning import BATCH_CELLS
from fastrecon.noise import NoiseModel
from fastrecon.options import Options
from fastrecon.quantities import CountLayer

# Pairs × steps in a packed block: under a second. A search costs as much as so many pairs.
_BLOCK_WORK, _SEARCH_PAIRS = 1e12, 150_000
_MIN_BLOCK, _MAX_BLOCK = 50, 320
# Targets × bins in any other block.
_BLOCK_CELLS = 1 << 20
# What such a block holds for each of those cells, and for each row.
_BYTES_PER_CELL, _BYTES_PER_BLOCK_ROW = 60, 160
# The coordinator's arrays for one node's candidates, at their most numerous.
_BYTES_PER_NODE = 12_000
# For each step: a packed block's row lists and outcomes per target, and its level masks.
_BYTES_PER_TARGET_STEP, _BYTES_PER_BLOCK_STEP = 5, 16
# For each count that is not 0: the lists by node and by time, for it and its decoy, and their
# sorting.
_BYTES_PER_ENTRY = 120
# For each bin: the drive and the calendar; and the sums from which a drive is learned.
_BYTES_PER_BIN, _BYTES_PER_LEARNED_BIN = 80, 120
# For each row of the target that a thread is searching: its exposure to every candidate.
_BYTES_PER_ROW = 256
# The samples' cache may take this share of the spare memory. Blocks have the rest.
_CACHED_SHARE = 0.7
# Targets × bins from which a model is learned, and the fewest targets.
_LEARNED = 1_000_000, 32


@dataclass(frozen=True, eq=False)
class Job:
    """hints: the link probabilities[source, target] of the layers fitted earlier."""

    data: LayerData | CountLayer
    executor: Executor
    options: Options
    hints: csr_array | None = None
    numbers: Iterator[int] = field(default_factory=lambda: itertools.count(1))  # of the stages

    @property
    def model_data(self) -> ModelData:
        return model_data(self.data)

    @cached_property
    def noise(self) -> NoiseModel:
        assert isinstance(self.data, LayerData)
        return NoiseModel(self.data.observations)

    @cached_property
    def learning_targets(self) -> Integers:
        """The sample on which the model is learned."""
        return self.model_data.some_targets(*_LEARNED)

    def _held(self, general: bool) -> float:
        """The bytes that do not depend on the size of a block."""
        data, held = self.data, float(_BYTES_PER_NODE * self.data.nodes)
        if isinstance(data, CountLayer):
            held += _BYTES_PER_ENTRY * len(data.sparse_counts.rows)
        else:
            layers = data.observations.layers.values()
            copies = sum(1 if layer.missing is None else 2 for layer in layers) + 2 * general
            tiles = -(-data.nodes // VECTOR_BITS) * VECTOR_BITS * (1 + general)
            held += (copies * data.nodes + tiles) * data.steps / 8
        if general:
            model = self.model_data
            rows = model.grid.bins if model.family.linear == NO_STEPS else int(model.events.max())
            held += self.executor.threads * _BYTES_PER_ROW * min(rows, data.steps)
            return held + _BYTES_PER_BIN * model.grid.bins
        return held + self.executor.threads * data.steps * _BYTES_PER_BLOCK_STEP

    @cached_property
    def _bytes_per_target(self) -> float:
        """In a block under any model but the paper's. With persistence, active steps are rows."""
        data = self.model_data
        rows = data.events.mean() + data.has_spells * data.signals.mean.mean() * data.steps
        rows = data.grid.bins if data.family.linear == NO_STEPS else rows
        return float(_BYTES_PER_CELL * data.grid.bins + _BYTES_PER_BLOCK_ROW * rows)

    @cached_property
    def cache(self) -> BatchCache:
        """For the samples. It has most of what is left beside what learning works on."""
        bins = self.model_data.grid.bins
        batch = max(1, BATCH_CELLS // bins) * self._bytes_per_target
        spare = self.executor.memory - self._held(True) - batch - _BYTES_PER_LEARNED_BIN * bins
        return BatchCache(max(0.0, _CACHED_SHARE * spare))

    def block_size(self, general: bool, screened: float = 1.0) -> int:
        """Targets per block, within the memory budget. Results do not depend on it.

        screened: the share of them that screen. Those of a packed block share one pass through all
            the series in memory, so where they are few the block is larger.
        """
        data, executor, held = self.data, self.executor, self._held(general)
        if general:
            bins = self.model_data.grid.bins
            per_target, by_work = executor.threads * self._bytes_per_target, _BLOCK_CELLS / bins
        else:
            per_target = executor.threads * data.steps * _BYTES_PER_TARGET_STEP
            by_work = _BLOCK_WORK / (data.steps * max(data.nodes, _SEARCH_PAIRS))
        job = f"bayes on {data.nodes:,} nodes and {data.steps:,} steps"
        executor.require_memory(held + per_target, job)
        # Each thread gets a few blocks, but each block has a fixed cost.
        share = data.nodes if executor.threads == 1 else data.nodes / (2 * executor.threads)
        most = min(_MAX_BLOCK, by_work) / (1 if general else max(screened, 0.25))
        wanted = min(most, max(_MIN_BLOCK / (1 + 9 * general), share + 1))
        return max(1, int(min(wanted, (executor.memory - held - self.cache.size) / per_target)))

    def spans(self, active: Mask, general: bool, screened: Mask) -> list[tuple[int, int]]:
        """All nodes, cut so that each block has as many active targets."""
        size = self.block_size(general, screened.sum() / max(active.sum(), 1))
        firsts = np.flatnonzero(active)[::size].tolist()[1:]
        return list(itertools.pairwise([0, *firsts, len(active)])) if active.any() else []
