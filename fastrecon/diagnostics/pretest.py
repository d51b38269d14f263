"""A pretest, in packed bits, of whether the paper's model may be lacking anything.

Under that model a flip depends only on the channel and the level. So within those, no other
condition may go with the flips. Only where one does is the full examination worth its time.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from fastrecon.arrays import Floats, Integers
from fastrecon.channels import LayerData
from fastrecon.kernels.bits import WORD_BITS, Bits, next_step, pack, unpack
from fastrecon.model.data import model_data
from fastrecon.model.laplace import FLIPPED, LOG_HAZARD, LOG_LEAK
from fastrecon.model.learning import LITTLE_EXPLAINED
from fastrecon.model.levels import Links, own_sources, tabulate
from fastrecon.model.rates import Priors, lone_fits, refit

# Targets × steps, and the fewest targets. As many other nodes stand for the drive.
_SAMPLE = 450_000, 16
# Standard errors. Chance passes this in about one layer of thirty.
_SUSPICIOUS = 3.2
# More neighbours than this would nearly always have one active among them.
_NEIGHBOURS = 4
_LAGS = 12
# The links of a target that are compared, and the standard errors that call for the full test.
_COMPARED, _MAY_DIFFER = 12, 2.0


def _earlier(bits: Bits, steps: int) -> Bits:
    carried = np.roll(bits, 1, axis=-1) >> np.uint64(WORD_BITS - steps)
    return bits << np.uint64(steps) | carried


def _conditions(data: LayerData, targets: Integers, links: Links) -> Iterator[Bits]:
    """uint64[target or 1, word]: the neighbours at other lags, the own past, and the others."""
    near = np.array(
        [
            np.bitwise_or.reduce(data.sources[own[:_NEIGHBOURS]])
            for own in np.split(links.source, links.starts[1:-1])
        ]
    )
    yield next_step(near)
    yield from (_earlier(near, steps) for steps in range(1, _LAGS))
    own = data.observations.series.bits[data.state].active[targets]
    yield _earlier(own, 1)
    yield np.bitwise_or.reduce([_earlier(own, steps) for steps in (2, 4, 8)])
    others = np.setdiff1d(model_data(data).some_targets(0, 2 * len(targets)), targets)
    count = unpack(next_step(data.sources[others]), data.steps).sum(axis=1, dtype=np.uint16)
    yield from pack(count[:, np.newaxis] > np.quantile(count, [0.5, 0.95]))[:, np.newaxis]


def _in_errors(excess: Floats, variance: Floats, axes: tuple[int, ...]) -> Floats:
    return np.ravel(excess.sum(axis=axes) / np.sqrt(variance.sum(axis=axes) + 1))


def trend(tables: Floats) -> float:
    """Mantel's test that flips rise with the level, from tables[target, level, outcome]."""
    steps, levels = tables.sum(axis=2), np.arange(tables.shape[1])
    total = steps.sum(axis=1, keepdims=True) + 1e-9
    centred = levels - (steps * levels).sum(axis=1, keepdims=True) / total
    share = tables[..., FLIPPED].sum(axis=1, keepdims=True) / total
    variance = steps * centred**2 * share * (1 - share)
    return float(_in_errors(tables[..., FLIPPED] * centred, variance, (0, 1))[0])


def _sample(data: LayerData, incoming: csr_array) -> tuple[Integers, Links]:
    targets = model_data(data).some_targets(*_SAMPLE)[: data.nodes // 2]
    return targets, Links.to(incoming, targets)


def _excess_flips(
    data: LayerData, targets: Integers, links: Links, masks: Bits
) -> tuple[Floats, Floats]:
    """[target, condition]: the flips in masks[target, condition] beyond those due at their levels.

    Also the variance, for Mantel and Haenszel's test.
    """
    sources, outcomes = own_sources(data), data.outcomes_of(targets)
    within = outcomes[:, np.newaxis] & masks[:, :, np.newaxis, np.newaxis]
    found = tabulate(sources, within.reshape(len(targets), -1, *outcomes.shape[2:]), links)[0]
    found = found.reshape(*within.shape[:3], -1, 2)
    whole = tabulate(sources, outcomes, links)[0][:, np.newaxis, :, : found.shape[3]]
    steps, chosen = np.maximum(whole.sum(axis=4), 1), found.sum(axis=4)
    share = whole[..., FLIPPED] / steps
    variance = chosen * (1 - chosen / steps) * share * (1 - share)
    return (found[..., FLIPPED] - chosen * share).sum(axis=(2, 3)), variance.sum(axis=(2, 3))


def links_look_equal(data: LayerData, incoming: csr_array) -> bool:
    """Whether it matters only how many of a target's neighbours are active, and not which."""
    targets, links = _sample(data, incoming)
    masks = np.zeros((len(targets), _COMPARED, data.sources.shape[1]), np.uint64)
    for own, sources in zip(masks, np.split(links.source, links.starts[1:-1]), strict=True):
        own[: len(sources)] = data.sources[sources[:_COMPARED]]
    excess, variance = _excess_flips(data, targets, links, masks)
    return bool((excess**2 - variance).sum() <= _MAY_DIFFER * np.sqrt(2 * (variance**2).sum()))


def looks_plain(data: LayerData, incoming: csr_array, unit: int) -> bool:
    """Whether those links explain most flips, and nothing that is tried adds to them."""
    targets, links = _sample(data, incoming)
    masks = np.stack(np.broadcast_arrays(*_conditions(data, targets, links)), axis=1)
    by_condition = _in_errors(*_excess_flips(data, targets, links, masks), (0,))

    tables = tabulate(own_sources(data), data.outcomes_of(targets, True), links)[0]
    tables, staying = tables[:, :-1], tables[:, -1]
    counts, floors = data.counts[targets], np.zeros(tables.shape[:2])
    priors = Priors.vague(counts, floors, 0.0)
    fits = refit(priors, tables, unit, floors, lone_fits(counts, priors.rates), passes=1)[1]
    push = np.exp(fits[..., [LOG_HAZARD]]) * np.arange(tables.shape[2]) / unit
    pressure = push + np.exp(fits[..., [LOG_LEAK]])
    flips, due = tables[..., FLIPPED], tables.sum(axis=3) * -np.expm1(-pressure)
    by_level = _in_errors(flips - due, due * np.exp(-pressure), (0, 1))
    errors = np.abs([*by_condition, *by_level[1:], trend(staying)])
    explained = (flips * push / pressure).sum() / (flips.sum() + 1)
    return bool(explained > LITTLE_EXPLAINED and errors.max() < _SUSPICIOUS)
