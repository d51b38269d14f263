"""One round's work on a block of targets. It needs nothing from the other blocks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.bayes.prior.degrees import Degrees
from fastrecon.bayes.prior.rates import Priors
from fastrecon.bayes.search.escapes import explain_leak, try_evictions
from fastrecon.bayes.search.marginal import FIT_COLUMNS, FLIPPED, STAYED, Floats
from fastrecon.bayes.search.moves import THOROUGH, Tally, climb, make_tally, sample
from fastrecon.bayes.search.neighbourhood import (
    APPLIED,
    TOP,
    Integers,
    Model,
    Scratch,
    Target,
    begin,
    make_scratch,
    settle,
)
from fastrecon.bayes.search.screen import (
    SHORTLIST,
    Groups,
    Known,
    list_steps,
    make_groups,
    strongest_sources,
)
from fastrecon.bayes.search.sensitivity import link_information, strength_test
from fastrecon.channels import LayerData, Observations
from fastrecon.execution import Arrays, Block
from fastrecon.kernels.bits import Bits
from fastrecon.kernels.jit import frozen, inlined, kernel
from fastrecon.kernels.random import stream

# Levels in the tables from which the priors are learned. Leaving out higher ones biases nothing.
_TABLE_LEVELS = 64
# If all of a target's links stand this far above its shortlist's end, no more hide below it.
_CLEAR_MARGIN = 2.0


@dataclass(frozen=True)
class Task:
    """A block's payload. A pair's key is target × nodes + source, and keys ascend."""

    layer: str
    priors: Priors
    degrees: Degrees
    unheard: float  # the field of a new candidate
    lifts: Floats | None  # [node]: for screening, see `strongest_sources`
    keys: Integers  # [pair]
    field: Floats  # [pair]
    weight: Integers  # [pair]
    floors: Floats  # [target, channel]
    active: NDArray[np.bool_]  # [target]: the others are skipped, and their pairs not given
    screened: NDArray[np.bool_]  # [target]: look for more candidates
    blamed: NDArray[np.bool_]  # [target]: and for some to take the place of its leak
    surveyed: NDArray[np.bool_]  # [target]: return its table
    first: bool  # the layer's first round, in which no target has a link
    regrow: bool  # start from no links, in case the old ones were a trap
    sweeps: int
    key: np.uint64


class Targets(NamedTuple):
    """A block as the kernels see it: target i has the pairs from starts[i] to starts[i + 1]."""

    outcomes: Bits
    floors: Floats
    starts: Integers
    source: Integers
    field: Floats
    weight: Integers


class Findings(NamedTuple):
    """What a round learns."""

    message: Floats  # [pair]: log odds for the link, from this target's data and degree alone
    initial: Floats  # [pair]: the same, given the set that the target began with
    weight: Integers  # [pair]: in the most probable set
    limits: Floats  # [pair, (least, most)]: see `try_evictions`
    strength: Floats  # [pair, (score, information)]: see `strength_test`
    fits: Floats  # [target, channel, column]
    information: Floats  # [target]: see `link_information`
    tables: Floats  # [surveyed target, channel, level, outcome], of a sampled set


@inlined
def _target(targets: Targets, index: int) -> Target:
    pairs = slice(targets.starts[index], targets.starts[index + 1])
    return Target(
        targets.outcomes[index],
        targets.floors[index],
        targets.source[pairs],
        targets.field[pairs],
        targets.weight[pairs],
    )


@kernel
def _list_steps(
    model: Model, scratch: Scratch, targets: Targets, chosen: Integers, plain: int, groups: Groups
) -> None:
    for row in range(len(chosen)):
        target = _target(targets, chosen[row])
        begin(model, scratch, target, np.uint64(0))
        list_steps(model, scratch, target, groups, row, row >= plain)


@kernel
def _explore(
    model: Model,
    leakless: Model,
    scratch: Scratch,
    tally: Tally,
    targets: Targets,
    active: NDArray[np.bool_],
    blamed: NDArray[np.bool_],
    surveyed: NDArray[np.bool_],
    first: int,
    sweeps: int,
    key: np.uint64,
    found: Findings,
) -> None:
    tables_filled = 0
    for index in range(len(active)):
        if not active[index]:
            continue
        target, start = _target(targets, index), targets.starts[index]
        own_key = stream(key, first + index)
        begin(model, scratch, target, own_key)
        climb(model, scratch, target, tally, THOROUGH)
        if blamed[index]:
            explain_leak(model, leakless, scratch, target, tally, own_key)
        if sweeps:
            try_evictions(model, scratch, target, tally, found.limits[start:])
        settle(model, scratch, target)
        found.information[index] = link_information(model, scratch, target)
        for channel in range(len(target.floors)):
            for column in range(FIT_COLUMNS):
                found.fits[index, channel, column] = scratch.fits[APPLIED, channel, column]
        for candidate in range(len(target.source)):
            found.weight[start + candidate] = target.weight[candidate]
            found.initial[start + candidate] = tally.initial[candidate] - target.field[candidate]
            if surveyed[index] and target.weight[candidate]:
                strength_test(model, scratch, target, candidate, found.strength[start + candidate])
        sample(model, scratch, target, tally, sweeps, own_key)
        for candidate in range(len(target.source)):
            least, most = found.limits[start + candidate, 0], found.limits[start + candidate, 1]
            odds = min(max(tally.odds[candidate], least), most)
            found.message[start + candidate] = odds - target.field[candidate]
        if surveyed[index]:
            settle(model, scratch, target)
            for channel in range(len(target.floors)):
                table = found.tables[tables_filled, channel]
                for level in range(min(scratch.marks[TOP] + 1, len(table))):
                    table[level, STAYED] = scratch.tables[APPLIED, channel, level, STAYED]
                    table[level, FLIPPED] = scratch.tables[APPLIED, channel, level, FLIPPED]
            tables_filled += 1


def _prepare(
    data: LayerData, task: Task, block: Block, outcomes: Bits, pairs: tuple[NDArray, ...]
) -> tuple[Model, Scratch, Targets]:
    keys, field, weight = pairs
    starts = np.searchsorted(keys, np.arange(block.start, block.stop + 1) * data.nodes)
    most = int(np.diff(starts).max())
    missing = data.sources[:0] if data.missing is None else data.missing
    model = Model(
        sources=frozen(data.sources),
        missing=frozen(missing),
        activity=frozen(data.activity),
        steps=data.steps,
        unit=task.priors.unit,
        weight_prior=task.priors.weight_prior(),
        degree_prior=np.log(task.degrees.lift(np.arange(most + 1))),
        rate_prior=frozen(task.priors.rates),
    )
    targets = Targets(
        outcomes, frozen(task.floors), starts, keys % data.nodes, field.copy(), weight.copy()
    )
    return model, make_scratch(model, most), targets


def _proposals(
    data: LayerData, task: Task, block: Block, outcomes: Bits
) -> tuple[Integers, Floats]:
    """The keys of the pairs that screening adds, and each one's margin over its shortlist's end."""
    if task.lifts is None:
        return np.zeros(0, np.int64), np.zeros(0)
    chosen = np.append(np.flatnonzero(task.screened), np.flatnonzero(task.blamed))
    owners = block.start + chosen
    if data.nodes <= SHORTLIST + 1:
        keys = owners[:, np.newaxis] * data.nodes + np.arange(data.nodes)
        keys = np.setdiff1d(keys, np.append(task.keys, owners * (data.nodes + 1)))
        return keys, np.full(len(keys), np.inf)
    pairs = task.keys, task.field, task.weight
    model, scratch, targets = _prepare(data, task, block, outcomes, pairs)
    exposures = int(data.counts[owners].sum(axis=(1, 2)).max())
    groups = make_groups(len(chosen), len(data.channels), exposures)
    _list_steps(model, scratch, targets, chosen, int(task.screened.sum()), groups)
    known = Known(targets.source, targets.starts[chosen], targets.starts[chosen + 1], owners)
    sources, strengths = strongest_sources(data.tiles, data.activity, task.lifts, groups, known)
    margins = strengths / np.maximum(strengths[:, -1:], 1)
    keys = (owners[:, np.newaxis] * data.nodes + sources)[sources >= 0]
    keys, first = np.unique(keys, return_index=True)
    return keys, margins[sources >= 0][first]


def explore_block(observations: Observations, block: Block, threads: int) -> Arrays:
    """Screen, climb and sample for the active targets of a block whose payload is a `Task`."""
    task: Task = block.payload
    data = observations.layers[task.layer]
    outcomes = data.outcomes(block.start, block.stop)
    added, margins = _proposals(data, task, block, outcomes)
    order = np.argsort(keys := np.append(task.keys, added), kind="stable")
    keys, field = keys[order], np.append(task.field, np.full(len(added), task.unheard))[order]
    weight = np.append(task.weight * (not task.regrow), np.zeros_like(added))[order]
    model, scratch, targets = _prepare(data, task, block, outcomes, (keys, field, weight))
    channels = len(data.channels)
    found = Findings(
        message=np.zeros(len(keys)),
        initial=np.zeros(len(keys)),
        weight=np.zeros(len(keys), np.int64),
        limits=np.tile([-np.inf, np.inf], (len(keys), 1)),
        strength=np.zeros((len(keys), 2)),
        fits=np.zeros((len(outcomes), channels, FIT_COLUMNS)),
        information=np.zeros(len(outcomes)),
        tables=np.zeros((np.count_nonzero(task.surveyed), channels, _TABLE_LEVELS, 2)),
    )
    tally, masks = (
        make_tally(len(scratch.applied)),
        map(frozen, (task.active, task.blamed, task.surveyed)),
    )
    leakless = model._replace(rate_prior=frozen(task.priors.without_leak()))
    _explore(
        model, leakless, scratch, tally, targets, *masks, block.start, task.sweeps, task.key, found
    )
    margins = np.append(np.zeros(len(task.keys)), margins)[order]
    narrow = keys[(found.weight > 0) & (margins < _CLEAR_MARGIN)] // data.nodes - block.start
    # These cross the network and fill checkpoints, so they are kept small.
    return {
        "keys": keys,
        "message": found.message,
        "initial": found.initial if task.first else found.initial[:0],
        "weight": found.weight.astype(np.int8),
        "tables": found.tables,
        "strength": found.strength[found.strength[:, 1] > 0],
        "fits": found.fits[task.active],
        "information": found.information[task.active],
        "clear": (np.bincount(narrow, minlength=len(outcomes)) == 0)[task.active],
    }
