"""The final links and their rates.

The gap between the peaks decides most pairs. The few whose scores fall inside it, mostly links
between hubs, are weighed again by the exact likelihood, given their targets' other links.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.channels import LayerData
from fastrecon.execution import Block, Executor
from fastrecon.meanfield.decision import GAP, HEIGHT_SPREAD, Decision, Pairs
from fastrecon.meanfield.planning import joined
from fastrecon.meanfield.roots import Floats
from fastrecon.meanfield.weighing import VAGUE, Question, Rows, weigh_block

MOST_ROUNDS = 8
# However likely the prior makes a doubtful link, it needs a log ratio of its own above this.
LEAST_EVIDENCE = 1.0
# As shares of the common hazard: the least spread of hazards, and the least mean leak, assumed.
LEAST_SPREAD = 0.07
LEAST_LEAK = 0.7
# The prior of ln leak: its deviation, and how far below the mean leak most targets lie.
LEAK_SPREAD, LEAK_OFFSET = 0.8, 2.0

Chosen = NDArray[np.bool_]


def settle(
    layer: LayerData,
    decision: Decision,
    leaky: Chosen,
    ranges: list[tuple[int, int]],
    executor: Executor,
) -> tuple[csr_array, Floats]:
    """The links, bool[source, target], and the rates, float64[target, channel].

    leaky: the targets that flip with no cause. Their peaks may be shifted, so none is trusted.
    """
    pairs, log_odds = decision.pairs, decision.prior + decision.evidence
    linked, doubtful = log_odds > 0, (log_odds < GAP[1]) | pairs.both_ways(leaky[pairs.target])
    doubtful &= np.isfinite(log_odds)
    nothing, vague = np.zeros_like(doubtful), np.tile(VAGUE, (len(layer.channels), 1))

    def ask(
        stage: str, asked: Chosen, priors: Floats, *, complete_steps: bool = False
    ) -> tuple[Floats, Floats]:
        links, doubts = (_by_block(pairs, chosen, ranges) for chosen in (linked, asked))
        blocks = [
            Block(*ends, Question(layer.name, own_links, own_doubts, priors, complete_steps))
            for ends, own_links, own_doubts in zip(ranges, links, doubts, strict=True)
        ]
        found = joined(executor.map(f"{layer.name}-{stage}", weigh_block, blocks))
        return found["fitted"], found["evidence"]

    fitted, _ = ask("hazards", nothing, vague)
    evidence, bar = np.zeros(len(linked)), np.maximum(-decision.prior, LEAST_EVIDENCE)
    for number in range(1, MOST_ROUNDS + 1 if doubtful.any() else 0):
        priors = np.array([_prior(*channel) for channel in fitted.transpose(1, 2, 0)])
        fitted, evidence[doubtful] = ask(f"links-{number}", doubtful, priors)
        margin = pairs.both_ways(evidence) - bar
        dropped = doubtful & linked & (margin <= 0)
        added = _best_additions(pairs, doubtful & ~linked & (margin > 0), evidence, margin)
        # The rates must belong to the links, so the last round changes none.
        if number == MOST_ROUNDS or not (dropped.any() or added.any()):
            break
        linked ^= dropped | added
    if layer.missing is not None:  # Taking a neighbour's missing cell for 0 would lower the rates.
        fitted, _ = ask("rates", nothing, vague, complete_steps=True)

    ends = pairs.source[linked], pairs.target[linked]
    adjacency = csr_array((np.ones(len(ends[0]), bool), ends), shape=(layer.nodes, layer.nodes))
    return adjacency, -np.expm1(-fitted[..., 1])


def _best_additions(pairs: Pairs, wanted: Chosen, evidence: Floats, margin: Floats) -> Chosen:
    """One new link for each target, since several may be explaining the same flips.

    An undirected link counts against the end that has more evidence for it.
    """
    places = np.flatnonzero(wanted & (2 * evidence >= pairs.both_ways(evidence)))
    places = places[np.argsort(-margin[places], kind="stable")]
    best = np.zeros_like(wanted)
    best[places[np.unique(pairs.target[places], return_index=True)[1]]] = True
    return pairs.both_ways(best)


def _by_block(pairs: Pairs, chosen: Chosen, ranges: list[tuple[int, int]]) -> list[Rows]:
    """The chosen pairs of each range of targets."""
    sources = pairs.source[chosen]
    starts = np.searchsorted(pairs.target[chosen], np.arange(ranges[-1][1] + 1))
    return [
        (starts[first : stop + 1] - starts[first], sources[starts[first] : starts[stop]])
        for first, stop in ranges
    ]


def _prior(leaks: Floats, hazards: Floats) -> Floats:
    """What a channel's targets have in common, as a prior; NaN if no neighbour ever caused a flip.

    Without it, a hub's hazard or leak could rise to stand in for a missed link.
    """
    known = hazards > 0
    if not known.any():
        return np.full_like(VAGUE, np.nan)
    low, usual, high = np.sort(hazards[known])[np.arange(1, 10, 4) * known.sum() // 10]
    # The first and last deciles of a normal distribution lie 2.56 deviations apart.
    spread = np.clip(np.log(high / low) / 2.56, LEAST_SPREAD, HEIGHT_SPREAD)
    log_leak = np.log(max(leaks[known].mean(), LEAST_LEAK * usual)) - LEAK_OFFSET
    return np.array([np.log(usual), log_leak, spread**2, LEAK_SPREAD**2])
