"""The state in which each run begins."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError


@dataclass(frozen=True)
class Start:
    """Who begins in one state: the `fixed` nodes (bool[node]), or `drawn` random ones."""

    fixed: NDArray[np.bool_]
    drawn: int = 0

    def __bool__(self) -> bool:
        return bool(self.drawn or self.fixed.any())


def read_start(given: Any, nodes: Sequence[Hashable]) -> Start:
    """From a share of the nodes, a list of labels, or True or False for each node."""
    fixed = np.zeros(len(nodes), np.bool_)
    if isinstance(given, Real) and (given == 0 or not isinstance(given, Integral)):
        share = float(given)
        if not 0 <= share <= 1:
            raise InputError(f"an initial share of the nodes must lie in [0, 1], not {given}")
        return Start(fixed, max(round(share * len(nodes)), int(share > 0)))
    if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        raise InputError(
            "initial must be a share of the nodes such as 0.2, a list of node labels, "
            f"or True or False for each node, not {_brief(given)}"
        )
    items = list(given)
    if _is_mask(items, len(nodes)):
        if len(items) != len(nodes):
            raise InputError(f"initial has {len(items)} values, but there are {len(nodes)} nodes")
        return Start(np.array(items, np.bool_))
    positions = {label: position for position, label in enumerate(nodes)} if items else {}
    for label in items:
        if not isinstance(label, Hashable) or label not in positions:
            raise InputError(f"initial names the node {_brief(label)}, which is not in the network")
        if fixed[positions[label]]:
            raise InputError(f"initial names the node {_brief(label)} twice")
        fixed[positions[label]] = True
    return Start(fixed)


def _is_mask(items: list[Any], nodes: int) -> bool:
    """Booleans; or a 0 or 1 for each node, which repeat and so cannot be labels."""
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        return True
    binary = all(isinstance(item, Real) and item in (0, 1) for item in items)
    return binary and len(items) == nodes > len(set(items))


def _brief(value: Any) -> str:
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else f"{text[:57]}..."
