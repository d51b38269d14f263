"""One state's entry in a description of the dynamics: from plain data, and back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from math import inf, isnan, nan
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np

from fastrecon.errors import InputError
from fastrecon.rates import Rate, as_rate

UNKNOWN = "?"


@dataclass(frozen=True, eq=False, kw_only=True)
class State:
    """One state's checked entry, as `Dynamics` explains it. A rate that is not known is NaN."""

    layer: str | None = None
    by: str | None = None
    spread: Rate | None = None
    decay: Rate | None = None
    outside: Rate | None = None
    spread_if: Mapping[str, float] = field(default_factory=dict)
    decay_if: Mapping[str, float] = field(default_factory=dict)
    becomes: str | None = None
    implies: tuple[str, ...] = ()
    excludes: tuple[str, ...] = ()


def listed(names: Iterable[str]) -> str:
    """Names for a message."""
    return ", ".join(map(repr, names))


def write_state(name: str, state: State) -> dict[str, Any]:
    """The entry in plain lists and dicts, without what goes without saying."""
    entry = {key: _plain(value) for key, value in vars(state).items()}
    entry["by"] = None if state.by == name else state.by
    return {key: value for key, value in entry.items() if value not in (None, [], {})}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, tuple | np.ndarray):
        return np.asarray(value).tolist()
    return UNKNOWN if isinstance(value, float) and isnan(value) else value


def read_state(name: str, entry: Any, names: list[str]) -> State:
    """A user's entry, checked by itself."""
    if not isinstance(name, str) or not name:
        raise InputError(f"a state's name must be text, not {name!r}")
    keys = [each.name for each in fields(State)]
    entry = vars(entry) if isinstance(entry, State) else entry
    if not isinstance(entry, Mapping):
        raise InputError(f"describe {name!r} with a dict such as {{'spread': 0.3, 'decay': 0.5}}")
    values = {}
    for key, value in entry.items():
        if key not in keys:
            raise InputError(f"{name!r} has the unknown key {key!r}: choose from {listed(keys)}")
        if value is not None:
            values[key] = _value(key, value, f"{key} of {name!r}", names)
    state = State(**values)
    if name in (state.becomes, *state.implies, *state.excludes, *state.spread_if, *state.decay_if):
        raise InputError(f"{name!r} names itself, where only another state makes sense")
    if state.decay is None and (state.becomes or state.decay_if):
        raise InputError(f"{name!r} needs a decay, for becomes or decay_if to have an effect")
    if state.spread is None and not (state.layer or state.by or state.spread_if):
        return state
    spread = nan if state.spread is None else state.spread
    return replace(state, layer=state.layer or name, by=state.by or name, spread=spread)


def _value(key: str, value: Any, what: str, names: list[str]) -> Any:
    if key in ("spread", "decay", "outside"):
        return nan if _is_unknown(value) else as_rate(what, value, allow_unknown=False)
    if key in ("layer", "by", "becomes") and not (isinstance(value, str) and value):
        raise InputError(f"{what} must be a name, not {value!r}")
    if key == "layer":
        return value
    others = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    for other in others:
        if not isinstance(other, str) or other not in names:
            raise InputError(f"{what} names the unknown state {other!r}: not in {listed(names)}")
    if key in ("by", "becomes"):
        return value
    if key in ("implies", "excludes"):
        return tuple(dict.fromkeys(others))
    factors = dict(value) if isinstance(value, Mapping) else dict.fromkeys(others, UNKNOWN)
    for other, factor in factors.items():
        if not (_is_unknown(factor) or (isinstance(factor, Real) and 0 <= float(factor) < inf)):
            raise InputError(f"{what} needs a factor of 0 or more for {other!r}, not {factor!r}")
    return MappingProxyType(
        {key: nan if _is_unknown(x) else float(x) for key, x in factors.items()}
    )


def _is_unknown(value: Any) -> bool:
    return value == UNKNOWN if isinstance(value, str) else isinstance(value, float) and isnan(value)
