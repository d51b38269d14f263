"""The sections on the links and the nodes. Their size has a limit, however large the network."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, triu

from fastrecon.diagnostics.verdict import STATUS_WORDS
from fastrecon.drawing.scene import build_scenes, neighbour_counts
from fastrecon.drawing.style import SCORE_NAMES, score_range
from fastrecon.network import Multiplex
from fastrecon.report import svg
from fastrecon.report.markup import columns, legend, note, panels, table, typed
from fastrecon.result import OK, UNDETERMINED, Layer, Result
from fastrecon.tables.messages import counted

MOST_LINKS_LISTED = 2000
MOST_NODES_LISTED = 200
MOST_HUBS_LISTED = 5
BINS = 40


def networks(result: Result, truth: Multiplex | None) -> str:
    if truth is None and not _has_links(result):
        return ""
    scenes = build_scenes(result, truth)
    keys = [
        (kind, words)
        for kind, words in STATUS_WORDS.items()
        if any(kind in s.status for s in scenes)
    ]
    keys += [
        (f"stroke {kind}", f"{kind} link")
        for kind in ("false", "missed")
        if any(len(scene.segments.get(kind, ())) for scene in scenes)
    ]
    hint = "Larger nodes have more links. Point at a node for its label."
    partial = len(scenes[0].labels) < len(result.nodes)
    if partial:
        hint += " This is one neighbourhood of the network: links that leave it are not drawn."
    drawn = (
        (scene.name, scene.caption, svg.network(scene) + _degree_summary(layer, charted=partial))
        for scene, layer in zip(scenes, result.layers.values(), strict=True)
    )
    return panels(drawn) + legend(keys) + note(hint)


def lacking_nodes(result: Result) -> str:
    if all((layer.diagnostics.status == OK).all() for layer in result.layers.values()):
        return ""
    meaning = (
        "<strong>Unknown is not the same as no links.</strong> These nodes may have neighbours "
        "that the data cannot reveal."
    )
    if result.method == "given":
        meaning = "The rates of these nodes are uncertain."
    return (
        f"<p>{meaning}</p>"
        + panels(map(_lacking_in_layer, result.layers.values()))
        + note(
            "A link shows when a node catches a state from a neighbour. Chances are the steps at "
            "which the node could have caught it, and flips are those at which it did."
        )
    )


def links(result: Result) -> str:
    if not _has_links(result) or result.method == "given":
        return ""
    if result.method == "bayes":
        reading = "Pairs near 0 or 1 are settled, and those in between are in doubt."
    else:
        reading = (
            "Non-links score near 0, and links near −ln(1 − rate): the wider the gap, the surer "
            "the links. The outermost bars also hold the scores beyond them."
        )
        if not result.directed:
            reading += " A score is the mean of a link's two ends, and one noisy end can skew it."
    return panels(map(_links_of_layer, result.layers.values())) + note(reading)


def _has_links(result: Result) -> bool:
    return any(layer.link_count for layer in result.layers.values())


def _degree_summary(layer: Layer, *, charted: bool) -> str:
    if not layer.link_count:
        return ""
    degrees = neighbour_counts(layer.adjacency)
    hubs = np.argsort(-degrees, kind="stable")[: min(MOST_HUBS_LISTED, np.count_nonzero(degrees))]
    named = ", ".join(
        f"<strong>{typed(layer.nodes[hub])}</strong>&nbsp;with&nbsp;{degrees[hub]:,}"
        for hub in hubs
    )
    summary = (
        f"<p>A node has {degrees.mean():.1f} neighbours on average. "
        f"The best connected are {named}.</p>"
    )
    if charted:
        width = 1 + degrees.max() // BINS
        counts = np.bincount(degrees // width)
        edges = width * np.arange(len(counts) + 1) - 0.5
        summary += svg.histogram(edges, {"found": counts}, "neighbours", "nodes")
    return summary


def _lacking_in_layer(layer: Layer) -> tuple[str, str, str]:
    facts = layer.diagnostics
    lacking = np.flatnonzero(facts.status != OK)
    caption = f"{len(lacking):,} of {counted(len(layer.nodes), 'node')}"
    if not len(lacking):
        return (layer.name, caption, "<p>No node is marked as lacking data.</p>")
    worst_first = np.lexsort((facts.flips[lacking], facts.status[lacking] != UNDETERMINED))
    rows = [
        [
            typed(layer.nodes[node]),
            _lack(layer, node),
            f"{facts.exposures[node]:,}",
            f"{facts.flips[node]:,}",
        ]
        for node in lacking[worst_first[:MOST_NODES_LISTED]]
    ]
    body = table(["Node", "What is lacking", "Chances", "Flips"], rows, words=2)
    if len(rows) < len(lacking):
        body += note(f"These are the {len(rows)} worst. The result's diagnostics hold them all.")
    return (layer.name, caption, body)


def _lack(layer: Layer, node: int) -> str:
    facts = layer.diagnostics
    if not facts.exposures[node]:
        cause = ": never exposed"
    elif not facts.flips[node]:
        cause = ": never flipped"
    else:
        cause = ": always flipped" if facts.flips[node] == facts.exposures[node] else ""
    return STATUS_WORDS[facts.status[node]] + cause


def _links_of_layer(layer: Layer) -> tuple[str, str, str]:
    scores = _each_pair_once(layer.link_scores(), layer.directed)
    sources, targets = _each_pair_once(layer.adjacency, layer.directed).nonzero()
    if not len(sources):
        return (layer.name, "0 links", "<p>No link was found.</p>")
    chosen = scores[sources, targets]
    picture = _score_histogram(layer, scores.data, chosen)
    listed = np.argsort(chosen, kind="stable")[:MOST_LINKS_LISTED]
    rows = [
        [
            typed(layer.nodes[sources[link]]),
            typed(layer.nodes[targets[link]]),
            f"{chosen[link]:.3f}",
        ]
        for link in listed
    ]
    ends = ["From", "To"] if layer.directed else ["Node", "Node"]
    body = table([*ends, "Probability" if layer.method == "bayes" else "Score"], rows, words=2)
    order = "All the links found, from the lowest score up."
    if len(listed) < len(chosen):
        order = f"Only the {len(listed):,} with the lowest scores. Save the result to get all."
    return (layer.name, counted(len(chosen), "link"), columns([picture, body + note(order)]))


def _each_pair_once(matrix: csr_array, directed: bool) -> csr_array:
    return matrix if directed else csr_array(triu(coo_array(matrix), k=1))


def _score_histogram(layer: Layer, stored: NDArray[np.float64], chosen: NDArray[np.float64]) -> str:
    low, high = score_range(layer, chosen)
    edges = np.linspace(low, high, BINS + 1)
    every, found = (np.histogram(part.clip(low, high), edges)[0] for part in (stored, chosen))
    nodes = len(layer.nodes)
    pairs = nodes * (nodes - 1) // (1 if layer.directed else 2)
    every += (pairs - len(stored)) * np.histogram([0.0], edges)[0]
    bars = {"pairs": every, "found": found}
    picture = svg.histogram(edges, bars, SCORE_NAMES[layer.method], "pairs of nodes")
    return picture + legend([("pairs", "all pairs"), ("found", "links found")])
