"""Whether links hide at other lags than the typical ones, and whether they differ in their lags."""

import math
from dataclasses import replace

import numpy as np

from fastrecon.arrays import Integers, starts_from, sums_by
from fastrecon.bayes.search.residuals import Residuals, octave_spans, real_sources
from fastrecon.bayes.search.screen import Known
from fastrecon.model.data import ModelData
from fastrecon.model.intensity import Intensity
from fastrecon.model.lags import TYPICAL, Lags
from fastrecon.model.learning import LITTLE_EXPLAINED, Sample
from fastrecon.model.neighbours import Neighbours
from fastrecon.model.own_lags import LagChoices, compare_lags

# Targets × bins that are scanned; and the standard deviations that make a source worth a look.
_SCANNED_CELLS, _PROMISING = 400_000, 3.5
# Log likelihood beyond chance that shows a lag; and the share of links that must have it.
_CLEAR, _COMMON = 3.0, 0.15
# The evidence that chance may bring for each target; and chains of two links, for each typical one.
_BY_CHANCE, _BY_CHAINS = 0.15, 0.3


def _joined(choices: list[LagChoices]) -> LagChoices:
    return LagChoices(*map(np.concatenate, zip(*choices, strict=True)))


def have_own_lags(sample: Sample) -> bool:
    found = _joined([compare_lags(each, each.design.links) for each in sample.intensities()])
    bar = math.log(len(sample.model.lags.basis.low)) + _CLEAR
    return int(np.count_nonzero(found.own - found.typical > bar)) >= max(
        2, _COMMON * len(found.own)
    )


def _promising_pairs(intensity: Intensity, data: ModelData) -> Neighbours:
    """For each target and octave of lags, the source that is no link and goes best with it."""
    targets, links = intensity.batch.targets, intensity.design.links
    known = Known(links.source, links.starts[:-1], links.starts[1:], targets, data.nodes)
    everyone, one = np.ones(len(targets), bool), np.ones(len(targets), np.int64)
    found: list[Integers] = []
    for spans in octave_spans(intensity.design.model.lags):
        residuals = Residuals(intensity, 1 / (spans[0][1] - spans[0][0]))
        source, strength = residuals.shortlists(
            everyone, spans, real_sources(data), np.ones(data.nodes), known, one
        )
        found.append(
            (np.arange(len(targets)) * data.nodes + source[:, 0])[strength[:, 0] > _PROMISING]
        )
    owner, source = np.divmod(np.unique(np.concatenate(found)), data.nodes)
    starts = starts_from(np.bincount(owner, minlength=len(targets)))
    return Neighbours(starts, source, np.zeros(len(source)), np.full(len(source), TYPICAL))


def hidden_lags(sample: Sample) -> Lags | None:
    """Lags to search with, if many targets go with sources at others than the typical ones."""
    if sample.explained >= LITTLE_EXPLAINED:
        return None
    lags, choices, scanned = sample.model.lags, [], 0
    for intensity in sample.intensities():
        choices.append(compare_lags(intensity, _promising_pairs(intensity, sample.data)))
        scanned += len(intensity.batch.targets)
        if scanned * sample.data.grid.bins >= _SCANNED_CELLS:
            break
    found, price = _joined(choices), math.log(len(lags.basis.low))
    # The log odds of a link at that lag, were there one among each target's sources.
    odds = found.own - price - np.maximum(found.typical, math.log(sample.data.nodes))
    evidence = np.logaddexp(0, odds)
    typical = np.logaddexp(
        0, found.typical - np.maximum(found.own - price, math.log(sample.data.nodes))
    )
    needed = 2 * _CLEAR + _BY_CHANCE * scanned + _BY_CHAINS * np.minimum(typical, _CLEAR).sum()
    if np.minimum(evidence, _CLEAR).sum() < needed:
        return None
    weights = np.maximum(found.own, 0) * (evidence > 1)
    mixture = sums_by(found.kernel - 1, weights, len(lags.basis.low))
    mixture += lags.mixture * found.typical[typical > 1].sum()
    if not mixture.any():
        return None
    return replace(lags.with_mixture(mixture * (mixture > mixture.max() / 5)), own=True)
