"""A result's intensity on any series of the same nodes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fastrecon.answers.fitted import Fitted, from_parameters
from fastrecon.answers.from_rates import fitted_from_rates
from fastrecon.arrays import Integers
from fastrecon.channels import LayerData, Observations
from fastrecon.dynamics import PAPER, Dynamics
from fastrecon.errors import InputError
from fastrecon.kernels.jit import frozen
from fastrecon.model.data import ModelData, model_data
from fastrecon.options import positions_of
from fastrecon.quantities import CountObservations
from fastrecon.result import Result
from fastrecon.series import Series
from fastrecon.series.core import assembled
from fastrecon.states import listed
from fastrecon.tables.calendar import step_size

_PAPERS_STATES = {"virtual": "aware", "physical": "infected"}


@dataclass(frozen=True)
class Rebuilt:
    """series: with its nodes in the result's order. order: their places in the one given."""

    series: Series
    order: Integers
    dynamics: Dynamics | None
    layers: Mapping[str, tuple[Fitted, ModelData]]


class _SplitAsFitted(Observations):
    """The channels are those of the fit, whatever the present series suggests."""

    def __init__(self, series: Series, dynamics: Dynamics, splits: Mapping[str, tuple[str, ...]]):
        self._splits = splits
        super().__init__(series, dynamics)

    def splitting_states(self, state: str) -> list[str]:
        return list(self._splits.get(state, self.dynamics.states[state].spread_if))


def rebuild(result: Result, series: Series) -> Rebuilt:
    """Raises an InputError if the series is not of the kind that was fitted."""
    if not isinstance(series, Series):
        raise InputError(f"expected a Series, not {type(series).__name__}")
    layers, order = result.layers, _order_of(result, series)
    states = {name: layer.state or _PAPERS_STATES[name] for name, layer in layers.items()}
    stored = {name: from_parameters(x.parameters, len(order)) for name, x in layers.items()}
    if any(layer.of_counts for layer in layers.values()):
        dynamics, series = None, _reduced(series, [*states.values()], order, counts=True)
        inputs = {data.state: data for data in CountObservations(series).layers.values()}
    else:
        dynamics = result.dynamics or PAPER[frozenset(states.values())]
        series = _reduced(series, [*dynamics.states], order, counts=False)
        splits = {states[name]: fitted.split_by for name, fitted in stored.items() if fitted}
        inputs = {x.state: x for x in _SplitAsFitted(series, dynamics, splits).layers.values()}  # type: ignore[misc]

    def each_layer() -> Iterator[tuple[str, tuple[Fitted, ModelData]]]:
        for name, fitted in stored.items():
            layer = inputs[states[name]]
            if fitted is None:
                if not isinstance(layer, LayerData):
                    raise InputError(f"the {name} layer has no fitted intensity")
                fitted = fitted_from_rates(result, layers[name], layer)
            data = model_data(layer)
            data.signals = data.signals._replace(mean=frozen(fitted.mean, np.float64))
            data.scale = fitted.scale
            yield name, (_on_the_calendar_of(series, fitted), data)

    return Rebuilt(series, order, dynamics, dict(each_layer()))


def _order_of(result: Result, series: Series) -> Integers:
    places = positions_of(series.nodes)
    order = np.array([places.get(node, places.get(str(node), -1)) for node in result.nodes])
    if order.min() < 0:
        raise InputError(f"the series lacks the result's node {result.nodes[order.argmin()]!r}")
    if len(others := np.setdiff1d(np.arange(len(series.nodes)), order)):
        raise InputError(f"the result has no node {series.nodes[others[0]]!r}, as the series has")
    return order


def _reduced(series: Series, names: list[str], order: Integers, *, counts: bool) -> Series:
    """Those states or quantities, with the nodes in that order."""
    recorded = series.sparse_counts if counts else series.bits
    if not recorded:
        fitted, given = ("counts", "states") if counts else ("states", "counts")
        raise InputError(f"the result was fitted to {fitted}, but this series holds {given}")
    if lacking := [name for name in names if name not in recorded]:
        raise InputError(f"the series lacks {lacking[0]!r}: it has only {listed(recorded)}")
    is_in_order = (np.diff(order) == 1).all()
    layers = {x: recorded[x] if is_in_order else recorded[x].at_nodes(order) for x in names}
    nodes = tuple(series.nodes[place] for place in order.tolist())
    return assembled(layers, nodes, series.timeline, series.recurring, series.source)


def _on_the_calendar_of(series: Series, fitted: Fitted) -> Fitted:
    """With the phases of a period lined up by time."""
    step = step_size(series.step)
    if fitted.step is not None and not np.isclose(step, fitted.step, rtol=0.01, atol=0):
        raise InputError(
            f"a step of this series is {step / fitted.step:.3g} times as long as that of the "
            "series that was fitted: read both with the same step="
        )
    model = fitted.model
    for term in model.terms.values():
        if hasattr(term, "origin") and model.period and fitted.origin is not None:
            if (fitted.origin.dtype.kind == "M") != (np.asarray(series.origin).dtype.kind == "M"):
                raise InputError(
                    "the period cannot be lined up: of this series and the one that was fitted, "
                    "one has dates and the other has numbers"
                )
            model = model.with_term(replace(term, origin=series.ticks_after(fitted.origin[0])))  # type: ignore[type-var]
    return replace(fitted, model=model)
