"""Recurring events as a branching process, which has the law of Poisson counts.

The first generation comes from outside. Each event then has a Poisson number of offspring at each
neighbour and at its own node, each after a lag. So no work is done for a step without an event.
"""

import numpy as np
from numpy.typing import NDArray

from fastrecon.series.counts import SparseCounts
from fastrecon.simulation.inputs import Floats, Plan, check_memory
from fastrecon.simulation.quantity import Quantity

Integers = NDArray[np.int64]

_BYTES_PER_EVENT = 120
_WAY_ON = ": lower outside, strengths or own_past, take fewer steps, or ask for counts=True"


def branch(quantity: Quantity, plan: Plan, key: np.uint64) -> SparseCounts:
    """The events of all runs."""
    rng, first_rows, links = np.random.default_rng(int(key)), plan.first_rows, quantity.strengths
    reach = np.append(0, np.cumsum(links.data))
    below, sent = reach[links.indptr[:-1]], np.diff(reach[links.indptr])
    lags, own_lags = np.cumsum(quantity.lags), np.cumsum(quantity.own_lags)
    has_past = len(quantity.past) > 0

    node, row = _from_outside(quantity, plan.steps, rng)
    run = np.searchsorted(first_rows, row, "right") - 1
    drawn = np.stack([node, row, run])[:, row >= first_rows[run] + has_past]
    parents = np.hstack([drawn, _of_the_past(quantity.past, first_rows)])
    generations = [parents[:2, parents[1] >= first_rows[parents[2]]]]
    total = parents.shape[1]
    while parents.shape[1]:
        means = sent[parents[0]], quantity.own_past[parents[0]]
        _check_events(total + means[0].sum() + means[1].sum())
        away, home = (np.repeat(parents, rng.poisson(mean), axis=1) for mean in means)
        place = below[away[0]] + sent[away[0]] * rng.random(away.shape[1])
        link = np.searchsorted(reach, place, "right").clip(max=links.indptr[away[0] + 1]) - 1
        away[0] = links.indices[link]
        away[1] += 1 + _choices(lags, away.shape[1], rng)
        home[1] += 1 + _choices(own_lags, home.shape[1], rng)
        _, row, run = children = np.hstack([away, home])
        parents = children[:, (row >= first_rows[run] + has_past) & (row < first_rows[run + 1])]
        generations.append(parents[:2].copy())
        total += parents.shape[1]
    node, row = np.hstack(generations)
    return SparseCounts.of_entries(node, row, np.ones(len(row), np.int32), len(sent))


def _check_events(expected: float) -> None:
    check_memory(expected * _BYTES_PER_EVENT, f"{expected:,.0f} events", _WAY_ON)


def _choices(cumulated: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Indices, drawn by the weights whose running sums are given."""
    return np.searchsorted(cumulated[:-1], cumulated[-1] * rng.random(count), "right")


def _from_outside(
    quantity: Quantity, steps: int, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Their nodes and rows. The mean is a full table, or one by node times one by row."""
    nodes, outside, season = len(quantity.own_past), quantity.outside, quantity.season
    if min(outside.shape) > 1:
        table = outside * season[:, np.newaxis]
        _check_events(table.sum())
        row, node = np.divmod(_choices(table.cumsum(), rng.poisson(table.sum()), rng), nodes)
        return node, row
    by_node = np.full(nodes, outside[0] if len(outside) == 1 else 1.0)
    by_row = season if len(outside) == 1 else season * outside[:, 0]
    _check_events(expected := by_node.sum() * by_row.mean() * steps)
    count = rng.poisson(expected)
    row = (
        _choices(by_row.cumsum(), count, rng)
        if len(by_row) > 1
        else rng.integers(steps, size=count)
    )
    return _choices(by_node.cumsum(), count, rng), row


def _of_the_past(past: NDArray[np.int32], first_rows: Integers) -> Integers:
    """[node, row and run, event], for the given events of every run."""
    runs = len(first_rows) - 1
    _check_events(past.sum(dtype=np.float64) * runs)
    back, node = (np.repeat(each, past[past > 0]) for each in past.nonzero())
    run = np.repeat(np.arange(runs), len(node))
    return np.stack(
        [np.tile(node, runs), first_rows[run] + np.tile(back + 1 - len(past), runs), run]
    )
