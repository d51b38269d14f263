"""How far the given links of a sample differ in strength, and what their data say of each."""

from collections.abc import Iterator

import numpy as np

from fastrecon.answers.strengths import own_factors
from fastrecon.arrays import Floats, sums_by
from fastrecon.model.families import evaluate
from fastrecon.model.intensity import NETWORK, OUTSIDE, Intensity
from fastrecon.model.learning import Sample
from fastrecon.model.link_parts import link_parts

# The spread of ln strength is learned. It stays wide enough for a link to follow its own data.
_FIRST_SPREAD, _SPREAD_LIMITS, _PASSES = 0.6, (0.4, 1.5), 2
# Links × their targets' rows that are enough for that.
_ENOUGH_ENTRIES = 150_000


def _own_factors(sample: Sample, spread: float) -> Iterator[tuple[Intensity, Floats, Floats]]:
    """For the first batches: the intensity, and each link's ln factor and its variance."""
    entries = 0
    for each in sample.intensities():
        links, rows = each.design.links, np.diff(each.batch.starts[:: each.batch.channels])
        zeros = np.zeros(len(links.source))
        yield each, *own_factors(each, sample.priors, zeros, zeros + spread**2)
        if (entries := entries + rows @ np.diff(links.starts)) > _ENOUGH_ENTRIES:
            return


def learn_spread(sample: Sample) -> float:
    """The standard deviation of ln strength among a node's links, by MacKay's update."""
    spread = _FIRST_SPREAD
    for _ in range(_PASSES):
        logs, doubts = np.hstack([found for _, *found in _own_factors(sample, spread)])
        told = np.maximum(1 - doubts / spread**2, 0).sum() + 1
        spread = float(np.clip(np.sqrt((logs @ logs + _FIRST_SPREAD**2) / told), *_SPREAD_LIMITS))
    return spread


def link_profiles(sample: Sample, spread: float, trials: Floats) -> Floats:
    """[link, trial]: the log likelihood if a link had that multiple of the typical strength."""
    found = []
    for start, logs, _ in _own_factors(sample, spread):
        links = start.design.links._replace(weight=start.design.links.weight * np.exp(logs))
        each = start.design.with_links(links).fitted(start.logs, {OUTSIDE: sample.priors[OUTSIDE]})
        parts = link_parts(each, links)
        typical = np.exp(sample.priors[NETWORK][0, 0] - each.logs[NETWORK][links.owner, 0] - logs)
        felt = parts.value > 0
        link, row, value = parts.link[felt], parts.row[felt], parts.value[felt]
        rest, count = np.maximum(each.rows[row] - value, 0), each.batch.count[row]
        value = (value * typical[link]).astype(np.float32)
        profiles = -np.outer(parts.totals * typical, trials)
        for profile, trial in zip(profiles.T, trials.tolist(), strict=True):
            rows = evaluate(each.family, count, rest + trial * value).value
            profile += sums_by(link, rows, len(profile))
        found.append(profiles)
    return np.vstack(found)
