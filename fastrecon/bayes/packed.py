"""A block's targets under the paper's model, where counts by level in packed bits are enough.

This is the fast path of `general`. Screening weighs groups of steps by what the present neighbours
leave unexplained, and a target's information is as `search.residuals` defines it.
"""

from collections.abc import Iterator

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask
from fastrecon.bayes.pairs import ends_of, every_pair, key_of, links_of, starts_of
from fastrecon.bayes.search.counts import Counts, make_counts
from fastrecon.bayes.search.screen import (
    SHORTLIST,
    Groups,
    Known,
    shortlist_length,
    shortlist_lengths,
    strongest_sources,
)
from fastrecon.bayes.tasks import Task
from fastrecon.channels import LayerData
from fastrecon.execution import Arrays
from fastrecon.kernels.bits import Bits, count_bits, next_step, pack
from fastrecon.model.laplace import FLIPPED, LOG_HAZARD, LOG_LEAK, MAX_PRESSURE, STAYED
from fastrecon.model.levels import Links, Sources, own_sources, tabulate
from fastrecon.model.rates import lone_fits

# Levels in the tables from which the priors are learned. Leaving out higher ones biases nothing.
_TABLE_LEVELS = 64
# Flips with at least this share of the highest weight are a group of their own.
_SURPRISING = 0.35
# A flip that nothing explains would otherwise outweigh all the rest.
_MAX_WEIGHT = 3.0


def _surprise(hazard: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """ln P(flip | one more active neighbour) − ln P(flip)."""
    return np.minimum(np.log(np.expm1(-pressure - hazard) / np.expm1(-pressure)), _MAX_WEIGHT)


def _information(hazard: np.ndarray, pressure: np.ndarray, floor: np.ndarray | float) -> np.ndarray:
    before, after = (
        floor + (1 - floor) * np.exp(-np.minimum(each, MAX_PRESSURE))
        for each in (pressure, pressure + hazard)
    )
    middle = (before + after) / 2
    return (before - after) ** 2 / (middle * (1 - middle) + 1e-12)


def _rates(fits: Floats) -> tuple[Floats, Floats]:
    return np.exp(fits[..., [LOG_HAZARD]]), np.exp(fits[..., [LOG_LEAK]])


def information_by_level(tables: Floats, fits: Floats, floors: Floats, unit: int) -> Floats:
    """[target], from tables[target, channel, level, outcome]."""
    hazard, leak = _rates(fits)
    pressure = leak + hazard * np.arange(tables.shape[2]) / unit
    each = _information(hazard, pressure, floors[..., np.newaxis]) * tables.sum(axis=3)
    return each.cumsum(axis=2)[..., -1].sum(axis=1)  # Empty levels must not change the rounding.


def groups_by_level(
    sources: Sources, outcomes: Bits, links: Links, fits: Floats, unit: int, for_leak: Mask
) -> Groups:
    """For each channel: stays, surprising flips and other flips.

    The weights sum to zero, so that a source gains nothing by being active often. But a neighbour
    that is active at nearly every exposure passes for a leak: for the targets `for_leak`, the
    weights are those of a link that takes the leak's place.
    """
    tables = tabulate(sources, outcomes, links)[0]
    hazard, leak = _rates(fits)
    for_leak = for_leak[:, np.newaxis, np.newaxis]
    leak = np.where(for_leak, np.maximum(leak - hazard, 0.01 * leak), leak)
    surprise = _surprise(hazard, leak + hazard * np.arange(tables.shape[2]) / unit)
    flips, stays = tables[..., FLIPPED], tables[..., STAYED].sum(axis=2, keepdims=True)
    is_rare = surprise >= _SURPRISING * (surprise * (flips > 0)).max(axis=2, keepdims=True)
    rare = tabulate(sources, outcomes, links, is_rare.sum(axis=2) - 1)[1]
    steps = np.stack([outcomes[:, :, STAYED], rare, outcomes[:, :, FLIPPED] & ~rare], axis=2)
    kinds = np.stack([flips * is_rare, flips * ~is_rare], axis=2)
    mass = (kinds * surprise[:, :, np.newaxis]).cumsum(axis=3)[..., -1]
    balance = mass.sum(axis=2, keepdims=True) / np.maximum(stays, 1)
    weights = np.concatenate(
        [-np.where(for_leak, hazard, balance), mass / np.maximum(kinds.sum(axis=3), 1)], axis=2
    )
    weights *= (stays > 0) & (balance > 0)
    return Groups(steps.reshape(len(steps), -1, steps.shape[3]), weights.reshape(len(steps), -1))


class PackedWork:
    """A task, with its targets' outcomes."""

    def __init__(self, data: LayerData, task: Task) -> None:
        self.data, self.task, self.fits = data, task, task.fits
        self.sources, self.unit = own_sources(data), task.round.strengths.unit
        self.outcomes = data.outcomes_of(task.targets)
        if task.round.bins is not None:
            self.outcomes &= next_step(pack(task.round.bins))

    def lone_fits(self, chosen: Mask) -> Floats:
        """Where targets with no link start."""
        return lone_fits(count_bits(self.outcomes[chosen]), self.task.round.rates)

    def screen(self) -> Iterator[Integers]:
        """The keys of the pairs to add."""
        task, data, starts = self.task, self.data, starts_of(self.task.keys, self.task.targets)
        chosen = task.screened | task.leak_in_doubt
        if task.degree_ratios is None or not chosen.any():
            return
        owners = task.targets[chosen]
        if data.nodes <= SHORTLIST + 1:
            yield np.setdiff1d(every_pair(owners, data.nodes), task.keys, assume_unique=True)
            return
        links, for_leak = links_of(task.keys, task.weight, owners), ~task.screened[chosen]
        outcomes, fits = self.outcomes[chosen], task.fits[chosen]
        bounds = starts[:-1][chosen], starts[1:][chosen]
        sources, _ = strongest_sources(
            data.tiles,
            data.activity,
            task.degree_ratios,
            groups_by_level(self.sources, outcomes, links, fits, self.unit, for_leak),
            Known(ends_of(task.keys)[1], *bounds, owners, data.nodes),
            thrifty=True,
            both_ends=task.round.first and not task.round.directed,
            length=shortlist_lengths(task.degrees[chosen], shortlist_length(data.nodes)),
        )
        yield key_of(owners[:, np.newaxis], sources)[sources >= 0]

    def lags(
        self, keys: Integers, weight: Integers, lag: Integers, is_new: Mask
    ) -> tuple[Integers, float]:
        """All links act at lag 1."""
        return lag, 0.0

    def likelihood(self, starts: Integers, lag: Integers, slots: int) -> Counts:
        weights = self.task.round.strengths.weights
        return make_counts(self.sources, self.outcomes, self.task.floors, slots, weights, self.unit)

    def findings(
        self, keys: Integers, weight: Integers, lag: Integers, drawn: Integers, fits: Floats
    ) -> Arrays:
        """Each target's information; and the surveyed ones' tables, in one size for all blocks."""
        task, surveyed = self.task, self.task.surveyed
        own = tabulate(self.sources, self.outcomes, links_of(keys, weight, task.targets))[0]
        tables = np.zeros((np.count_nonzero(surveyed), self.outcomes.shape[1], _TABLE_LEVELS, 2))
        if len(tables):
            links = links_of(keys, drawn, task.targets[surveyed])
            found = tabulate(self.sources, self.outcomes[surveyed], links)[0][:, :, :_TABLE_LEVELS]
            tables[:, :, : found.shape[2]] = found
        information = information_by_level(own, fits, task.floors, self.unit)
        return {"information": information, "tables": tables}
