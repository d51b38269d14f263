"""Score tests: what a little more of a link would add, beside its target's leak and hazard."""

import numpy as np

from fastrecon.arrays import Floats, ranges, sums_by
from fastrecon.model.exposure import Neighbours
from fastrecon.model.intensity import NETWORK, OUTSIDE, Intensity
from fastrecon.model.lags import SAME_STEP
from fastrecon.model.learning import Sample

# Standard errors, of any one link or of all together.
_TOGETHER = 4.0


def score_tests(intensity: Intensity, links: Neighbours) -> Floats:
    """[(score, information), link].

    score / information estimates the weight that is lacking, with variance 1 / information.
    """
    batch = intensity.batch
    links, owner = links._replace(weight=np.ones(len(links.source))), links.owner
    values, places, sums = intensity.design.each_link(links)
    rows = ranges(batch.starts[owner * batch.channels], np.diff(places))
    link, (_, slope, curvature) = (
        np.repeat(np.arange(len(owner)), np.diff(places)),
        intensity.derivatives,
    )
    values *= (intensity.design.gain.take(batch.cell) * intensity.coefficient(NETWORK))[rows]
    score = sums_by(link, values * slope[rows], len(owner))
    score -= (sums * np.exp(intensity.logs[NETWORK])[owner]).sum(axis=1)

    def by_target(each: np.ndarray) -> Floats:
        return batch.by_segment(each).sum(axis=1)

    common, weighted = (
        [intensity.parts[name] for name in (NETWORK, OUTSIDE)],
        values * curvature[rows],
    )
    slopes = [
        by_target(intensity.parts[x] * slope) - intensity.total(x).sum(axis=1)
        for x in (NETWORK, OUTSIDE)
    ]
    among = np.transpose([[by_target(a * b * curvature) for a in common] for b in common])
    cross = np.transpose([sums_by(link, weighted * each[rows], len(owner)) for each in common])
    through = np.einsum("li,lij->lj", cross, np.linalg.inv(among + 0.3 * np.eye(2))[owner])
    score -= (through * np.transpose(slopes)[owner]).sum(axis=1)
    return np.array(
        [score, sums_by(link, weighted * values, len(owner)) - (through * cross).sum(axis=1)]
    )


def go_together(sample: Sample) -> bool:
    """Whether the ends of links go together within a step, as a cause that they share makes them."""
    if sample.model.lags.parts["same step"]:
        return True
    tests = []
    for intensity in sample.intensities():
        links = intensity.design.links
        tests.append(score_tests(intensity, links._replace(lag=np.full_like(links.lag, SAME_STEP))))
    score, information = np.hstack([*tests, np.sum(np.hstack(tests), axis=1, keepdims=True)])
    return bool((score > _TOGETHER * np.sqrt(np.maximum(information, 1))).any())
