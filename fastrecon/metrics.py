"""Scoring a reconstruction against the true network."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from fastrecon.errors import DataWarning, InputError
from fastrecon.network import LAYER_NAMES, Multiplex, network_of, with_nodes
from fastrecon.result import Layer, Result

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """Six measures in [0, 1]. One that is undefined, as recall is with no true link, is NaN.

    auroc, aupr: areas under the ROC and precision-recall curves of the scores. Tied scores are
        taken together, and aupr is the average precision, without interpolation.
    success_rate: the geometric mean of the shares of links and of non-links decided correctly.
    precision, recall, f1: of the decided links. Missing every link has a precision of 0.
    """

    auroc: float
    aupr: float
    success_rate: float
    precision: float
    recall: float
    f1: float

    def as_dict(self) -> dict[str, Any]:
        """The measures by name."""
        return {field.name: getattr(self, field.name) for field in fields(Accuracy)}

    def __repr__(self) -> str:
        shown = (f"{name}={value:.4f}" for name, value in Accuracy.as_dict(self).items())
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, kw_only=True, repr=False)
class Metrics(Accuracy):
    """Accuracy pooled over all pairs. An undirected pair has the sum of its two scores.

    by_node: each measure taken on one target's incoming links, then averaged over the targets
        for which it is defined.
    """

    by_node: Accuracy

    def as_dict(self) -> dict[str, Any]:
        """The pooled measures by name, and the averaged ones under "by_node"."""
        return {**super().as_dict(), "by_node": self.by_node.as_dict()}


def evaluate(result: Result, truth: Multiplex) -> dict[str, Metrics]:
    """The accuracy of each layer that the result and the truth share. Nodes match by label."""
    if not isinstance(result, Result) or not isinstance(truth, Multiplex):
        given = f"{type(result).__name__} and {type(truth).__name__}"
        raise InputError(f"evaluate takes a Result and a Duplex or Multiplex, not {given}")
    truth = matched_truth(result, truth)
    shared = [layer for name, layer in result.layers.items() if name in truth.layers]
    if not shared:
        raise InputError(
            f"no layer to compare: the result has {' and '.join(result.layers)}, "
            f"and the network has {' and '.join(truth.layers)}"
        )
    return {layer.name: _layer_metrics(layer, aligned_truth(layer, truth)) for layer in shared}


def matched_truth(result: Result, truth: Multiplex) -> Multiplex:
    """The truth, with what its file left open taken from the result, which a warning tells."""
    if not any(truth._unstated):
        return truth
    layers = truth.layers
    if truth._unstated.layer_name:
        (name,) = result.layers if len(result.layers) == 1 else layers
        if len(result.layers) > 1 and name in LAYER_NAMES:
            message = (
                f"the network's one layer is taken to be the {name} one; "
                "say which it is with virtual=1 or physical=1 (--virtual 1, --physical 1)"
            )
            warnings.warn(message, DataWarning, stacklevel=3)
        layers = dict(zip([name], layers.values(), strict=True))
    unstated = truth._unstated._replace(layer_name=False)
    return with_nodes(network_of(layers, truth.nodes, truth.directed, unstated), result.nodes)


def aligned_truth(layer: Layer, truth: Multiplex) -> csr_array:
    """The layer's true links in its own node order, both ways if the layer is undirected."""
    if layer.name not in truth.layers:
        raise InputError(f"the network has no {layer.name} layer")
    truth = with_nodes(truth, layer.nodes)
    order = _positions(layer.nodes, truth.nodes)
    links = csr_array(truth.layers[layer.name][order][:, order] != 0)
    return links if layer.directed else csr_array(links + links.T)


def roc_curve(layer: Layer, truth_matrix: csr_array) -> tuple[Floats, Floats]:
    """(false positive rate, true positive rate) of the pooled scores, from (0, 0) to (1, 1)."""
    ranks = _pooled_ranking(layer, truth_matrix)
    false, true = np.append(0, ranks.false_so_far), np.append(0, ranks.true_so_far)
    return _share(false, false[-1]), _share(true, true[-1])


def precision_recall_curve(layer: Layer, truth_matrix: csr_array) -> tuple[Floats, Floats]:
    """(recall, precision) of the pooled scores, from recall 0 upward.

    Each precision holds from the previous recall to its own: draw with drawstyle="steps-pre".
    """
    ranks = _pooled_ranking(layer, truth_matrix)
    true = np.append(0, ranks.true_so_far)
    precision = ranks.precision()
    return _share(true, true[-1]), np.append(precision[:1] if len(precision) else 1.0, precision)


def _positions(wanted: Sequence[Hashable], known: Sequence[Hashable]) -> Integers:
    """Where each wanted label stands among the known ones."""
    if set(wanted) != set(known):
        # A text file turns the label 7 into "7".
        texts = [str(label) for label in wanted], [str(label) for label in known]
        if set(texts[0]) != set(texts[1]) or not len(wanted) == len(known) == len(set(texts[1])):
            raise InputError(
                f"the result's {len(wanted):,} nodes are not the network's {len(known):,}"
                f"{_strays('result', wanted, known)}{_strays('network', known, wanted)}"
            )
        wanted, known = texts
    position = {label: index for index, label in enumerate(known)}
    return np.array([position[label] for label in wanted], dtype=np.int64)


def _strays(owner: str, labels: Sequence[Hashable], others: Sequence[Hashable]) -> str:
    shared = set(map(str, others))
    strays = [label for label in labels if str(label) not in shared]
    more = f" and {len(strays) - 3:,} more" if len(strays) > 3 else ""
    return f"; only the {owner} has {', '.join(map(repr, strays[:3]))}{more}" if strays else ""


class _Ranking(NamedTuple):
    """One entry for each distinct score in each group, by group and then from the best down."""

    group: Integers
    true: Integers
    false: Integers
    true_so_far: Integers
    false_so_far: Integers

    def precision(self) -> Floats:
        return self.true_so_far / (self.true_so_far + self.false_so_far)


class _Pairs(NamedTuple):
    """The node pairs to be judged: all in one group, or in one group for each target."""

    nodes: int
    by_target: bool
    ordered: bool

    @property
    def groups(self) -> int:
        return self.nodes if self.by_target else 1

    @property
    def per_group(self) -> int:
        return self.nodes * (self.nodes - 1) // (self.groups if self.ordered else 2)

    def entries(self, matrix: csr_array) -> tuple[Integers, Floats]:
        """The group and value of each of these pairs that is not zero in a matrix."""
        listed = coo_array(matrix)
        wanted = listed.row != listed.col if self.ordered else listed.row < listed.col
        wanted &= listed.data != 0
        return listed.col[wanted].astype(np.int64) * self.by_target, listed.data[wanted]

    def tally(self, matrix: csr_array) -> Integers:
        return np.bincount(self.entries(matrix)[0], minlength=self.groups)

    def rank(self, scores: csr_array, truth: csr_array, *, tie_tail: bool = False) -> _Ranking:
        """With `tie_tail`, the scores below all of a group's links tie, which changes no area."""
        if not self.ordered:
            scores = scores + scores.T
        of_links = csr_array(scores.multiply(truth))
        link_groups, link_scores = self.entries(of_links)
        other_groups, other_scores = self.entries(scores - of_links)

        # All of a group's unlisted pairs tie at 0, so one weighted entry stands for them.
        links = self.tally(truth)
        unlisted_links = links - np.bincount(link_groups, minlength=self.groups)
        unlisted_others = self.per_group - links - np.bincount(other_groups, minlength=self.groups)
        tail = np.zeros_like(links)
        if tie_tail:
            lowest = np.where(unlisted_links > 0, 0, np.inf)
            np.minimum.at(lowest, link_groups, link_scores)
            below = other_scores < lowest[other_groups]
            tail = np.bincount(other_groups[below], minlength=self.groups)
            other_groups, other_scores = other_groups[~below], other_scores[~below]
        zeros, tails = np.flatnonzero(unlisted_links + unlisted_others), np.flatnonzero(tail)
        group = np.concatenate([link_groups, other_groups, zeros, tails])
        score = np.concatenate(
            [link_scores, other_scores, np.zeros(len(zeros)), np.full(len(tails), -np.inf)]
        )
        is_link = np.arange(len(link_groups) + len(other_groups)) < len(link_groups)
        true = np.concatenate([is_link, unlisted_links[zeros], np.zeros_like(tails)])
        false = np.concatenate([~is_link, unlisted_others[zeros], tail[tails]])

        order = np.argsort(-score)
        if self.by_target:  # A stable sort by group, several times faster than NumPy's own.
            order = order[np.sort(group[order] * len(order) + np.arange(len(order))) % len(order)]
        group, score = group[order], score[order]
        is_first = np.ones(len(order), bool)
        is_first[1:] = (group[1:] != group[:-1]) | (score[1:] != score[:-1])
        firsts = np.flatnonzero(is_first)
        group = group[firsts]
        true, false = np.add.reduceat(true[order], firsts), np.add.reduceat(false[order], firsts)
        earlier_links = (np.cumsum(links) - links)[group]
        earlier_others = self.per_group * group - earlier_links
        return _Ranking(
            group, true, false, np.cumsum(true) - earlier_links, np.cumsum(false) - earlier_others
        )


def _pooled_pairs(layer: Layer) -> _Pairs:
    return _Pairs(len(layer.nodes), by_target=False, ordered=layer.directed)


def _pooled_ranking(layer: Layer, truth: csr_array) -> _Ranking:
    return _pooled_pairs(layer).rank(layer.scores, csr_array(truth) != 0)


def _layer_metrics(layer: Layer, truth: csr_array) -> Metrics:
    by_target = _Pairs(len(layer.nodes), by_target=True, ordered=True)
    by_node = Accuracy(**_mean_measures(layer, truth, by_target))
    return Metrics(**_mean_measures(layer, truth, _pooled_pairs(layer)), by_node=by_node)


def _mean_measures(layer: Layer, truth: csr_array, pairs: _Pairs) -> dict[str, float]:
    links, decided = pairs.tally(truth), pairs.tally(layer.adjacency)
    found = pairs.tally(layer.adjacency.multiply(truth))
    others = pairs.per_group - links
    ranks = pairs.rank(layer.scores, truth, tie_tail=True)
    outranked = ranks.false * (ranks.true_so_far - ranks.true / 2)
    precisions = ranks.true * ranks.precision()
    recall = _share(found, links)
    measures = {
        "auroc": _share(np.bincount(ranks.group, outranked, pairs.groups), links * 1.0 * others),
        "aupr": _share(np.bincount(ranks.group, precisions, pairs.groups), links),
        "success_rate": np.sqrt(recall * _share(others - (decided - found), others)),
        "precision": _share(found, np.where(decided > 0, decided, links)),
        "recall": recall,
        "f1": _share(2 * found, decided + links),
    }
    return {
        name: float(_share(np.nansum(values), np.count_nonzero(~np.isnan(values))))
        for name, values in measures.items()
    }


def _share(part: Any, whole: Any) -> Floats:
    """part / whole, with 0 / 0 as a silent NaN."""
    with np.errstate(invalid="ignore"):
        return np.divide(part, whole)
