"""Counting a target's steps by *level*: the summed weight of the neighbours active then.

A bit mask for each level turns those counts into popcounts.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fastrecon.arrays import Floats, Integers
from fastrecon.channels import LayerData
from fastrecon.kernels.bits import VECTOR_WORDS, Bits, aligned_zeros
from fastrecon.kernels.jit import frozen, inlined, kernel, subroutine
from fastrecon.kernels.simd import load, popcount, splat, store, total
from fastrecon.model.laplace import FLIPPED

MAX_LEVELS = 1024


class Sources(NamedTuple):
    """Who was active when."""

    active: Bits  # [source, word]
    missing: Bits  # [source, word], or no rows
    activity: Floats  # [source]: the share of its observed steps


def sources_of(active: Bits, missing: Bits | None, activity: Floats) -> Sources:
    """In the one form for which the kernels are compiled."""
    missing = active[:0] if missing is None else missing
    return Sources(frozen(active), frozen(missing), frozen(activity))


def own_sources(data: LayerData) -> Sources:
    return sources_of(data.sources, data.missing, data.activity)


class Links(NamedTuple):
    """Target i has the sources, with their weights, from starts[i] to starts[i + 1]."""

    starts: Integers
    source: Integers
    weight: Integers

    @classmethod
    def to(cls, incoming: csr_array, targets: Integers) -> "Links":
        """Some rows of weights[target, source]."""
        own = incoming[targets]
        return cls(*(each.astype(np.int64) for each in (own.indptr, own.indices, own.data)))


@inlined
def unseen_weight(activity: float, weight: int) -> int:
    """An unobserved source counts by how often it is active: at least 1, unless it is rare."""
    return 0 if weight == 0 or activity < 0.02 else max(1, int(weight * activity + 0.5))


@subroutine
def move_steps(levels: Bits, words: int, top: int, steps: Bits, first: int, shift: int) -> None:
    """Move the steps in `steps.flat[first:]` by `shift` levels. `top` is the highest before that.

    levels: flat masks of `words` words each.
    """
    for word in range((top + 1) * words, (top + 1 + shift) * words, VECTOR_WORDS):
        store(levels, word, splat(0))
    for index in range(top + 1 + min(shift, 0) if shift else 0):
        origin = top - index if shift > 0 else index - shift
        here, there = origin * words, (origin + shift) * words
        for word in range(0, words, VECTOR_WORDS):
            held = load(levels, here + word)
            moved = held & load(steps, first + word)
            store(levels, here + word, held ^ moved)
            store(levels, there + word, load(levels, there + word) | moved)


@subroutine
def count_both(one: Bits, here: int, other: Bits, there: int, words: int) -> int:
    """The bits that are set in both `one.flat[here:]` and `other.flat[there:]`."""
    count = splat(0)
    for word in range(0, words, VECTOR_WORDS):
        count = count + popcount(load(one, here + word) & load(other, there + word))
    return total(count)


@kernel
def _tabulate(
    sources: Sources,
    outcomes: Bits,
    links: Links,
    levels: Bits,
    row: Bits,
    tables: Floats,
    cuts: Integers,
    low_flips: Bits,
) -> None:
    channels, words = outcomes.shape[1], len(row)
    masks = outcomes.reshape(-1)
    for target in range(len(outcomes)):
        top = np.int64(0)
        for word in range(words):
            levels[word] = ~np.uint64(0)
        for link in range(links.starts[target], links.starts[target + 1]):
            source, weight = links.source[link], links.weight[link]
            for plane in range(2 if len(sources.missing) else 1):
                shift = unseen_weight(sources.activity[source], weight) if plane else weight
                if top + shift < tables.shape[2]:
                    bits = sources.missing if plane else sources.active
                    for word in range(words):
                        row[word] = bits[source, word]
                    move_steps(levels, words, top, row, np.int64(0), shift)
                    top += shift
            while top and not count_both(levels, top * words, levels, top * words, words):
                top -= 1
        for channel in range(channels):
            for level in range(top + 1):
                for outcome in range(2):
                    mask = ((target * channels + channel) * 2 + outcome) * words
                    count = count_both(levels, level * words, masks, mask, words)
                    tables[target, channel, level, outcome] = count
                for word in range(words if level <= cuts[target, channel] else 0):
                    flips = outcomes[target, channel, FLIPPED, word]
                    low_flips[target, channel, word] |= flips & levels[level * words + word]


def tabulate(
    sources: Sources, outcomes: Bits, links: Links, cuts: Integers | None = None
) -> tuple[Floats, Bits]:
    """Counts[target, channel, level, outcome], up to the highest level that occurs.

    With cuts[target, channel], also the flips[target, channel, word] at levels up to the cut.
    """
    targets, channels, _, words = outcomes.shape
    reach = np.diff(np.append(0, np.cumsum(links.weight))[links.starts]).max(initial=0)
    levels = min(MAX_LEVELS, int(reach) * (2 if len(sources.missing) else 1) + 1)
    tables = np.zeros((targets, channels, levels, 2))
    low_flips = np.zeros((targets, channels, 0 if cuts is None else words), np.uint64)
    _tabulate(
        sources,
        np.require(outcomes, requirements=["C", "W"]),
        Links(*(np.array(part, np.int64) for part in links)),
        aligned_zeros((levels * words,)),
        aligned_zeros((words,)),
        tables,
        np.full((targets, channels), -1) if cuts is None else np.array(cuts, np.int64),
        low_flips,
    )
    used = np.flatnonzero(np.any(tables.sum(axis=0), axis=(0, 2))).max(initial=0) + 1
    return tables[:, :, :used], low_flips
