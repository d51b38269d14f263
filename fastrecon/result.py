"""What a reconstruction returns."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, triu

from fastrecon.dynamics import Dynamics
from fastrecon.errors import InputError
from fastrecon.network import Multiplex, network_of
from fastrecon.rates import Coupling, Goodness, Rates
from fastrecon.tables.messages import counted

if TYPE_CHECKING:
    import networkx as nx

OK = "ok"
UNDERDETERMINED = "underdetermined"
UNDETERMINED = "undetermined"
STATUSES = (OK, UNDERDETERMINED, UNDETERMINED)
STATUS_WORDS = {UNDERDETERMINED: "too little data", UNDETERMINED: "no usable data"}
GRADES = GOOD, FAIR, POOR = "good", "fair", "poor"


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
        "own past", "senders", "same step", "persistence", "own lags", "hidden causes" and
        "all pairs".
    misfits: what the fitted model still gets wrong.
    family: the law of an outcome: "flip", "Poisson" or "negative binomial".
    size: that of the negative binomial, whose variance is mean + mean² / size.
    max_lag: the longest lag at which links were looked for, in steps.
    same_step: the share of the links' effect that shows within one step, and so has no direction.
    """

    held_out_gain: float | None = None
    held_out_error: float | None = None
    decoy_links: float | None = None
    period: int | None = None
    adaptations: tuple[str, ...] = ()
    misfits: tuple[Misfit, ...] = ()
    family: str = "flip"
    size: float | None = None
    max_lag: int | None = None
    same_step: float | None = None


@dataclass(frozen=True)
class Verdict:
    """grade: "good", "fair" or "poor". headline: that in a few words. reasons: sentences."""

    grade: str
    headline: str
    reasons: tuple[str, ...]

    def __str__(self) -> str:
        """The grade, and the reasons unless it is good."""
        reasons = () if self.grade == GOOD else self.reasons
        return "\n- ".join([f"verdict: {self.grade} ({self.headline.lower()})", *reasons])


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

    state: the state that spreads on it.
    given: whether the links were known, and only the rest was fitted.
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
    strengths, strength_errors: for each pair in `scores`, if it is a link: the chance per step,
        or the events per event, that it passes on; and the standard error of that.
    caused: for each node, the expected number of other nodes' flips or events that it caused.
    groups: the nodes that each hidden cause reaches.
    pair_effects: for each pair covariate, its effect on a link's log odds and the standard error.
    parameters: the fitted intensity as named arrays, for `Result.predict` and `Result.attribute`.
    fit: how well a network that was given explains the series.

    From `thresholds` on, they are None where the method does not give them.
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
    def verdict(self) -> Verdict:
        """How far to trust the layer: a `grade` ("good", "fair" or "poor") and its `reasons`."""
        from fastrecon.diagnostics.verdict import judge

        return judge(self)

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

    def _summary(self) -> str:
        links = counted(self.link_count, "given link" if self.given else "link")
        if self.expected_false is not None and not self.given:
            links += (
                f" (expect {self.expected_false:,.1f} false, {self.expected_missed:,.1f} missed)"
            )
        facts = [links, repr(self.diagnostics).strip("<>")]
        if self.checks is not None and self.checks.held_out_gain is not None:
            facts.append(f"held-out gain {self.checks.held_out_gain:.1%}")
        if self.given and self.fit is not None:
            facts.append(str(self.fit))
        return f"{self.name} layer: {'; '.join(facts)}"

    def __repr__(self) -> str:
        return f"<{self._summary()}; verdict: {self.verdict.grade}>"


def _is_positive_number(value: ArrayLike) -> bool:
    number = np.asarray(value)
    return number.ndim == 0 and number.dtype.kind in "iuf" and bool(number > 0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The recovered layers, and the rates per node (NaN where unknown).

    dynamics: the model that was given or learned.
    rate_errors: the standard error of each node's rates, by name, where the method gives it.
    overall: for each rate, its value for all nodes together, and the standard error of that.
    couplings: how one state changes another's rates.
    positions: float64[node, axis], if they were given; longitude and latitude if `geographic`.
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
        """The same result, with the links whose score is at least `value` in every layer."""
        layers = {name: layer.threshold(value) for name, layer in self.layers.items()}
        return replace(self, layers=layers)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result (.npz), or its links in the format that the extension names."""
        from fastrecon.io.results import write_result

        write_result(self, path)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"rate_errors": {}, "overall": {}} | state)  # Older pickles lack them.

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        title = f"Result: {self.method}, {len(self.nodes):,} nodes, {self.steps:,} steps, {kind}"
        lines = [title]
        for layer in self.layers.values():
            lines += [layer._summary(), *(f"  {line}" for line in str(layer.verdict).split("\n"))]
        return "\n  ".join([*lines, self._rates_line(), *map(str, self.couplings)])

    def _rates_line(self) -> str:
        if self.overall:
            pairs = self.overall.items()
            shown = [f"{name} {a:.3g} ± {b:.2g}" for name, (a, b) in pairs if not np.isnan(a)]
            return f"rates, with standard errors: {', '.join(shown) or 'unknown'}"
        known = {name: np.extract(~np.isnan(each), each) for name, each in vars(self.rates).items()}
        shown = [f"{name} {np.median(each):.3g}" for name, each in known.items() if len(each)]
        return f"median rates: {', '.join(shown) or 'unknown'}"
