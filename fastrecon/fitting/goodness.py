"""How well a layer's given links account for its events."""

import numpy as np

from fastrecon.arrays import Floats
from fastrecon.fitting.linked import LinkedModel
from fastrecon.fitting.strengths import link_profiles
from fastrecon.model.intensity import NETWORK
from fastrecon.model.learning import Sample
from fastrecon.rates import Goodness

_FEWEST_LINKS = 10
# Links that gain less log likelihood than this, in all or for each step with an event, are all
# idle, if they had this many events to explain.
_SOME_GAIN, _SOME_GAIN_PER_STEP, _AMPLE_EVENTS = 10.0, 0.005, 200
# The links count as live unless idle ones raise the log likelihood by this much.
_PLAIN_GAIN = 3
# The ln coefficients that a live link may have, around the typical one.
_LOG_TRIALS = np.arange(-3, 5.1, 0.4)
# Live links that spread more widely than this could not be told from idle ones.
_SPREAD_LIMITS = 0.25, 0.8
# Sums of exposures leave this much where there is none.
_ROUNDING = 1e-6


def idle_share(profiles: Floats) -> float:
    """The share of links that carry nothing, if the others' strengths are log-normal.

    profiles: [link, 0 and then each trial], the log likelihood of that coefficient.
    """
    from scipy.optimize import minimize

    profiles = profiles[np.ptp(profiles, axis=1) > 0]
    if len(profiles) < _FEWEST_LINKS:
        return np.nan
    likelihoods = np.exp(profiles - profiles.max(axis=1, keepdims=True))

    def loss(point: Floats) -> float:
        share, mean, spread = point
        live = np.exp(-(((_LOG_TRIALS - mean) / spread) ** 2) / 2)
        prior = np.append(share, (1 - share) * live / live.sum())
        return -float(np.log(likelihoods @ prior + 1e-300).sum())

    ranges = [(-1, _LOG_TRIALS[-1]), _SPREAD_LIMITS]
    none = minimize(loss, [0, 0, 0.5], bounds=[(0, 0), *ranges])
    some = minimize(loss, [0.3, 0.5, 0.5], bounds=[(1e-6, 1 - 1e-6), *ranges])
    return float(some.x[0]) if none.fun - some.fun > _PLAIN_GAIN else 0.0


def log_evidence(sample: Sample) -> float:
    """The log likelihood with each target's coefficients integrated out, by Laplace's method.

    At their best values they would explain a node's only flip without any link.
    """
    priors = {name: term.prior for name, term in sample.model.terms.items()} | dict(sample.priors)
    total = sample.log_likelihood
    for name, variances in sample.variances.items():
        if (prior := priors[name]) is not None:
            gaps = (sample.logs[name] - prior[:, 0]) ** 2 / prior[:, 1]
            total += (np.log(variances / prior[:, 1]) - gaps).sum() / 2
    counts = (each.batch.count for each in sample.intensities())
    return float(total) + sum(float(sample.model.family.constant(count).sum()) for count in counts)


def goodness(linked: LinkedModel, spread: float) -> Goodness:
    """The model with the links against the one that was learned without them."""
    sums = np.zeros(4)
    for each in linked.sample.intensities():
        count, is_felt = each.batch.count, each.design.summands[NETWORK].rows > _ROUNDING
        sums += count.sum(), count[~is_felt].sum(), np.count_nonzero(count), count[is_felt].sum()
    events, alone, occasions, provoked = sums.tolist()
    if not events:
        return Goodness(0.0, 0.0, np.nan)
    with_links, without = log_evidence(linked.sample), log_evidence(linked.bare)
    if with_links - without < max(_SOME_GAIN, _SOME_GAIN_PER_STEP * occasions):
        idle = 1.0 if provoked >= _AMPLE_EVENTS else np.nan
    else:
        idle = idle_share(link_profiles(linked.sample, spread, np.append(0, np.exp(_LOG_TRIALS))))
    return Goodness(max(0.0, 1 - with_links / min(without, -1.0)), alone / events, idle)
