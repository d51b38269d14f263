"""The model of one counted quantity, from what `simulate` is given, checked.

Node i has in row t the mean count

    outside_ti · season_t + own_past_i · Σ_l own_lags_l · y_i,t−l + Σ_j w_ji · Σ_l lags_l · y_j,t−l
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, issparse

from fastrecon.errors import InputError
from fastrecon.simulation.inputs import Floats, by_step_and_node, lag_weights
from fastrecon.tables.counts import MAX_COUNT

LONGEST_DELAY = 10_000_000


@dataclass(frozen=True)
class Quantity:
    """strengths: w, as [source, target]. outside: [step or 1, node or 1]. season: [step or 1].

    lags, own_lags: shares from lag 1 on. size: infinite for Poisson counts.
    past: int32[row, node], whose last row, if it has any, is the first of every run.
    """

    strengths: csr_array
    own_past: Floats
    outside: Floats
    season: Floats
    lags: Floats
    own_lags: Floats
    size: float
    past: NDArray[np.int32]


def read_quantity(
    links: csr_array,
    steps: int,
    *,
    strengths: Any = None,
    own_past: Any = 0.0,
    outside: Any = 0.0,
    season: Floats | None = None,
    delay: Any = 1,
    own_delay: Any = None,
    size: Any = np.inf,
    initial: Any = None,
) -> Quantity:
    nodes = links.shape[0]
    if isinstance(size, bool) or not isinstance(size, Real) or not float(size) > 0:
        raise InputError(f"size must be a number above 0, not {size!r}")
    own = _amounts("own_past", own_past)
    if own.shape not in ((), (nodes,)):
        raise InputError(f"own_past has shape {own.shape}, but there are {nodes} nodes")
    lags = lag_weights(delay, LONGEST_DELAY)
    return Quantity(
        strengths=_on_links(strengths, links),
        own_past=np.full(nodes, own),
        outside=by_step_and_node(_amounts("outside", outside), steps, nodes),
        season=np.ones(1) if season is None else season,
        lags=lags,
        own_lags=lags if own_delay is None else lag_weights(own_delay, LONGEST_DELAY),
        size=float(size),
        past=_past(initial, nodes),
    )


def _amounts(name: str, given: Any) -> Floats:
    try:
        values = np.ma.filled(np.ma.array(given, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number, or an array of numbers: {error}") from None
    if not (is_sound := (values >= 0) & (values <= MAX_COUNT)).all():
        raise InputError(
            f"{name} must lie between 0 and {MAX_COUNT:,}, but has {values.flat[is_sound.argmin()]}"
        )
    return values


def _on_links(given: Any, links: csr_array) -> csr_array:
    if given is None and links.nnz:
        raise InputError("say how many events per event a link passes on, as in strengths=0.1")
    if issparse(given):
        values = csr_array(given)
        _amounts("strengths", values.data)
    else:
        values = _amounts("strengths", 0 if given is None else given)
    if values.shape not in ((), links.shape):
        raise InputError(f"strengths has shape {values.shape}, but the network {links.shape}")
    strengths = csr_array(links.astype(np.float64).multiply(values))
    strengths.eliminate_zeros()
    return strengths.sorted_indices()


def _past(given: Any, nodes: int) -> NDArray[np.int32]:
    if given is None:
        return np.zeros((0, nodes), np.int32)
    values = _amounts("initial", given)
    if values.ndim > 2 or values.shape[-1:] not in ((), (nodes,)) or (values % 1).any():
        raise InputError(
            f"initial must hold whole counts: one for each of the {nodes:,} nodes, or rows of them"
        )
    return (np.atleast_2d(values) + np.zeros(nodes)).astype(np.int32)
