"""`simulate`: what is asked for, and which simulator makes it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from fastrecon.dynamics import Dynamics
from fastrecon.errors import InputError, whole_number
from fastrecon.execution.resources import resolve_threads
from fastrecon.network import Multiplex
from fastrecon.options import true_or_false
from fastrecon.rates import Rates
from fastrecon.result import Result
from fastrecon.series import Series
from fastrecon.simulation import forecast
from fastrecon.simulation.counts import simulate_counts
from fastrecon.simulation.driver import simulate_states
from fastrecon.simulation.inputs import Floats, Plan

Chosen = float | Iterable[Hashable] | ArrayLike
Delay = int | Sequence[float] | Floats | Mapping[int, float]


def simulate(
    net: Multiplex | Result,
    rates: Rates | None = None,
    *,
    steps: int,
    dynamics: Dynamics | str | None = None,
    seed: int = 0,
    threads: int | None = None,
    initial: Chosen | Mapping[str, Chosen] | None = None,
    runs: int = 1,
    restart: bool = True,
    outside: ArrayLike | Mapping[str, ArrayLike] | None = None,
    delay: Delay | Mapping[str, Delay] | None = None,
    counts: bool = False,
    recurring: bool = False,
    strengths: Any = None,
    own_past: ArrayLike | Mapping[str, ArrayLike] | None = None,
    size: float | Mapping[str, float] | None = None,
    progress: bool = False,
) -> Series:
    """Simulate states, counts or recurring events on a network; or go on from a result.

    By default it runs UAU-SIS, or plain SIS on one of its layers. `initial` and `outside` concern
    each state that spreads and that no other implies (in UAU-SIS, infection), and `delay` each
    state that spreads. From `initial` to `size`, a value may be a dict by state or quantity.

    Parameters
    ----------
    net : Multiplex or Result
        A result brings its links, rates or strengths, and lags, and the periodic part of its drive,
        with row 0 in the phase of the recording's last row. Options overrule what it brings.
    rates : Rates, optional
        Values that overrule those of the dynamics. A result's rates bring their dynamics.
    steps : int
        Rows in the series, over all runs. A run's first row is its initial state.
    dynamics : Dynamics or str, optional
        The model of states, or a name such as "sir".
    seed : int
        Fixes the series, whatever the threads.
    threads : int, optional
        At most this many; by default, one for each core that this process may use.
    initial : optional
        Who is active when a run begins: a share of the nodes (by default 0.2), drawn anew for each
        run; a list of labels; or True or False for each node. For counts and events: each node's
        count in the first row; or an array [row, node] of a past that ends with that row.
    runs : int
        How many independent runs share the steps equally.
    restart : bool
        Begin a new run whenever a state dies out. A DataWarning says how often.
    outside : float or array, optional
        The chance per step of catching a state from no neighbour, or the mean count from there:
        one, one per node, one per step, or an array [step, node].
    delay : optional
        The steps from cause to effect, by default 1: a whole number, a range, {lag: weight}, or
        weights from lag 0 on, as in a layer's `delays`. Lag 0 moves to 1, with a DataWarning.
    counts, recurring : bool
        Make counts; or recurring events, in time that follows the events and not the steps.
    strengths : float or matrix, optional
        For those: the events per event that a link passes on; one, or [source, target].
    own_past : float or array, optional
        For those: the events per event that a node causes at itself; one, or one per node.
    size : float, optional
        Counts are negative binomial, with the variance mean + mean² / size. By default, Poisson.
    progress : bool
        Show a bar on standard error.

    Returns
    -------
    Series
    """
    if not isinstance(net, Multiplex | Result):
        raise InputError(
            f"expected a Duplex, a Multiplex or a Result, not {type(net).__name__}: "
            "use Duplex(virtual=..., physical=...) or Multiplex({name: layer})"
        )
    steps, runs = whole_number(steps, "steps", least=1), whole_number(runs, "runs", least=1)
    if runs > max(1, steps // 2):
        raise InputError(f"{runs} runs need at least {2 * runs} steps in all, not {steps}")
    plan = Plan(steps, runs, whole_number(seed, "seed"), resolve_threads(threads), progress)
    restart, counts = true_or_false(restart, "restart"), true_or_false(counts, "counts")
    recurring = true_or_false(recurring, "recurring")
    shared = _given(initial=initial, outside=outside, delay=delay)
    of_states = _given(rates=rates, dynamics=dynamics)
    of_counts = _given(strengths=strengths, own_past=own_past, size=size)

    result, network = (net, net.network) if isinstance(net, Result) else (None, net)
    fitted_counts = result is not None and any(layer.of_counts for layer in result.layers.values())
    if not (counts or recurring or fitted_counts):
        if of_counts:
            raise InputError(f"{min(of_counts)}= goes with counts=True or recurring=True")
        options = shared | of_states
        if result is not None:
            options = forecast.state_options(result, plan, options)
        return simulate_states(network, plan, restart=restart, **options)
    if of_states:
        raise InputError(f"{min(of_states)}= is for states: counts and events take strengths=")
    if counts and recurring:
        raise InputError("ask for counts=True or for recurring=True, not both")
    if result is None:
        return simulate_counts(network, plan, recurring, shared | of_counts)
    if not fitted_counts:
        raise InputError("this result is of states: for counts on its links, pass result.network")
    recurring = recurring or (not counts and forecast.is_of_events(result))
    fitted = forecast.count_options(result, plan)
    return simulate_counts(network, plan, recurring, shared | of_counts, fitted)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
