"""The factors by which a node's other states change a rate.

Two states that follow one season go together, though neither acts on the other. So the likelihood's
own estimates are only a start. The final ones solve the efficient score: the indicator of each
other state is centred on its information-weighted mean at each step, for each node, and at each age
of the node's spell. Whatever all nodes share then drops out, even if the model has missed it.
"""

from typing import NamedTuple

import numpy as np

from fastrecon.arrays import Floats, Integers, sums_by
from fastrecon.fitting.counting import Counts, Transitions
from fastrecon.fitting.scoring import FACTOR_PRECISION, Blur, Fit, factor_scores, fit_rates

# Transitions × (other states + 4) that are held at once.
_MOST_VALUES = 1 << 23
_SWEEPS, _MOST_STEPS = 2, 8
# A step that is shorter than this many standard errors is the last.
_SETTLED = 1.5
_PSEUDO_FLIPS = 5.0


class Factors(NamedTuple):
    """[other state]: ln factor, and its standard error."""

    logs: Floats
    errors: Floats


def centred(indicators: Floats, weights: Floats, labels: list[Integers]) -> Floats:
    """What weighted least squares leaves of each row, given a term for each value of each label."""
    totals = [sums_by(label, weights) + 1e-30 for label in labels]
    left = indicators.astype(float)
    for row in left:
        for label, total in [*zip(labels, totals, strict=True)] * _SWEEPS:
            row -= (sums_by(label, row * weights) / total)[label]
    return left


def fit_factors(
    transitions: Transitions, others: list[str], counts: Counts, fit: Fit, blur: Blur
) -> Factors:
    """From the `fit` of the transitions' `counts`, with a rate for each node or one for all."""
    cells, steps, ages = transitions.one_by_one(others, _MOST_VALUES // (len(others) + 4))
    logs, errors = fit.log_factors, fit.log_factor_errors
    nodes = len(fit.rates) if len(fit.rates) > 1 else None
    labels = [ages, *[cells.node] * bool(nodes), steps]
    for _ in range(_MOST_STEPS if len(steps) else 0):
        scores, weights, surprise, indicators = factor_scores(cells, blur, fit)
        left = centred(indicators, weights, labels)
        weighted = left * weights
        # A drive that was missed puts more flips, or fewer, where the states are informative.
        seen, due = (weighted * left) @ surprise, (weighted * left).sum(axis=1)
        scale = np.sqrt((seen + _PSEUDO_FLIPS) / (due + _PSEUDO_FLIPS))
        information = weighted @ left.T * np.outer(scale, scale)
        inverse = np.linalg.inv(information + FACTOR_PRECISION * np.eye(len(logs)))
        # The model's own variance, or the sandwich of single steps or of whole nodes if larger.
        influence = inverse @ left * scores
        by_node = [np.sum(sums_by(cells.node, row) ** 2) for row in influence]
        errors = np.sqrt(np.max([np.diag(inverse), (influence**2).sum(axis=1), by_node], axis=0))
        move = inverse @ (left @ scores - FACTOR_PRECISION * logs)
        logs = logs + move / max(1, np.abs(move).max())
        if (np.abs(move) < np.minimum(_SETTLED * errors, 0.1)).all():
            break
        fit = fit_rates(counts, blur, nodes=nodes, has_leak=fit.leak > 0, held=logs)
    return Factors(logs, errors)
