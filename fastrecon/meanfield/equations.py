"""The paper's linear system Λ η = ζ for one target, from bits.

Φ is zero off the flips, and on them it depends only on the channel and on θ, the number of active
sources. So the flips are grouped by (channel, θ), and Λ_jl = Σ_groups Φ × (flips at which sources
j and l were both active).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from fastrecon.kernels.bits import WORD_BITS, Bits, count_bits
from fastrecon.kernels.emitter import LANES
from fastrecon.kernels.jit import inlined, subroutine
from fastrecon.kernels.parallel import parallel_kernel
from fastrecon.kernels.simd import load, popcount, splat, total, trailing_zeros
from fastrecon.meanfield.roots import Floats, fit_hazards
from fastrecon.meanfield.sources import Sources

Integers = NDArray[np.int64]

# So many targets share each pass over the sources, which outgrow the nearest caches.
_TALLIED_AT_ONCE = 4


class Evidence(NamedTuple):
    """What a batch of targets did.

    outcomes: uint64[target, channel, (stayed, flipped), word].
    flips: int64[target, channel, θ], the flips that count: none at θ = 0, nor without a root.
    hazards: float64[target, channel], −ln g.
    ratios: float64[target, channel], ρ: the hazard over that of the last channel with a root.
    resisted: float64[target, source], Σ ρ X s, the part of ζ that comes from the stays.
    stays: float64[target], Σ ρ X: the same for a source that is always active.
    """

    outcomes: Bits
    flips: Integers
    hazards: Floats
    ratios: Floats
    resisted: Floats
    stays: Floats


def gather_evidence(sources: Sources, outcomes: Bits, first: int, threads: int) -> Evidence:
    """Count the stays and flips of the targets from node `first` on, and find their roots."""
    (targets, channels), nodes = outcomes.shape[:2], len(sources.gap_row)
    flips = np.zeros((targets, channels, sources.active.max() + 1), np.int64)
    counts = np.empty((targets, channels, len(sources.rows)))
    _tally(threads, sources.rows, sources.active, outcomes, first, flips, counts)
    stays = counts[..., :nodes]
    if len(sources.rows) > nodes:
        stays = stays + sources.gap_value * counts[..., sources.gap_row]
    batch = np.arange(targets)
    stays[batch, :, first + batch] = 0

    hazards = np.nan_to_num(fit_hazards(flips, stays.sum(axis=2)), posinf=0.0)
    has_root = hazards > 0
    flips[~has_root] = flips[..., 0] = 0
    scale = hazards[batch, channels - 1 - np.argmax(has_root[:, ::-1], axis=1), np.newaxis]
    ratios = np.divide(hazards, scale, out=np.zeros_like(hazards), where=has_root)
    resisted = (ratios[..., np.newaxis] * stays).sum(axis=1)
    exposed = count_bits(outcomes[:, :, 0] & sources.any_active)
    return Evidence(outcomes, flips, hazards, ratios, resisted, (ratios * exposed).sum(axis=1))


@inlined
def _lowest_flip(bits: np.uint64, word: int, own: np.uint64, active: Integers) -> tuple[int, int]:
    """The step of a word's lowest set bit, and θ there: the target itself does not count."""
    bit = trailing_zeros(bits)
    step = word * WORD_BITS + bit
    return step, active[np.uint64(step)] - np.int64(own >> np.uint64(bit) & np.uint64(1))


@parallel_kernel
def _tally(
    rows: Bits, active: Integers, outcomes: Bits, first: int, flips: Integers, stays: Floats
) -> None:
    """flips[target, channel, θ] = Σ Y at that θ, and stays[target, channel, row] = Σ X s."""
    for few in prange((len(outcomes) + _TALLIED_AT_ONCE - 1) // _TALLIED_AT_ONCE):
        start = np.int64(few) * _TALLIED_AT_ONCE
        stop: Any = min(start + _TALLIED_AT_ONCE, len(outcomes))
        _count_stays(rows, outcomes, start, stop, stays)
        for target in range(start, stop):
            _count_flips(rows[first + target], active, outcomes[target], flips[target])


@subroutine
def _count_stays(rows: Bits, outcomes: Bits, start: int, stop: int, stays: Floats) -> None:
    channels, words = outcomes.shape[1], outcomes.shape[3]
    for row in range(len(rows)):
        for target in range(start, stop):
            for channel in range(channels):
                stayed, count = (target * channels + channel) * 2 * words, splat(0)
                for word in range(0, words, LANES):
                    both = load(outcomes, stayed + word) & load(rows, row * words + word)
                    count += popcount(both)
                stays[target, channel, row] = total(count)


@subroutine
def _count_flips(own: Bits, active: Integers, outcomes: Bits, flips: Integers) -> None:
    for channel in range(len(outcomes)):
        for word in range(len(own)):
            bits = outcomes[channel, 1, word]
            while bits:
                flips[channel, np.uint64(_lowest_flip(bits, word, own[word], active)[1])] += 1
                bits &= bits - np.uint64(1)


class Groups(NamedTuple):
    """One thread's room for a target's flips, grouped by (channel, θ).

    cursors: int64[θ], where the next flip of each group goes in `steps`.
    steps: int64[flip], the flips' steps, with each group padded to whole units.
    starts: int64[group + 1], each group's first unit. Large groups are split.
    curvature, pull: float64[group], Φ = ρ² G and ρ F.
    """

    cursors: Integers
    steps: Integers
    starts: Integers
    curvature: Floats
    pull: Floats


def room_for_groups(threads: int, evidence: Evidence, unit: int) -> Groups:
    """Room for the batch's largest target, in units of so many flips, for each of the threads."""
    units = int((-(-evidence.flips // unit)).sum(axis=(1, 2)).max()) + 1
    return Groups(
        np.zeros((threads, evidence.flips.shape[2] + LANES), np.int64),
        np.empty((threads, units * unit), np.int64),
        np.zeros((threads, units), np.int64),
        np.empty((threads, units)),
        np.empty((threads, units)),
    )


@subroutine
def group_flips(
    sources: Sources,
    evidence: Evidence,
    target: int,
    node: int,
    unit: int,
    most_units: int,
    groups: Groups,
) -> tuple[int, int, float, float]:
    """Fill `groups`. Returns how many groups and flips, Σ Φ and Σ ρ Y F.

    With p = g^θ: G = p / (1 − p)² and F = p / (1 − p) − G θ ln g.
    """
    count = units = flips = 0
    weight = pull = 0.0
    for channel in range(evidence.flips.shape[1]):
        hazard, ratio = evidence.hazards[target, channel], evidence.ratios[target, channel]
        if ratio == 0:
            continue
        for theta in range(1, evidence.flips.shape[2]):
            size = evidence.flips[target, channel, theta]
            if size == 0:
                continue
            start = groups.cursors[theta] = units * unit
            units += (size + unit - 1) // unit
            for padding in range(start + size, units * unit):
                groups.steps[padding] = len(sources.active) - 1
            odds = 1 / math.expm1(hazard * theta)
            while groups.starts[count] < units:
                groups.starts[count + 1] = min(units, groups.starts[count] + most_units)
                groups.curvature[count] = ratio * ratio * odds * (1 + odds)
                groups.pull[count] = ratio * odds * (1 + (1 + odds) * hazard * theta)
                count += 1
            weight += size * groups.curvature[count - 1]
            pull += size * groups.pull[count - 1]
            flips += size
        for word in range(sources.rows.shape[1]):
            bits, own = evidence.outcomes[target, channel, 1, word], sources.rows[node, word]
            while bits:
                step, theta = _lowest_flip(bits, word, own, sources.active)
                if theta > 0:
                    groups.steps[np.uint64(groups.cursors[np.uint64(theta)])] = step
                    groups.cursors[np.uint64(theta)] += 1
                bits &= bits - np.uint64(1)
    return count, flips, weight, pull
