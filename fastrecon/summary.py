"""A result as plain text, in which each thing is said once."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fastrecon.checks import GOOD, Checks, Misfit
from fastrecon.tables.messages import counted, shown

if TYPE_CHECKING:
    from fastrecon.result import Layer, Result

MOST_GROUPS_NAMED = 5
MOST_MEMBERS_NAMED = 8
DOES_NOT_FIT = "the model does not fit"
_SAID_ABOVE = "The model does not fit, as said above."


def result_summary(result: Result, *, warned: bool = False) -> str:
    """warned: whether the reader has just been told of the misfits."""
    kind = "directed" if result.directed else "undirected"
    lines = [
        f"Result: {result.method}, {len(result.nodes):,} nodes, {result.steps:,} steps, {kind}"
    ]
    said: set[Misfit] = set()
    for layer in result.layers.values():
        misfits = (layer.checks or Checks()).misfits
        lines += _layer_lines(layer, misfits if warned else said)
        said.update(misfits)
    if not all(layer.of_counts for layer in result.layers.values()):
        lines.append(_rates_line(result))
    return "\n  ".join([*lines, *map(str, result.couplings)])


def misfit_warnings(result: Result) -> Iterator[str]:
    """Each misfit once, with all the layers that have it."""
    owners: dict[Misfit, list[str]] = {}
    for name, layer in result.layers.items():
        for misfit in (layer.checks or Checks()).misfits:
            owners.setdefault(misfit, []).append(name)
    for misfit, names in owners.items():
        yield f"{DOES_NOT_FIT} the {' and '.join(names)} layer{'s' * (len(names) > 1)}. {misfit}"


def _layer_lines(layer: Layer, said: Collection[Misfit]) -> list[str]:
    verdict, repeated = layer.verdict, set(map(str, said))
    reasons = (_SAID_ABOVE if reason in repeated else reason for reason in verdict.reasons)
    verdict = replace(verdict, reasons=tuple(dict.fromkeys(reasons)))
    # A verdict that is not good gives its reasons, and they hold the figures.
    first = layer_figures(layer) if verdict.grade == GOOD else _title(layer)
    return [first, *(f"  {line}" for line in [*str(verdict).split("\n"), *_learned(layer)])]


def _title(layer: Layer) -> str:
    return (
        f"{layer.name} layer: {counted(layer.link_count, 'given link' if layer.given else 'link')}"
    )


def layer_figures(layer: Layer) -> str:
    """The links, the errors to expect, the nodes' data and the held-out gain, in one line."""
    links = _title(layer)
    if layer.expected_false is not None and not layer.given:
        links += f" (expect {layer.expected_false:,.1f} false, {layer.expected_missed:,.1f} missed)"
    facts = [links, repr(layer.diagnostics).strip("<>")]
    if layer.link_count and layer.checks and layer.checks.held_out_gain is not None:
        facts.append(f"held-out gain {layer.checks.held_out_gain:.1%}")
    if layer.given and layer.fit is not None:
        facts.append(str(layer.fit))
    return "; ".join(facts)


def _learned(layer: Layer) -> Iterator[str]:
    if layer.checks and layer.of_counts:
        reach = layer.checks.max_lag
        lags = "" if reach is None else f"; lags of up to {counted(reach, 'step')}"
        yield f"counts: {family_words(layer.checks)}{lags}"
    if layer.groups:
        named = [_members(group) for group in layer.groups[:MOST_GROUPS_NAMED]]
        if rest := len(layer.groups) - len(named):
            named.append(f"and {rest:,} more")
        causes = counted(len(layer.groups), "hidden cause")
        yield f"{causes}, not counted as links: {', '.join(named)}"
    for name, (effect, error) in layer.pair_effects.items():
        yield f"effect of {name} on a link's log odds: {effect:+.3g} ± {error:.2g}"


def family_words(checks: Checks) -> str:
    """Such as "negative binomial of size 8"."""
    return checks.family + ("" if checks.size is None else f" of size {checks.size:.3g}")


def _members(group: Sequence[Hashable]) -> str:
    named = [shown(node) for node in group[:MOST_MEMBERS_NAMED]]
    rest = len(group) - len(named)
    return f"({', '.join(named)}{f' and {rest:,} more' * bool(rest)})"


def _rates_line(result: Result) -> str:
    if result.overall:
        pairs = result.overall.items()
        rates = [f"{name} {a:.3g} ± {b:.2g}" for name, (a, b) in pairs if not np.isnan(a)]
        return f"rates, with standard errors: {', '.join(rates) or 'unknown'}"
    known = {name: np.extract(~np.isnan(each), each) for name, each in vars(result.rates).items()}
    rates = [f"{name} {np.median(each):.3g}" for name, each in known.items() if len(each)]
    return f"median rates: {', '.join(rates) or 'unknown'}"
