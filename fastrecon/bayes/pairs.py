"""The candidate links of a layer, and what their two ends tell each other (belief propagation)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fastrecon.bayes.search.marginal import Floats
from fastrecon.bayes.search.neighbourhood import Integers

# Log odds below which a pair is dropped.
_HOPELESS = -11.0
# A pair that one end alone puts above this is kept, or that end would propose it again and again.
_TEMPTING = -4.0


def look_up(keys: Integers, wanted: Integers) -> tuple[Integers, NDArray[np.bool_]]:
    """Where each wanted key stands among the sorted `keys`, and whether it is there at all."""
    if not len(keys):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted), bool)
    position = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return position, keys[position] == wanted


@dataclass(frozen=True)
class Pairs:
    """Ordered pairs, sorted by key = target × nodes + source.

    message: log odds for the link from the target's side; 0 before the target has weighed it.
    weight: in the target's most probable set.
    """

    nodes: int
    directed: bool
    keys: Integers
    message: Floats
    weight: Integers

    @classmethod
    def unweighed(cls, nodes: int, directed: bool, keys: Integers) -> Self:
        """Pairs about which nothing is known yet."""
        return cls(nodes, directed, keys, np.zeros(len(keys)), np.zeros(len(keys), np.int64))

    @cached_property
    def target(self) -> Integers:
        """Each pair's receiving node."""
        return self.keys // self.nodes

    @cached_property
    def source(self) -> Integers:
        """Each pair's sending node."""
        return self.keys - self.target * self.nodes

    @cached_property
    def _mirror(self) -> tuple[Integers, NDArray[np.bool_]]:
        """Where each pair's reverse stands, and whether it is there at all."""
        # Sorted look-ups are far quicker than scattered ones, and NumPy sorts 16 bits by radix.
        narrow = self.source.astype(np.uint16) if self.nodes <= 1 << 16 else self.source
        order = np.argsort(narrow, kind="stable")
        position, present = np.empty_like(order), np.empty(len(order), bool)
        reverse = (self.source * self.nodes + self.target)[order]
        position[order], present[order] = look_up(self.keys, reverse)
        return position, present

    @cached_property
    def reply(self) -> Floats:
        """The message from the link's other end; 0 if there is none."""
        if self.directed:
            return np.zeros(len(self.keys))
        position, present = self._mirror
        return np.where(present, self.message[position], 0.0)

    def updated(self, fresh: "Pairs", *, blend: bool) -> "Pairs":
        """With the `fresh` pairs put in, their messages blended with the old ones if asked."""
        position, renewed = look_up(fresh.keys, self.keys)
        message = fresh.message
        if blend:
            weighed = renewed & (self.message != 0)
            message = message.copy()
            message[position[weighed]] += (self.message[weighed] - message[position[weighed]]) / 3
        keys = np.append(fresh.keys, self.keys[~renewed])
        order = np.argsort(keys, kind="stable")
        message = np.append(message, self.message[~renewed])[order]
        weight = np.append(fresh.weight, self.weight[~renewed])[order]
        return Pairs(self.nodes, self.directed, keys[order], message, weight)

    def pruned(self, prior: Floats, silence: Floats) -> "Pairs":
        """Without the hopeless pairs, and with both directions of the rest if undirected.

        silence: [pair], the log odds that it loses if its other end has not listed it.
        """
        lone = np.zeros(len(self.keys), bool) if self.directed else ~self._mirror[1]
        keep = prior + (self.message + self.reply) - lone * silence > _HOPELESS
        keep |= prior + np.maximum(self.message, self.reply) > np.maximum(_TEMPTING, prior)
        added = (self.source * self.nodes + self.target)[keep & lone]
        keys = np.append(self.keys[keep], added)
        order = np.argsort(keys, kind="stable")
        message = np.append(self.message[keep], np.zeros(len(added)))[order]
        weight = np.append(self.weight[keep], np.zeros_like(added))[order]
        return Pairs(self.nodes, self.directed, keys[order], message, weight)

    def changed_targets(self, earlier: "Pairs") -> NDArray[np.bool_]:
        """For each node, whether its most probable neighbours or their weights have changed."""
        changed = np.zeros(self.nodes, bool)
        for one, other in ((self, earlier), (earlier, self)):
            linked = np.flatnonzero(one.weight)
            position, listed = look_up(other.keys, one.keys[linked])
            listed[listed] = other.weight[position[listed]] == one.weight[linked[listed]]
            changed[one.target[linked[~listed]]] = True
        return changed

    def targets_of(self, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """For each node, whether it is the target of a chosen pair."""
        return np.bincount(self.target[chosen], minlength=self.nodes) > 0
