"""Peers for recurring events. Each takes times[run][node] and gives scores[source, target]."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import poisson


def adm4(times, decay):
    """tick's sparse and low-rank Hawkes fit (Zhou, Zha and Song, 2013), as it comes."""
    from tick.hawkes import HawkesADM4

    return HawkesADM4(decay, n_threads=2).fit(times).adjacency.T


def correlogram(times, width, bins=25):
    """The least likely excess at a lag of 1 to 5 bins, over the same correlogram smoothed."""
    nodes, counts = len(times[0]), 0
    for run in times:
        order = np.argsort(when := np.concatenate(run), kind="stable")
        when, node = when[order], np.repeat(np.arange(nodes), [*map(len, run)])[order]
        later = np.searchsorted(when, when + bins * width) - np.arange(len(when)) - 1
        first = np.repeat(np.arange(len(when)), later)
        second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)
        lag = np.minimum((when[second] - when[first]) // width, bins - 1).astype(int)
        cells = (node[first] * nodes + node[second]) * bins + lag
        counts += np.bincount(cells, minlength=nodes * nodes * bins).reshape(nodes, nodes, bins)
    both = np.concatenate([counts.swapaxes(0, 1)[..., ::-1], counts], axis=2)
    smooth = gaussian_filter1d(both.astype(float), 10, mode="reflect") + 0.01
    after = slice(bins + 1, bins + 6)
    return -poisson.logsf(both[..., after] - 1, smooth[..., after]).clip(-700).min(axis=2)
