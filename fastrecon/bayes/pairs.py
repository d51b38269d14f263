"""The candidate links of a layer, and what their two ends tell each other (belief propagation)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from fastrecon.arrays import Floats, Integers, Mask
from fastrecon.kernels.jit import frozen, kernel
from fastrecon.model.levels import Links
from fastrecon.model.neighbours import Neighbours

# Log odds below which a pair is dropped.
HOPELESS = -9.0
# A pair that one end alone puts above these log odds is kept. If it were dropped, that end's next
# screening would propose it again.
_ONE_SIDED = -4.0
_SOURCE_BITS = 32


def key_of(target: ArrayLike, source: ArrayLike) -> Integers:
    """Keys sort by target, and then by source."""
    return np.asarray(target, np.int64) << _SOURCE_BITS | np.asarray(source, np.int64)


def ends_of(keys: Integers) -> tuple[Integers, Integers]:
    """Targets and sources."""
    return keys >> _SOURCE_BITS, keys & (1 << _SOURCE_BITS) - 1


def distinct(keys: Integers) -> Integers:
    """Sorted, and each once. This is several times as fast as `np.unique`."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


def starts_of(keys: Integers, targets: Integers) -> Integers:
    """Where each target's pairs begin among `keys` that have no other target, and their end."""
    return np.append(np.searchsorted(keys, key_of(targets, 0)), len(keys))


def _linked(keys: Integers, weight: np.ndarray, targets: Integers) -> Integers:
    own = np.flatnonzero(weight > 0)
    return own[look_up(targets, ends_of(keys[own])[0])[1]]


def links_of(keys: Integers, weight: np.ndarray, targets: Integers) -> Links:
    """The pairs of those ascending targets that have a weight."""
    own = _linked(keys, weight, targets)
    return Links(starts_of(keys[own], targets), ends_of(keys[own])[1], weight[own].astype(np.int64))


def neighbours_of(
    keys: Integers, weight: np.ndarray, lag: np.ndarray, targets: Integers, unit: int
) -> Neighbours:
    """The same, as an intensity takes them."""
    own = _linked(keys, weight, targets)
    starts, source = starts_of(keys[own], targets), ends_of(keys[own])[1]
    return Neighbours(starts, source, weight[own] / unit, lag[own].astype(np.int64))


def every_pair(targets: Integers, nodes: int) -> Integers:
    """The keys of those targets with all other nodes."""
    sources, owners = np.arange(nodes), targets[:, np.newaxis]
    return key_of(owners, sources)[sources != owners]


def look_up(keys: Integers, wanted: Integers) -> tuple[Integers, Mask]:
    """Where each wanted key stands among the sorted `keys`, and whether it is there at all."""
    if not len(keys):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted), bool)
    position = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return position, keys[position] == wanted


@kernel(_nrt=False)
def _find_mirrors(keys: Integers, cursors: Integers, mirror: Integers) -> None:
    """cursors[(real, decoy), target]: where its sources of that kind begin.

    The targets come in order, so each node's own sources are asked for in order too.
    """
    nodes = cursors.shape[1]
    for pair in range(len(keys)):
        target, source = keys[pair] >> _SOURCE_BITS, keys[pair] & (1 << _SOURCE_BITS) - 1
        kind = 1 if source >= nodes else 0
        sender = source - kind * nodes
        reverse, at = sender << _SOURCE_BITS | target + kind * nodes, cursors[kind, sender]
        while at < len(keys) and keys[at] < reverse:
            at += 1
        cursors[kind, sender] = at
        if at < len(keys) and keys[at] == reverse:
            mirror[pair] = at


@dataclass(frozen=True)
class Pairs:
    """Ordered pairs, sorted by key. Sources from `nodes` on are decoys.

    message: log odds for the link from the target's side; 0 before the target has weighed it.
    weight: in the target's most probable set.
    lag: the link's own, where the model has such; 0 otherwise.
    mirror: where the reverse pair stands; −1 if it is not listed, or if links are directed.
    """

    nodes: int
    directed: bool
    keys: Integers
    message: Floats
    weight: NDArray[np.int8]
    lag: NDArray[np.int16]
    mirror: Integers

    @classmethod
    def of(
        cls,
        nodes: int,
        directed: bool,
        keys: Integers,
        message: ArrayLike = 0,
        weight: ArrayLike = 0,
        lag: ArrayLike = 0,
    ) -> Self:
        """From sorted keys."""
        message, weight = np.full(len(keys), message, float), np.full(len(keys), weight, np.int8)
        lag = np.full(len(keys), lag, np.int16)
        mirror = np.full(len(keys), -1)
        if not directed:
            firsts = key_of(np.arange(nodes), np.array([[0], [nodes]]))
            _find_mirrors(frozen(keys), np.searchsorted(keys, firsts), mirror)
        return cls(nodes, directed, keys, message, weight, lag, mirror)

    @cached_property
    def target(self) -> Integers:
        """Each pair's receiving node."""
        return self.keys >> _SOURCE_BITS

    @cached_property
    def source(self) -> Integers:
        """Each pair's sending node, or decoy."""
        return self.keys & (1 << _SOURCE_BITS) - 1

    @cached_property
    def is_decoy(self) -> Mask:
        """For each pair."""
        return self.source >= self.nodes

    @cached_property
    def sender(self) -> Integers:
        """Each pair's sending node, or the node that its decoy is a copy of."""
        return self.source - self.nodes * self.is_decoy if self.is_decoy.any() else self.source

    def _reversed(self, chosen: np.ndarray) -> Integers:
        return key_of(self.sender[chosen], self.target[chosen] + self.nodes * self.is_decoy[chosen])

    @cached_property
    def reply(self) -> Floats:
        """The message from the link's other end; 0 if there is none."""
        return np.append(self.message, 0.0)[self.mirror]

    def updated(
        self,
        renewed: Mask,
        keys: Integers,
        message: Floats,
        weight: np.ndarray,
        lag: ArrayLike = 0,
    ) -> "Pairs":
        """With fresh findings in place of the `renewed` pairs, all of which they include."""
        if len(keys) == np.count_nonzero(renewed):
            columns = {name: getattr(self, name).copy() for name in ("message", "weight", "lag")}
            for column, values in zip(columns.values(), (message, weight, lag), strict=True):
                column[renewed] = values
            return replace(self, **columns)
        return self._selected(~renewed)._joined(keys, message, weight, lag)

    def _joined(
        self, keys: Integers, message: ArrayLike = 0.0, weight: ArrayLike = 0, lag: ArrayLike = 0
    ) -> "Pairs":
        order = np.argsort(joined := np.append(self.keys, keys), kind="stable")
        columns = (
            np.append(mine, np.broadcast_to(theirs, len(keys)))[order]
            for mine, theirs in ((self.message, message), (self.weight, weight), (self.lag, lag))
        )
        return Pairs.of(self.nodes, self.directed, joined[order], *columns)

    def _selected(self, chosen: Mask) -> "Pairs":
        kept = np.flatnonzero(chosen)
        position = np.full(len(chosen) + 1, -1)
        position[kept] = np.arange(len(kept))
        columns = self.keys[kept], self.message[kept], self.weight[kept], self.lag[kept]
        return Pairs(self.nodes, self.directed, *columns, position[self.mirror[kept]])

    def pruned(self, prior: Floats, least: Floats | float = HOPELESS) -> "Pairs":
        """Without those below the `least` log odds, and with the rest both ways if undirected."""
        keep = prior + (self.message + self.reply) > least
        keep |= prior + np.maximum(self.message, self.reply) > np.maximum(_ONE_SIDED, prior)
        return self._selected(keep).with_reverses()

    def with_reverses(self) -> "Pairs":
        """With both directions of every pair, if undirected."""
        lone = np.flatnonzero(self.mirror < 0)
        if self.directed or not len(lone):
            return self
        return self._joined(np.sort(self._reversed(lone)))

    def among(self, keys: Integers) -> Mask:
        """For each pair, whether those sorted keys hold it, or the pair that it is a decoy of."""
        if not len(keys):
            return np.zeros(len(self.keys), bool)
        return look_up(keys, key_of(self.target, self.sender))[1]

    def including(self, keys: Integers) -> "Pairs":
        """With those sorted keys too, and their decoys for targets that have any."""
        target, source = ends_of(keys)
        decoys = key_of(target, source + self.nodes)[self.targets_of(self.is_decoy)[target]]
        keys = np.append(keys, decoys)
        return self._joined(keys[~look_up(self.keys, keys)[1]]).with_reverses()

    def incoming(self) -> csr_array:
        """[target, source]: the weights of the most probable links."""
        linked = np.flatnonzero(self.weight > 0)
        starts = np.searchsorted(self.keys[linked], key_of(np.arange(self.nodes + 1), 0))
        return csr_array((self.weight[linked], self.source[linked], starts), (self.nodes,) * 2)

    def changed_targets(self, earlier: "Pairs") -> Mask:
        """For each node, whether its most probable neighbours have changed."""
        now, then = (each.keys[each.weight > 0] for each in (self, earlier))
        differing = np.setxor1d(now, then, assume_unique=True)
        return np.bincount(ends_of(differing)[0], minlength=self.nodes) > 0

    def targets_of(self, chosen: Mask) -> Mask:
        """For each node, whether it is the target of a chosen pair."""
        return np.bincount(self.target[chosen], minlength=self.nodes) > 0
