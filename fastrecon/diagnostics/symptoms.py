"""Signs that a layer's links are not to be trusted, and their likely causes in plain words."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from fastrecon.arrays import Integers, Mask
from fastrecon.channels import LayerData
from fastrecon.diagnostics.pretest import looks_plain, trend
from fastrecon.model.baseline import least_gain
from fastrecon.model.baseline.autoregression import SharedBursts
from fastrecon.model.baseline.drive import Drive
from fastrecon.model.baseline.hidden import HiddenCauses
from fastrecon.model.baseline.self_history import SelfHistory
from fastrecon.model.data import ModelData, StateData
from fastrecon.model.exposure import expose_bins, make_exposer
from fastrecon.model.intensity import NETWORK, Intensity, Model, Term
from fastrecon.model.lags import Lags
from fastrecon.model.learning import LITTLE_EXPLAINED, Sample
from fastrecon.model.levels import Links, own_sources, tabulate
from fastrecon.model.mixture import network_lags
from fastrecon.model.neighbours import Neighbours
from fastrecon.model.score_tests import go_together, togetherness
from fastrecon.result import Misfit

# Targets × steps on which the paper's model is tested, and the fewest targets. Links that explain
# little show little of what is wrong, and then more are taken.
_TESTED, _TESTED_WIDELY = (150_000, 12), (1_000_000, 32)
# False links take up most of a drive, and leave it little to gain. With no drive it gains nothing.
_HINT_OF_A_DRIVE = 12.0
# An addition must gain this many times what would keep it in a model that is adapted anyway.
_TO_LEAVE_THE_FAST_PATH = 2
# Decoys that may win: this many, and this share of the links.
_FEW_DECOYS, _FEW_DECOYS_SHARE = 3, 0.1
# A ratio of flips seen to flips expected counts only beyond this many standard errors.
_BY_CHANCE = 3.0
# Such ratios: with two active neighbours against one; straight after an active spell against later.
_REINFORCED, _FLICKERING = 1.2, 1.04
# Up to the first, contradictions do not count as noise. From the second, its even form is in doubt.
LEAST_NOISE, _MUCH_NOISE = 0.003, 0.15
_FEW_FLIPS = 2
# Standard errors by which links go together within a step, if they share a cause.
_SHARED = 4.0
# The same for a list of events: the share of them that other nodes' later events account for.
_BURSTY = 0.05
# And for counts: the share of the links' effect that lies within a step.
_MUCH_AT_ONCE = 0.25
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
    "shared cause": (
        "Linked nodes also change at the same time, as if by a cause that they share and "
        "that was not found, so more links may be false than is stated.",
        "Rely on the strongest links only, least of all within tight clusters, and record more.",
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


@dataclass(frozen=True)
class Findings:
    """needs: the additions that the paper's model lacks. signs: the other kinds of misfit."""

    needs: list[str] = field(default_factory=list)
    signs: list[str] = field(default_factory=list)
    lags: Lags | None = None  # those at which links seem to hide


def _entering(intensity: Intensity) -> Mask:
    """[target, step]: where it could catch the state."""
    batch = intensity.batch
    return batch.exposed & (batch.channel < len(batch.data.layer.channels))


def _ratios(sample: Sample, choices: Callable[[Intensity], list[Mask]]) -> list[float]:
    """Of observed to expected flips at each choice of steps, less what chance can do."""
    sums: np.ndarray = np.zeros(1)
    for intensity in sample.first().intensities():
        entering = _entering(intensity)
        flipped, chance = (
            entering & ~intensity.batch.linear,
            intensity.family.mean(intensity.by_bin),
        )
        moments = flipped, chance * entering, chance * (1 - chance) * entering
        sums = sums + [[(each * chosen).sum() for each in moments] for chosen in choices(intensity)]
    observed, expected, variance = sums.T
    excess, margin = observed - expected, _BY_CHANCE * np.sqrt(variance + 1)
    return np.ravel(1 + (excess - np.clip(excess, -margin, margin)) / (expected + 1)).tolist()


def _neighbours_through(intensity: Intensity, lags: Lags) -> np.ndarray:
    """[target, step]: the exposure if all links had those lags, and were equally strong."""
    design, links = intensity.design, intensity.design.links
    alike = Neighbours.one_each(links.source)._replace(starts=links.starts)
    return expose_bins(make_exposer(design.batch, design.gain, design.signals, lags), alike)


def _needs_reinforcement(sample: Sample) -> bool:
    def by_active_neighbours(intensity: Intensity) -> list[Mask]:
        count = _neighbours_through(intensity, Lags())
        return [count == 1, count == 2]

    one, two = _ratios(sample, by_active_neighbours)
    return one < 1 < two and two > _REINFORCED * one


def _flickers(sample: Sample) -> bool:
    def by_last_state_but_one(intensity: Intensity) -> list[Mask]:
        batch = intensity.batch
        assert isinstance(batch.data, StateData)
        again = np.roll(batch.data.was_active(batch), 1, axis=1) & (
            batch.data.grid.stretch_ages > 1
        )
        return [again, ~again]

    again, otherwise = _ratios(sample, by_last_state_but_one)
    return again > _FLICKERING * otherwise


def _changes_together(sample: Sample) -> bool:
    """Continuous time shows within a step however fine that is, but seldom matters there."""
    lags, counts = sample.model.lags, np.zeros(2)
    onsets = lags.with_mixture(1.0 * (lags.basis.onset & (lags.basis.low == 0)))
    for intensity in sample.intensities():
        flips = _entering(intensity) & ~intensity.batch.linear
        together = _neighbours_through(intensity, onsets)[flips] > 0.5
        counts += np.array([together.sum(), len(together)])
    return bool(counts[0] > _SELDOM_TOGETHER * counts[1])


def _is_one_outbreak(data: ModelData) -> bool:
    return bool(data.events.any() and np.quantile(data.events, 0.9) < _FEW_FLIPS)


def _gain_of(kind: type[Term], sample: Sample) -> float:
    term = kind.start(sample.data, sample.model)
    return term.learned(sample)[1] if term else 0.0


def _persistence_gain(data: LayerData, targets: Integers, incoming: csr_array) -> float:
    """Does a node stay active more when more neighbours are?"""
    outcomes, links = data.outcomes_of(targets, True)[:, -1:], Links.to(incoming, targets)
    return max(trend(tabulate(own_sources(data), outcomes, links)[0][:, 0]), 0) ** 2 / 2


def sample_to_examine(data: ModelData, sample_of: Callable[[Integers], Sample]) -> Sample:
    sample = sample_of(data.some_targets(*_TESTED))
    if len(sample.targets) == data.nodes or sample.explained >= LITTLE_EXPLAINED:
        return sample
    return sample_of(data.some_targets(*_TESTED_WIDELY))


def is_suspect(
    data: ModelData, incoming: csr_array, unit: int, noise: float, period: int | None
) -> bool:
    """Whether `examine` might find anything."""
    assert isinstance(data.layer, LayerData)
    is_evident = bool(period) or noise > LEAST_NOISE or _is_one_outbreak(data)
    return is_evident or not looks_plain(data.layer, incoming, unit)


def examine(
    sample: Sample,
    incoming: csr_array,
    noise: float,
    hidden_lags: Callable[[Sample], Lags | None],
) -> Findings:
    """Test the paper's model, given the weights[target, source] of the links.

    noise: as the record itself shows it. That alone makes a node's past and its neighbours' tell
        something, and is better met by the floor that the paper's model then has.
    """
    data, noisy = sample.data, noise > LEAST_NOISE
    assert isinstance(data.layer, LayerData)
    sample = sample.refitted()
    needed, lags = (
        _TO_LEAVE_THE_FAST_PATH * least_gain(sample),
        network_lags(sample, NETWORK, same_step=True)[0].additions,
    )
    hidden = hidden_lags(sample)
    calls = {
        "drive": _gain_of(Drive, sample) > _HINT_OF_A_DRIVE,
        "delay": ("delay" in lags and not noisy) or hidden is not None,
        "fading": "fading" in lags and not noisy,
        "same step": "same step" in lags,
        "hidden causes": go_together(sample),
        "own past": not noisy and _gain_of(SelfHistory, sample) > needed,
        "persistence": not noisy
        and _persistence_gain(data.layer, sample.targets, incoming) > needed,
    }
    signs = {
        "misrecorded": noise > _MUCH_NOISE or (calls["same step"] if noisy else _flickers(sample)),
        "coarse": calls["same step"] and _changes_together(sample),
        "reinforcement": _needs_reinforcement(sample),
        "one outbreak": _is_one_outbreak(data),
    }
    signs["shared cause"] = _share_a_cause(sample, calls["same step"] or signs["misrecorded"])
    needs, kinds = ([kind for kind in each if each[kind]] for each in (calls, signs))
    return Findings(needs, kinds, hidden)


def _share_a_cause(sample: Sample, is_coarse: bool) -> bool:
    if sample.data.grid.shift:  # With so fine a step, a true link may well act within it.
        return (
            SharedBursts.name in sample.model.terms and sample.share_of(SharedBursts.name) > _BURSTY
        )
    return (
        not (is_coarse or sample.model.lags.parts["same step"])
        and togetherness(sample.first())[0] > _SHARED
    )


def signs_after_adapting(sample: Sample, before: list[str]) -> tuple[list[str], float | None]:
    """A drive or a delay mimics other misfits under the paper's model, so they are judged anew.

    Also the share of the links' effect that lies within one step, even if they may not act there.
    """
    model, is_linked = sample.model, len(sample.links.source) > 0
    lags = model.lags if model.same_step else network_lags(sample, NETWORK, same_step=True)[0]
    same_step, delay = (lags.parts[name] for name in ("same step", "delay"))
    if not isinstance(sample.data, StateData):
        signs = {"coarse": same_step > 0.5, "one outbreak": _is_one_outbreak(sample.data)}
        signs["shared cause"] = same_step > _MUCH_AT_ONCE or _share_a_cause(sample, signs["coarse"])
        return [kind for kind in signs if signs[kind]], same_step if is_linked else None
    misrecorded = "misrecorded" in before
    if misrecorded and ({Drive.name, HiddenCauses.name} & {*model.terms} or delay > 0.5):
        forgetful = sample.under(model.without(SelfHistory.name))
        misrecorded = SelfHistory.name in model.terms and _flickers(forgetful.refitted())
    signs = {
        # Neighbours that pull a node both ways, a step later, look like flicker too.
        "misrecorded": misrecorded and (same_step > 0 or not model.persistence),
        # An unreported source shows as much in the step before as in the step after.
        "coarse": same_step > (2 * delay if misrecorded else 0) and _changes_together(sample),
        "reinforcement": not model.persistence and _needs_reinforcement(sample),
        "one outbreak": "one outbreak" in before,
    }
    signs["shared cause"] = _share_a_cause(sample, signs["coarse"] or signs["misrecorded"])
    return [kind for kind in signs if signs[kind]], same_step if is_linked else None


def signs_in_the_links(links: float, decoy_links: float, missed: float, model: Model) -> list[str]:
    """The kinds of misfit that show only once the search has ended."""
    lags = model.lags
    varies = (
        lags.onsets
        and not lags.own
        and lags.parts["delay"] > 0.5
        and lags.delays().max() < _ONE_DELAY
    )
    signs = {
        "decoys": decoy_links > max(_FEW_DECOYS, _FEW_DECOYS_SHARE * links),
        "varying delay": varies and missed > max(_FEW_MISSED, _FEW_MISSED_SHARE * links),
    }
    return [kind for kind in signs if signs[kind]]
