"""How each pair goes together on its own, beyond the drive and the nodes' own past.

The posterior lets one link explain another away, which is right only as far as the model is. This
score test assumes little, and so gives a second opinion once the paper's model has failed.
"""

from typing import NamedTuple

import numpy as np

from fastrecon.bayes.cohort import Cohort, Fitted, outcomes_of
from fastrecon.bayes.decoys import with_decoys
from fastrecon.bayes.pairs import Pairs, ends_of, key_of, starts_of
from fastrecon.bayes.residuals import by_source_step, groups_by_step
from fastrecon.bayes.rounds import Rounds
from fastrecon.bayes.search.screen import Known, strongest_sources
from fastrecon.bayes.shape import Shape
from fastrecon.channels import Observations
from fastrecon.execution import Arrays, Block
from fastrecon.model.laplace import Floats, Integers

# Pearson's residuals, except that a flip out of the blue must not outweigh all the rest.
_LEAST_CHANCE = 0.02
# Sources that each target adds to its candidates: this many pairs in all, within these limits.
_PAIRS, _LENGTHS = 50_000, (32, 256)


class _Question(NamedTuple):
    layer: str
    shape: Shape
    prior: Floats
    keys: Integers


def association_block(observations: Observations, block: Block, threads: int) -> Arrays:
    """The score and its variance for a block's pairs, and for the others that score highest."""
    name, shape, prior, keys = block.payload
    data, targets = observations.layers[name], np.arange(block.start, block.stop)
    cohort = Cohort(data, targets, outcomes_of(data, targets, shape.persistence), shape.period)
    chance, exposed = (
        Fitted.unlinked(cohort, shape, prior)[0].chance,
        cohort.flipped | cohort.stayed,
    )
    residual = (cohort.flipped - chance) * exposed / np.sqrt(chance + _LEAST_CHANCE)
    variance = chance * (1 - chance) * exposed / (chance + _LEAST_CHANCE)
    # The state after a transition counts as much as all those before it.
    delays = np.append(1.0, shape.delays[1:] / (shape.delays[1:].sum() + 1e-9)) / 2
    residual, variance = (by_source_step(each, cohort, delays) for each in (residual, variance))
    total = variance.sum(axis=1, keepdims=True) + 1e-9
    residual -= variance * residual.sum(axis=1, keepdims=True) / total

    (sources, tiles), starts = with_decoys(data, shape.period), starts_of(keys, targets)
    known = Known(ends_of(keys)[1], starts[:-1], starts[1:], targets, data.nodes)
    length, degree_ratios = int(np.clip(_PAIRS // data.nodes, *_LENGTHS)), np.ones(2 * data.nodes)
    groups = groups_by_step(residual)
    added = strongest_sources(tiles, sources.activity, degree_ratios, groups, known, length=length)[
        0
    ]
    keys = np.sort(np.append(keys, key_of(targets[:, np.newaxis], added)[added >= 0]))
    sums = np.zeros((len(keys), 2))
    for index, own in enumerate(map(slice, (starts := starts_of(keys, targets)), starts[1:])):
        states = cohort.unpacked(sources.active[ends_of(keys[own])[1]]).astype(np.float32)
        score, active = (np.einsum("st,t->s", states, each[index]) for each in (residual, variance))
        sums[own, 0], sums[own, 1] = score, active * (1 - active / total[index])
    return {"keys": keys, "sums": sums}


def associations(rounds: Rounds, shape: Shape) -> tuple[Pairs, Floats]:
    """Pairs that include the candidates, and each one's statistic in standard deviations."""
    data, known, blocks = rounds.data, rounds.pairs.keys, []
    for start, stop in rounds.spans(rounds.everyone):
        own = known[slice(*np.searchsorted(known, key_of([start, stop], 0)))]
        blocks.append(Block(start, stop, _Question(data.name, shape, rounds.priors.rates, own)))
    parts = rounds.job.executor.map(f"{data.name}-associations", association_block, blocks)
    keys, sums = (np.concatenate([part[name] for part in parts]) for name in ("keys", "sums"))
    pairs = Pairs.of(data.nodes, rounds.pairs.directed, keys)
    if not pairs.directed:
        # An end that did not list the pair found it no better than most.
        lone, mirrored = pairs.mirror < 0, pairs.with_reverses()
        sums += np.where(lone[:, np.newaxis], sums * [0, 1], sums[pairs.mirror])
        own = np.searchsorted(mirrored.keys, keys)
        pairs, sums, found = mirrored, np.zeros((len(mirrored.keys), 2)), sums
        sums[own] = sums[pairs.mirror[own]] = found
    return pairs, sums[:, 0] / np.sqrt(np.maximum(sums[:, 1], 0) + 0.5)
