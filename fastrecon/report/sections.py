"""The report's sections, each as HTML whose size has a limit, however large the network."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, triu

from fastrecon.checks.verdict import STATUS_WORDS, judge
from fastrecon.drawing.activity import measure_activity
from fastrecon.drawing.scene import build_scenes, neighbour_counts
from fastrecon.drawing.style import LAYER_MEANINGS, SCORE_NAMES, score_range
from fastrecon.kernels.bits import count_bits
from fastrecon.metrics import evaluate
from fastrecon.network import Duplex
from fastrecon.report import svg
from fastrecon.report.markup import columns, legend, note, table, typed
from fastrecon.result import OK, UNDETERMINED, Layer, Result
from fastrecon.series import Series
from fastrecon.tables.messages import counted

MOST_LINKS_LISTED = 2000
MOST_NODES_LISTED = 200
MOST_SOURCES_LISTED = 20
MOST_HUBS_LISTED = 5
PREVALENCE_POINTS = 250
BINS = 40

MEASURE_NAMES = {
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1",
    "success_rate": "Success rate",
    "auroc": "AUROC",
    "aupr": "AUPR",
}
RATE_MEANINGS = {
    "inform": "an aware neighbour informs a node",
    "forget": "an aware, healthy node forgets",
    "infect": "an infected neighbour infects an unaware node",
    "infect_aware": "an infected neighbour infects an aware node",
    "recover": "an infected node recovers",
}


def trust(result: Result) -> str:
    cards = []
    for layer in result.layers.values():
        verdict = judge(layer)
        cards.append(
            f'<div class="card {layer.name}"><h3>{layer.name.title()} layer '
            f"<small>{LAYER_MEANINGS[layer.name]}</small></h3>"
            f'<p class="count">{counted(layer.link_count, "link")} '
            f'<strong class="{verdict.grade}">{verdict.headline}</strong></p>'
            f"<ul>{''.join(f'<li>{reason}' for reason in verdict.reasons)}</ul></div>"
        )
    return columns(cards) + note(
        "This is judged from the data alone. It assumes that states spread from neighbour to "
        "neighbour in one step, at steady rates, on a network that does not change. A node that "
        "was not recorded, or a cause that several nodes share, can look like a link."
    )


def accuracy(result: Result, truth: Duplex) -> str:
    rows = []
    for name, metrics in evaluate(result, truth).items():
        values = (getattr(metrics, measure) for measure in MEASURE_NAMES)
        rows.append([name, *("–" if np.isnan(value) else f"{value:.3f}" for value in values)])
    return table(["Layer", *MEASURE_NAMES.values()], rows) + note(
        "Precision is the share of the links found that are true, and recall the share of the "
        "true links that were found. AUROC and AUPR judge the ranking of all pairs. 1 is perfect."
    )


def networks(result: Result, truth: Duplex | None) -> str:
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
    pictures = (_panel(scene.name, scene.caption, svg.network(scene)) for scene in scenes)
    degrees = (_degree_summary(layer, charted=partial) for layer in result.layers.values())
    return columns(pictures) + legend(keys) + note(hint) + columns(degrees)


def lacking_nodes(result: Result) -> str:
    if all((layer.diagnostics.status == OK).all() for layer in result.layers.values()):
        return ""
    return (
        "<p><strong>Unknown is not the same as no links.</strong> These nodes may have "
        "neighbours that the data cannot reveal.</p>"
        + columns(map(_lacking_in_layer, result.layers.values()))
        + note(
            "A link shows when a node catches a state from a neighbour. Chances are the steps at "
            "which the node could have caught it, and flips are those at which it did."
        )
    )


def links(result: Result) -> str:
    if not _has_links(result):
        return "<p>No link was found.</p>"
    if result.method == "bayes":
        reading = "Pairs near 0 or 1 are settled, and those in between are in doubt."
    else:
        reading = (
            "Non-links score near 0, and links near −ln(1 − rate): the wider the gap, the surer "
            "the links. The outermost bars also hold the scores beyond them."
        )
        if not result.directed:
            reading += " A score is the mean of a link's two ends, and one noisy end can skew it."
    return columns(map(_links_of_layer, result.layers.values())) + note(reading)


def rates(result: Result) -> str:
    rows = []
    for name, values in result.rates.per_node(len(result.nodes)).items():
        known = values[~np.isnan(values)]
        if not len(known):
            continue
        low, middle, high = np.quantile(known, [0.05, 0.5, 0.95])
        meaning = RATE_MEANINGS[name]
        if len(result.layers) == 1:
            meaning = meaning.replace("infects an unaware", "infects a").replace(", healthy", "")
        figures = [f"{middle:.3f}", f"{low:.3f}–{high:.3f}", f"{len(known):,}"]
        named = f"<code>{name}</code> <small>{meaning}</small>"
        rows.append([named, *figures, svg.spread(low, middle, high)])
    if not rows:
        return "<p>No rate could be estimated.</p>"
    return table(["Rate", "Median", "Range", "Nodes", "From 0 to 1"], rows) + note(
        "Each rate is a chance per step, estimated for every node whose data allow it. The range "
        "holds 90% of those nodes; it is not a margin of error."
    )


def data(result: Result, series: Series | None, sources: Sequence[str]) -> str:
    names = [typed(source, 300) for source in sources]
    if len(names) > MOST_SOURCES_LISTED:
        names[MOST_SOURCES_LISTED:] = [f"and {len(names) - MOST_SOURCES_LISTED:,} more"]
    first = ", ".join(map(typed, result.nodes[:5])) + (", …" if len(result.nodes) > 5 else "")
    facts = {
        "Files": "<br>".join(names),
        "Nodes": f"{len(result.nodes):,}: {first}",
        "Steps": f"{result.steps:,}",
    }
    pictures = []
    if series is not None:
        facts |= _series_facts(series)
        keys = legend((f"stroke {state}", state) for state in series.bits)
        pictures.append(svg.prevalence(measure_activity(series, PREVALENCE_POINTS)) + keys)
    items = "".join(f"<dt>{name}<dd>{fact}" for name, fact in facts.items() if fact)
    return columns([f"<dl>{items}</dl>", *pictures])


def _series_facts(series: Series) -> dict[str, str]:
    transitions = int(count_bits(series.transitions))
    runs = 1 + int(np.count_nonzero(series.run[1:] != series.run[:-1]))
    gaps = series.steps - runs - transitions
    facts = {
        "Steps": f"{series.steps:,} in {counted(runs, 'run')}"
        + (f", with {counted(gaps, 'gap')} in time" if gaps else "")
        + f": {counted(transitions, 'transition')} from one step to the next"
    }
    cells = series.steps * len(series.nodes)
    for state, bits in series.bits.items():
        missing = 0 if bits.missing is None else int(count_bits(bits.missing).sum())
        share = count_bits(bits.active).sum() / max(1, cells - missing)
        unobserved = f"{missing:,} of {cells:,} cells" if missing else "none"
        facts[state.title()] = f"{share:.1%} of the observed cells; unobserved: {unobserved}"
    return facts


def _has_links(result: Result) -> bool:
    return any(layer.link_count for layer in result.layers.values())


def _panel(name: str, caption: str, body: str) -> str:
    return f'<div class="{name}"><h3>{name.title()} <small>{caption}</small></h3>{body}</div>'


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
        f"<p>In the {layer.name} layer a node has {degrees.mean():.1f} neighbours on average. "
        f"The best connected are {named}.</p>"
    )
    if charted:
        width = 1 + degrees.max() // BINS
        counts = np.bincount(degrees // width)
        edges = width * np.arange(len(counts) + 1) - 0.5
        summary += svg.histogram(edges, {"found": counts}, "neighbours", "nodes")
    return f'<div class="{layer.name}">{summary}</div>'


def _lacking_in_layer(layer: Layer) -> str:
    facts = layer.diagnostics
    lacking = np.flatnonzero(facts.status != OK)
    caption = f"{len(lacking):,} of {counted(len(layer.nodes), 'node')}"
    if not len(lacking):
        return _panel(layer.name, caption, "<p>No node is marked as lacking data.</p>")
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
    return _panel(layer.name, caption, body)


def _lack(layer: Layer, node: int) -> str:
    facts = layer.diagnostics
    if not facts.exposures[node]:
        cause = ": never exposed"
    elif not facts.flips[node]:
        cause = ": never flipped"
    else:
        cause = ": always flipped" if facts.flips[node] == facts.exposures[node] else ""
    return STATUS_WORDS[facts.status[node]] + cause


def _links_of_layer(layer: Layer) -> str:
    scores = _each_pair_once(layer.link_scores(), layer.directed)
    sources, targets = _each_pair_once(layer.adjacency, layer.directed).nonzero()
    if not len(sources):
        return _panel(layer.name, "0 links", "<p>No link was found.</p>")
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
    return _panel(layer.name, counted(len(chosen), "link"), picture + body + note(order))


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
