"""What a target's intensity leaves unexplained, as a weight for each step; and screening by those.

A step's weight is the slope of its log likelihood in a further link, damped as that link would
damp it halfway to its full strength. So it has mean 0, and no single event outweighs all others.

The *information* I of a target sums, over its steps, the squared effect of a link times Fisher's
information halfway. A source whose signal has variance v then has mean log odds I v / 2.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask, Singles, starts_from, sums_by
from fastrecon.bayes.search.screen import Groups, Known, Shortlists, offer, strongest_sources
from fastrecon.kernels.bits import WORD_BITS, Bits, aligned_zeros, words_for
from fastrecon.kernels.jit import kernel
from fastrecon.kernels.transpose import step_major
from fastrecon.model.data import ModelData, StateData
from fastrecon.model.families import ALL_STEPS, REORDERED, information
from fastrecon.model.intensity import NETWORK, Intensity
from fastrecon.model.lags import Lags
from fastrecon.model.signals import ByTime, Signals

# The limits of the groups of steps, in root mean squares of their weights.
_LIMITS = (-1.5, -0.5, -0.15, 0.0, 0.5, 1.5, 4.0)
# Sources that are active this seldom are screened at the targets' events alone.
_SPARSE = 0.01
# A source with about this few events would stand out by chance too often.
_FEW_EVENTS = 10

Spans = list[tuple[int, int, float]]


@dataclass(frozen=True, eq=False)
class Residuals:
    """concentration: the share of a signal's variance that is left after a typical link's lags."""

    intensity: Intensity
    concentration: float

    @cached_property
    def _effect(self) -> Singles:
        """[target, bin]: of a typical link, for each unit of its exposure."""
        intensity = self.intensity
        return intensity.design.gain * intensity.batch.by_bin(np.exp(intensity.logs[NETWORK]))

    @property
    def _half_exposure(self) -> np.float32:
        data = self.intensity.batch.data
        return np.float32(self.concentration * data.variance.sum() / data.total_mean / 2)

    @cached_property
    def _halfway(self) -> Singles:
        halfway = self.intensity.by_bin + self._effect * self._half_exposure
        return information(self.intensity.family, halfway)

    @property
    def information(self) -> Floats:
        """[target]."""
        batch, each = self.intensity.batch, self._effect * self._effect * self._halfway
        return self.concentration * batch.totals(each, batch.exposed).sum(axis=1)

    @cached_property
    def at_rows(self) -> Singles:
        """[row]: the weights, apart from what the linear steps take off."""
        intensity, effect = self.intensity, self._effect.take(self.intensity.batch.cell)
        halfway = information(intensity.family, intensity.rows + effect * self._half_exposure)
        damping = halfway / information(intensity.family, intensity.rows)
        return effect * damping * intensity.derivatives.slope

    @cached_property
    def at_steps(self) -> Singles:
        """[target, step]: the weights. They sum to 0, so a source gains nothing by being busy."""
        intensity, batch = self.intensity, self.intensity.batch
        weights = self._effect * self._halfway
        weights /= information(intensity.family, intensity.by_bin)
        weights *= batch.linear if batch.linear.any() else batch.exposed
        gained = sums_by(batch.owner, self.at_rows, len(weights))
        weights *= (-gained / (weights.sum(axis=1) + 1e-30)).astype(np.float32)[:, np.newaxis]
        intensity.add_at_rows(weights, self.at_rows)
        return weights

    def _at_source_steps(self, chosen: Mask, spans: Spans) -> Singles:
        weights, first_rows = self.at_steps[chosen], self.intensity.batch.data.signals.first_rows
        moved = np.zeros_like(weights)
        for low, high, share in spans:
            _move_back(weights, first_rows, low, high, share / (high - low), moved)
        return moved

    def shortlists(
        self,
        chosen: Mask,
        spans: Spans,
        sources: "Screened",
        ratios: Floats,
        known: Known,
        length: Integers,
    ) -> tuple[Integers, Singles]:
        """The `chosen` targets' strongest sources through those lags, as `strongest_sources`."""
        signals, batch = sources.signals, self.intensity.batch
        if sources.tiles is not None:
            weights = self._at_source_steps(chosen, spans)
            steps = aligned_zeros((len(weights), len(_LIMITS) + 1, words_for(weights.shape[1])))
            groups, sparse = Groups(steps, _group(weights, steps)), signals.mean.mean() < _SPARSE
            return strongest_sources(
                sources.tiles, signals.mean, ratios, groups, known, thrifty=sparse, length=length
            )
        if self.intensity.family.linear == ALL_STEPS and signals.mean.mean() < _SPARSE * 10:
            rows, grid = np.flatnonzero(chosen[batch.owner]), batch.data.grid
            step, (low, high, share) = batch.step[rows, np.newaxis], np.transpose(spans)
            earliest = grid.stretches.first_row[grid.stretch_of(step)]
            first = np.maximum(step - high.astype(np.int64) + 1, earliest)
            stop = np.maximum(step - low.astype(np.int64) + 1, first)
            weight = self.at_rows[rows, np.newaxis] * (share / (high - low))
            counts = np.diff(batch.starts)[chosen] * len(spans)
        else:
            weight = self._at_source_steps(chosen, spans)
            first = np.broadcast_to(np.arange(weight.shape[1]), weight.shape)
            stop, counts = first + 1, np.full(len(weight), weight.shape[1])
        probes = first.ravel(), stop.ravel(), weight.ravel()
        return _strongest_listed(sources, batch.data.variance, counts, *probes, known, length)


@dataclass(frozen=True, eq=False)
class Screened:
    """One source for each node, in order of time: the real ones, or their decoys."""

    signals: Signals
    tiles: Bits | None  # of states
    by_time: ByTime | None  # of counts

    @classmethod
    def of(cls, signals: Signals, tiles: Bits | None = None) -> "Screened":
        if len(signals.starts):
            return cls(signals, None, ByTime.of(signals))
        if tiles is None:
            tiles = step_major(signals.active)
            tiles[:, -1] = 0
        return cls(signals, tiles, None)


def real_sources(data: ModelData) -> Screened:
    tiles = data.layer.tiles if isinstance(data, StateData) else None
    return data.derived("screened", lambda: Screened.of(data.signals, tiles))


def octave_spans(lags: Lags) -> list[Spans]:
    return [lags.spans(1 + box) for box in lags.basis.octaves]


@kernel(fastmath=REORDERED)
def _move_back(
    weights: Singles, first_rows: Integers, low: int, high: int, share: float, moved: Singles
) -> None:
    """Add each step's weight to the steps from `low` up to `high` earlier, within its stretch."""
    for target in range(len(weights)):
        for stretch in range(len(first_rows) - 1):
            own = weights[target][first_rows[stretch] : first_rows[stretch + 1]]
            into = moved[target][first_rows[stretch] : first_rows[stretch + 1]]
            for lag in range(low, min(high, len(own))):
                later = own[lag:]
                for step in range(len(later)):
                    into[step] += np.float32(share) * later[step]


@kernel(fastmath=REORDERED)
def _group(weights: Singles, steps: Bits) -> Floats:
    """Fill steps[target, group, word] with the steps of like weight, and give the groups' means."""
    means, limits = np.zeros(steps.shape[:2]), np.empty(len(_LIMITS) + 2, np.float32)
    for target in range(len(weights)):
        own, squares, used = weights[target], np.float32(0), 0
        for step in range(len(own)):
            squares, used = squares + own[step] * own[step], used + (own[step] != 0)
        limits[0], limits[-1] = -1e30, 1e30
        for index, limit in enumerate(_LIMITS):
            limits[index + 1] = limit * np.sqrt(squares / max(used, 1))
        for group in range(steps.shape[1]):
            low, high, total, count = limits[group], limits[group + 1], np.float32(0), np.float32(0)
            for step in range(len(own)):
                inside = np.float32((own[step] > low) & (own[step] <= high) & (own[step] != 0))
                total, count = total + inside * own[step], count + inside
            means[target, group] = total / np.maximum(count, 1)
            for word in range(-(-len(own) // WORD_BITS) if count else 0):
                part, bits = own[word * WORD_BITS : (word + 1) * WORD_BITS], np.uint64(0)
                for bit in range(len(part)):
                    member = (part[bit] > low) & (part[bit] <= high) & (part[bit] != 0)
                    bits |= np.uint64(member) << np.uint64(bit)
                steps[target, group, word] = bits
    return means


@kernel
def _screen_lists(
    by_time: ByTime,
    probes: tuple[Integers, Integers, Integers],
    weight: Singles,
    by_target: Floats,
    by_source: Floats,
    known: Known,
    lists: Shortlists,
) -> None:
    (starts, firsts, stops), sums = probes, np.zeros(by_source.shape[1], np.float32)
    for target in range(len(starts) - 1):
        for probe in range(starts[target], starts[target + 1]):
            entries, own = slice(firsts[probe], stops[probe]), weight[probe]
            sources, values = by_time.source[entries], by_time.value[entries]
            for entry in range(len(sources)):
                sums[np.uint32(sources[entry])] += own * values[entry]
        total, scale = by_target[0, target], by_target[1, target]
        for source in range(len(sums)):
            strength = (sums[source] - total * by_source[0, source]) * scale * by_source[1, source]
            if strength > lists.strength[target, lists.last[target]]:
                offer(lists, known, target, source, np.float32(strength))
            sums[source] = 0


def _strongest_listed(
    sources: Screened,
    variance: Floats,
    counts: Integers,
    first: Integers,
    stop: Integers,
    weight: np.ndarray,
    known: Known,
    length: Integers,
) -> tuple[Integers, Singles]:
    """Each target has `counts` probes: spans of steps in which a source's events have a weight."""
    assert sources.by_time is not None
    by_time, owner = sources.by_time, np.repeat(np.arange(len(counts)), counts)
    total, squares = (
        sums_by(owner, x * (stop - first), len(counts)) for x in (weight, weight**2.0)
    )
    floor = _FEW_EVENTS / sources.signals.first_rows[-1]
    lists = Shortlists(
        source=np.full((len(counts), np.max(length)), -1, np.int64),
        strength=np.zeros((len(counts), np.max(length)), np.float32),
        last=np.full(len(counts), length, np.int64) - 1,
        favour=np.zeros(len(counts), np.float32),
    )
    _screen_lists(
        by_time,
        (starts_from(counts), *(np.searchsorted(by_time.step, each) for each in (first, stop))),
        weight.astype(np.float32),
        np.array([total, 1 / np.sqrt(squares + 1e-30)]),
        np.array([sources.signals.mean, 1 / np.sqrt(variance + floor)]),
        known,
        lists,
    )
    return lists.source, lists.strength
