"""From a series to its networks."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from fastrecon.assembly import GIVEN, assemble
from fastrecon.channels import Observations
from fastrecon.covariates import covariates_of
from fastrecon.diagnostics.misfit import warn_of_misfits
from fastrecon.dynamics import PAPER, Dynamics, as_dynamics
from fastrecon.errors import InputError, whole_number
from fastrecon.execution import open_executor, single_threaded_blas
from fastrecon.execution.identity import job_identity
from fastrecon.fitting import fit_found, fit_given, matched_links
from fastrecon.model.lags import LONGEST_LAG
from fastrecon.options import Options, known_pairs, true_or_false
from fastrecon.quantities import CountObservations
from fastrecon.relations import check_against, default_dynamics
from fastrecon.result import Result
from fastrecon.series import Series

METHODS = ("bayes", "meanfield")


def reconstruct(
    series: Series,
    *,
    method: str = "bayes",
    directed: bool = False,
    dynamics: Dynamics | str | None = None,
    network: Any = None,
    weighted: bool = False,
    linked: Any = None,
    unlinked: Any = None,
    positions: Any = None,
    pairs: Mapping[str, Any] | None = None,
    adapt: bool = True,
    period: int | None = None,
    max_lag: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    memory: int | str | None = None,
) -> Result:
    """Recover the network of each recorded layer, the rates, and how the states are coupled.

    Parameters
    ----------
    series : Series
        States, counts or recurring events.
    method : {"bayes", "meanfield"}
        "bayes" gives a probability for every link; "meanfield" is the paper's estimator.
    directed : bool
        Whether a link may act one way only.
    dynamics : Dynamics or str, optional
        The model, or a name such as "sir". Its values are fitted anew. By default it follows from
        the recorded states, and the couplings are learned.
    network : Multiplex, graph or matrix, optional
        The links, if they are known. Only the rest is fitted, with standard errors.
    weighted : bool
        Whether each link of `network` acts in proportion to its weight.
    linked, unlinked : list, dict or Multiplex, optional
        Pairs of labels that surely are links, or surely are not: one list, or one for each layer.
    positions : dict, frame, path or array, optional
        Where the nodes are, by label or in their order. Columns named for latitude and longitude
        mean great-circle distance.
    pairs : mapping, optional
        By name, any numbers for pairs: matrices, graphs, tables or files. "bayes" learns how these
        and distance bear on the links, and reports it in each layer's `pair_effects`.
    adapt : bool
        Learn an outside drive, delays and more. False keeps to the paper's model.
    period : int, optional
        The length of a known cycle, in steps.
    max_lag : int, optional
        The longest delay of a link, in steps. By default 32; for recurring events, the typical
        wait between a node's events if that is longer.
    seed : int
        With the data it fixes the result, whatever the threads, batches or workers.
    threads : int, optional
        By default, one for each core that this process may use.
    progress : bool
        Show bars on standard error.
    client : dask.distributed.Client, optional
        Its workers do the work.
    checkpoint : path, optional
        A folder for finished blocks; the same call goes on from there.
    memory : int or str, optional
        A budget, in bytes or as text such as "4GB".

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If an option cannot be used, or the series could show no link.

    Warns
    -----
    DataWarning
        If the model does not fit a layer, or the network has weights that are not used.
    """
    if not isinstance(series, Series):
        raise InputError(
            f"expected a Series, not {type(series).__name__}: "
            "use Series(aware=..., infected=...) or read_series(path)"
        )
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}: choose {' or '.join(map(repr, METHODS))}")
    options = Options(
        directed=true_or_false(directed, "directed"),
        seed=whole_number(seed, "seed"),
        adapt=true_or_false(adapt, "adapt"),
        period=_steps(period, "period", 2, max(LONGEST_LAG, series.steps)),
        max_lag=_steps(max_lag, "max_lag", 1, LONGEST_LAG),
    )
    if len(series.nodes) < 2:
        raise InputError(f"a network needs at least 2 nodes; the series has {len(series.nodes)}")
    if len(series.stretches) == series.steps:
        raise InputError(
            f"{series.source} has no transition: "
            "no two adjacent rows are one step apart in the same run"
        )
    if network is not None and (linked is not None or unlinked is not None):
        raise InputError("network= gives every link, which leaves no use for linked or unlinked")
    if true_or_false(weighted, "weighted") and network is None:
        raise InputError("weighted=True (--weighted) is for the weights of network= (--network)")
    if pairs is not None and (network is not None or method != "bayes"):
        raise InputError("pairs= (--pairs) guides the search of the method 'bayes' alone")
    with single_threaded_blas():
        covariates = covariates_of(positions, pairs, series.nodes, options.directed)
    options = replace(options, covariates=covariates)

    observations, layers, is_papers = _observed(series, method, dynamics)
    learn = dynamics is None and not is_papers
    running = partial(
        open_executor, threads=threads, client=client, progress=progress, memory=memory
    )
    if network is not None:
        links, is_directed = matched_links(network, series.nodes, layers, weighted)
        method, options = GIVEN, replace(options, directed=is_directed)
        with running(observations, {}) as executor:
            estimates, fit = fit_given(observations, links, executor, options, learn=learn)
    else:
        known = known_pairs(
            linked, unlinked, [*observations.layers], series.nodes, options.directed
        )
        options, estimator = replace(options, known=known), import_module(f"fastrecon.{method}")
        identity = job_identity(method, options, None if is_papers else observations)
        with running(
            observations, identity, revision=estimator.REVISION, checkpoint=checkpoint
        ) as executor:
            estimates = estimator.estimate(observations, executor, options)
            estimates, fit = fit_found(observations, estimates, executor, options, learn=learn)
    dict(series.bits)  # Raises if the series' file was overwritten meanwhile.
    with single_threaded_blas():
        return assemble(observations, warn_of_misfits(estimates), method, options, fit)


def _steps(value: object, name: str, least: int, most: int) -> int | None:
    """An optional length of time."""
    if value is None:
        return None
    if (steps := whole_number(value, name, least=least)) > most:
        raise InputError(
            f"{name} counts steps of the series, not seconds: it can be at most {most:,}, "
            f"but is {steps:,}"
        )
    return steps


def _observed(
    series: Series, method: str, dynamics: Dynamics | str | None
) -> tuple[Observations | CountObservations, dict[str, str], bool]:
    """The estimators' input; each state's layer; and whether the dynamics are the paper's."""
    if series.sparse_counts:
        _refuse_for_counts(method, dynamics)
        quantities = CountObservations(series)
        return quantities, {data.state: name for name, data in quantities.layers.items()}, False
    model = default_dynamics(series) if dynamics is None else as_dynamics(dynamics)
    is_papers = model == PAPER.get(frozenset(series.bits))
    if dynamics is not None or not is_papers:
        check_against(series, model)
    layers = {name: state.layer for name, state in model.states.items() if state.layer}
    return Observations(series, _with_own_layers(model)), layers, is_papers


def _refuse_for_counts(method: str, dynamics: Dynamics | str | None) -> None:
    if method != "bayes":
        raise InputError(
            f"{method} needs states of 0 and 1, but this series holds counts: use method='bayes', "
            "or read the table with a threshold such as above=0 (--above)"
        )
    if dynamics is not None:
        raise InputError("dynamics= describes states, but this series holds counts: leave it out")


def _with_own_layers(dynamics: Dynamics) -> Dynamics:
    """States that share a layer each get a copy, such as "contacts:flu", to be found apart."""
    users = Counter(state.layer for state in dynamics.states.values() if state.layer)
    if users.total() == len(users):
        return dynamics
    entries = dynamics.to_dict()
    for name, entry in entries.items():
        if users[entry.get("layer", "")] > 1:
            entry["layer"] += f":{name}"
    return Dynamics(entries)
