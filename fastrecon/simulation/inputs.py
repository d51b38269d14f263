"""The model, rates, outside chances and delays that `simulate` is given, checked."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecon.dynamics import PAPER, Dynamics, as_dynamics
from fastrecon.errors import InputError, whole_number
from fastrecon.execution.resources import format_bytes, resolve_memory
from fastrecon.network import Multiplex
from fastrecon.rates import Rate, Rates, as_rate
from fastrecon.tables.messages import warn

Floats = NDArray[np.float64]
# (condition, float64[node] or [1]) for each of a rate's rows in `Program.rates`.
RateRows = list[tuple[str, Floats]]

LONGEST_DELAY = 10_000
_MOST_STEPS = 2**53  # Rows stay exact as floats.


class Plan(NamedTuple):
    """What every kind of simulation is asked for."""

    steps: int
    runs: int
    seed: int
    threads: int
    progress: bool

    @property
    def first_rows(self) -> NDArray[np.int64]:
        """The row at which each run begins, and then the number of steps."""
        if self.steps > _MOST_STEPS:
            raise InputError(f"steps must be at most {_MOST_STEPS:,}, not {self.steps:,}")
        length, rest = divmod(self.steps, self.runs)
        run = np.arange(self.runs + 1)
        return run * length + run * rest // self.runs


def check_memory(needed: float, job: str, way_on: str = "") -> None:
    """Refuse a job that does not fit, before it starts."""
    if needed > (spare := resolve_memory(None)):
        raise InputError(
            f"{job} need about {format_bytes(needed)} of memory, "
            f"but this machine can spare {format_bytes(spare)}{way_on}"
        )


def choose_dynamics(net: Multiplex, rates: Rates | None, dynamics: Any) -> tuple[Dynamics, bool]:
    """The model to run, and whether it was chosen rather than taken for want of one."""
    if not isinstance(rates, Rates | None):
        hint = "pass it as dynamics=" if isinstance(rates, Dynamics) else "use Rates(infect=...)"
        raise InputError(f"rates must be a Rates, not {type(rates).__name__}: {hint}")
    layers = set(net.layers)
    fitted = rates.dynamics if rates and dynamics is None else None
    # The paper's rates also serve on a network with more of its layers, or fewer.
    if fitted and (set(fitted.layers) == layers or frozenset(fitted.states) not in PAPER):
        dynamics = fitted
    if dynamics is not None:
        return as_dynamics(dynamics), True
    for model in PAPER.values():
        if set(model.layers) == layers:
            return model, False
    raise InputError(
        f"say what spreads on the layers {', '.join(map(repr, net.layers))}: pass dynamics=, "
        f"such as Dynamics({{{min(layers)!r}: {{'spread': 0.3, 'decay': 0.5}}}})"
    )


def _one_or_each(name: str, rate: Rate, nodes: int) -> Floats:
    """float64[node], or [1] if all are alike. Unknown values become the median of the rest."""
    values = np.atleast_1d(rate)
    if np.ndim(rate) and len(values) != nodes:
        raise InputError(f"{name} has {len(values)} values, but there are {nodes} nodes")
    if (unknown := np.isnan(values)).any() and not unknown.all():
        values = np.where(unknown, np.median(values[~unknown]), values)
    return values[:1] if (values == values[0]).all() else values


def rate_rows(
    dynamics: Dynamics, rates: Rates | None, nodes: int, *, falls_back: bool
) -> dict[str, tuple[RateRows, RateRows]]:
    """Each state's spread and decay. `rates` overrule the dynamics' own values, by name.

    falls_back: whether those values stand in for a rate that is unknown at every node.
    """
    given = (
        {name: _one_or_each(name, rate, nodes) for name, rate in vars(rates).items()}
        if rates
        else {}
    )
    if rates and not given.keys() & dynamics.meanings().keys():
        raise InputError(
            f"none of these rates is among those of the dynamics: {', '.join(dynamics.meanings())}"
        )

    def chosen(name: str, default: Rate) -> Floats:
        values = given.get(name, np.full(1, np.nan))
        if np.isnan(values[0]) and falls_back:
            values = _one_or_each(name, default, nodes)
        if np.isnan(values[0]):
            raise InputError(f"{name} is unknown: give it a value before simulating with it")
        return values

    def rows(state: str, name: str, value: Rate | None, factors: Mapping[str, float]) -> RateRows:
        if value is None:
            return [(state, np.zeros(1))]
        table = [(state, base := chosen(name, value))]
        for index, (other, factor) in enumerate(factors.items()):
            if np.isnan(factor) and f"{name}_{other}" not in given:
                raise InputError(f"the factor by which {other!r} changes {name} is unknown")
            if index:
                table.append((other, np.full(1, factor)))
            else:
                scaled = base * factor if len(base) > 1 else float(base[0] * factor)
                is_named = len(factors) == 1
                table.append((other, chosen(f"{name}_{other}" * is_named, scaled)))
        return table

    tables = {}
    for name, state in dynamics.states.items():
        spread, decay = dynamics.rate_names(name)
        tables[name] = (
            rows(name, spread, state.spread, state.spread_if),
            rows(name, decay, state.decay, state.decay_if),
        )
    return tables


def by_state(given: Any, option: str, dynamics: Dynamics, usual: Sequence[str]) -> dict[str, Any]:
    """An option's value for each state that it names, or else for each of the `usual` states."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(usual, given)
    for name in given:
        if name not in dynamics.states:
            raise InputError(
                f"{option} names the state {name!r}, but these dynamics have only "
                + " and ".join(map(repr, dynamics.states))
            )
    return dict(given)


def leading_states(dynamics: Dynamics) -> list[str]:
    """The states that spread and that no other implies: in UAU-SIS, infection."""
    spreading = [name for name in dynamics.order if dynamics.states[name].layer]
    return [name for name in spreading if not set(dynamics.implying(name)) & set(spreading)]


def outside_chances(given: Any, dynamics: Dynamics, steps: int, nodes: int) -> dict[str, Floats]:
    """For each state, float64[step or 1, node or 1]."""
    chances = {name: state.outside for name, state in dynamics.states.items()}
    if given is not None:
        chances |= by_state(given, "outside", dynamics, leading_states(dynamics))
    return {name: _outside(0.0 if x is None else x, steps, nodes) for name, x in chances.items()}


def _outside(given: Any, steps: int, nodes: int) -> Floats:
    try:
        values = np.ma.filled(np.ma.array(given, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"outside must be a number, or an array of numbers: {error}") from None
    as_rate("outside", values.reshape(-1) if values.ndim else values, allow_unknown=False)
    return by_step_and_node(values, steps, nodes)


def by_step_and_node(values: Floats, steps: int, nodes: int) -> Floats:
    """What comes from outside, as float64[step or 1, node or 1]."""
    if values.ndim == 1 and len(values) not in (nodes, steps):
        raise InputError(
            f"outside has {len(values)} values, but there are {nodes} nodes and {steps} steps"
        )
    if values.ndim < 2:
        values = values.reshape((1, -1) if values.size == nodes else (-1, 1))
    if values.ndim > 2 or values.shape[0] not in (1, steps) or values.shape[1] not in (1, nodes):
        raise InputError(
            f"outside has shape {values.shape}, not ({steps}, {nodes}) or ({steps}, 1)"
        )
    return values[:, :1] if (values == values[:, :1]).all() else values


def delay_weights(given: Any, dynamics: Dynamics) -> dict[str, Floats]:
    """For each state, the chance of each lag from 1 to the longest."""
    spreading = [name for name, state in dynamics.states.items() if state.layer]
    if isinstance(given, Mapping) and not any(isinstance(key, str) for key in given):
        given = dict.fromkeys(spreading, given)
    delays = dict.fromkeys(dynamics.states, 1) | by_state(given, "delay", dynamics, spreading)
    return {name: lag_weights(delay) for name, delay in delays.items()}


def lag_weights(given: Any, longest: int = LONGEST_DELAY) -> Floats:
    """The share of each lag from 1 to the longest."""
    if isinstance(given, range):
        given = dict.fromkeys(given[: longest + 1], 1)
    if not isinstance(given, Mapping):
        is_list = isinstance(given, Sequence | np.ndarray) and np.ndim(given) > 0
        given = dict(enumerate(given)) if is_list else {whole_number(given, "delay", least=1): 1}
    if not all(isinstance(lag, Integral) and 0 <= int(lag) <= longest for lag in given):
        raise InputError(f"the lags of a delay must be whole numbers from 1 to {longest:,}")
    weights = np.zeros(max([1, *given]) + 1)
    try:
        weights[list(given)] = list(given.values())
    except (TypeError, ValueError):
        weights[:] = np.nan
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise InputError("the weights of a delay must be numbers of 0 or more, and not all 0")
    if weights[0]:
        warn(
            f"{weights[0] / weights.sum():.1%} of a delay's weight is at lag 0, where a list of "
            "weights begins. Nothing spreads in less than a step, so it was moved to lag 1"
        )
        weights[:2] = 0, weights[:2].sum()
    return np.trim_zeros(weights[1:], "b") / weights.sum()
