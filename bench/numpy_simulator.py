"""Spreading as a careful NumPy user would write it: the baselines for the simulator.

For each layer, a step is a sparse product on one-byte states, a look-up in a table of powers, and
a float32 draw for each node. Rates are common to all nodes, which allows the tables.
"""

import numpy as np


def simulate(network, rates, steps, seed=0, initial=0.2):
    """(aware, infected), each bool[step, node]. Nothing restarts."""
    nodes = len(network.nodes)
    most = int(max(layer.sum(axis=0).max() for layer in network.layers.values()))
    count = np.uint8 if most < 128 else np.int32
    virtual, physical = (each.T.tocsr().astype(count) for each in network.layers.values())

    # The chance of a change, at state × (most + 1) + active neighbours.
    neighbours = np.arange(most + 1)
    informing, infecting = (
        np.concatenate([*(1 - (1 - rate) ** neighbours for rate in gains), [loss] * (most + 1)])
        for gains, loss in (
            ([rates.inform], rates.forget),
            ([rates.infect, rates.infect_aware], rates.recover),
        )
    )
    informing, infecting = informing.astype(np.float32), infecting.astype(np.float32)
    stride = np.min_scalar_type(3 * (most + 1)).type(most + 1)

    rng = np.random.Generator(np.random.SFC64(seed))
    aware, infected = np.zeros((2, steps, nodes), bool)
    aware[0] = infected[0] = rng.permutation(nodes) < round(initial * nodes)
    aware_bytes, infected_bytes = aware.view(np.uint8), infected.view(np.uint8)
    draws = np.empty((2, nodes), np.float32)
    for step in range(steps - 1):
        knows, ill = aware_bytes[step], infected_bytes[step]
        rng.random(dtype=np.float32, out=draws)
        changes = draws[0] < infecting.take((knows + ill) * stride + physical @ ill)
        np.not_equal(infected[step], changes, out=infected[step + 1])
        changes = draws[1] < informing.take(knows * stride + virtual @ knows)
        np.bitwise_or(aware[step] ^ changes, infected[step + 1], out=aware[step + 1])
    return aware, infected


def simulate_coupled(network, dynamics, steps, seed=0, initial=0.2):
    """{state: bool[step, node]} for states that each spread on their own layer and are coupled."""
    nodes, names = len(network.nodes), list(dynamics.states)
    most = int(max(layer.sum(axis=0).max() for layer in network.layers.values()))
    plans = []
    for name, state in dynamics.states.items():
        # The chance of a change, by the states that matter and then by the active neighbours.
        matter = [name, *{**state.spread_if, **state.decay_if}]
        table = np.empty((2,) * len(matter) + (most + 1,), np.float32)
        for values in np.ndindex(table.shape[:-1]):
            on = [other for other, value in zip(matter, values, strict=True) if value]
            spread = state.spread * np.prod([state.spread_if.get(other, 1) for other in on])
            decay = state.decay * np.prod([state.decay_if.get(other, 1) for other in on])
            table[values] = decay if values[0] else 1 - (1 - spread) ** np.arange(most + 1)
        kind = np.min_scalar_type(table.size)
        strides = [kind.type(stride // table.itemsize) for stride in table.strides[:-1]]
        links = network.layers[state.layer].T.tocsr().astype(kind)
        plans.append(
            (links, list(zip(map(names.index, matter), strides, strict=True)), table.ravel())
        )

    rng = np.random.Generator(np.random.SFC64(seed))
    states = np.zeros((steps, len(names), nodes), bool)
    states[0] = [rng.permutation(nodes) < round(initial * nodes) for _ in names]
    draws, octets = np.empty((len(names), nodes), np.float32), states.view(np.uint8)
    for step in range(steps - 1):
        rng.random(dtype=np.float32, out=draws)
        for index, (links, terms, table) in enumerate(plans):
            place = links @ octets[step, index]
            for other, stride in terms:
                place += octets[step, other] * stride
            changes = draws[index] < table.take(place)
            np.not_equal(states[step, index], changes, out=states[step + 1, index])
    return {name: states[:, index] for index, name in enumerate(names)}
