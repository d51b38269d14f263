"""Recover the networks behind recorded states, counts and events, and simulate them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from fastrecon.dynamics import Dynamics
    from fastrecon.errors import DataWarning, InputError
    from fastrecon.generators import random_duplex, random_multiplex
    from fastrecon.io.networks import read_duplex, read_multiplex
    from fastrecon.io.results import read_result
    from fastrecon.io.series import read_series
    from fastrecon.io.series.events import read_events
    from fastrecon.metrics import evaluate
    from fastrecon.network import Duplex, Multiplex
    from fastrecon.precompile import warmup
    from fastrecon.rates import Rates
    from fastrecon.reconstruction import reconstruct
    from fastrecon.result import Result
    from fastrecon.series import Series
    from fastrecon.simulation import simulate

__all__ = [
    "DataWarning",
    "Duplex",
    "Dynamics",
    "InputError",
    "Multiplex",
    "Rates",
    "Result",
    "Series",
    "evaluate",
    "random_duplex",
    "random_multiplex",
    "read_duplex",
    "read_events",
    "read_multiplex",
    "read_result",
    "read_series",
    "reconstruct",
    "simulate",
    "warmup",
]

# Names load on first use, so that importing the package costs neither Numba nor SciPy.
_HOMES = {
    "DataWarning": "errors",
    "Duplex": "network",
    "Dynamics": "dynamics",
    "InputError": "errors",
    "Multiplex": "network",
    "Rates": "rates",
    "Result": "result",
    "Series": "series",
    "evaluate": "metrics",
    "random_duplex": "generators",
    "random_multiplex": "generators",
    "read_duplex": "io.networks",
    "read_events": "io.series.events",
    "read_multiplex": "io.networks",
    "read_result": "io.results",
    "read_series": "io.series",
    "reconstruct": "reconstruction",
    "simulate": "simulation",
    "warmup": "precompile",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("fastrecon.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'fastrecon' has no attribute {name!r}")
    return getattr(import_module(f"fastrecon.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "plot"]
