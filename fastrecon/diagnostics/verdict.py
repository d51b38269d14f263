"""How far a layer's links can be trusted, in plain words, judged without the true network.

There are two questions: are the links that were found real, and are they all that there are? Each
test gives a finding: the best grade that it allows for each, and why. The worst finding counts.
"Poor" means that the stated number of errors is not to be believed, or that most of it is wrong.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastrecon.checks import FAIR, GOOD, GRADES, POOR, Checks, Verdict
from fastrecon.result import OK, STATUS_WORDS, UNDERDETERMINED, UNDETERMINED, Layer
from fastrecon.tables.messages import counted

# The kind of a misfit: the best grade that it allows for `found`, and for `complete`.
MISFIT_GRADES = {
    "misrecorded": (FAIR, POOR),
    "coarse": (FAIR, POOR),
    "shared cause": (POOR, POOR),
    "reinforcement": (FAIR, POOR),
    "varying delay": (GOOD, POOR),
    "one outbreak": (POOR, POOR),
    "decoys": (POOR, FAIR),
    "drive": (POOR, FAIR),
    "delay": (FAIR, POOR),
}
OTHER_MISFITS = (FAIR, FAIR)

# The share of the links that must be sound, or found, and of the nodes that must have enough data.
GOOD_SHARE = 0.95
POOR_SHARE = 0.5
# Below this expected recall, the links that were missed are often twice the stated number or more.
POOR_RECALL = 0.8
# Finding no link is a poor answer with more missed than this, in all and for each node.
FEW_MISSED, FEW_MISSED_PER_NODE = 5, 0.1
NOTABLE_RATE = 0.005
AMPLE_FLIPS_PER_SOURCE = 2
# A single outbreak has one flip for each node that it reaches, and a few relapses.
FLIPS_IN_ONE_OUTBREAK = 1.5

_GIVEN = {GOOD: "The network fits", FAIR: "Use with care", POOR: "The network fits poorly"}
_BORNE_OUT = "The links are borne out, but may not be all"
_HEADLINES = {
    (GOOD, GOOD): "Well supported",
    (GOOD, FAIR): "Sound links, but some may be missing",
    (GOOD, POOR): "Sound links, but many may be missing",
    (FAIR, GOOD): "Use with care",
    (FAIR, FAIR): "Use with care",
    (FAIR, POOR): "Mostly sound links, but many may be missing",
}


class _Finding(NamedTuple):
    reason: str
    found: str = GOOD
    complete: str = GOOD


def judge(layer: Layer) -> Verdict:
    """Grade a layer by whether the model fits, and then by how much the data say."""
    checks = layer.checks or Checks()
    fit = [*_misfits(layer, checks), *_decoys(layer, checks)]
    evidence = [*_held_out(layer, checks), *_coverage(layer)]
    if layer.given:
        fit += _given_fit(layer)
    else:
        support = [*_single_outbreak(layer, checks), *_link_support(layer, checks)]
        evidence = [*support, *evidence]
    fits, findings = _worst(fit) == GOOD, [*fit, *evidence, *_same_step(layer, checks)]
    found = max((finding.found for finding in findings), key=GRADES.index)
    complete = max((finding.complete for finding in findings), key=GRADES.index)

    if layer.given:
        is_partial = found == GOOD and complete != GOOD
        headline = _BORNE_OUT if is_partial else _GIVEN[_worst(findings)]
    elif layer.link_count:
        headline = _HEADLINES.get((found, complete), "Weakly supported")
        if found == complete == GOOD and not _is_checked(layer):
            headline += ", if the model fits"
    else:
        # No link is false where there is none, but a model that does not fit can miss them all.
        found, complete = GOOD, complete if fits and _worst(evidence) != POOR else POOR
        headline = "No links found" if fits else "No links found, but the model does not fit"
        if _worst(evidence) == POOR:
            headline = "Too little data to tell"
    if fits:
        findings = findings[len(fit) :] + fit
    reasons = [finding.reason for finding in findings if finding.reason]
    reasons += _disturbances(layer, checks)
    # Where the model is wrong, more data would only make a wrong answer surer.
    if fits and _worst(evidence) != GOOD and not layer.given:
        reasons += _advice(layer, checks)
    grade = max(found, complete, key=GRADES.index)
    return Verdict(grade, headline, tuple(reasons), found, complete)


def _worst(findings: list[_Finding]) -> str:
    grades = (grade for finding in findings for grade in (finding.found, finding.complete))
    return max(grades, key=GRADES.index, default=GOOD)


def _graded(share: float, poor: float = POOR_SHARE) -> str:
    return GOOD if share >= GOOD_SHARE else FAIR if share > poor else POOR


def _is_checked(layer: Layer) -> bool:
    return layer.checks is not None or layer.given


def _misfits(layer: Layer, checks: Checks) -> Iterator[_Finding]:
    if not _is_checked(layer):
        yield _Finding("Whether the model fits these data was not checked.")
    for misfit in checks.misfits:
        # Links that were given can be neither made nor hidden by a misfit.
        grades = OTHER_MISFITS if layer.given else MISFIT_GRADES.get(misfit.kind, OTHER_MISFITS)
        yield _Finding(str(misfit), *grades)


def _same_step(layer: Layer, checks: Checks) -> Iterator[_Finding]:
    share = checks.same_step
    if share is None and layer.delays is not None:
        share = float(layer.delays[:1].sum())
    if layer.link_count and share is not None and share > 0.5:
        reason = (
            f"Most of the links' effect, {share:.0%}, is within the same step. That shows no "
            "direction, and a cause that the nodes share would look the same."
        )
        yield _Finding(reason, found=FAIR)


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
        yield _Finding(f"{reason}.")
    else:
        lesson = "coincidence, or something that the model lacks, can pass for a link here"
        yield _Finding(f"{reason}, against {real:,} for the real sources: {lesson}.", found=grade)


def _given_fit(layer: Layer) -> Iterator[_Finding]:
    if layer.fit is None:
        return
    gain, unexplained, idle = layer.fit.gain, layer.fit.unexplained, layer.fit.idle
    yield _Finding(
        f"The links remove {max(0.0, gain):.1%} of the log loss of a model without them.",
        found=GOOD if gain >= NOTABLE_RATE else POOR,
    )
    if not np.isnan(unexplained):
        yield _Finding(
            f"{unexplained:.1%} of the {'events' if layer.of_counts else 'flips'} came with no "
            "active neighbour: from outside, by noise, or over links that the network lacks.",
            complete=_graded(1 - unexplained),
        )
    if not np.isnan(idle):
        yield _Finding(f"{idle:.1%} of the links seem to carry nothing.", found=_graded(1 - idle))


def _held_out(layer: Layer, checks: Checks) -> Iterator[_Finding]:
    gain, error = checks.held_out_gain, checks.held_out_error or 0.0
    if gain is None or not layer.link_count:
        return
    predict = "The links predict held-out steps"
    if not gain > 0:
        yield _Finding(f"{predict} no better than no links do.", found=POOR)
    elif gain < 2 * error:
        reason = f"{predict} only {gain:.1%} better than none do, which may be chance."
        yield _Finding(reason, found=FAIR)
    else:
        yield _Finding(f"{predict} {gain:.1%} better than no links do.")


def _single_outbreak(layer: Layer, checks: Checks) -> Iterator[_Finding]:
    flips = layer.diagnostics.flips
    if flips.any() and flips[flips > 0].mean() < FLIPS_IN_ONE_OUTBREAK:
        reason = (
            "Most nodes caught the state once at most, as in a single outbreak. Any node that "
            "was active before could have passed it on, so no network can be told with confidence."
        )
        is_said = any(misfit.kind == "one outbreak" for misfit in checks.misfits)
        yield _Finding("" if is_said else reason, POOR, POOR)


def _link_support(layer: Layer, checks: Checks) -> Iterator[_Finding]:
    """The shares of the links that seem sound and that seem found, if there is a way to tell."""
    found, false, missed = layer.link_count, layer.expected_false, layer.expected_missed
    unscaled = "This method gives no probabilities"
    if not found:
        reason = "No link can be shown, which does not prove that there are none."
        yield _Finding(reason, complete=FAIR)
        if missed is not None and missed >= 0.5:
            is_few = missed <= max(FEW_MISSED, FEW_MISSED_PER_NODE * len(layer.nodes))
            reason = f"Expect {_about(missed, 'missed link')}."
            yield _Finding(reason, complete=FAIR if is_few else POOR)
    elif false is not None and missed is not None:
        sound = found - false
        yield _Finding(
            f"Expect {_about(false, 'false link')} among the {found:,} found, and "
            f"{_about(missed, 'true link')} missing"
            + ("; or more, since the model does not fit." if checks.misfits else "."),
            found=_graded(sound / found),
            complete=_graded(sound / max(sound + missed, 1e-9), POOR_RECALL),
        )
    elif layer.directed or layer.thresholds is None:
        yield _Finding(f"{unscaled}, so the number of wrong links cannot be estimated.", FAIR, FAIR)
    else:
        sources, targets = layer.adjacency.nonzero()
        both = (layer.scores[sources, targets] >= layer.thresholds[targets]) & (
            layer.scores[targets, sources] >= layer.thresholds[sources]
        )
        # A link that one end overlooks is either false, or a sign that both ends overlook others.
        grade = _graded(float(both.mean()))
        yield _Finding(
            f"{unscaled}, but it judges each link from both ends. The two ends agree on "
            f"{np.count_nonzero(both) // 2:,} of the {counted(found, 'link')} found.",
            found=grade,
            complete=grade,
        )


def _coverage(layer: Layer) -> Iterator[_Finding]:
    status, flips = layer.diagnostics.status, layer.diagnostics.flips
    lacking = [
        f"{STATUS_WORDS[kind]} on {counted(int(count), 'node')}"
        for kind in (UNDETERMINED, UNDERDETERMINED)
        if (count := np.count_nonzero(status == kind))
    ]
    if not lacking:
        yield _Finding("No node is marked as lacking data.")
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
    grade = _graded(float(np.mean((status == OK) | excused)))
    yield _Finding(
        f"There is {' and '.join(lacking)}, out of {len(status):,}. {meaning}",
        complete=min(grade, FAIR, key=GRADES.index) if layer.given else grade,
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
    elif not layer.of_counts and (layer.spontaneous or 0) >= NOTABLE_RATE:
        notes.append(
            f"At each step a node has a {layer.spontaneous:.1%} chance to catch the state from "
            "none of its known neighbours: from outside, or over a missed link."
        )
    return notes


def _advice(layer: Layer, checks: Checks) -> list[str]:
    if layer.method == "meanfield":
        return ["The bayes method needs less data, and gives each link a probability."]
    if any(_single_outbreak(layer, checks)):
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
