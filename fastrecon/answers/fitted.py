"""A layer's fitted intensity, and its form as the plain arrays of `Layer.parameters`.

Any term that is a dataclass of arrays, numbers and lags is stored with no further code. The names
of those classes and of their fields are thus a part of the format of results.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from fastrecon.arrays import Floats, Integers
from fastrecon.channels import LayerData, decay_channel
from fastrecon.errors import InputError
from fastrecon.model.baseline import TERMS
from fastrecon.model.batch import Batch
from fastrecon.model.data import ModelData
from fastrecon.model.families import Count, Flip
from fastrecon.model.intensity import Coefficients, Design, Intensity, Model
from fastrecon.model.lags import Lags
from fastrecon.model.neighbours import Neighbours
from fastrecon.tables.calendar import step_size

Parameters = Mapping[str, np.ndarray]
_OUTLINE = "intensity"


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted:
    """All that λ needs beside a series. It looks at earlier rows only.

    links: of all nodes, each with its weight if it is a link. chance: [link], that it is one.
    split_by: the states that have channels of their own.
    mean, scale: [node], as in `Signals` and `ModelData`. Taken from a new series, they would
        let its later rows speak.
    floors: [node, channel], as in `laplace`, if there is noise.
    decays: [node, (stayed, left)], the transitions from the state as they were recorded.
    origin, step: of the series' calendar; the step of dates is in seconds.
    """

    model: Model
    links: Neighbours
    chance: Floats
    logs: Coefficients
    split_by: tuple[str, ...] = ()
    mean: Floats
    scale: Floats
    floors: Floats | None = None
    decays: Integers | None = None
    origin: np.ndarray | None = None
    step: float | None = None

    @classmethod
    def to(cls, data: ModelData, **parts: Any) -> "Fitted":
        """From the parts of the intensity, with what it needs of the series that was fitted."""
        layer, series = data.layer, data.series
        if isinstance(layer, LayerData):
            decays = layer.observations.counts(
                (decay_channel(layer.observations.dynamics, layer.state),)
            )
            parts |= {"split_by": layer.split_by, "decays": decays[:, 0]}
        origin, step = np.array([series.origin]), step_size(series.step)
        return cls(mean=data.signals.mean, scale=data.scale, origin=origin, step=step, **parts)

    def chance_of(self, span: slice) -> Floats:
        """For the links of some targets."""
        return self.chance[self.links.starts[span.start] : self.links.starts[span.stop]]

    def intensity(self, batch: Batch, span: slice) -> Intensity:
        """For a batch of those targets. Each link counts by its chance."""
        links = self.links.of_targets(span.start, span.stop)
        links = links._replace(weight=links.weight * self.chance_of(span))
        logs = {name: each[span] for name, each in self.logs.items()}
        return Design(batch, self.model, links).at(logs)

    def is_sound(self, nodes: int) -> bool:
        """Whether its arrays fit together, which kernels rely on."""
        (starts, source, weight, lag), kernels = self.links, len(self.model.lags.table.starts) - 1
        return bool(
            starts.shape == (nodes + 1,)
            and (starts[0], (np.diff(starts) >= 0).all()) == (0, True)
            and {each.shape for each in (source, weight, lag, self.chance)} == {(starts[-1],)}
            and ((source >= 0) & (source < nodes) & (lag >= 0) & (lag < kernels)).all()
            and {len(each) for each in (self.mean, self.scale, *self.logs.values())} == {nodes}
        )


def to_parameters(fitted: Fitted) -> dict[str, np.ndarray]:
    """The arrays, each named by its path; and an outline of the rest, as the bytes of JSON."""
    arrays = {}

    def outline(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[path] = value
            return {"array": path}
        if is_dataclass(value) or hasattr(value, "_fields"):
            names = getattr(value, "_fields", None) or [each.name for each in fields(value)]
            parts = {name: getattr(value, name) for name in names}
            return {"class": type(value).__name__, **outline(parts, path)}
        if isinstance(value, Mapping):
            return {"items": {key: outline(x, f"{path}.{key}") for key, x in value.items()}}
        if isinstance(value, tuple):
            return [outline(each, f"{path}.{index}") for index, each in enumerate(value)]
        return value.item() if isinstance(value, np.generic) else value

    text = json.dumps(outline(fitted, _OUTLINE))
    return {_OUTLINE: np.frombuffer(text.encode(), np.uint8), **arrays}


def from_parameters(parameters: Parameters | None, nodes: int) -> Fitted | None:
    """None if they hold no intensity."""
    if not parameters or _OUTLINE not in parameters:
        return None
    classes = {x.__name__: x for x in (Fitted, Model, Lags, Neighbours, Flip, Count, *TERMS)}

    def built(value: Any) -> Any:
        if not isinstance(value, dict):
            return tuple(map(built, value)) if isinstance(value, list) else value
        if "array" in value:
            return parameters[value["array"]]
        items = {key: built(each) for key, each in value["items"].items()}
        return classes[value["class"]](**items) if "class" in value else items

    try:
        fitted = built(json.loads(parameters[_OUTLINE].tobytes()))
        if fitted.is_sound(nodes):
            return fitted
        cause = "its arrays do not fit together"
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        cause = repr(error)
    raise InputError(f"the result's fitted model is damaged, or from a later release: {cause}")
