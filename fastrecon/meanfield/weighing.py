"""A block's rates, and the evidence for its doubtful pairs, by `fastrecon.model`.

Each link has a weight of 1, so a step's level is the number of active neighbours. The leak stands
for every other cause of a flip: a missed link, a neighbour's missing cell, noise, or the outside.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.arrays import Integers
from fastrecon.channels import Observations
from fastrecon.execution import Arrays, Block
from fastrecon.kernels.bits import Bits, aligned_zeros, count_bits
from fastrecon.kernels.jit import frozen, kernel, subroutine
from fastrecon.kernels.record import refer
from fastrecon.meanfield.roots import Floats
from fastrecon.meanfield.sources import outcomes_of
from fastrecon.model.laplace import (
    FLIPPED,
    LOG_HAZARD,
    LOG_LEAK,
    SETTLE,
    STAYED,
    Fitting,
    Table,
    fit_rates,
    make_fitting,
    make_table,
    move_anchor,
)
from fastrecon.model.levels import count_both, move_steps

# A prior has the means of ln hazard and ln leak, and then their variances. This one only keeps
# the maximum off the boundary.
VAGUE = np.array([-1.0, -7.0, 100.0, 100.0])
# A target keeps its incomplete steps if less than this share of all would be left.
_LEAST_KEPT = 0.1

# Each target's sources, in compressed rows: (starts, sources).
Rows = tuple[NDArray[np.intp], NDArray[np.intp]]


class Question(NamedTuple):
    """A block's payload.

    priors: float64[channel, 4], with which the doubtful pairs are weighed; NaN leaves one out.
    complete_steps: whether to use only the steps in which every neighbour was observed.
    """

    layer: str
    links: Rows
    doubtful: Rows
    priors: Floats
    complete_steps: bool


class _Work(NamedTuple):
    """A block's input, room for one target, and the results.

    levels: flat uint64[level, word]. masked: uint64[(stayed, flipped), word].
    counts: float64[3, level, outcome]: at all steps, and where one source is active, or missing.
    vague, fitting: two priors on one anchor, whose stamps the table keeps.
    """

    sources: Bits
    missing: Bits
    outcomes: Bits
    levels: Bits
    masked: Bits
    counts: Floats
    table: Table
    vague: Fitting
    fitting: Fitting
    fitted: Floats
    evidence: Floats


def weigh_block(observations: Observations, block: Block, threads: int) -> Arrays:
    """The hazards of a block's targets, and the evidence for each of its doubtful pairs.

    "fitted": float64[target, channel, (leak, hazard)], the maximum of the likelihood. Without a
        flip beside an active neighbour the hazard is 0, or NaN if there was no stay either.
    "evidence": float64[pair], ln L(with the link) − ln L(without it), given the other links.
    """
    name, links, doubtful, priors, complete_steps = block.payload
    layer = observations.layers[name]
    outcomes = outcomes_of(layer, block.start, block.stop)
    if complete_steps and layer.missing is not None:
        outcomes = _complete_steps(outcomes, layer.missing, links)
    targets, channels, _, words = outcomes.shape
    levels, fitting = int(np.diff(links[0]).max()) + 2, make_fitting(priors)
    work = _Work(
        frozen(layer.sources),
        frozen(layer.sources[:0] if layer.missing is None else layer.missing),
        frozen(outcomes),
        aligned_zeros((levels * words,)),
        aligned_zeros((2, words)),
        np.zeros((3, levels, 2)),
        make_table(channels, levels, 1),
        fitting._replace(prior=np.tile(VAGUE, (channels, 1))),
        fitting,
        np.zeros((targets, channels, 2)),
        np.zeros(len(doubtful[1])),
    )
    _weigh_targets(work, *(frozen(part, np.int64) for part in (*links, *doubtful)))
    return {"fitted": work.fitted, "evidence": work.evidence}


def _complete_steps(outcomes: Bits, missing: Bits, links: Rows) -> Bits:
    starts, sources = links
    gaps = np.array([np.bitwise_or.reduce(missing[own]) for own in np.split(sources, starts[1:-1])])
    kept = outcomes & ~gaps[:, np.newaxis, np.newaxis]
    left, whole = (count_bits(bits).sum(axis=(1, 2)) for bits in (kept, outcomes))
    kept[left < _LEAST_KEPT * whole] = outcomes[left < _LEAST_KEPT * whole]
    return kept


@kernel
def _weigh_targets(
    block: _Work, link_starts: Integers, linked: Integers, doubt_starts: Integers, doubted: Integers
) -> None:
    work, words = refer(block), block.sources.shape[1]
    levels, table = work.levels, work.table
    for target in range(len(work.outcomes)):
        neighbours, top = linked[link_starts[target] : link_starts[target + 1]], np.int64(0)
        for word in range(words):
            levels[word] = ~np.uint64(0)
        for place in range(len(neighbours)):
            move_steps(levels, words, top, work.sources, neighbours[place] * words, np.int64(1))
            top += count_both(levels, (top + 1) * words, levels, (top + 1) * words, words) > 0
        table.top[0] = top + 1
        for channel in range(work.outcomes.shape[1]):
            _fit_hazard(work, target, channel)
            if math.isnan(work.fitting.prior[channel, LOG_HAZARD]):
                continue
            for pair in range(doubt_starts[target], doubt_starts[target + 1]):
                is_linked = False
                for place in range(len(neighbours)):
                    is_linked |= neighbours[place] == doubted[pair]
                work.evidence[pair] += _gain(work, target, channel, doubted[pair], is_linked)


@subroutine
def _count(work: Any, outcomes: Bits, rows: Bits, row: int, counts: Floats) -> None:
    """counts[level, outcome], over the steps set in `rows[row]`; over all for row −1."""
    words, top, levels = outcomes.shape[1], work.table.top[0], work.levels
    for outcome in range(2):
        masked, own = work.masked[outcome], outcomes[outcome]
        for word in range(words):
            masked[word] = own[word] & rows[row, word] if row >= 0 else own[word]
        for level in range(top):
            counts[level, outcome] = count_both(levels, level * words, masked, np.int64(0), words)
        counts[top, outcome] = 0


@subroutine
def _fit_hazard(work: Any, target: int, channel: int) -> None:
    counts, table, fit = work.counts[0], work.table, work.vague.fit[channel]
    _count(work, work.outcomes[target, channel], work.sources, np.int64(-1), counts)
    flips = exposure = 0.0
    for level in range(table.top[0] + 1):
        for outcome in range(2):
            table.counts[channel, level, outcome] = counts[level, outcome]
            exposure += level * counts[level, outcome]
        flips += counts[level, FLIPPED] if level else 0.0
    fit[LOG_HAZARD] = math.log((flips + 0.1) / (exposure + 1))
    fit[LOG_LEAK] = math.log((counts[0, FLIPPED] + 0.01) / (counts[0, STAYED] + 10))
    for _ in range(2):  # The second fit starts at the first's answer, and squares its error.
        move_anchor(work.vague, channel, fit[LOG_HAZARD], fit[LOG_LEAK])
        fit_rates(table, work.vague, channel, SETTLE, 0.0)
    hazard = math.exp(fit[LOG_HAZARD]) if flips else 0.0 if exposure else math.nan
    work.fitted[target, channel, 0] = math.exp(fit[LOG_LEAK])
    work.fitted[target, channel, 1] = hazard


@subroutine
def _gain(work: Any, target: int, channel: int, source: int, is_linked: bool) -> float:
    """ln L(with the link) − ln L(without it), over the steps at which its source was observed."""
    every, active, absent = work.counts[0], work.counts[1], work.counts[2]
    outcomes, table, gain = work.outcomes[target, channel], work.table.counts[channel], 0.0
    _count(work, outcomes, work.sources, source, active)
    if len(work.missing):
        _count(work, outcomes, work.missing, source, absent)
    for link in range(2):
        shift = link - is_linked
        for level in range(work.table.top[0] + 1):
            for outcome in range(2):
                count = every[level, outcome] - absent[level, outcome] - active[level, outcome]
                if 0 <= level - shift <= work.table.top[0]:
                    count += active[level - shift, outcome]
                table[level, outcome] = count
        gain = fit_rates(work.table, work.fitting, channel, SETTLE, 0.0) - gain
    return gain
