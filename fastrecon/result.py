"""What a reconstruction returns."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import isnan
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, triu

from fastrecon.checks import FLIP, Checks, Misfit, Verdict
from fastrecon.dynamics import Dynamics
from fastrecon.errors import InputError
from fastrecon.network import Multiplex, network_of
from fastrecon.rates import Coupling, Goodness, Rates
from fastrecon.summary import layer_figures, result_summary

if TYPE_CHECKING:
    import networkx as nx

    from fastrecon.series import Series

# Pickles of earlier releases look for the checks, the misfits and the verdict here.
__all__ = ["Checks", "Diagnostics", "Estimate", "Layer", "Misfit", "Result", "Verdict"]

OK = "ok"
UNDERDETERMINED = "underdetermined"
UNDETERMINED = "undetermined"
STATUSES = (OK, UNDERDETERMINED, UNDETERMINED)
STATUS_WORDS = {UNDERDETERMINED: "too little data", UNDETERMINED: "no usable data"}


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
    strengths: csr_array | None = None
    strength_errors: csr_array | None = None
    caused: NDArray[np.float64] | None = None
    groups: tuple[tuple[Hashable, ...], ...] = ()
    pair_effects: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    parameters: Mapping[str, NDArray[Any]] | None = None
    fit: Goodness | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """How much the data say about each node's incoming links.

    Attributes
    ----------
    exposures, flips : int64[node]
        The transitions in which the node could have flipped, and those in which it did.
    status : str[node]
        "ok"; "underdetermined", where links may well be missing or wrong for lack of data; or
        "undetermined", where the data say nothing. Unknown is not the same as no links.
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

    From `thresholds` on, an attribute is None or empty where the method does not give it.

    Attributes
    ----------
    state : str
        The state, or the quantity, that spreads on it.
    given : bool
        Whether the links were known, and only the rest was fitted.
    scores, adjacency : csr_array
        Each pair's probability ("bayes") or the paper's −η ("meanfield"); and the decided links.
    thresholds : float64[node]
        For each target, the score that parts its links from the rest.
    noise : float
        The share of recorded states that seem to be wrong.
    spontaneous : float
        The chance per step of a flip that no neighbour caused.
    expected_false, expected_missed : float
        How many decided links are wrong, and how many true ones are not among them.
    drive : float64[row]
        A typical node's chance to flip next from outside; for counts, its mean count from there.
    delays : float64[lag]
        The share of a link's effect at each lag. Lag 0 is within a step, and lag 1 the paper's.
    checks : Checks
        The tests of fit.
    strengths, strength_errors : csr_array
        For each pair in `scores`, if it is a link: the chance per step, or the events per event,
        that it passes on; and the standard error of that.
    caused : float64[node]
        The expected number of other nodes' flips or events that the node caused.
    groups : tuple of tuples
        The labels of the nodes that each hidden cause reaches.
    pair_effects : mapping
        For each pair covariate, its effect on a link's log odds and the standard error.
    parameters : mapping
        The fitted intensity as named arrays, for `Result.predict` and `Result.attribute`.
    fit : Goodness
        How well a network that was given explains the series.
    """

    name: str
    nodes: tuple[Hashable, ...]
    method: str
    directed: bool
    scores: csr_array
    adjacency: csr_array
    diagnostics: Diagnostics
    state: str | None = None
    given: bool = False
    thresholds: NDArray[np.float64] | None = None
    noise: float | None = None
    spontaneous: float | None = None
    expected_false: float | None = None
    expected_missed: float | None = None
    drive: NDArray[np.float64] | None = None
    delays: NDArray[np.float64] | None = None
    checks: Checks | None = None
    strengths: csr_array | None = None
    strength_errors: csr_array | None = None
    caused: NDArray[np.float64] | None = None
    groups: tuple[tuple[Hashable, ...], ...] = ()
    pair_effects: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    parameters: Mapping[str, NDArray[Any]] | None = None
    fit: Goodness | None = None

    @property
    def link_count(self) -> int:
        """Decided links; an undirected one counts once."""
        return int(self.adjacency.count_nonzero()) // (1 if self.directed else 2)

    @property
    def of_counts(self) -> bool:
        """Whether it was found from counts or recurring events, and not from states."""
        return self.checks is not None and self.checks.family != FLIP

    @property
    def verdict(self) -> Verdict:
        """How far to trust it: are the links real (`found`), and are they all (`complete`)?"""
        from fastrecon.diagnostics.verdict import judge

        return judge(self)

    def link_scores(self) -> csr_array:
        """One score per link: `scores`, or the mean of its two directions if undirected."""
        return self.scores if self.directed else csr_array((self.scores + self.scores.T) / 2)

    def threshold(self, value: float) -> Layer:
        """Decide the links anew.

        Parameters
        ----------
        value : float
            The least score of a link, above 0.

        Returns
        -------
        Layer
            The same layer with those links, and with the errors to expect of them.
        """
        if not _is_positive_number(value):
            raise InputError(f"a threshold must be a number above 0, not {value!r}")
        scores = self.link_scores()
        adjacency = csr_array(scores >= value)
        false = missed = None
        if self.expected_false is not None and self.expected_missed is not None:
            expected_links = self.link_count - self.expected_false + self.expected_missed
            kept = scores.data[scores.data >= value]
            ends = 1 if self.directed else 2
            # False links that the checks found, and the scores do not own to, keep their share.
            doubted = self.link_count - float(scores.multiply(self.adjacency).sum()) / ends
            unowned = max(0.0, self.expected_false - doubted) / max(1, self.link_count)
            false = float(np.minimum(1 - kept + unowned, 1).sum()) / ends
            missed = max(0.0, expected_links - (len(kept) / ends - false))
        return replace(
            self,
            adjacency=adjacency,
            thresholds=np.full(len(self.nodes), float(value)),
            expected_false=false,
            expected_missed=missed,
        )

    def links(self) -> Iterator[tuple[Hashable, Hashable, float]]:
        """(source, target, score) for each decided link, once, in node order."""
        sources, targets, figures = link_table(self)
        scores = figures["score"].tolist()
        for source, target, score in zip(sources.tolist(), targets.tolist(), scores, strict=True):
            yield self.nodes[source], self.nodes[target], score

    def to_networkx(self) -> nx.Graph:
        """The decided links, among all nodes.

        Returns
        -------
        networkx.Graph or networkx.DiGraph
            A link has its `score`, and where they are known its `strength` and `strength_error`.
            A node has its `status`, and where it is known the number that it `caused`.
        """
        import networkx as nx

        graph = nx.DiGraph(name=self.name) if self.directed else nx.Graph(name=self.name)
        statuses = zip(self.nodes, self.diagnostics.status.tolist(), strict=True)
        graph.add_nodes_from((node, {"status": status}) for node, status in statuses)
        if self.caused is not None:
            caused = dict(zip(self.nodes, self.caused.tolist(), strict=True))
            nx.set_node_attributes(graph, caused, "caused")
        sources, targets, figures = link_table(self)
        columns = (column.tolist() for column in (sources, targets, *figures.values()))
        for source, target, *values in zip(*columns, strict=True):
            known = {name: x for name, x in zip(figures, values, strict=True) if not isnan(x)}
            graph.add_edge(self.nodes[source], self.nodes[target], **known)
        return graph

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"pair_effects": {}} | state)  # Older pickles lack it.

    def __repr__(self) -> str:
        return f"<{layer_figures(self)}; verdict: {self.verdict.grade}>"


def link_table(layer: Layer) -> tuple[NDArray[Any], NDArray[Any], dict[str, NDArray[np.float64]]]:
    """The sources and targets of the decided links, each once, and their figures by name.

    An undirected link has the mean of its two strengths, and the mean of their errors, which is
    enough however the two estimates are correlated. What is not known is NaN.
    """
    chosen = layer.adjacency if layer.directed else csr_array(triu(layer.adjacency))
    sources, targets = chosen.sorted_indices().nonzero()

    def both_ways(matrix: csr_array | None) -> NDArray[np.float64]:
        if matrix is None or not len(sources):
            return np.zeros((2, len(sources)))
        there = matrix[sources, targets]
        return np.array([there, there if layer.directed else matrix[targets, sources]], np.float64)

    strengths, errors = both_ways(layer.strengths), both_ways(layer.strength_errors)
    figures = {"score": both_ways(layer.scores).mean(axis=0)}
    for name, values in (("strength", strengths), ("strength_error", errors)):
        is_known = (strengths > 0) & (values > 0) & np.isfinite(values)
        with np.errstate(invalid="ignore"):
            figures[name] = values.sum(axis=0, where=is_known) / is_known.sum(axis=0)
    return sources, targets, figures


def _is_positive_number(value: ArrayLike) -> bool:
    number = np.asarray(value)
    return number.ndim == 0 and number.dtype.kind in "iuf" and bool(number > 0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The recovered layers, and the model that was fitted with them.

    Attributes
    ----------
    layers : mapping of Layer
        By name.
    rates : Rates
        One value for each node; NaN where unknown, as all are for counts.
    dynamics : Dynamics or None
        The model that was given or learned. Counts have none.
    rate_errors, overall : mapping
        By rate, where the method gives them: each node's standard error; and the value for all
        nodes together, with its own.
    couplings : tuple of Coupling
        How one state changes another's rates.
    positions : float64[node, axis] or None
        If they were given. They are longitude and latitude if `geographic`.
    """

    layers: Mapping[str, Layer]
    rates: Rates
    nodes: tuple[Hashable, ...]
    method: str
    directed: bool
    seed: int
    steps: int
    dynamics: Dynamics | None = None
    rate_errors: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    overall: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    couplings: tuple[Coupling, ...] = ()
    positions: NDArray[np.float64] | None = None
    geographic: bool = False

    @property
    def virtual(self) -> Layer | None:
        """Who informs whom; None if awareness was not recorded."""
        return self.layers.get("virtual")

    @property
    def physical(self) -> Layer | None:
        """Who infects whom; None if infection was not recorded."""
        return self.layers.get("physical")

    @property
    def network(self) -> Multiplex:
        """The decided links. `simulate` takes them with `rates`, as they are."""
        links = {name: layer.adjacency for name, layer in self.layers.items()}
        return network_of(links, self.nodes, self.directed)

    def threshold(self, value: float) -> Result:
        """Decide the links of every layer anew.

        Parameters
        ----------
        value : float
            The least score of a link, above 0.

        Returns
        -------
        Result
        """
        layers = {name: layer.threshold(value) for name, layer in self.layers.items()}
        return replace(self, layers=layers)

    def predict(self, series: Series) -> dict[str, NDArray[np.float64]]:
        """Each row's expected value, from earlier rows alone.

        Parameters
        ----------
        series : Series
            Of the same nodes, in any order, and with the same step. It may go beyond the span that
            was fitted; a period is lined up by its times. To forecast, add an unobserved row.

        Returns
        -------
        dict of float64[time, node]
            For each state, the chance of being in it; or for each quantity, the mean count. The
            first row of a run, and one after a gap in time, are NaN.
        """
        from fastrecon.answers.prediction import predict

        return predict(self, series)

    def attribute(self, series: Series) -> dict[str, NDArray[Any]]:
        """Who infected whom: the chance of each cause of each flip or event.

        It allows for the lags, and for doubt about the links.

        Parameters
        ----------
        series : Series
            As for `predict`.

        Returns
        -------
        dict of arrays
            The columns `layer`, `run`, `time`, `source`, `target` and `probability`, fit for a
            data frame. The source is None for the outside, and the target itself for its own past.
            A target's probabilities at one time sum to 1; for counts they are shares of the cell.
        """
        from fastrecon.answers.attribution import attribute

        return attribute(self, series)

    def save(self, path: str | os.PathLike[str], *, strengths: bool = False) -> None:
        """Write the whole result, or its links.

        Parameters
        ----------
        path : path
            A .npz file holds it all. .csv, .tsv, .edges, .mpx and .graphml hold the links.
        strengths : bool
            Add the columns `strength` and `strength_error` to .csv and .tsv. GraphML and .npz
            always have them.
        """
        from fastrecon.io.results import write_result

        write_result(self, path, strengths=strengths)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"rate_errors": {}, "overall": {}} | state)  # Older pickles lack them.

    def __repr__(self) -> str:
        return result_summary(self)
