"""Score tests: what a little more of a link would add, beside its target's leak and hazard."""

import numpy as np

from fastrecon.arrays import Floats, sums_by
from fastrecon.model.intensity import NETWORK, OUTSIDE, Intensity
from fastrecon.model.learning import Sample
from fastrecon.model.link_parts import link_parts
from fastrecon.model.neighbours import Neighbours

# Standard errors.
_ALL_LINKS, _ONE_LINK = 3.0, 4.0
_LEAST_INFORMATION = 1.0


def score_tests(intensity: Intensity, links: Neighbours) -> Floats:
    """[(score, information), link].

    score / information estimates the weight that is lacking, with variance 1 / information.
    """
    batch, owner = intensity.batch, links.owner
    parts = link_parts(intensity, links._replace(weight=np.ones(len(owner))))
    link, rows, values = parts.link, parts.row, parts.value
    _, slope, curvature = intensity.derivatives
    score = sums_by(link, values * slope[rows], len(owner)) - parts.totals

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


def togetherness(sample: Sample) -> tuple[float, float]:
    """How much more the ends of links change within one step than the model has them do.

    In standard errors: for all links together, and for the link that does so most.
    """
    basis, tests = sample.model.lags.basis, []
    kernel = 1 + np.flatnonzero(basis.low == 0)[-1]  # For states, that is the onset.
    for intensity in sample.intensities():
        links = intensity.design.links
        tests.append(score_tests(intensity, links._replace(lag=np.full_like(links.lag, kernel))))
    score, information = np.hstack(tests)
    each = score / np.sqrt(np.maximum(information, _LEAST_INFORMATION))
    overall = score.sum() / np.sqrt(max(information.sum(), _LEAST_INFORMATION))
    return float(overall), float(each.max(initial=0))


def go_together(sample: Sample) -> bool:
    """Whether a cause that the ends of links share is worth looking for."""
    if sample.model.lags.parts["same step"]:
        return True
    overall, most = togetherness(sample)
    return overall > _ALL_LINKS or most > _ONE_LINK
