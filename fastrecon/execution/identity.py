"""Fingerprints of data and code, so that blocks of different jobs are never mixed."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fastrecon
from fastrecon.channels import Observations
from fastrecon.options import Options
from fastrecon.quantities import CountObservations

# Nothing in these folders can change what a block computes.
_ASIDE = {"cli", "io", "plot", "report", "simulation"}


def digest(arrays: Iterable[NDArray[Any]]) -> str:
    """A fingerprint of the arrays' bytes, end to end."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(np.ascontiguousarray(array).data)
    return total.hexdigest()


def data_digest(observations: Observations | CountObservations) -> str:
    """A fingerprint of all that the estimators see of a series. Labels are no part of that."""
    series = observations.series
    stretches = series.stretches
    # A list of events may have too many steps for a bit each.
    times = [*vars(stretches).values()] if series.sparse_counts else [series.transitions]
    parts = [f"{series.steps} {len(series.nodes)} {digest(times)}"]
    for name, counts in sorted(series.sparse_counts.items()):
        parts += [name, str(series.recurring), digest(counts.planes())]
    for state, bits in sorted(series.bits.items()):
        parts += [state, digest([bits.active] + ([] if bits.missing is None else [bits.missing]))]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def job_identity(
    method: str, options: Options, observations: Observations | CountObservations | None
) -> dict[str, Any]:
    """What tells a checkpoint's job from others. Defaults are left out, as they once all were."""
    identity: dict[str, Any] = {
        "method": method,
        "directed": options.directed,
        "seed": options.seed,
    }
    if method == "bayes" and not options.adapt:
        identity["adapt"] = False
    if method == "bayes" and options.period:
        identity["period"] = options.period
    if method == "bayes" and options.covariates:
        arrays = options.covariates.arrays()
        identity["covariates"] = {name: digest(each)[:16] for name, each in arrays.items()}
    if method == "bayes" and options.max_lag:
        identity["max_lag"] = options.max_lag
    if isinstance(observations, Observations):
        model = observations.dynamics
        form = (
            [(name, data.table) for name, data in observations.layers.items()],
            [
                (
                    name,
                    state.by,
                    state.decay is None,
                    sorted(model.rivals[name] | model.implied[name]),
                )
                for name, state in model.states.items()
            ],
        )
        identity["dynamics"] = digest([np.frombuffer(repr(form).encode(), np.uint8)])[:16]
    if options.known:
        pairs = {name: marks.sorted_indices().tocoo() for name, marks in options.known.items()}
        identity["known"] = {
            name: digest([np.array([*marks.coords, marks.data], np.int64)])[:16]
            for name, marks in pairs.items()
        }
    return identity


@cache
def code_version() -> str:
    """The release and a fingerprint of its sources, which workers must share with the caller."""
    root, total = Path(fastrecon.__file__).parent, hashlib.sha256()
    for parts in sorted(path.relative_to(root).parts for path in root.rglob("[!.]*.py")):
        if parts[0] not in _ASIDE:
            total.update(root.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n"))
    return f"{fastrecon.__version__}+{total.hexdigest()[:12]}"
