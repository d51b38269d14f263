"""What the data could have shown: links that screening would overlook, and nodes left in doubt."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from fastrecon.bayes.pairs import Pairs
from fastrecon.bayes.search.screen import SHORTLIST
from fastrecon.likelihood.laplace import Floats
from fastrecon.result import OK, UNDERDETERMINED, UNDETERMINED

# Nodes that stand for all, spread by rank of information, each for as many links.
_DELEGATES = 64
# A link with more mean log odds than this would be on its target's shortlist.
_SURELY_LISTED, _MAX_SILENCE = 12.0, 7.0
# With fewer flips than this, a node's own record does not show that it took part.
_FEW_FLIPS = 10


def silence_penalty(information: Floats, activity: Floats, pairs: Pairs) -> Floats:
    """[pair]: a cautious figure for what it says that the pair's source did not list its target."""
    evidence = information[pairs.sender] * (activity * (1 - activity))[pairs.target] / 2
    return np.clip((evidence - _SURELY_LISTED) / 2, 0, _MAX_SILENCE)


def unlisted_share(information: Floats, activity: Floats, lifts: Floats, pairs: Pairs) -> float:
    """The share of true links that would never become candidates.

    A link's screening statistic is about normal, with variance 1 and a mean whose square is twice
    the link's mean log odds. It must beat all but a shortlist of the unlinked sources; hubs have
    longer lists. `lifts` is in proportion to each node's expected degree.
    """
    nodes = len(information)
    if nodes <= SHORTLIST + 1:
        return 0.0
    order = np.argsort(information, kind="stable")
    links = np.cumsum(lifts[order])
    chosen = order[np.searchsorted(links, (np.arange(_DELEGATES) + 0.5) * links[-1] / _DELEGATES)]
    statistic = np.sqrt(np.outer(information[chosen], (activity * (1 - activity))[chosen]))
    listed = np.bincount(pairs.target, lifts[pairs.sender], nodes)[chosen] / (
        links[-1] - lifts[chosen]
    )
    bar = -ndtri(np.clip(listed, SHORTLIST / nodes, 1))
    overlooked = ndtr(bar[:, np.newaxis] - statistic)
    return float((overlooked if pairs.directed else overlooked * overlooked.T).mean())


def node_status(
    information: Floats, activity: Floats, flips: NDArray[np.int64], needed: float, directed: bool
) -> NDArray[np.str_]:
    """Whether a typical link of each node would reach the `needed` log odds."""
    variance = activity * (1 - activity)
    incoming = information * variance.mean() / 2
    outgoing = variance * information.mean() / 2
    # A node that hardly ever flips or is active may have quiet neighbours, however many.
    bystander = (flips < _FEW_FLIPS) & (outgoing < needed)
    # Each end must bring its half, so that a link between two sound nodes does show.
    faint = incoming < (needed if directed else needed / 2)
    silent = (flips == 0) & (variance == 0)
    unexposed = (information == 0) & (directed | (variance == 0))
    return np.select([silent | unexposed, bystander | faint], [UNDETERMINED, UNDERDETERMINED], OK)
