"""What the data could have shown: links that screening would overlook, and nodes left in doubt."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from fastrecon.arrays import Floats, Integers, Mask, sums_by
from fastrecon.bayes.pairs import Pairs
from fastrecon.bayes.search.screen import SHORTLIST, shortlist_length
from fastrecon.model.laplace import LOG_HAZARD, LOG_LEAK, STAYED
from fastrecon.result import OK, UNDERDETERMINED, UNDETERMINED

# The share of unlisted links is averaged over this many quantiles of the links' information.
_QUANTILES = 64
# The share of a link's evidence that screening sees, with rounded weights and steps left out.
_SCREENED = 0.85
# The relative error of the degree that a target's share of stays implies.
_DEGREE_ERROR = 0.25
# With fewer flips than this, a node's own record does not show that it took part.
_FEW_FLIPS = 10


def unlisted_share(
    information: Floats,
    variance: Floats,
    degree_ratios: Floats,
    pairs: Pairs,
    searched: Mask,
    free: Mask,
) -> float:
    """The share of true links that would never become candidates.

    A link's screening statistic is about normal, with variance 1 and a mean whose square is twice
    the link's mean log odds. It must beat all but a shortlist of the unlinked sources; hubs have
    longer lists. `degree_ratios` is in proportion to each node's expected degree. The `searched`
    targets stand for all. Only the `free` pairs, which the user has not named, compete.
    """
    nodes = len(information)
    if nodes <= SHORTLIST + 1:
        return 0.0
    order = np.argsort(information, kind="stable")
    order = order[searched[order]]
    links = np.cumsum(degree_ratios[order])
    chosen = order[np.searchsorted(links, (np.arange(_QUANTILES) + 0.5) * links[-1] / _QUANTILES)]
    statistic = np.sqrt(_SCREENED * np.outer(information[chosen], variance[chosen]))
    named, listed = (
        sums_by(pairs.target, degree_ratios[pairs.sender] * each, nodes)[chosen]
        for each in (~free, free)
    )
    others = links[-1] + degree_ratios[~searched].sum() - degree_ratios[chosen]
    listed /= np.maximum(others - named, 1e-9)
    sources = nodes - sums_by(pairs.target, ~free, nodes)[chosen]
    # Either end may have brought an undirected pair in.
    listed = np.minimum(listed, 1) if pairs.directed else 1 - np.sqrt(1 - np.minimum(listed, 1))
    bar = -ndtri(np.maximum(listed, shortlist_length(nodes) / np.maximum(sources, SHORTLIST)))
    overlooked = ndtr(bar[:, np.newaxis] - statistic)
    return float((overlooked if pairs.directed else overlooked * overlooked.T).mean())


def overlooked_links(
    counts: Integers, fits: Floats, information: Floats, activity: Floats, listed: Floats
) -> Floats:
    """[target]: its links beyond the `listed` ones, by how seldom it stays.

    A hub flips at nearly every exposure, so none of its links shows alone. But the share of stays
    in its counts[channel, outcome] gives their number, given the leak of well-informed targets.
    """
    typical = np.clip(np.average(activity, weights=listed + 1e-9), 1e-9, 1 - 1e-9)
    outside = np.average(np.exp(fits[..., LOG_LEAK]), axis=0, weights=information + 1e-9)
    per_link = -np.log1p(typical * np.expm1(-np.exp(np.median(fits[..., LOG_HAZARD], axis=0))))
    exposures = counts.sum(axis=2)
    implied = (np.log((exposures + 1) / (counts[..., STAYED] + 1)) - outside) / per_link
    implied = (implied * exposures).sum(axis=1) / (exposures.sum(axis=1) + 1)
    statistic = np.sqrt(information * typical * (1 - typical))
    blind = ndtr(math.sqrt(2 * math.log(len(listed))) - statistic) * exposures.any(axis=1)
    excess = np.minimum(implied, len(listed) - 1) - listed
    return excess * blind * (excess > _DEGREE_ERROR * implied + 1)


def node_status(
    information: Floats, variance: Floats, flips: Floats, needed: float, directed: bool
) -> NDArray[np.str_]:
    """Whether a typical link of each node would reach the `needed` log odds."""
    incoming = information * variance.mean() / 2
    outgoing = variance * information.mean() / 2
    # A node that hardly ever flips or is active may have quiet neighbours, however many.
    bystander = (flips < _FEW_FLIPS) & (outgoing < needed)
    # Each end must bring its half, so that a link between two sound nodes does show.
    faint = incoming < (needed if directed else needed / 2)
    silent = (flips == 0) & (variance == 0)
    unexposed = (information == 0) & (directed | (variance == 0))
    return np.select([silent | unexposed, bystander | faint], [UNDETERMINED, UNDERDETERMINED], OK)
