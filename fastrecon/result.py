"""What a reconstruction returns."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, triu

from fastrecon.errors import InputError
from fastrecon.rates import Rates

if TYPE_CHECKING:
    import networkx as nx

OK = "ok"
UNDERDETERMINED = "underdetermined"
UNDETERMINED = "undetermined"
STATUSES = (OK, UNDERDETERMINED, UNDETERMINED)
STATUS_WORDS = {UNDERDETERMINED: "too little data", UNDETERMINED: "no usable data"}


@dataclass(frozen=True)
class Misfit:
    """A way in which the data break the model that was fitted.

    kind: one word, for programs. cause, advice: a sentence each, for people.
    """

    kind: str
    cause: str
    advice: str


@dataclass(frozen=True, kw_only=True)
class Checks:
    """How a layer stood up to tests on its own data. None means not measured.

    held_out_gain: the share by which links found without some steps cut the log loss on those
        steps, against no links; held_out_error is its standard error.
    decoy_links: links won by sources that were moved in time, and so cannot be real.
    period: the cycle, given or found, that the drive and the decoys respect.
    adaptations: what was added to the paper's model, among "drive", "delay", "fading",
        "own past", "senders", "same step" and "persistence".
    misfits: what the fitted model still gets wrong.
    """

    held_out_gain: float | None = None
    held_out_error: float | None = None
    decoy_links: float | None = None
    period: int | None = None
    adaptations: tuple[str, ...] = ()
    misfits: tuple[Misfit, ...] = ()


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimator's answer for one layer. `Layer` explains the fields.

    `rates` holds float64[node] for each of the layer's channels, NaN where unknown.
    """

    scores: csr_array
    adjacency: csr_array
    status: NDArray[np.str_]
    rates: Mapping[str, NDArray[np.float64]]
    thresholds: NDArray[np.float64] | None = None
    noise: float | None = None
    spontaneous: float | None = None
    expected_false: float | None = None
    expected_missed: float | None = None
    drive: NDArray[np.float64] | None = None
    delays: NDArray[np.float64] | None = None
    checks: Checks | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """How much the data say about each node's incoming links.

    exposures: transitions in which the node could have flipped.
    flips: those in which it did.
    status: "ok"; "underdetermined", where links may well be missing or wrong for lack of data;
        or "undetermined", where the data say nothing. Unknown is not the same as no links.
    """

    exposures: NDArray[np.int64]
    flips: NDArray[np.int64]
    status: NDArray[np.str_]

    def __repr__(self) -> str:
        counts = {status: np.count_nonzero(self.status == status) for status in STATUSES}
        shown = ", ".join(f"{count:,} {status}" for status, count in counts.items() if count)
        return f"<nodes: {shown}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Layer:
    """One recovered network. Matrices are [source, target].

    scores: the link's probability ("bayes"), or the paper's −η ("meanfield"). Absent means 0.
    adjacency: the decided links.
    thresholds: for each target, the score that parts its links from the rest.
    noise: the share of recorded states that seem to be wrong.
    spontaneous: the chance per step of a flip that no neighbour caused.
    expected_false, expected_missed: how many decided links are wrong, and how many true ones
        are not among them, in expectation.
    drive: for each row of the series, a typical node's chance to flip next from outside.
    delays: the share of a link's effect that acts at each lag. Lag 1 is the paper's, from one
        step to the next, and lag 0 is within a step.
    checks: the tests of fit.

    From `thresholds` on, they are None where the method does not give them.
    """

    name: str
    nodes: tuple[Hashable, ...]
    method: str
    directed: bool
    scores: csr_array
    adjacency: csr_array
    diagnostics: Diagnostics
    thresholds: NDArray[np.float64] | None = None
    noise: float | None = None
    spontaneous: float | None = None
    expected_false: float | None = None
    expected_missed: float | None = None
    drive: NDArray[np.float64] | None = None
    delays: NDArray[np.float64] | None = None
    checks: Checks | None = None

    @property
    def link_count(self) -> int:
        """Decided links; an undirected one counts once."""
        return int(self.adjacency.count_nonzero()) // (1 if self.directed else 2)

    def link_scores(self) -> csr_array:
        """One score per link: `scores`, or the mean of its two directions if undirected."""
        return self.scores if self.directed else csr_array((self.scores + self.scores.T) / 2)

    def threshold(self, value: float) -> Layer:
        """The same layer, with the links whose score is at least `value`."""
        if not _is_positive_number(value):
            raise InputError(f"a threshold must be a number above 0, not {value!r}")
        scores = self.link_scores()
        adjacency = csr_array(scores >= value)
        false = missed = None
        if self.expected_false is not None and self.expected_missed is not None:
            expected_links = self.link_count - self.expected_false + self.expected_missed
            kept = scores.data[scores.data >= value]
            ends = 1 if self.directed else 2
            false = float((1 - kept).sum()) / ends
            missed = max(0.0, expected_links - float(kept.sum()) / ends)
        return replace(
            self,
            adjacency=adjacency,
            thresholds=np.full(len(self.nodes), float(value)),
            expected_false=false,
            expected_missed=missed,
        )

    def links(self) -> Iterator[tuple[Hashable, Hashable, float]]:
        """(source, target, score) for each decided link, once, in node order."""
        chosen = self.adjacency if self.directed else csr_array(triu(self.adjacency))
        sources, targets = chosen.sorted_indices().nonzero()
        scores = self.link_scores()[sources, targets].tolist() if len(sources) else []
        for source, target, score in zip(sources.tolist(), targets.tolist(), scores, strict=True):
            yield self.nodes[source], self.nodes[target], score

    def to_networkx(self) -> nx.Graph:
        """The decided links, each with its `score`, among all nodes, each with its `status`."""
        import networkx as nx

        graph = nx.DiGraph(name=self.name) if self.directed else nx.Graph(name=self.name)
        statuses = zip(self.nodes, self.diagnostics.status.tolist(), strict=True)
        graph.add_nodes_from((node, {"status": status}) for node, status in statuses)
        graph.add_weighted_edges_from(self.links(), weight="score")
        return graph

    def __repr__(self) -> str:
        expected = ""
        if self.expected_false is not None:
            expected = (
                f" (expect {self.expected_false:,.1f} false, {self.expected_missed:,.1f} missed)"
            )
        health = repr(self.diagnostics).strip("<>")
        return f"<{self.name} layer: {self.link_count:,} links{expected}; {health}>"


def _is_positive_number(value: ArrayLike) -> bool:
    number = np.asarray(value)
    return number.ndim == 0 and number.dtype.kind in "iuf" and bool(number > 0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The recovered layers, and the rates per node (NaN where unknown)."""

    layers: Mapping[str, Layer]
    rates: Rates
    nodes: tuple[Hashable, ...]
    method: str
    directed: bool
    seed: int
    steps: int

    @property
    def virtual(self) -> Layer | None:
        """Who informs whom; None if awareness was not recorded."""
        return self.layers.get("virtual")

    @property
    def physical(self) -> Layer | None:
        """Who infects whom; None if infection was not recorded."""
        return self.layers.get("physical")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result (.npz), or its links in the format that the extension names."""
        from fastrecon.io.results import write_result

        write_result(self, path)

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        title = f"Result: {self.method}, {len(self.nodes):,} nodes, {self.steps:,} steps, {kind}"
        return "\n  ".join([title, *map(repr, self.layers.values()), repr(self.rates)])
