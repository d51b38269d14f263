"""UAU-SIS as the paper writes it, and any dynamics and their random numbers in plain NumPy."""

from contextlib import suppress

import numpy as np

import fastrecon as fr

US, AS, AI = range(3)


def labels(series):
    """int[step, node] of US, AS and AI."""
    return series.aware.astype(int) + series.infected


def escapes(net, rates, aware, infected, outside=0.0):
    """The paper's r, q^U and q^A for each row of states."""
    informers = aware.astype(int) @ net.virtual.astype(int)
    infectors = infected.astype(int) @ net.physical.astype(int)
    return (
        (1 - rates.inform) ** informers,
        (1 - outside) * (1 - rates.infect) ** infectors,
        (1 - outside) * (1 - rates.infect_aware) ** infectors,
    )


def nine_probabilities(net, rates, aware, infected, outside=0.0):
    """{(before, after): probability[step, node]}"""
    r, q_unaware, q_aware = escapes(net, rates, aware, infected, outside)
    forget, recover = rates.forget + 0 * r, rates.recover + 0 * r
    return {
        (US, US): r * q_unaware,
        (US, AS): (1 - r) * q_unaware,
        (US, AI): 1 - q_unaware,
        (AS, US): forget * q_aware,
        (AS, AS): (1 - forget) * q_aware,
        (AS, AI): 1 - q_aware,
        (AI, US): forget * recover,
        (AI, AS): (1 - forget) * recover,
        (AI, AI): 1 - recover,
    }


def splitmix(keys, counters):
    word = keys + (counters.astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> 27)) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> 31)


def draws(key, steps, order, states):
    """float[state, step, node]. For each two states, a slice of 64 nodes takes 128 half words."""
    slices, keys, pairs = -(-len(order) // 64), splitmix(key, np.arange(steps))[:, None], []
    for first in range(0, states, 2):
        pair_keys = splitmix(keys, np.array([-first])) if first else keys
        words = splitmix(pair_keys, np.arange(slices * 64))
        halves = words.view(np.uint32).reshape(steps, slices, 2, 64).transpose(2, 0, 1, 3)
        pairs.append(halves.reshape(2, steps, -1)[..., np.argsort(order)] / 2**32)
    return np.concatenate(pairs)[:states]


def next_states(net, rates, aware, infected, uniform, outside=0.0):
    """(aware, infected) after each row of states. uniform: for infection, and for awareness."""
    r, q_unaware, q_aware = escapes(net, rates, aware, infected, outside)
    caught = 1 - np.where(aware, q_aware, q_unaware)
    infected = infected ^ (uniform[0] < np.where(infected, rates.recover, caught))
    aware = aware ^ (uniform[1] < np.where(aware, rates.forget, 1 - r))
    return aware | infected, infected


def with_implied(entries, states):
    states = dict(states)
    for _ in entries:
        for name, entry in entries.items():
            for other in entry.get("implies", []):
                states[other] = states[other] | states[name]
    return states


def is_possible(entries, states):
    """Where the states, with all that they imply, break no exclusion."""
    states, possible = with_implied(entries, states), True
    for name, entry in entries.items():
        for other in [*entry.get("excludes", []), *filter(None, [entry.get("becomes")])]:
            possible = possible & ~(states[name] & states[other])
    return possible


def step(net, dynamics, states, uniform):
    """Any dynamics' states after each row of `states`. uniform: by state, as in their order."""
    entries, after = dynamics.to_dict(), dict(states)

    def rate(entry, key):
        factors = entry.get(f"{key}_if", {}).items()
        scales = [np.where(states[other], factor, 1) for other, factor in factors]
        return np.minimum(np.multiply(entry.get(key, 0), np.prod(scales, axis=0)), 1)

    left = {}
    for name, draw in zip(dynamics.order, uniform, strict=True):
        entry, stay = entries[name], 1 - np.array(entries[name].get("outside", 0))
        if "layer" in entry:
            senders = states[entry.get("by", name)].astype(int)
            stay = stay * (1 - rate(entry, "spread")) ** (senders @ net.layers[entry["layer"]])
        # A state is entered if it can stand beside the old ones, and those entered before it.
        may_enter = is_possible(entries, after | {name: np.ones_like(states[name])})
        after[name] = states[name] | (draw < 1 - stay) & may_enter
        left[name] = states[name] & (draw < rate(entry, "decay"))
    after = {name: after[name] & ~left[name] for name in entries}
    for name, entry in entries.items():
        if "becomes" in entry:
            after[entry["becomes"]] |= left[name]
    return with_implied(entries, after)


def outbreaks(net, dynamics, runs, steps, seeds, rng):
    """{state: bool[run × step, node]}, from `seeds` nodes in the first state."""
    shape = (runs, len(net.nodes))
    rows = [{name: np.zeros(shape, bool) for name in dynamics.states}]
    rows[0][dynamics.order[0]] = rng.random(shape).argsort(axis=1) < seeds
    for _ in range(steps - 1):
        rows.append(step(net, dynamics, rows[-1], rng.random((len(dynamics.states), *shape))))
    return {
        name: np.stack([row[name] for row in rows], axis=1).reshape(runs * steps, -1)
        for name in dynamics.states
    }


def random_dynamics(rng, nodes):
    """A sound description of up to five states, on the layers "x", "y" and "z"."""
    names = list("abcde"[: rng.integers(1, 6)])

    def chance(most):
        return rng.uniform(0.02, most, nodes if rng.random() < 0.3 else None)

    entries = {name: {"outside": chance(0.1)} for name in names}
    for _ in range(8 * len(names)):
        name, other, third = map(str, rng.choice(names, 3))
        factors = {other: rng.choice([0, 0.5, 3]), third: 0.7}
        additions = [
            {"spread": chance(0.9), "layer": str(rng.choice(list("xyz")))},
            {"decay": chance(0.9)},
            {"decay": chance(0.9), "becomes": other},
            {"spread": chance(0.9), "layer": "x", "by": other},
            {"spread": chance(0.9), "layer": "y", "spread_if": factors},
            {"decay": chance(0.9), "decay_if": factors},
            {"implies": [other]},
            {"excludes": [other]},
        ]
        changed = entries | {name: entries[name] | additions[rng.integers(len(additions))]}
        with suppress(fr.InputError):
            fr.Dynamics(changed)
            entries = changed
    return fr.Dynamics(entries)
