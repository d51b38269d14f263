"""From scores to links, with no threshold to tune.

A target's scores form two peaks: non-links near 0, and links near a height of its own. Each score
is known to within a standard error, so the gap between the peaks gives it a likelihood ratio,
which is 1 wherever the data say nothing. The two directions of a link multiply theirs. Heights
and degrees are learned along with the links, by expectation-maximisation.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from fastrecon.meanfield.roots import Floats

# As shares of a peak's height: its width beyond the standard errors, and its spread over targets.
PEAK_WIDTH = 0.15
HEIGHT_SPREAD = 0.5
# The weight of the mean degree in a node's own, in links.
DEGREE_PRIOR = 3.0
# The peaks are learned from the pairs that stand this many standard errors above 0.
LEAST_SIGNIFICANCE = 2.0
ROUNDS = 8
# Pairs with log odds in this range lie in the gap. Of those below 0, a target keeps its best few.
GAP = (-7.0, 10.0)
RUNNERS_UP = 12
# NumPy's temporaries for this many pairs stay in cache.
_CHUNK_PAIRS = 1 << 13


class Pairs(NamedTuple):
    """Pairs of nodes, sorted by (target, source); both ways round if undirected.

    opposite: where each pair stands the other way round; None if directed.
    """

    target: NDArray[np.intp]
    source: NDArray[np.intp]
    opposite: NDArray[np.intp] | None

    @classmethod
    def of(cls, chosen: NDArray[np.bool_], directed: bool) -> "Pairs":
        target, source = np.nonzero(chosen if directed else chosen | chosen.T)
        return cls(target, source, None if directed else np.argsort(source, kind="stable"))

    def pick(self, matrix: Floats) -> Floats:
        return matrix[self.target, self.source]

    def both_ways(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each pair's value, with that of the other direction added unless they are directed."""
        return values if self.opposite is None else values + values[self.opposite]


class Decision(NamedTuple):
    """The pairs that may be links.

    prior: the log odds of each, from its ends' degrees. evidence: its scores' log ratio.
    thresholds: float64[target], NaN where there is none.
    """

    pairs: Pairs
    prior: Floats
    evidence: Floats
    thresholds: Floats


def calibrated(scores: Floats, precisions: Floats) -> Floats:
    """The precisions [target, source], lowered where a target's scores scatter more than they say.

    Λ⁻¹ understates the errors when flips are few. No link has a negative score, so the negative
    ones show the true scatter.
    """
    negative = np.minimum(scores, 0)
    squares = np.einsum("ts,ts,ts->t", negative, negative, precisions)
    dispersion = (squares + 2) / (np.count_nonzero(negative, axis=1) + 2)
    return precisions / np.maximum(dispersion, 1)[:, np.newaxis]


def decide(
    scores: Floats, precisions: Floats, known: NDArray[np.int8], *, directed: bool
) -> Decision:
    """The odds of links, from scores and calibrated precisions, float64[target, source].

    known: 1 for a sure link and −1 for surely none, whose evidence is infinite.
    """
    nodes = len(scores)
    squares = np.maximum(scores, 0) ** 2 * precisions
    squares = squares if directed else squares + squares.T
    pairs = Pairs.of(squares > LEAST_SIGNIFICANCE**2, directed)
    score, precision = pairs.pick(scores), pairs.pick(precisions)

    # Start from the pairs that stand out further than the luckiest non-link would.
    significance = pairs.both_ways(score * precision) / np.sqrt(pairs.both_ways(precision))
    luckiest = np.sqrt(2 * np.log(nodes * (nodes - 1)))
    belief = 1.0 * (significance > max(LEAST_SIGNIFICANCE, luckiest))
    if not belief.any():
        sure = Pairs.of(known > 0, directed)
        even = np.zeros(len(sure.target))
        return Decision(sure, even, even + np.inf, np.full(nodes, np.nan))

    for _ in range(ROUNDS):
        heights = _peak_heights(nodes, pairs.target, score, precision, belief)
        degrees = _Degrees(nodes, pairs, belief)
        evidence = pairs.both_ways(_log_ratio(score, precision, heights[pairs.target]))
        belief, counted = expit(degrees.log_odds(pairs, belief) + evidence), belief

    # Links between hubs may have scores of no significance, so every pair gets a last look.
    evidence = np.empty_like(scores)
    size = max(1, _CHUNK_PAIRS // nodes)
    for rows in (slice(first, first + size) for first in range(0, nodes, size)):
        evidence[rows] = _log_ratio(scores[rows], precisions[rows], heights[rows, np.newaxis])
    evidence = evidence if directed else evidence + evidence.T
    evidence[known > 0], evidence[known < 0] = np.inf, -np.inf
    beliefs = np.zeros_like(scores)
    beliefs[pairs.target, pairs.source] = counted
    pairs = Pairs.of(_contenders(evidence + degrees.rough_log_odds()), directed)
    prior = degrees.log_odds(pairs, pairs.pick(beliefs))
    # Rounding must not let a link's two directions differ.
    prior = prior if directed else pairs.both_ways(prior) / 2
    thresholds = _thresholds(heights, precisions, degrees.density)
    return Decision(pairs, prior, pairs.pick(evidence), thresholds)


class _Degrees:
    """The prior: a link's odds grow with the expected degrees of its ends."""

    def __init__(self, nodes: int, pairs: Pairs, belief: Floats) -> None:
        self.density = float(belief.sum() + 0.5) / (nodes * (nodes - 1) + 1)
        self._incoming = np.bincount(pairs.target, belief, nodes) + DEGREE_PRIOR
        self._outgoing = np.bincount(pairs.source, belief, nodes) + DEGREE_PRIOR
        usual = self.density * (nodes - 2) + DEGREE_PRIOR
        self._scale = self.density / (1 - self.density) / usual**2

    def log_odds(self, pairs: Pairs, belief: Floats) -> Floats:
        """A pair's own `belief` does not count toward its ends' degrees."""
        ends = self._incoming[pairs.target] - belief, self._outgoing[pairs.source] - belief
        return np.log(self._scale * ends[0] * ends[1])

    def rough_log_odds(self) -> Floats:
        """float64[target, source], without that correction."""
        return np.add.outer(np.log(self._scale * self._incoming), np.log(self._outgoing))


def _contenders(log_odds: Floats) -> NDArray[np.bool_]:
    """Each target's likely links, and its runners-up."""
    np.fill_diagonal(log_odds, -np.inf)
    bars = np.full(len(log_odds), GAP[0])
    crowded = np.count_nonzero((log_odds > GAP[0]) & (log_odds <= 0), axis=1) > RUNNERS_UP
    if crowded.any():
        rows = log_odds[crowded]
        bars[crowded] = np.sort(np.where(rows > 0, -np.inf, rows))[:, -RUNNERS_UP - 1]
    return log_odds > bars[:, np.newaxis]


def _peak_heights(
    nodes: int, target: NDArray[np.intp], score: Floats, precision: Floats, belief: Floats
) -> Floats:
    """Each target's mean link score, shrunk toward the common one: its own may be few, or none."""
    common = np.average(score, weights=belief * precision)
    weight = belief * precision / (1 + precision * (PEAK_WIDTH * common) ** 2)
    prior = (HEIGHT_SPREAD * common) ** -2
    sums = np.bincount(target, weight * score, nodes) + prior * common
    return np.maximum(sums / (np.bincount(target, weight, nodes) + prior), PEAK_WIDTH * common)


def _log_ratio(score: Floats, precision: Floats, height: Floats) -> Floats:
    """ln N(score; height, 1 / precision + width²) − ln N(score; 0, 1 / precision)."""
    widening = precision * (PEAK_WIDTH * height) ** 2
    # The wider peak would win again far to the left.
    with np.errstate(divide="ignore"):
        score = np.maximum(score, -height / widening)
    squares = score**2 - (score - height) ** 2 / (1 + widening)
    return (precision * squares - np.log1p(widening)) / 2


def _thresholds(heights: Floats, precisions: Floats, density: float) -> Floats:
    """The score at which a link becomes likelier than not, on one direction's evidence alone.

    It solves `_log_ratio` = −ln(prior odds), a quadratic, at the target's typical precision.
    """
    with np.errstate(invalid="ignore"):
        precision = precisions.sum(axis=1) / np.count_nonzero(precisions, axis=1)
    widening = precision * (PEAK_WIDTH * heights) ** 2
    needed = np.log1p(widening) + 2 * max(0.0, np.log((1 - density) / density))
    constant = heights**2 + (1 + widening) * needed / precision
    return constant / (heights + np.sqrt(heights**2 + widening * constant))
