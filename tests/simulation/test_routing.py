import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fastrecon.simulation.routing import IN, OUT, OUTER_LEVELS, route


def flags(words):
    return np.unpackbits(np.ascontiguousarray(words).view(np.uint8), -1, bitorder="little") == 1


def passed_through(switches, items):
    """What the switches do to items[vector, bit]."""

    def within(way, levels):
        for level in levels:
            bits, distance = np.arange(512), 256 >> level
            holder = bits & ~distance if way == IN else bits | distance
            swapped = flags(switches.within[:, level])[:, holder]
            items[:] = np.where(swapped, items[:, bits ^ distance], items)

    def between(way, order):
        for switch in order:
            pair, swapped = switches.pairs[switch], flags(switches.between[way, switch])
            items[pair] = np.where(swapped, items[pair[::-1]], items[pair])

    within(IN, range(OUTER_LEVELS))
    between(IN, range(len(switches.pairs)))
    between(OUT, reversed(range(len(switches.pairs))))
    within(OUT, reversed(range(OUTER_LEVELS)))
    return items


@given(vectors=st.integers(1, 37), seed=st.integers(0, 1000))
def test_the_switches_carry_out_any_permutation(vectors, seed):
    goals = np.random.default_rng(seed).permutation(512 * vectors).astype(np.uint32)
    arrived = passed_through(route(goals.copy()), goals.reshape(512, vectors).T.copy())
    assert np.array_equal(arrived.T.ravel(), np.arange(len(goals)))
