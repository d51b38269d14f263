"""The sections on the links and the nodes. Their size has a limit, however large the network."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, triu

from fastrecon.drawing.scene import build_scenes, neighbour_counts
from fastrecon.drawing.style import SCORE_NAMES, score_range
from fastrecon.network import Multiplex
from fastrecon.report import svg
from fastrecon.report.markup import columns, legend, note, panels, table, typed, with_error
from fastrecon.result import OK, STATUS_WORDS, UNDETERMINED, Layer, Result, link_table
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
    if is_map := result.positions is not None:
        hint += " Nodes are at their given positions" + (
            ", north up." if result.geographic else "."
        )
    partial = len(scenes[0].labels) < len(result.nodes)
    if partial:
        hint += " This is one neighbourhood of the network: links that leave it are not drawn."
    drawn = (
        (
            scene.name,
            scene.caption,
            svg.network(scene, is_map=is_map) + _degree_summary(layer, charted=partial),
        )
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
    listing = f"<p>{meaning}</p>" + panels(map(_lacking_in_layer, result.layers.values()))
    if all(layer.of_counts for layer in result.layers.values()):
        return listing
    return listing + note(
        "A link shows when a node catches a state from a neighbour. Chances are the steps at "
        "which the node could have caught it, and flips are those at which it did."
    )


def links(result: Result) -> str:
    strong = [layer for layer in result.layers.values() if layer.strengths is not None]
    if not _has_links(result) or (result.method == "given" and not strong):
        return ""
    if result.method == "given":
        reading = ""
    elif result.method == "bayes":
        reading = "Pairs near 0 or 1 are settled, and those in between are in doubt."
    else:
        reading = (
            "Non-links score near 0, and links near −ln(1 − rate): the wider the gap, the surer "
            "the links. The outermost bars also hold the scores beyond them."
        )
        if not result.directed:
            reading += " A score is the mean of a link's two ends, and one noisy end can skew it."
    if strong:
        passed = "number of events per event" if strong[0].of_counts else "chance per step"
        reading += f" A strength is the {passed} that a link passes on, with its standard error."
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
    counts = ["Steps", "Events"] if layer.of_counts else ["Chances", "Flips"]
    body = table(["Node", "What is lacking", *counts], rows, words=2)
    if len(rows) < len(lacking):
        body += note(f"These are the {len(rows)} worst. The result's diagnostics hold them all.")
    return (layer.name, caption, body)


def _lack(layer: Layer, node: int) -> str:
    facts = layer.diagnostics
    if layer.of_counts:
        cause = "" if facts.flips[node] else ": no event"
    elif not facts.exposures[node]:
        cause = ": never exposed"
    elif not facts.flips[node]:
        cause = ": never flipped"
    else:
        cause = ": always flipped" if facts.flips[node] == facts.exposures[node] else ""
    return STATUS_WORDS[facts.status[node]] + cause


def _links_of_layer(layer: Layer) -> tuple[str, str, str]:
    sources, targets, figures = link_table(layer)
    if not len(sources):
        return (layer.name, "0 links", "<p>No link was found.</p>")
    chosen, strength, error = figures.values()
    ranked_by, measure = (strength, "strength") if layer.given else (chosen, "score")
    listed = np.argsort(ranked_by, kind="stable")[:MOST_LINKS_LISTED]
    headings = ["From", "To"] if layer.directed else ["Node", "Node"]
    cells = [[typed(layer.nodes[node]) for node in ends[listed]] for ends in (sources, targets)]
    picture = ""
    if not layer.given:
        headings.append("Probability" if layer.method == "bayes" else "Score")
        cells.append([f"{score:.3f}" for score in chosen[listed]])
        stored = _each_pair_once(layer.link_scores(), layer.directed).data
        picture = _score_histogram(layer, stored, chosen)
    if layer.strengths is not None:
        headings.append("Strength")
        cells.append(list(map(with_error, strength[listed], error[listed])))
    body = table(headings, zip(*cells, strict=True), words=2)
    order = f"All the links, from the lowest {measure} up."
    if len(listed) < len(chosen):
        order = f"Only the {len(listed):,} with the lowest {measure}s. Save the result to get all."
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
