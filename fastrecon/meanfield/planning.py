"""How a layer is cut into blocks, how many threads fit in memory, and what is too large."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastrecon.channels import LayerData
from fastrecon.errors import InputError
from fastrecon.execution import Arrays, Executor
from fastrecon.meanfield.sources import nodes_with_gaps
from fastrecon.meanfield.systems import width_for

# Time grows as the fourth power of the nodes: this many already take hours of one core.
MOST_NODES = 5000

_MOST_TARGETS, _MOST_STACKED = 160, 25
# On one thread, a stack is solved while it is still in the cache. Several threads need long
# batches, since they wait for each other, and must be woken, twice in each.
_STACK_BYTES, _BATCH_BYTES, _LEAST_BATCH = 1 << 22, 1 << 25, 8
# A rough model of one core, used only to keep a block near one second.
_WORD_PAIRS_PER_SECOND = 1.5e10
_FLOPS_PER_SECOND = 3e10
# Per pair of nodes: a layer's result, and the dense arrays from which it is decided.
_KEPT_BYTES = 12
_DECIDING_BYTES = 96


class Plan(NamedTuple):
    """ranges: the blocks of targets. most_threads: how many fit in memory.
    batch: how many systems each thread fills before they are solved.
    stack: how many of them it solves in one call, which spreads the cost of Python.
    """

    ranges: list[tuple[int, int]]
    most_threads: int
    batch: int
    stack: int


def plan_layer(layer: LayerData, executor: Executor) -> Plan:
    """A plan within the executor's memory budget; InputError if there is none."""
    nodes, channels, words = layer.nodes, len(layer.channels), len(layer.transitions)
    if nodes > MOST_NODES:
        raise InputError(
            f'method "meanfield" takes at most {MOST_NODES:,} nodes, not {nodes:,}, because it '
            f'solves a dense {nodes:,} × {nodes:,} system for every node: use method "bayes"'
        )
    rows = nodes + len(nodes_with_gaps(layer))
    # At most every other step is a flip, and each (channel, θ) group pads one word.
    flip_words = words // 2 + min(channels * nodes, layer.steps // 2)
    # The sources by row, by step and summed, and the outcomes.
    layout = 8 * words * (2 * rows + 512 + 3 * 64 + 2 * channels * nodes)
    layers = len(layer.observations.layers)
    shared = layers * (_KEPT_BYTES * nodes**2 + layout) + _DECIDING_BYTES * nodes**2
    # Λ, what solving it takes, the flips, and the scratch of whichever way they are counted.
    matrix = 8 * width_for(rows) ** 2
    per_thread = matrix + 16 * nodes**2 + 8 * flip_words * (rows + 128) + 4600 * (rows + 32)
    per_target = 8 * ((2 * channels + 6) * words + 6 * (channels + 2) * rows)
    executor.require_memory(
        shared + per_thread + per_target,
        f'method "meanfield" on {nodes:,} nodes and {layer.steps:,} steps',
    )

    spare = executor.memory - shared
    most_threads = spare // (per_thread + per_target)
    threads = min(executor.threads, most_threads)
    seconds = rows**2 * words / 2 / _WORD_PAIRS_PER_SECOND + nodes**3 / 3 / _FLOPS_PER_SECOND
    size = max(threads, min(_MOST_TARGETS, int(1 / seconds)))
    size = min(size, (spare - threads * per_thread) // per_target)
    blocks = -(-nodes // size)
    edges = [nodes * block // blocks for block in range(blocks + 1)]
    # What is left of the budget goes to further systems.
    fitting = 1 + (spare - threads * per_thread - size * per_target) // (threads * matrix)
    stack = max(1, min(_STACK_BYTES // matrix, fitting, _MOST_STACKED, size // threads))
    batch = min(max(_BATCH_BYTES // matrix, _LEAST_BATCH), fitting) if threads > 1 else stack
    return Plan(list(pairwise(edges)), threads, batch, stack)


def joined(parts: list[Arrays]) -> Arrays:
    """The blocks' results, end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
