"""The sections on causes: who passed it on, what was hidden, and what goes with a link."""

import numpy as np

from fastrecon.report.markup import note, panels, table, typed, with_error
from fastrecon.result import Layer, Result
from fastrecon.tables.messages import counted

MOST_SPREADERS_LISTED = 50
MOST_GROUPS_LISTED = 200
MOST_MEMBERS_LISTED = 50
_INTERVAL_95 = 1.96


def spreaders(result: Result) -> str:
    return _section(
        [(layer.name, "", _ranking(layer)) for layer in result.layers.values()],
        "The cases at other nodes that each node caused directly, in expectation. The share is "
        "of all that passed over links.",
    )


def _ranking(layer: Layer) -> str:
    if layer.caused is None or not (layer.caused > 0).any():
        return ""
    active = np.flatnonzero(layer.caused > 0)
    caused, reached = layer.caused, layer.adjacency.sum(axis=1)
    total = caused[active].sum()
    rows = [
        [
            typed(layer.nodes[node]),
            f"{caused[node]:,.{int(total < 100 * len(active))}f}",
            f"{caused[node] / total:.1%}",
            f"{reached[node]:,}",
        ]
        for node in active[np.argsort(-caused[active], kind="stable")[:MOST_SPREADERS_LISTED]]
    ]
    headings = ["Node", "Cases caused", "Share", "Links out" if layer.directed else "Links"]
    return table(headings, rows) + _cut(len(rows), len(active))


def groups(result: Result) -> str:
    return _section(
        [
            (layer.name, counted(len(layer.groups), "group"), _groups(layer))
            for layer in result.layers.values()
        ],
        "The nodes of a group rise together, as if one unrecorded source reached them all. What "
        "it explains is not counted as links.",
    )


def _groups(layer: Layer) -> str:
    rows = [
        [
            ", ".join(map(typed, group[:MOST_MEMBERS_LISTED]))
            + ", …" * (len(group) > MOST_MEMBERS_LISTED),
            f"{len(group):,}",
        ]
        for group in layer.groups[:MOST_GROUPS_LISTED]
    ]
    return table(["Nodes", "Size"], rows) + _cut(len(rows), len(layer.groups)) if rows else ""


def pair_effects(result: Result) -> str:
    return _section(
        [(layer.name, "", _effects(layer)) for layer in result.layers.values()],
        "The effect of what was known of each pair on the log odds of a link, with its standard "
        "error. It is clear if its 95% interval leaves out 0.",
    )


def _effects(layer: Layer) -> str:
    def reading(effect: float, error: float) -> str:
        if not abs(effect) > _INTERVAL_95 * error:
            return "no clear effect"
        return f"makes a link {'more' if effect > 0 else 'less'} likely"

    pairs = layer.pair_effects.items()
    rows = [[typed(name), reading(*pair), with_error(*pair)] for name, pair in pairs]
    return table(["Covariate", "More of it", "Effect"], rows, words=2) if rows else ""


def _section(parts: list[tuple[str, str, str]], reading: str) -> str:
    body = panels(parts)
    return body and body + note(reading)


def _cut(listed: int, total: int) -> str:
    return note(f"These are the first {listed:,} of {total:,}.") if listed < total else ""
