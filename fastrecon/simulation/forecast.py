"""What a result brings to a simulation that goes on from the end of its recording."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fastrecon.errors import InputError
from fastrecon.result import Layer, Result
from fastrecon.simulation.inputs import Floats, Plan, check_memory

# A result has no times, so its rows must pass for consecutive. Near the end that is safest.
MOST_CYCLES = 10
_BYTES_PER_STEP = 32


def _cycle(layer: Layer) -> Floats | None:
    """The mean drive at each phase of the period, from that of the recording's last row on."""
    period = layer.checks.period if layer.checks else None
    if not period or layer.drive is None:
        return None
    recent = layer.drive[-MOST_CYCLES * period :]
    is_known = np.isfinite(recent)
    if not (recent[is_known] > 0).any():
        return None
    phases = (np.arange(1 - len(recent), 1) % period)[is_known]
    seen, total = (
        np.bincount(phases, minlength=period),
        np.bincount(phases, recent[is_known], period),
    )
    return np.where(seen > 0, total / seen.clip(1), recent[is_known].mean())


def _continued(cycle: Floats, plan: Plan) -> Floats:
    """float64[step]. Every run begins at the first phase."""
    check_memory(plan.steps * _BYTES_PER_STEP, f"{plan.steps:,} steps of a periodic drive")
    first_rows = plan.first_rows
    return cycle[
        (np.arange(plan.steps) - np.repeat(first_rows[:-1], np.diff(first_rows))) % len(cycle)
    ]


def state_options(result: Result, plan: Plan, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of `simulate_states`: those given, and otherwise the result's."""
    outside, delay = {}, {}
    for layer in result.layers.values():
        if layer.state is None:
            continue
        wait = 0
        if "delay" not in given and layer.delays is not None and layer.delays.any():
            delay[layer.state] = layer.delays
            lags = np.arange(len(layer.delays)).clip(1)
            wait = round(float(np.average(lags, weights=layer.delays))) - 1
        if "outside" not in given and (cycle := _cycle(layer)) is not None:
            # The drive tells when flips show, but the simulator delays those from outside too.
            outside[layer.state] = _continued(np.roll(cycle, -wait), plan)[:, np.newaxis]
    fitted = {"rates": result.rates, "dynamics": result.dynamics, "outside": outside}
    return fitted | {"delay": delay or 1} | dict(given)


def is_of_events(result: Result) -> bool:
    """Whether it came from a list of recurring events."""
    return any((layer.parameters or {}).get("recurring") for layer in result.layers.values())


def count_options(result: Result, plan: Plan) -> dict[str, dict[str, Any]]:
    """For each layer, what `read_quantity` takes."""
    fitted = {}
    for name, layer in result.layers.items():
        parameters = layer.parameters or {}
        if layer.strengths is None or "outside" not in parameters:
            raise InputError(f"the {name} layer has no fitted strengths: pass result.network")
        cycle, own_delays = _cycle(layer), parameters.get("own_delays", np.zeros(1))
        options = {
            "quantity": layer.state,
            "strengths": csr_array(layer.strengths),
            "outside": parameters["outside"][np.newaxis],
            "season": None if cycle is None else _continued(cycle / cycle.mean(), plan),
            "own_past": parameters.get("own_past"),
            "delay": layer.delays if layer.delays is not None and layer.delays.any() else None,
            "own_delay": own_delays if own_delays.any() else None,
            "size": layer.checks and layer.checks.size,
        }
        fitted[name] = {key: value for key, value in options.items() if value is not None}
    return fitted
