"""How far a layer's links can be trusted, in plain words, judged without the true network."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastrecon.result import OK, UNDERDETERMINED, UNDETERMINED, Layer
from fastrecon.tables.messages import counted

GOOD, FAIR, POOR = "good", "fair", "poor"
HEADLINES = {GOOD: "Well supported", FAIR: "Use with care", POOR: "Weakly supported"}
STATUS_WORDS = {UNDERDETERMINED: "too little data", UNDETERMINED: "no usable data"}

# A grade needs this share of the links to be sound, and of the nodes to have enough data.
GOOD_SHARE = 0.95
FAIR_SHARE = 0.75
NOTABLE_RATE = 0.005
AMPLE_FLIPS_PER_SOURCE = 2


@dataclass(frozen=True)
class Verdict:
    grade: str
    headline: str
    reasons: list[str]


def judge(layer: Layer) -> Verdict:
    """Grade a layer by the weaker of its links' support and its nodes' data."""
    covered = float(np.mean((layer.diagnostics.status == OK) | marked_for_others(layer)))
    if not layer.link_count:
        return _without_links(layer, covered)
    support, reason = _link_support(layer)
    weakest = covered if support is None else min(support, covered)
    grade = GOOD if weakest >= GOOD_SHARE else FAIR if weakest >= FAIR_SHARE else POOR
    if support is None and grade == GOOD:
        grade = FAIR
    reasons = [reason, _coverage(layer), *_disturbances(layer)]
    if grade != GOOD and layer.method == "meanfield":
        reasons.append("The bayes method needs less data, and gives each link a probability.")
    elif grade != GOOD:
        reasons.append("A longer series, or more outbreaks, would help.")
    return Verdict(grade, HEADLINES[grade], reasons)


def marked_for_others(layer: Layer) -> NDArray[np.bool_]:
    """Mean-field nodes that are underdetermined despite ample flips.

    One node that never changes makes every other node's equations singular, but leaves the scores
    of the remaining pairs sound.
    """
    facts = layer.diagnostics
    ample = facts.flips >= AMPLE_FLIPS_PER_SOURCE * len(layer.nodes)
    return (facts.status == UNDERDETERMINED) & ample & (layer.method == "meanfield")


def _without_links(layer: Layer, covered: float) -> Verdict:
    missed = layer.expected_missed or 0.0
    reasons = [_coverage(layer), *_disturbances(layer)]
    if missed >= 0.5:
        reasons.insert(0, f"Expect {_about(missed, 'missed link')}.")
    if covered >= GOOD_SHARE:
        reasons.insert(0, "No pair of nodes stands out. Weak links may need a longer series.")
        return Verdict(FAIR, "No links found", reasons)
    reasons.insert(0, "No link was found, but that does not show that there are none.")
    return Verdict(POOR, "Too little data to tell", reasons)


def _link_support(layer: Layer) -> tuple[float | None, str]:
    """The share of the links that seem sound, if there is a way to tell, and the way."""
    found = layer.link_count
    if layer.expected_false is not None and layer.expected_missed is not None:
        false, missed = layer.expected_false, layer.expected_missed
        sound = found - false
        return min(sound / found, sound / max(sound + missed, 1e-9)), (
            f"Expect {_about(false, 'false link')} among them, "
            f"and {_about(missed, 'true link')} missing."
        )
    unscaled = "This method gives no probabilities"
    if layer.directed or layer.thresholds is None:
        return None, f"{unscaled}, so the number of wrong links cannot be estimated."
    sources, targets = layer.adjacency.nonzero()
    both = (layer.scores[sources, targets] >= layer.thresholds[targets]) & (
        layer.scores[targets, sources] >= layer.thresholds[sources]
    )
    return float(both.mean()), (
        f"{unscaled}, but it judges each link from both ends. The two ends agree on "
        f"{np.count_nonzero(both) // 2:,} of the {counted(found, 'link')} found."
    )


def _coverage(layer: Layer) -> str:
    status = layer.diagnostics.status
    thin, blank = (int(np.sum(status == kind)) for kind in (UNDERDETERMINED, UNDETERMINED))
    if not thin + blank:
        return "No node is marked as lacking data."
    parts = [
        f"{STATUS_WORDS[kind]} on {counted(count, 'node')}"
        for kind, count in ((UNDETERMINED, blank), (UNDERDETERMINED, thin))
        if count
    ]
    words = f"There is {' and '.join(parts)}, out of {len(status):,}."
    if excused := np.count_nonzero(marked_for_others(layer)):
        return (
            f"{words} Of these, {excused:,} lack data only on their links with nodes that hardly "
            "change or that change alike."
        )
    return f"{words} Links there may be missing or wrong."


def _disturbances(layer: Layer) -> list[str]:
    notes = []
    if layer.noise is not None and layer.noise >= NOTABLE_RATE:
        notes.append(f"About {layer.noise:.1%} of the recorded states seem to be wrong.")
    if layer.spontaneous is not None and layer.spontaneous >= NOTABLE_RATE:
        notes.append(
            f"At each step a node has a {layer.spontaneous:.1%} chance to catch the state from "
            "none of its known neighbours: from outside, or over a missed link."
        )
    return notes


def _about(expected: float, noun: str) -> str:
    """An expected count, to two significant figures at most."""
    if expected < 1:
        return f"at most one {noun}"
    return f"about {counted(round(float(f'{expected:.2g}')), noun)}"
