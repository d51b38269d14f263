"""The sections on how far the result can be trusted: verdicts, checks and accuracy."""

from html import escape

import numpy as np

from fastrecon.drawing.activity import pooled, run_starts
from fastrecon.metrics import evaluate
from fastrecon.network import Multiplex
from fastrecon.report import svg
from fastrecon.report.markup import columns, facts, note, panels, table, typed
from fastrecon.result import Layer, Result
from fastrecon.series import Series
from fastrecon.summary import family_words
from fastrecon.tables.messages import counted

MEASURE_NAMES = {
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1",
    "success_rate": "Success rate",
    "auroc": "AUROC",
    "aupr": "AUPR",
}
ADAPTATIONS = {
    "drive": "an outside drive that changes over time",
    "delay": "a delay from exposure to flip",
    "fading": "influence that fades",
    "own past": "each node's own past",
    "senders": "senders of unequal strength",
    "same step": "sources that turn active within a step",
    "persistence": "neighbours that keep a node active",
    "own lags": "a lag of its own for each link",
    "hidden causes": "hidden causes that reach only some nodes",
    "all pairs": "a thin coupling of all pairs",
}


def verdicts(result: Result) -> str:
    return panels(map(_verdict_of_layer, result.layers.values())) + note(
        "This is judged from the data alone. Poor means that the stated number of errors is not "
        "to be believed, or that most of the answer is wrong. A node that was not recorded, or a "
        "shared cause that was not noticed, can still look like a link."
    )


def _verdict_of_layer(layer: Layer) -> tuple[str, str, str]:
    verdict = layer.verdict
    body = (
        f'<p class="count">{counted(layer.link_count, "link")} '
        f'<strong class="{verdict.grade}">{verdict.headline}</strong></p>'
        f'<p class="grades">Are they real? {_grade(verdict.found)} '
        f"Are they all? {_grade(verdict.complete)}</p>"
        f"<ul>{''.join(f'<li>{escape(reason)}' for reason in verdict.reasons)}</ul>"
    )
    kind = "quantity" if layer.of_counts else "state"
    named_apart = layer.state not in (None, layer.name)
    return (
        layer.name,
        f"layer, for the {kind} {typed(layer.state)}" if named_apart else "layer",
        body,
    )


def _grade(grade: str) -> str:
    return f'<mark class="{grade}">{grade}</mark>'


def checks(result: Result, series: Series | None) -> str:
    layers = result.layers.values()
    bodies = [columns([_tests(one), _drive(one, series), _delays(one)]) for one in layers]
    if not any(bodies):
        return ""
    return panels((one.name, "", body) for one, body in zip(layers, bodies, strict=True)) + note(
        "The held-out gain is the share by which the links cut the log loss on steps that were "
        "not used to find them. Decoys are copies of the sources, moved in time, that compete "
        "for links: each link that one wins stands for a false one."
    )


def _tests(layer: Layer) -> str:
    if (checks := layer.checks) is None:
        return ""
    found = {}
    if layer.of_counts:
        found["Counts"] = escape(family_words(checks))
    if checks.max_lag is not None:
        found["Lags looked at"] = f"up to {counted(checks.max_lag, 'step')}"
    if checks.held_out_gain is not None and layer.link_count:
        error = f" ± {checks.held_out_error:.1%}" if checks.held_out_error else ""
        found["Held-out gain"] = f"{checks.held_out_gain:.1%}{error}"
    if checks.decoy_links is not None:
        found["Links won by decoys"] = f"{round(checks.decoy_links, 1):,g}"
    if checks.period:
        found["Period"] = counted(checks.period, "step")
    added = (escape(ADAPTATIONS.get(name, name)) for name in checks.adaptations)
    found["Added to the model"] = "<br>".join(added) or "nothing: one step, steady rates"
    found["Misfit"] = ", ".join(escape(one.kind) for one in checks.misfits) or "none found"
    return facts(found)


def _drive(layer: Layer, series: Series | None) -> str:
    """Drawn only if it changes."""
    if layer.drive is None or len(np.unique(layer.drive[~np.isnan(layer.drive)])) < 2:
        return ""
    starts = None if series is None else run_starts(series)
    curve = pooled({layer.name: layer.drive}, svg.MOST_POINTS, starts)
    measure = "mean count from outside" if layer.of_counts else "chance of a flip from outside"
    return svg.lines(curve, [""], measure, "The outside drive", percent=not layer.of_counts)


def _delays(layer: Layer) -> str:
    """Drawn only if some of the effect is not at lag 1."""
    if layer.delays is None or not (layer.delays[:1].any() or layer.delays[2:].any()):
        return ""
    return svg.delays(layer.delays)


def accuracy(result: Result, truth: Multiplex) -> str:
    rows = []
    for name, metrics in evaluate(result, truth).items():
        values = (getattr(metrics, measure) for measure in MEASURE_NAMES)
        rows.append(
            [typed(name), *("–" if np.isnan(value) else f"{value:.3f}" for value in values)]
        )
    return table(["Layer", *MEASURE_NAMES.values()], rows) + note(
        "Precision is the share of the links found that are true, and recall the share of the "
        "true links that were found. AUROC and AUPR judge the ranking of all pairs. 1 is perfect."
    )
