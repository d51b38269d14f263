"""Recordings that strain a model, from plain NumPy simulators that share nothing with fastrecon's.

`states` has the named cases, `numbers` those of counts and events, `coupled` those of two states,
and `mixed` draws cases at random. All of them can be had from here.
"""

from bench.trouble.coupled import seasonal_pair, shuffled
from bench.trouble.mixed import TROUBLES, random_case
from bench.trouble.numbers import hawkes, hawkes_events, weekly_counts
from bench.trouble.spreading import Case
from bench.trouble.states import (
    absent_nodes,
    among_idle_nodes,
    few_cascades,
    known_cascade,
    lognormal_strengths,
    noisy_layer,
    outbreaks,
    own_lags,
    real_cliques,
    shared_cycle,
    short_season,
    small_cascades,
    tastes,
    unequal_senders,
    wells,
)

__all__ = [
    "TROUBLES",
    "Case",
    "absent_nodes",
    "among_idle_nodes",
    "few_cascades",
    "hawkes",
    "hawkes_events",
    "known_cascade",
    "lognormal_strengths",
    "noisy_layer",
    "outbreaks",
    "own_lags",
    "random_case",
    "real_cliques",
    "seasonal_pair",
    "shared_cycle",
    "short_season",
    "shuffled",
    "small_cascades",
    "tastes",
    "unequal_senders",
    "weekly_counts",
    "wells",
]
