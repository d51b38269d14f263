"""Signs that a layer's links are not to be trusted, and their likely causes in plain words."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fastrecon.bayes.adaptation import called_for
from fastrecon.bayes.cohort import Fitted
from fastrecon.bayes.glance import looks_plain
from fastrecon.bayes.posterior import Posterior
from fastrecon.bayes.shape import Shape, planes_of
from fastrecon.channels import LayerData
from fastrecon.model.laplace import FLIPPED, Integers
from fastrecon.result import Misfit

# A ratio of flips seen to flips expected counts only beyond this many standard errors.
_BY_CHANCE = 3.0
# Such ratios: with two active neighbours against one; straight after an active spell against later.
_REINFORCED, _FLICKERING = 1.2, 1.04
# Up to the first, contradictions do not count as noise. From the second, its even form is in doubt.
_LEAST_NOISE, _MUCH_NOISE = 0.003, 0.15
_FEW_FLIPS = 2
# The share of flips in the same step as a neighbour's, below which the sampling is fine enough.
_SELDOM_TOGETHER = 0.15
# Delays vary if none has this share. It matters with this many links, and this share, in doubt.
_ONE_DELAY, _FEW_MISSED, _FEW_MISSED_SHARE = 0.8, 2.0, 0.01

_ADAPT = "Use the bayes method with adapt left on, which learns this"
_WORDS = {
    "misrecorded": (
        "States flicker or contradict each other: active steps seem to go unreported, or to be "
        "recorded wrongly, so more links may be false or missed than is stated.",
        "Mark unreported steps as missing, and if the states come from a threshold, try another.",
    ),
    "coarse": (
        "Neighbours change within the same step, so the sampling seems too coarse: a link may "
        "stand for a chain of two, and its direction is in doubt.",
        "Record more often, several times within a typical active spell.",
    ),
    "reinforcement": (
        "One active neighbour does far less than half of what two do, as with a threshold or peer "
        "pressure, so more links may be missed than is stated.",
        "Rely on the strongest links only, and not on the rates or on the absence of a link.",
    ),
    "varying delay": (
        "The delay from exposure to a flip varies, and a busy node is exposed again meanwhile. The "
        "model only approximates that, so several times as many links may be missed as is stated.",
        "Rely on the links that were found, but not on the absence of one between busy nodes.",
    ),
    "one outbreak": (
        "Nearly all nodes turn active once at most, as in a single outbreak, and one such order of "
        "events fits very many networks.",
        "Pool many outbreaks among the same nodes.",
    ),
    "decoys": (
        "Sources that were moved in time also seem to be linked, so nodes share trends or rhythms "
        "that the model lacks.",
        "Give the period if there is one, and rely on the strongest links only.",
    ),
    "drive": (
        "The nodes rise and fall together, as with a season or news, which passes for links.",
        f"{_ADAPT}, and give the period if there is one.",
    ),
    "delay": (
        "Flips follow exposure after a delay, as with an incubation, which hides links.",
        f"{_ADAPT}, or take a longer step.",
    ),
    "fading": ("A source's influence fades while it stays active.", f"{_ADAPT}."),
    "own past": (
        "A node's own past changes its chance to flip, as with flicker or immunity, and other "
        "nodes can stand in for that.",
        f"{_ADAPT}.",
    ),
    "persistence": (
        "Neighbours also keep a node active, which the model leaves out.",
        f"{_ADAPT}.",
    ),
}
# These lie in the recording, and so hold for all of its layers.
OF_THE_RECORDING = ("misrecorded", "coarse")


def misfits_of(kinds: Iterable[str]) -> tuple[Misfit, ...]:
    """Each kind once, the more basic first."""
    found = set(kinds)
    return tuple(Misfit(kind, *words) for kind, words in _WORDS.items() if kind in found)


def _ratio(fitted: Fitted, chosen: np.ndarray) -> float:
    """Of flips seen to flips expected, moved toward 1 by what chance could do."""
    chosen = chosen & (fitted.cohort.flipped | fitted.cohort.stayed) & ~fitted.cohort.active
    chance = fitted.chance * chosen
    seen, due = np.count_nonzero(fitted.cohort.flipped & chosen), float(chance.sum())
    margin = _BY_CHANCE * np.sqrt(float((chance * (1 - chance)).sum()) + 1)
    return float(1 + (seen - due - np.clip(seen - due, -margin, margin)) / (due + 1))


def _needs_reinforcement(fitted: Fitted) -> bool:
    one, two = (_ratio(fitted, fitted.neighbours.count == count) for count in (1, 2))
    return one < 1 < two and two > _REINFORCED * one


def _flickers(fitted: Fitted) -> bool:
    again = fitted.cohort.earlier(fitted.cohort.active, 1)
    return _ratio(fitted, again) > _FLICKERING * _ratio(fitted, ~again)


def needs_examining(
    data: LayerData, keys: Integers, weight: np.ndarray, unit: int, noise: float
) -> bool:
    """Whether `examine` might find anything, given those links and no known period."""
    return (
        noise > _LEAST_NOISE or _is_one_outbreak(data) or not looks_plain(data, keys, weight, unit)
    )


def _is_one_outbreak(data: LayerData) -> bool:
    flips = data.counts[..., FLIPPED].sum(axis=1)
    return bool(flips.any() and np.quantile(flips, 0.9) < _FEW_FLIPS)


def _changes_together(fitted: Fitted) -> bool:
    """Continuous time shows within a step however fine that is, but seldom matters there."""
    (onsets,) = fitted.neighbours.planes(planes_of("same step")[:1])
    flips = fitted.cohort.flipped & ~fitted.cohort.active
    return bool(np.count_nonzero(onsets[flips]) > _SELDOM_TOGETHER * np.count_nonzero(flips))


def examine(fitted: Fitted, noise: float) -> tuple[list[str], list[str]]:
    """Under the paper's model: the additions called for, and the other kinds of misfit.

    noise: as contradictions in the record show it.
    """
    noisy = noise > _LEAST_NOISE
    needs = called_for(fitted, noisy=noisy)
    signs = {
        "misrecorded": noise > _MUCH_NOISE
        or ("same step" in needs if noisy else _flickers(fitted)),
        "coarse": "same step" in needs and _changes_together(fitted),
        "reinforcement": _needs_reinforcement(fitted),
        "one outbreak": _is_one_outbreak(fitted.cohort.data),
    }
    return needs, [kind for kind, seen in signs.items() if seen]


def signs_after_adapting(fitted: Fitted, before: list[str]) -> list[str]:
    """A drive or a delay mimics other misfits under the paper's model, so they are judged anew."""
    shape = fitted.shape
    same_step, delay = (shape.planes[planes_of(name)].sum() for name in ("same step", "delay"))
    misrecorded = "misrecorded" in before
    if misrecorded and (shape.drive is not None or delay > 0.5):
        forgetful = replace(shape, habits=None)
        misrecorded = shape.habits is not None and _flickers(
            Fitted.of(fitted.neighbours, fitted.fits, forgetful)
        )
    signs = {
        # Neighbours that pull a node both ways, a step later, look like flicker too.
        "misrecorded": misrecorded and (same_step > 0 or not shape.persistence),
        # An unreported source shows as much in the step before as in the step after.
        "coarse": same_step > (2 * delay if misrecorded else 0) and _changes_together(fitted),
        "reinforcement": _needs_reinforcement(fitted) and not shape.persistence,
        "one outbreak": "one outbreak" in before,
    }
    return [kind for kind, seen in signs.items() if seen]


def signs_in_the_links(found: Posterior, shape: Shape) -> list[str]:
    """The kinds of misfit that show only once the search has ended."""
    varies = shape.planes[planes_of("delay")].sum() > 0.5 and shape.delays.max() < _ONE_DELAY
    in_doubt = found.missed > max(_FEW_MISSED, _FEW_MISSED_SHARE * found.links)
    return ["decoys"] * found.decoys_win + ["varying delay"] * bool(varies and in_doubt)
