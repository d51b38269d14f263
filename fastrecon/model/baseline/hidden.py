"""Hidden causes, each of which reaches only a group of nodes: a well, a shared taste, a region.

A cause is a Markov chain of two states. While it is on, it adds a *loading* to each member's
intensity. Expectation-maximisation fits the chain and the loadings together with a free link for
every pair in the group, so a cause keeps only what links cannot explain.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from fastrecon.arrays import Floats, Integers, Mask, Singles, ranges, sums_by
from fastrecon.kernels.jit import kernel
from fastrecon.model.batch import Batch
from fastrecon.model.families import evaluate
from fastrecon.model.intensity import NETWORK, OUTSIDE, Intensity, Summand, Term
from fastrecon.model.lags import TYPICAL
from fastrecon.model.neighbours import Neighbours

# The chances to be on: at a run's start, after being off, and after being on. Where runs have no
# more than a few dozen bins, as cascades do, a cause is at first taken to last for a whole one.
_FIRST_CHAIN, _FIRST_CHAIN_BY_RUN = (0.1, 0.02, 0.85), (0.05, 0.001, 0.99)
_MOST_ITERATIONS, _SETTLED_GAIN = 40, 0.3
# A pair that is no link begins with this weight. Beside a cause, all begin that much lower again.
_FIRST_WEIGHT = 0.2
_DISPLACED = 0.4
# A member has this many events from the cause, and this share of the typical member's loading.
_FEWEST_EVENTS, _LEAST_LOADING = 6.0, 0.3
_LOADING_VARIANCE = 0.5**2


@dataclass(frozen=True, eq=False)
class HiddenCauses(Term):
    """groups: the members of each cause; no node is in two.

    expected: [member of any group, bin], what its cause adds. That is judged without the member's
        own outcome in that bin, so no event explains itself.
    """

    groups: tuple[Integers, ...]
    expected: NDArray[np.float16]
    channels: int
    name = "hidden causes"

    @property
    def prior(self) -> Floats:
        return np.tile([0.0, _LOADING_VARIANCE], (self.channels, 1))

    def summand(self, batch: Batch, gain: Singles) -> Summand:
        place = np.full(batch.data.nodes, -1)
        place[np.concatenate(self.groups)] = np.arange(len(self.expected))
        own = place[batch.targets]
        scale = (own >= 0) * batch.data.scale[batch.targets]
        by_bin = self.expected[own] * scale.astype(np.float32)[:, np.newaxis]
        return Summand(
            by_bin.take(batch.cell), batch.totals(by_bin, batch.linear), lambda: by_bin, False
        )


@kernel
def _forward_backward(
    evidence: Floats, begins: Mask, chain: Floats
) -> tuple[Floats, Floats, float]:
    """For a chain whose bins have those likelihood ratios of on against off.

    Returns each bin's chance of being on, given the earlier bins; its odds, given all the others;
    and the log likelihood ratio against being off throughout. `chain` is improved in place.
    """
    first, start, stay = chain[0], chain[1], chain[2]
    before, odds = np.empty(len(evidence)), np.empty(len(evidence))
    on, value, product = first, 0.0, 1.0
    for index in range(len(evidence)):
        before[index] = on = first if begins[index] else start + (stay - start) * on
        total = 1 - on + on * evidence[index]
        on, product = on * evidence[index] / total, product * total
        if not 1e-100 < product < 1e100:
            value, product = value + np.log(product), 1.0
    counts, later = np.full((3, 2), 0.01), 1.0
    for index in range(len(evidence) - 1, -1, -1):
        odds[index] = before[index] / (1 - before[index]) * later
        ahead = evidence[index] * later
        if begins[index]:
            on = odds[index] * evidence[index]
            counts[0, 0], counts[0, 1], later = counts[0, 0] + 1, counts[0, 1] + on / (1 + on), 1.0
            continue
        on = before[index - 1] * evidence[index - 1]
        off, from_off, from_on = (
            1 - before[index - 1],
            1 - start + start * ahead,
            1 - stay + stay * ahead,
        )
        share = 1 / (off * from_off + on * from_on)
        counts[1, 0] += off * from_off * share
        counts[1, 1] += off * start * ahead * share
        counts[2, 0] += on * from_on * share
        counts[2, 1] += on * stay * ahead * share
        later = from_on / from_off
    for row in range(3):
        chain[row] = min(counts[row, 1] / (counts[row, 0] + 0.02), 1 - 1e-4)
    return before, odds, value + np.log(product)


class Cause(NamedTuple):
    """One fitted cause.

    jointly: the log likelihood of the group's outcomes.
    one_by_one: that of each target's, given the others' up to the same bin. A model with links at
        lag 0 has only this kind.
    displaced: the ordered pairs that were links, and have lost most of their strength.
    is_member: [target], whether it clearly feels the cause.
    expected: [target, bin], as in `HiddenCauses`.
    """

    jointly: float
    one_by_one: float
    displaced: int
    is_member: Mask
    expected: NDArray[np.float16]


@dataclass(frozen=True, eq=False)
class GroupFit:
    """A batch's intensity as columns: from outside, all else, and from each other target in it."""

    intensity: Intensity
    columns: Singles  # [column, row]
    totals: Floats  # [column, segment]
    is_link: Mask  # [source, target]

    @classmethod
    def of(cls, intensity: Intensity) -> "GroupFit":
        batch, design, links = intensity.batch, intensity.design, intensity.design.links
        size, inside = len(batch.targets), np.isin(links.source, batch.targets)
        ends = links.owner[inside], np.searchsorted(batch.targets, links.source[inside])
        weight, lag = np.full((size, size), _FIRST_WEIGHT), np.full((size, size), TYPICAL)
        weight[ends], lag[ends] = links.weight[inside], links.lag[inside]
        is_link = np.zeros((size, size), bool)
        is_link[ends] = True
        weight *= ~np.eye(size, dtype=bool)
        pairs = Neighbours(
            np.arange(size + 1) * size, np.tile(batch.targets, size), weight.ravel(), lag.ravel()
        )
        values, places, sums = design.each_link(pairs)
        columns, lengths = np.zeros((size, len(batch.step)), np.float32), np.diff(places)
        rows = ranges(batch.starts[pairs.owner * batch.channels], lengths)
        columns[np.repeat(np.arange(size * size) % size, lengths), rows] = values
        columns *= design.gain.take(batch.cell) * intensity.coefficient(NETWORK)
        totals = sums.reshape(size, size, -1).swapaxes(0, 1) * np.exp(intensity.logs[NETWORK])

        rest = replace(intensity, design=design.with_links(links.where(~inside)))
        others = np.sum([rest.total(name) for name in rest.logs if name != OUTSIDE], axis=0)
        columns = np.vstack([rest.parts[OUTSIDE], rest.rows_without(OUTSIDE), columns])
        totals = np.vstack([[rest.total(OUTSIDE), others], totals]).reshape(size + 2, -1)
        return cls(intensity, columns, totals, is_link.T)

    def _improved(
        self, sizes: Floats, columns: Singles, totals: Floats, slope: Singles, bend: Singles
    ) -> Floats:
        """A step for all coefficients at once. `bend` is curvature × λ, which bounds it."""
        starts = self.intensity.batch.starts
        padded = np.pad(columns * np.array([slope, bend])[:, np.newaxis], [(0, 0), (0, 0), (0, 1)])
        rise, bound = np.add.reduceat(padded, starts[:-1], axis=2) * (np.diff(starts) > 0)
        rise = rise - totals
        return np.maximum(sizes * np.exp(rise / (bound + np.maximum(-rise, 0) + 1e-12)), 1e-6)

    def _at_rows(self, sizes: Floats) -> Singles:
        by_row = np.repeat(sizes.astype(np.float32), np.diff(self.intensity.batch.starts), axis=1)
        return np.einsum("cr,cr->r", by_row, self.columns)

    def without_cause(self) -> float:
        """The log likelihood with links alone."""
        sizes, best, batch = np.ones(self.totals.shape), -np.inf, self.intensity.batch
        for _ in range(_MOST_ITERATIONS):
            found = evaluate(self.intensity.family, batch.count, rows := self._at_rows(sizes))
            value = found.value.sum() - (sizes * self.totals).sum()
            if value < best + _SETTLED_GAIN / 3:
                break
            sizes, best = (
                self._improved(
                    sizes, self.columns, self.totals, found.slope, found.curvature * rows
                ),
                value,
            )
        return float(max(value, best))

    def with_cause(self) -> Cause:
        batch, family, grid = (
            self.intensity.batch,
            self.intensity.family,
            self.intensity.batch.data.grid,
        )
        channels, bins = np.arange(batch.channels), batch.step >> grid.shift
        linear = batch.linear[:, np.newaxis] & (
            batch.channel[:, np.newaxis] == channels[:, np.newaxis]
        )
        linear = linear.reshape(-1, grid.bins) * grid.widths
        steps = batch.totals(np.ones(batch.exposed.shape, np.float32), batch.exposed).ravel()
        rate = (batch.by_segment(batch.count).ravel() + 0.1) / (steps + 1)
        loading = np.sqrt(rate / grid.widths[0])  # About the deviation of a bin's count.
        begins = np.diff(grid.stretch_of(np.arange(grid.bins) << grid.shift), prepend=-1) > 0
        sizes, chain, best = (
            np.full(self.totals.shape, _FIRST_WEIGHT),
            np.array(_FIRST_CHAIN_BY_RUN if grid.has_short_runs else _FIRST_CHAIN),
            -np.inf,
        )
        sizes[:2], ones = [[0.5], [1.0]], np.ones((1, len(bins)), np.float32)
        for _ in range(_MOST_ITERATIONS):
            low = self._at_rows(sizes)
            high = low + loading.astype(np.float32)[batch.segment]
            off, on = (evaluate(family, batch.count, each) for each in (low, high))
            evidence = (
                sums_by(bins, on.value - off.value, grid.bins) - loading.astype(np.float32) @ linear
            )
            evidence = np.exp(np.clip(evidence, -30, 30))
            before, odds, value = _forward_backward(evidence, begins, chain)
            value += (while_off := off.value.sum() - (sizes * self.totals).sum())
            chance = (1 - 1 / (1 + odds * evidence)).astype(np.float32)
            if abs(value - best) < _SETTLED_GAIN:
                break
            is_on, best = chance[bins], value
            slope, bend = is_on * on.slope, is_on * on.curvature * high
            loading = self._improved(loading, ones, linear @ chance, slope, bend)[0]
            slope, bend = slope + (1 - is_on) * off.slope, bend + (1 - is_on) * off.curvature * low
            sizes = self._improved(sizes, self.columns, self.totals, slope, bend)

        loadings = loading.reshape(-1, batch.channels)
        own = -batch.by_bin(loadings) * batch.linear * grid.widths
        self.intensity.add_at_rows(own, on.value - off.value)
        scale = batch.data.scale[batch.targets, np.newaxis]
        expected = expit(np.log(odds * evidence + 1e-30) - own) * batch.by_bin(loadings / scale)
        events = batch.by_segment(batch.count * chance[bins] * (1 - low / high)).sum(axis=1)
        relative = (loadings / scale)[:, 0]
        typical = np.average(relative, weights=events + 1e-9)
        is_member = (events > _FEWEST_EVENTS) & (relative > _LEAST_LOADING * typical)
        of_all, of_others = (
            np.log1p(before * (x - 1)) for x in (evidence, evidence / np.exp(own.clip(-30, 30)))
        )
        one_by_one = while_off + (of_all - of_others).sum()
        displaced = int(
            np.count_nonzero(self.is_link & (sizes[2:, :: batch.channels] < _DISPLACED))
        )
        return Cause(
            float(value), float(one_by_one), displaced, is_member, expected.astype(np.float16)
        )
