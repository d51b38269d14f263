"""How far a layer's links can be trusted, in plain words, judged without the true network.

Each test gives a finding: the best grade that it allows, and why. The worst finding is the grade.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastrecon.result import (
    FAIR,
    GOOD,
    GRADES,
    OK,
    POOR,
    STATUS_WORDS,
    UNDERDETERMINED,
    UNDETERMINED,
    Checks,
    Layer,
    Verdict,
)
from fastrecon.tables.messages import counted

# A grade needs this share of the links to be sound, and of the nodes to have enough data.
GOOD_SHARE = 0.95
FAIR_SHARE = 0.75
NOTABLE_RATE = 0.005
AMPLE_FLIPS_PER_SOURCE = 2
# A single outbreak has one flip for each node that it reaches, and a few relapses.
FLIPS_IN_ONE_OUTBREAK = 1.5

_FOUND = {GOOD: "Well supported", FAIR: "Use with care", POOR: "Weakly supported"}
_GIVEN = {GOOD: "The network fits", FAIR: "Use with care", POOR: "The network fits poorly"}


class _Finding(NamedTuple):
    grade: str
    reason: str


def judge(layer: Layer) -> Verdict:
    """Grade a layer by whether the model fits, and then by how much the data say."""
    checks = layer.checks or Checks()
    fit = [*_misfits(layer), *_decoys(layer, checks)]
    evidence = [*_held_out(layer, checks), *_coverage(layer)]
    if layer.given:
        fit += _given_fit(layer)
    else:
        evidence = [*_single_outbreak(layer), *_link_support(layer), *evidence]
    fits, grade = _worst(fit) == GOOD, _worst(fit + evidence)

    if layer.given or layer.link_count:
        headline = (_GIVEN if layer.given else _FOUND)[grade]
        if grade == GOOD and not _is_checked(layer):
            headline += ", if the model fits"
    elif _worst(evidence) == POOR:
        headline = "Too little data to tell"
    else:
        headline = "No links found" if fits else "No links found, but the model does not fit"
    findings = evidence + fit if fits else fit + evidence
    reasons = [finding.reason for finding in findings if finding.reason] + _disturbances(
        layer, checks
    )
    # Where the model is wrong, more data would only make a wrong answer surer.
    if fits and grade != GOOD and not layer.given:
        reasons += _advice(layer, checks)
    return Verdict(grade, headline, tuple(reasons))


def _worst(findings: list[_Finding]) -> str:
    return max((finding.grade for finding in findings), key=GRADES.index, default=GOOD)


def _graded(share: float) -> str:
    return GOOD if share >= GOOD_SHARE else FAIR if share >= FAIR_SHARE else POOR


def _is_checked(layer: Layer) -> bool:
    return layer.checks is not None or layer.given


def _misfits(layer: Layer) -> Iterator[_Finding]:
    if not _is_checked(layer):
        yield _Finding(GOOD, "Whether the model fits these data was not checked.")
    for misfit in layer.checks.misfits if layer.checks else ():
        yield _Finding(FAIR, f"{misfit.cause} {misfit.advice}")


def _decoys(layer: Layer, checks: Checks) -> Iterator[_Finding]:
    if checks.decoy_links is None or layer.given:
        return
    # Decoys were counted at the method's own decision, whatever threshold came later.
    real = layer.threshold(0.5).link_count if layer.method == "bayes" else layer.link_count
    beyond_chance = max(0.0, checks.decoy_links - 1)
    grade = _graded(1 - beyond_chance / max(1, real))
    won = "no link" if checks.decoy_links < 0.5 else _about(checks.decoy_links, "link")
    reason = f"Decoys, which are sources moved in time and cannot be real, won {won}"
    if grade == GOOD:
        yield _Finding(GOOD, f"{reason}.")
    else:
        lesson = "coincidence, or something that the model lacks, can pass for a link here"
        yield _Finding(grade, f"{reason}, against {real:,} for the real sources: {lesson}.")


def _given_fit(layer: Layer) -> Iterator[_Finding]:
    if layer.fit is None:
        return
    gain, unexplained, idle = layer.fit.gain, layer.fit.unexplained, layer.fit.idle
    yield _Finding(
        GOOD if gain >= NOTABLE_RATE else POOR,
        f"The links remove {max(0.0, gain):.1%} of the log loss of a model without them.",
    )
    if not np.isnan(unexplained):
        yield _Finding(
            _graded(1 - unexplained),
            f"{unexplained:.1%} of the flips came with no active neighbour: from outside, by "
            "noise, or over links that the network lacks.",
        )
    if not np.isnan(idle):
        yield _Finding(_graded(1 - idle), f"{idle:.1%} of the links seem to carry nothing.")


def _held_out(layer: Layer, checks: Checks) -> Iterator[_Finding]:
    gain, error = checks.held_out_gain, checks.held_out_error or 0.0
    if gain is None or not (layer.link_count or layer.given):
        return
    predict = "The links predict held-out steps"
    if not gain > 0:
        yield _Finding(POOR, f"{predict} no better than no links do.")
    elif gain < 2 * error:
        yield _Finding(FAIR, f"{predict} only {gain:.1%} better than none do, which may be chance.")
    else:
        yield _Finding(GOOD, f"{predict} {gain:.1%} better than no links do.")


def _single_outbreak(layer: Layer) -> Iterator[_Finding]:
    flips = layer.diagnostics.flips
    if flips.any() and flips[flips > 0].mean() < FLIPS_IN_ONE_OUTBREAK:
        reason = (
            "Most nodes caught the state once at most, as in a single outbreak. Any node that "
            "was active before could have passed it on, so no network can be told with confidence."
        )
        is_said = layer.checks and any(one.kind == "one outbreak" for one in layer.checks.misfits)
        yield _Finding(POOR, "" if is_said else reason)


def _link_support(layer: Layer) -> Iterator[_Finding]:
    """The share of the links that seem sound, if there is a way to tell."""
    found, false, missed = layer.link_count, layer.expected_false, layer.expected_missed
    unscaled = "This method gives no probabilities"
    if not found:
        yield _Finding(FAIR, "No link can be shown, which does not prove that there are none.")
        if missed is not None and missed >= 0.5:
            yield _Finding(FAIR, f"Expect {_about(missed, 'missed link')}.")
    elif false is not None and missed is not None:
        sound = found - false
        trusted = layer.checks is None or not layer.checks.misfits
        yield _Finding(
            _graded(min(sound / found, sound / max(sound + missed, 1e-9))),
            f"Expect {_about(false, 'false link')} among the {found:,} found, and "
            f"{_about(missed, 'true link')} missing"
            + ("." if trusted else "; or more, since the model does not fit."),
        )
    elif layer.directed or layer.thresholds is None:
        yield _Finding(FAIR, f"{unscaled}, so the number of wrong links cannot be estimated.")
    else:
        sources, targets = layer.adjacency.nonzero()
        both = (layer.scores[sources, targets] >= layer.thresholds[targets]) & (
            layer.scores[targets, sources] >= layer.thresholds[sources]
        )
        yield _Finding(
            _graded(float(both.mean())),
            f"{unscaled}, but it judges each link from both ends. The two ends agree on "
            f"{np.count_nonzero(both) // 2:,} of the {counted(found, 'link')} found.",
        )


def _coverage(layer: Layer) -> Iterator[_Finding]:
    status, flips = layer.diagnostics.status, layer.diagnostics.flips
    lacking = [
        f"{STATUS_WORDS[kind]} on {counted(int(count), 'node')}"
        for kind in (UNDETERMINED, UNDERDETERMINED)
        if (count := np.count_nonzero(status == kind))
    ]
    if not lacking:
        yield _Finding(GOOD, "No node is marked as lacking data.")
        return
    # One node that never changes makes every other node's mean-field equations singular, but
    # leaves the scores of the remaining pairs sound.
    ample = flips >= AMPLE_FLIPS_PER_SOURCE * len(status)
    excused = (status == UNDERDETERMINED) & ample & (layer.method == "meanfield")
    if excused.any():
        meaning = (
            f"Of these, {excused.sum():,} lack data only on their links with nodes that hardly "
            "change or that change alike."
        )
    elif layer.given:
        meaning = "Their rates are uncertain."
    else:
        meaning = "Links there may be missing or wrong."
    share = float(np.mean((status == OK) | excused))
    yield _Finding(
        _graded(max(share, FAIR_SHARE) if layer.given else share),
        f"There is {' and '.join(lacking)}, out of {len(status):,}. {meaning}",
    )


def _disturbances(layer: Layer, checks: Checks) -> list[str]:
    notes = []
    if layer.noise is not None and layer.noise >= NOTABLE_RATE:
        notes.append(f"About {layer.noise:.1%} of the recorded states seem to be wrong.")
    if "drive" in checks.adaptations:
        notes.append(
            "The nodes share an outside drive that changes over time. What it explains is not "
            "counted as links, so it may hide weak ones, beyond any that are stated as missing."
        )
    elif layer.spontaneous is not None and layer.spontaneous >= NOTABLE_RATE:
        notes.append(
            f"At each step a node has a {layer.spontaneous:.1%} chance to catch the state from "
            "none of its known neighbours: from outside, or over a missed link."
        )
    return notes


def _advice(layer: Layer, checks: Checks) -> list[str]:
    if layer.method == "meanfield":
        return ["The bayes method needs less data, and gives each link a probability."]
    if any(_single_outbreak(layer)):
        return ["More outbreaks among the same nodes would help."]
    if _worst([*_held_out(layer, checks)]) == POOR:
        return []
    if not _is_checked(layer):
        return ["Reconstruct it again, which checks the fit, before you record more."]
    if not layer.link_count:
        return ["Weak links, if there are any, would need more data."]
    return ["A longer series, or more outbreaks, would help."]


def _about(expected: float, noun: str) -> str:
    """An expected count, to two significant figures at most."""
    if expected < 1:
        return f"at most one {noun}"
    return f"about {counted(round(float(f'{expected:.2g}')), noun)}"
