"""The model of docs/meanfield.md on unpacked arrays, with its integrals done on a grid."""

import itertools

import numpy as np
from scipy.special import logsumexp

GRID = np.linspace(-7, 7, 71)


def outcomes(states):
    """(stayed, flipped) of plain SIS, bool[step, node]."""
    return ~states[:-1] & ~states[1:], ~states[:-1] & states[1:]


def table(levels, stayed, flipped, size=64):
    """Counts[level, outcome]."""
    return np.stack([np.bincount(levels[each], minlength=size) for each in (stayed, flipped)], 1)


def evidence(counts, prior, floor=0.0):
    """ln ∫ likelihood × prior, over ln hazard and ln leak."""
    hazard = np.exp(prior[0] + GRID * prior[2] ** 0.5)[:, None, None]
    leak = np.exp(prior[1] + GRID * prior[3] ** 0.5)[None, :, None]
    levels = np.flatnonzero(counts.any(axis=1))
    flip = (1 - floor) * -np.expm1(-np.minimum(leak + hazard * levels, 30))
    logs = (counts[levels, 0] * np.log1p(-flip) + counts[levels, 1] * np.log(flip)).sum(axis=-1)
    weights = -(GRID**2) / 2 - logsumexp(-(GRID**2) / 2)
    return logsumexp(logs + weights[:, None] + weights)


def step_evidence(base, push, stayed, flipped, prior):
    """As `evidence`, where every step has a pressure of its own."""
    hazard = np.exp(prior[0] + GRID * prior[2] ** 0.5)[:, None, None]
    leak = np.exp(prior[1] + GRID * prior[3] ** 0.5)[None, :, None]
    logs = np.log(-np.expm1(-leak * base[flipped] - hazard * push[flipped])).sum(axis=-1)
    logs -= (leak * base[stayed].sum() + hazard * push[stayed].sum())[..., 0]
    weights = -(GRID**2) / 2 - logsumexp(-(GRID**2) / 2)
    return logsumexp(logs + weights[:, None] + weights)


def set_evidence(states, target, sources, prior):
    stayed, flipped = outcomes(states)
    levels = states[:-1, list(sources)].sum(axis=1)
    return evidence(table(levels, stayed[:, target], flipped[:, target]), prior)


def posterior(states, prior, odds, degree_ratios, directed):
    """Link probabilities[source, target], by listing every network."""
    nodes, known = states.shape[1], {}
    choose = itertools.permutations if directed else itertools.combinations
    sources, targets = np.array(list(choose(range(nodes), 2))).T
    networks, scores = [], []
    for present in itertools.product([False, True], repeat=len(sources)):
        links = np.zeros((nodes, nodes), bool)
        links[sources, targets] = present
        links = links if directed else links | links.T
        score = odds * sum(present)
        for target in range(nodes):
            key = target, tuple(np.flatnonzero(links[:, target]))
            if key not in known:
                known[key] = (
                    set_evidence(states, *key, prior) + np.log(degree_ratios[: len(key[1])]).sum()
                )
            score += known[key]
        networks.append(links)
        scores.append(score)
    return np.tensordot(np.exp(scores - logsumexp(scores)), networks, 1)
