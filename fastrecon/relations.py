"""What a series shows of how its states imply and exclude each other."""

from contextlib import suppress
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.dynamics import MOST_STATES, PAPER, Dynamics
from fastrecon.errors import InputError
from fastrecon.kernels.bits import Bits, count_bits, next_step, pack
from fastrecon.series import Series
from fastrecon.states import UNKNOWN

# Relations hold for all nodes alike, so a sample of this many words of each state shows them.
_SAMPLE_WORDS = 1 << 17
# A relation is adopted if independent states would break it this often, and the data hardly do.
_FEWEST_EXPECTED, _BROKEN_SHARE = 50, 0.02


def sampled_nodes(series: Series) -> slice:
    """Evenly spaced nodes: all of them, unless the series is large."""
    return slice(None, None, -(-len(series.nodes) * len(series.transitions) // _SAMPLE_WORDS))


def _planes(series: Series, state: str, rows: slice) -> tuple[Bits, Bits]:
    """The cells in which some nodes were seen to be out of a state, and in it."""
    bits, seen = series.bits[state], pack(np.ones(series.steps, np.bool_))
    if bits.missing is not None:
        seen = seen & ~bits.missing[rows]
    return seen & ~bits.active[rows], seen & bits.active[rows]


def _together(series: Series, first: str, second: str) -> NDArray[np.int64]:
    """int64[node, first (off, on), second (off, on)]: counts of cells, for the sampled nodes."""
    rows, columns = (_planes(series, state, sampled_nodes(series)) for state in (first, second))
    counts = np.array([[count_bits(row & column) for column in columns] for row in rows])
    return np.moveaxis(counts, -1, 0)


def _by_chance(counts: NDArray[np.int64]) -> NDArray[np.float64]:
    """float64[2, 2]: the counts' sum, if the two states were independent within each node."""
    cells = np.maximum(counts.sum(axis=(1, 2), keepdims=True), 1)
    return (counts.sum(axis=2, keepdims=True) / cells * counts.sum(axis=1, keepdims=True)).sum(0)


def _exits(series: Series, state: str, rows: slice) -> Bits:
    """The transitions in which some nodes left a state."""
    off, on = _planes(series, state, rows)
    return on & next_step(off) & series.transitions


def _is_ever_left(series: Series, state: str) -> bool:
    parts = sampled_nodes(series).step
    return any(_exits(series, state, slice(part, None, parts)).any() for part in range(parts))


def _becomes(series: Series, state: str, successor: str) -> bool:
    """Whether the nodes that left one state went on to the other."""
    rows = sampled_nodes(series)
    exits = _exits(series, state, rows)
    others, followers = (
        count_bits(exits & next_step(plane)).sum() for plane in _planes(series, successor, rows)
    )
    return bool(followers >= _FEWEST_EXPECTED and others <= _BROKEN_SHARE * followers)


def _shown(series: Series, state: str, other: str) -> dict[str, Any]:
    """The relation that two states plainly keep, as part of the first one's entry."""
    counts = _together(series, state, other)
    expected = _by_chance(counts)
    never = (expected >= _FEWEST_EXPECTED) & (counts.sum(axis=0) <= _BROKEN_SHARE * expected)
    if never[1, 1]:
        return {"becomes": other} if _becomes(series, state, other) else {"excludes": [other]}
    return {"implies": [other]} if never[1, 0] and not never[0, 1] else {}


def default_dynamics(series: Series) -> Dynamics:
    """The model for a series that comes with none. What must be learned is left unknown.

    "aware" and "infected" alone follow the paper, and "recovered" beside "infected" is immunity.
    Any other state spreads on a layer of its own, and may change the rates of all the rest.
    """
    names = list(series.bits)
    if frozenset(names) in PAPER:
        return PAPER[frozenset(names)]
    if len(names) > MOST_STATES:
        raise InputError(f"the series has {len(names)} states, but the limit is {MOST_STATES}")
    entries: dict[str, dict[str, Any]] = {
        name: {"layer": name, "decay": UNKNOWN if _is_ever_left(series, name) else None}
        for name in names
    }
    if {"infected", "recovered"} <= set(names):
        entries["infected"] |= {"decay": UNKNOWN, "becomes": "recovered"}
        entries["recovered"]["layer"] = None
        if set(names) <= {"aware", "infected", "recovered"}:
            for layer, name in Dynamics.uau_sis().layers.items():
                entries.get(name, {})["layer"] = layer
    dynamics = Dynamics(entries)
    for name, other in permutations(names, 2):
        for key, value in _shown(series, name, other).items():
            known = entries[name].get(key)
            entry = entries[name] | {key: known + value if isinstance(known, list) else value}
            with suppress(InputError):  # Of two relations that clash, the first one stands.
                dynamics = Dynamics(entries | {name: entry})
                entries[name] = entry
    for name, state in dynamics.states.items():
        free = [other for other in names if other != name and other not in dynamics.rivals[name]]
        if state.layer:
            entries[name]["spread_if"] = [x for x in free if x not in dynamics.implying(name)]
        if state.decay is not None:
            related = {*dynamics.implied[name], *dynamics.implying(name)}
            entries[name]["decay_if"] = [x for x in free if x not in related]
    return Dynamics(entries)


def check_against(series: Series, dynamics: Dynamics) -> None:
    """Refuse a description that the series contradicts by more than noise could."""
    recorded = ", ".join(map(repr, series.bits))
    for name in dynamics.states:
        if name not in series.bits:
            raise InputError(f"the dynamics have the state {name!r}, but the series has {recorded}")
    for name in series.bits:
        if name not in dynamics.states:
            raise InputError(f"the series has the state {name!r}, which the dynamics lack")
    if not dynamics.layers:
        raise InputError("no state of the dynamics spreads, so there is no network to find")
    for name in reversed(dynamics.order):
        ruled_out = [(other, 1) for other in sorted(dynamics.rivals[name])]
        for other, value in ruled_out + [(other, 0) for other in sorted(dynamics.implied[name])]:
            counts = _together(series, name, other).sum(axis=0)
            broken, cells = counts[1, value], counts[1].sum()
            # Noise can make most cells of a rare state wrong, but leaves fewer of them than chance.
            likely = _by_chance(counts[np.newaxis])[1, value]
            if 2 * broken > cells and broken > likely - 2 * np.sqrt(likely):
                raise InputError(
                    f"{broken / cells:.0%} of the cells that are {name!r} are "
                    f"{'also' if value else 'not'} {other!r}, which the dynamics rule out"
                )
