"""From a network to a series of counts, or of recurring events. Each layer has a quantity."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastrecon.errors import InputError
from fastrecon.execution.progress import progress_bar
from fastrecon.kernels.jit import frozen
from fastrecon.kernels.random import key_for
from fastrecon.network import Multiplex
from fastrecon.series import Series
from fastrecon.series.building import counts_series
from fastrecon.series.counts import SparseCounts
from fastrecon.simulation import pacing
from fastrecon.simulation.branching import branch
from fastrecon.simulation.count_stepping import advance_counts
from fastrecon.simulation.inputs import Plan, check_memory
from fastrecon.simulation.quantity import Quantity, read_quantity
from fastrecon.tables.counts import MAX_COUNT

# Below this many nodes each, threads would spend their time waiting for each other.
NODES_PER_THREAD = 200
_TERMS_PER_CALL = 2**22  # So that Ctrl-C and progress bars are prompt.
_BYTES_PER_CELL = 32  # The dense counts, the sparse ones, and the way between them.
_COUNTS = 0xC0  # Keeps these draws apart from other uses of the same seed.


def simulate_counts(
    net: Multiplex,
    plan: Plan,
    recurring: bool,
    given: Mapping[str, Any],
    fitted: Mapping[str, Mapping[str, Any]] | None = None,
) -> Series:
    """given: the user's options. fitted: a result's, by layer, which those overrule."""
    if recurring and "size" in given:
        raise InputError("size= is for counts: recurring events are Poisson")
    options = {layer: dict((fitted or {}).get(layer, {})) for layer in net.layers}
    names = {
        layer: each.pop("quantity", "infected" if len(options) == 1 else layer)
        for layer, each in options.items()
    }
    quantities = {}
    for layer, links in net.layers.items():
        own = _for_quantity(given, names[layer], list(names.values()))
        if "outside" in own:
            options[layer].pop("season", None)
        quantities[names[layer]] = read_quantity(links, plan.steps, **options[layer] | own)
    if not any(each.outside.any() or each.past.any() for each in quantities.values()):
        raise InputError("nothing can happen: give outside=, the mean count per step, or initial=")
    make = branch if recurring else _step_through
    counts = {
        name: make(quantity, plan, key_for(plan.seed, _COUNTS, number))
        for number, (name, quantity) in enumerate(quantities.items())
    }
    return counts_series(counts, np.diff(plan.first_rows), nodes=net.nodes, recurring=recurring)


def _for_quantity(given: Mapping[str, Any], name: str, names: list[str]) -> dict[str, Any]:
    """A dict whose keys are text is by quantity; one of lags is not."""
    own = {}
    for option, value in given.items():
        if not (isinstance(value, Mapping) and any(isinstance(key, str) for key in value)):
            own[option] = value
        elif unknown := [key for key in value if key not in names]:
            raise InputError(
                f"{option} names the quantity {unknown[0]!r}, but there is only "
                + " and ".join(map(repr, names))
            )
        elif name in value:
            own[option] = value[name]
    return own


def _step_through(quantity: Quantity, plan: Plan, key: np.uint64) -> SparseCounts:
    nodes, steps = len(quantity.own_past), plan.steps
    job = f"counts for {steps:,} steps of {nodes:,} nodes"
    check_memory(nodes * steps * _BYTES_PER_CELL, job, "; recurring=True keeps only the events")
    incoming, first_rows = quantity.strengths.T.tocsr(), plan.first_rows
    reach = max(len(quantity.lags), len(quantity.own_lags))
    lags = [np.pad(each, (0, reach - len(each))) for each in (quantity.lags, quantity.own_lags)]
    model = (
        *(frozen(each, np.int64) for each in (incoming.indptr, incoming.indices)),
        *map(frozen, (incoming.data, quantity.own_past, quantity.outside, quantity.season, lags)),
        quantity.size,
        frozen(quantity.past.T),
        frozen(first_rows),
        key,
    )
    counts, lagged = np.zeros((nodes, steps), np.int32), np.zeros((2, 2, nodes))
    threads = max(1, min(plan.threads, nodes // NODES_PER_THREAD))
    calls = pacing.calls(threads, max(1, _TERMS_PER_CALL // (nodes * (8 + reach) + incoming.nnz)))
    with progress_bar(plan.progress, "simulating", steps, "steps") as advance_bar:
        done = 0
        while done < steps:
            call_threads, count = next(calls)
            stop = min(done + count, steps)
            advance_counts(call_threads, *model, done, stop, lagged, counts)
            if len(rows := np.flatnonzero(counts[:, done:stop].max(axis=0) == MAX_COUNT)):
                raise InputError(
                    f"the counts grow without bound, and reach {MAX_COUNT:,} in row "
                    f"{done + rows[0]:,}: lower strengths or own_past, or take fewer steps"
                )
            advance_bar(stop - done)
            done = stop
    cells = np.flatnonzero(counts)
    starts = np.searchsorted(cells, np.arange(nodes + 1) * steps)
    return SparseCounts(starts, cells % steps, counts.ravel()[cells])
