"""Each row's expected value, from earlier rows alone.

λ gives a count's mean, or the chance of catching a state. The rules of `dynamics` do the rest.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from fastrecon.answers.fitted import Fitted
from fastrecon.answers.from_rates import PSEUDO_EVENTS, steadied_rate
from fastrecon.answers.rebuilding import Rebuilt, rebuild
from fastrecon.arrays import Floats, Integers, Mask, Singles
from fastrecon.channels import LayerData
from fastrecon.kernels.bits import unpack
from fastrecon.model.data import ModelData
from fastrecon.model.grid import Grid
from fastrecon.model.learning import batch_spans
from fastrecon.result import Result
from fastrecon.series import Series

# By state: the chance of being in it, for some cells.
Beliefs = Mapping[str, Any]


def predict(result: Result, series: Series) -> dict[str, Floats]:
    """See `Result.predict`."""
    rebuilt = rebuild(result, series)
    series, steps = rebuilt.series, series.steps
    for name in series.sparse_counts:
        series.counts[name]  # Refuses an array that is too large.
    for _, data in rebuilt.layers.values():
        data.grid = Grid(series.stretches)  # One bin for each step.
    rules = _Rules(result, rebuilt) if series.bits else None
    expected = {x: np.empty((steps, len(series.nodes))) for x in series.bits or series.counts}
    for span in batch_spans(len(series.nodes), steps):
        means = {x.layer.state: _means(fitted, x, span) for fitted, x in rebuilt.layers.values()}
        found = rules.expected(means, span) if rules else {x: y[0] for x, y in means.items()}
        for name, values in found.items():
            expected[name][:, rebuilt.order[span]] = values.T
    for values in expected.values():
        values[series.stretches.first_row[:-1]] = np.nan
    return expected


def _means(fitted: Fitted, data: ModelData, span: slice) -> Singles:
    """[channel, target, step]: the outcome's mean, were the target in that channel."""
    # The batch has no outcomes, since even the choice of a channel would tell of the present row.
    batch = fitted.model.batch(data, np.arange(span.start, span.stop), np.zeros(data.steps, bool))
    means = np.empty((batch.channels, *batch.exposed.shape), np.float32)
    for channel in range(batch.channels):
        within = replace(batch, channel=np.full(batch.exposed.shape, channel, np.uint8))
        means[channel] = fitted.model.family.mean(fitted.intensity(within, span).by_bin)
    if fitted.floors is not None:
        means *= 1 - fitted.floors[span].T[..., np.newaxis]
    return means


class _Rules:
    """One step of the dynamics, for the chances of being in each state."""

    def __init__(self, result: Result, rebuilt: Rebuilt) -> None:
        assert rebuilt.dynamics is not None
        self.dynamics, self.series = rebuilt.dynamics, rebuilt.series
        self.layers = {data.layer.state: (x, data) for x, data in rebuilt.layers.values()}
        self.decays = {name: self._decay(result, name) for name in self.dynamics.states}

    def _decay(self, result: Result, name: str) -> Floats:
        """[node], before any other state's factor. Counts keep the noise that rates leave out."""
        state = self.dynamics.states[name]
        counts = self.layers[name][0].decays if name in self.layers else None
        if counts is None or state.decay_if:
            default = 0.0 if state.decay is None else state.decay
            return steadied_rate(result, self.dynamics.rate_names(name)[1], default)
        left, steps = counts[:, 1], counts.sum(axis=1)
        common = (left.sum() + 0.5) / (steps.sum() + 1)
        # The weight of a beta prior, by the method of moments.
        excess = ((left - common * steps) ** 2).sum() / (common * (1 - common)) - steps.sum()
        likeness = max(excess / (steps * (steps - 1.0)).sum(initial=1.0), 1e-9)
        weight = max(1 / likeness - 1, PSEUDO_EVENTS)
        return (left + weight * common) / (steps + weight)

    def expected(self, means: Mapping[str, Singles], span: slice) -> dict[str, Floats]:
        """By state: [target, step]. An unobserved cell counts by what was expected of it."""
        steps, first_rows = self.series.steps, self.series.stretches.first_row[:-1]
        beliefs, gaps = {}, {}
        for name, bits in self.series.bits.items():
            beliefs[name] = unpack(bits.active[span], steps).T.astype(float, order="C")
            if bits.missing is not None:
                gaps[name] = unpack(bits.missing[span], steps).T
        nodes = np.arange(span.start, span.stop)
        if gaps:
            is_gap = np.logical_or.reduce([*gaps.values()])
            for name in gaps.keys() & self.layers.keys():
                usual = self.layers[name][0].mean[span, np.newaxis]
                beliefs[name][:, first_rows] += gaps[name][:, first_rows] * usual
            is_gap[:, first_rows] = False
            for target, step in _by_depth(is_gap):
                before = {name: each[target, step - 1] for name, each in beliefs.items()}
                chances = {name: each[:, target, step] for name, each in means.items()}
                after = self._step(before, chances, nodes[target])
                for name, gap in gaps.items():
                    beliefs[name][target, step] += gap[target, step] * after[name]
        before = {name: np.roll(each, 1, axis=1) for name, each in beliefs.items()}
        return self._step(before, means, nodes[:, np.newaxis])

    def _step(
        self, before: Beliefs, means: Mapping[str, Singles], node: Integers
    ) -> dict[str, Any]:
        dynamics, entering, leaving = self.dynamics, dict[str, Any](), {}
        for name in dynamics.order:
            state, rivals = dynamics.states[name], dynamics.rivals[name]
            factors = (1 + (x - 1) * before[other] for other, x in state.decay_if.items())
            decay = np.minimum(self.decays[name][node] * prod(factors), 1)
            if name in self.layers:
                fitted, data = self.layers[name]
                assert isinstance(data.layer, LayerData)
                chance = sum(
                    mean * prod(before[x] if on else 1 - before[x] for x, on in given.items())
                    for mean, given in zip(means[name], data.layer.conditions, strict=False)
                )
                decay = 1 - means[name][-1] if fitted.model.persistence else decay
            else:
                chance = np.full(len(self.series.nodes), np.nan_to_num(state.outside or 0.0))[node]
            taken = before[name] + sum(before[x] + entering.get(x, 0) for x in sorted(rivals))
            entering[name], leaving[name] = chance * np.maximum(1 - taken, 0), decay * before[name]
        own = {name: before[name] - leaving[name] + entering[name] for name in dynamics.states}
        for name, state in dynamics.states.items():
            if state.becomes:
                own[state.becomes] = own[state.becomes] + leaving[name]
        return {
            name: np.clip(1 - prod(1 - own[x] for x in (name, *dynamics.implying(name))), 0, 1)
            for name in own
        }


def _by_depth(is_gap: Mask) -> list[tuple[Integers, Integers]]:
    """Targets and steps of the first cell of every gap, then of the second, and so on."""
    steps = np.arange(is_gap.shape[1])
    depth = (steps - np.maximum.accumulate(steps * ~is_gap, axis=1))[is_gap]
    order, cuts = np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[1:-1]
    target, step = (np.split(each[order], cuts) for each in np.nonzero(is_gap))
    return list(zip(target, step, strict=True))
