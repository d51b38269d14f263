"""A layer as the model sees it: the sources' signals, and the targets' outcomes in batches."""

from collections.abc import Callable
from functools import cached_property
from threading import Lock, RLock
from typing import Any, TypeVar

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask, ranges, starts_from, sums_by
from fastrecon.channels import LayerData
from fastrecon.kernels.bits import WORD_BITS, Bits, count_bits, next_step, pack, unpack
from fastrecon.model.batch import Batch, rows_of
from fastrecon.model.families import ALL_STEPS, NO_STEPS, Count, Family, Flip
from fastrecon.model.grid import Grid
from fastrecon.model.lags import DEFAULT_MAX_LAG, LONGEST_LAG
from fastrecon.model.laplace import FLIPPED, STAYED
from fastrecon.model.signals import Signals, listed_signals, packed_signals, pooled_signal
from fastrecon.quantities import CountLayer

# The negative binomial needs a row for every cell. That is done for this many cells, or for this
# many for each cell that has an event; sparser counts are Poisson's.
_FEW_CELLS, _CELLS_PER_ENTRY = 1_000_000, 50
_FIRST_DISPERSION = 0.3

Made = TypeVar("Made")
_making = Lock()


class ModelData:
    """What states and counts have in common.

    family: the one to begin with.
    events: [node], the number that it had.
    scale: [node], the unit of its leak. size: the same against the mean node's.
    variance: [node], of the part of its signal that the baseline cannot stand in for.
    autocorrelation: of that part, from one step to the next.
    max_lag: the longest lag at which to look for links, unless the user gives one.
    """

    grid: Grid
    signals: Signals
    family: Family
    events: Floats
    scale: Floats
    variance: Floats
    autocorrelation = 0.0
    max_lag = DEFAULT_MAX_LAG
    has_spells = False

    def __init__(self, layer: LayerData | CountLayer) -> None:
        self.layer, self.nodes, self.series = layer, layer.nodes, layer.observations.series
        self.grid = Grid.of(self.series)
        self.steps, self._derived, self._deriving = self.grid.steps, dict[Any, Any](), RLock()

    def derived(self, name: Any, make: Callable[[], Made], version: Any = None) -> Made:
        """Something large, made once for all threads. Only its last `version` is kept."""
        with self._deriving:
            if name not in self._derived or self._derived[name][0] != version:
                self._derived[name] = version, make()
            return self._derived[name][1]

    def forget_derived(self) -> None:
        """To free memory. Whatever is needed again is made again."""
        with self._deriving:
            self._derived.clear()
            vars(self.layer).pop("tiles", None)

    @cached_property
    def total_mean(self) -> float:
        return float(self.signals.mean.sum()) + 1e-30

    def concentration(self, delays: Floats) -> float:
        """The share of a signal's `variance` that is left when it is spread over those lags."""
        lags = np.arange(1, min(len(delays), DEFAULT_MAX_LAG))
        overlaps = np.array([delays[lag:] @ delays[:-lag] for lag in lags])
        return float(delays @ delays + 2 * overlaps @ self.autocorrelation**lags)

    @cached_property
    def pooled(self) -> Signals:
        return pooled_signal(self.signals, self.grid)

    @property
    def size(self) -> Floats:
        return self.scale / self.scale.mean()

    def channels(self, persistence: bool) -> int:
        return len(self.layer.channels) + persistence

    def some_targets(self, cells: int, least: int) -> Integers:
        """Random nodes that have about that many bins in all. Those with an event come first."""
        order = np.random.default_rng(0).permutation(self.nodes)
        order = order[np.argsort(self.events[order] == 0, kind="stable")]
        return np.sort(order[: max(least, cells // self.grid.bins)])

    def batch(
        self, targets: Integers, family: Family, persistence: bool, bins: Mask | None = None
    ) -> Batch:
        """The outcomes of ascending `targets`, in all bins or in some."""
        raise NotImplementedError


class StateData(ModelData):
    layer: LayerData
    has_spells = True

    def __init__(self, layer: LayerData) -> None:
        super().__init__(layer)
        self.family = Flip()
        self.signals = packed_signals(layer.sources, layer.missing, layer.activity, self.grid)
        self.events = layer.counts[..., FLIPPED].sum(axis=1).astype(float)
        self.scale, self.variance = np.ones(self.nodes), layer.activity * (1 - layer.activity)

    @cached_property
    def autocorrelation(self) -> float:  # type: ignore[override]
        nodes = self.some_targets(0, 64)
        bits = self.signals.active[nodes]
        changes = count_bits((bits ^ next_step(bits)) & self.series.transitions).sum() / self.steps
        return max(0.0, 1 - changes / (2 * self.variance[nodes].sum() + 1e-9))

    def _a_step_later(self, bits: Bits) -> Mask:
        """[target, step]."""
        later = bits << np.uint64(1)
        later[:, 1:] |= bits[:, :-1] >> np.uint64(WORD_BITS - 1)
        return unpack(later, self.grid.steps).T

    def was_active(self, batch: Batch) -> Mask:
        """[target, step]: whether it was in the state at the step before."""
        if "was active" not in batch.memo:
            own = self.series.bits[self.layer.state].active[batch.targets]
            batch.memo["was active"] = self._a_step_later(own)
        return batch.memo["was active"]

    def batch(
        self, targets: Integers, family: Family, persistence: bool, bins: Mask | None = None
    ) -> Batch:
        return self.batch_of(targets, self.layer.outcomes_of(targets, persistence), bins)

    def batch_of(self, targets: Integers, outcomes: Bits, bins: Mask | None = None) -> Batch:
        """From any outcomes[target, channel, outcome, word], as `channels` packs them."""
        if bins is not None:
            outcomes = outcomes & next_step(pack(bins))
        flipped, stayed = outcomes[:, :, FLIPPED], outcomes[:, :, STAYED]
        observed, channel = flipped | stayed, np.zeros((len(targets), self.grid.steps), np.uint8)
        for index in range(1, outcomes.shape[1]):
            channel += self._a_step_later(observed[:, index]).view(np.uint8) * np.uint8(index)
        exposed, linear = (
            self._a_step_later(np.bitwise_or.reduce(x, 1)) for x in (observed, stayed)
        )
        segment, step = rows_of(flipped.reshape(-1, outcomes.shape[3]))
        count = np.ones(len(step), np.float32)
        return Batch(
            self, targets, outcomes.shape[1], exposed, linear, channel, segment, step, count
        )


class CountData(ModelData):
    def __init__(self, layer: CountLayer) -> None:
        super().__init__(layer)
        self.counts = counts = layer.sparse_counts
        self.signals = listed_signals(*self._with_gaps_filled(), self.grid)
        self.events = layer.counts[:, 0, FLIPPED].astype(float)
        self.scale = (self.events + 0.5) / (layer.exposures + 1)
        cells = self.nodes * self.grid.steps
        is_dense = cells <= max(_FEW_CELLS, _CELLS_PER_ENTRY * len(counts.rows))
        self.family = Count(_FIRST_DISPERSION if is_dense and not self.grid.shift else 0.0)

        # Half the mean square of the change from one step to the next.
        step, value = self.signals.step, self.signals.value.astype(float)
        node = np.repeat(np.arange(self.nodes), np.diff(self.signals.starts))
        follows = np.append(False, (np.diff(step) == 1) & (np.diff(node) == 0))[: len(step)]
        squares = value * (value - follows * np.roll(value, 1))
        self.variance = np.maximum(sums_by(node, squares, self.nodes), 0) / self.grid.steps
        # An effect that takes longer than the wait for the source's next event could not be traced.
        waits = np.diff(step)[np.diff(node) == 0]
        if self.series.recurring and len(waits):
            self.max_lag = int(np.clip(np.median(waits), DEFAULT_MAX_LAG, LONGEST_LAG))

    def _with_gaps_filled(self) -> tuple[Integers, Integers, np.ndarray]:
        """As a source, an unobserved cell counts as the last that was observed."""
        counts, steps = self.counts, self.grid.steps
        if counts.missing is None:
            return counts.starts, counts.rows, counts.values
        nodes, rows, values = [], [], []
        for node in range(self.nodes):
            own, cells = slice(*counts.starts[node : node + 2]), np.zeros(steps, np.float32)
            cells[counts.rows[own]] = counts.values[own]
            known = ~unpack(counts.missing[node], steps)
            known[self.grid.stretches.first_row[:-1]] = True
            cells = cells[np.maximum.accumulate(np.arange(steps) * known)]
            rows.append(np.flatnonzero(cells))
            values.append(cells[rows[-1]])
            nodes.append(len(rows[-1]))
        return starts_from(np.array(nodes)), np.concatenate(rows), np.concatenate(values)

    def batch(
        self, targets: Integers, family: Family, persistence: bool, bins: Mask | None = None
    ) -> Batch:
        counts, grid = self.counts, self.grid
        exposed = np.ones((len(targets), grid.bins), bool)
        if counts.missing is not None:
            exposed &= ~unpack(counts.missing[targets], grid.steps).T
        if not self.series.recurring:  # A table begins in the middle of things.
            exposed[:, grid.stretches.first_row[:-1]] = False
        if bins is not None:
            exposed &= bins
        lengths = np.diff(counts.starts)[targets]
        entries = ranges(counts.starts[targets], lengths)
        owner, step = np.repeat(np.arange(len(targets)), lengths), counts.rows[entries]
        count = counts.values[entries].astype(np.float32)
        if family.linear == NO_STEPS:
            cells = np.zeros(exposed.shape, np.float32)
            cells[owner, step] = count
            (owner, step), count = np.divmod(np.flatnonzero(exposed), grid.bins), cells[exposed]
        else:
            kept = exposed[owner, step >> grid.shift]
            owner, step, count = owner[kept], step[kept], count[kept]
        linear, channel = exposed & (family.linear == ALL_STEPS), np.zeros(exposed.shape, np.uint8)
        return Batch(self, targets, 1, exposed, linear, channel, owner, step, count)


def model_data(layer: LayerData | CountLayer) -> ModelData:
    """It is made once in each process, and kept with the layer."""
    with _making:
        if "model_data" not in vars(layer):
            made = CountData(layer) if isinstance(layer, CountLayer) else StateData(layer)
            vars(layer)["model_data"] = made
        return vars(layer)["model_data"]
