"""Earlier events that act without a link: a node's own, and those of all nodes alike.

Each is a summand like a link's, with a mixture of lags for the layer, and a coefficient for each
target whose prior is learned.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastrecon.arrays import Floats, Integers, Singles
from fastrecon.model.batch import Batch
from fastrecon.model.data import CountData, ModelData
from fastrecon.model.exposure import expose_bins, make_exposer
from fastrecon.model.intensity import Model, Summand, Term, link_summand
from fastrecon.model.lags import CELLS, Lags
from fastrecon.model.learning import Sample
from fastrecon.model.mixture import Columns
from fastrecon.model.neighbours import Neighbours
from fastrecon.model.signals import Signals

_FIRST_PRIOR = np.log(0.1), 1.0
# Where lags cannot be told apart one by one anyway, these few cells are enough.
_CELLS = 10
# In a list of events, a node's own rate drifts over a time this much longer than any link's lag.
_LONGER = 32
# With wide bins, each target meets every event of the others. That is done up to this many nodes.
_MOST_POOLED_NODES = 256
# The steps from which the level of all nodes is foreseen.
_RECENT = 8


@dataclass(frozen=True, eq=False)
class Autoregression(Term):
    lags: Lags
    coefficients: Floats  # their prior: [channel, (mean, variance)]

    def sources(self, batch: Batch) -> tuple[Signals, Neighbours]:
        raise NotImplementedError

    @classmethod
    def reaching(cls, max_lag: int, channels: int) -> Self:
        """At first it acts evenly over all lags."""
        lags = Lags(max_lag, most_cells=_CELLS if max_lag > CELLS else CELLS)
        octaves = np.bincount(lags.basis.octaves, minlength=len(lags.basis.low))
        return cls(lags.with_mixture(octaves.astype(float)), np.tile(_FIRST_PRIOR, (channels, 1)))

    @property
    def prior(self) -> Floats:
        return self.coefficients

    @property
    def is_causal(self) -> bool:
        return True

    def summand(self, batch: Batch, gain: Singles) -> Summand:
        signals, links = self.sources(batch)
        return link_summand(self.name, batch, gain, signals, self.lags, links)

    def learned(self, sample: Sample) -> tuple[Sample, float]:
        if self.name not in sample.model.terms:
            sample = sample.with_term(self).refitted()
        columns = Columns.of(sample, self.name, self.lags, lambda each: self.sources(each.batch))
        earlier = self.lags.basis.low > 0
        amounts, value = columns.best(self.lags.mixture, earlier)
        if not amounts.any():
            return sample, 0.0
        prior = sample.learned_prior(self.name, self.prior) + np.array([np.log(amounts.sum()), 0])
        term = replace(self, lags=self.lags.with_mixture(amounts), coefficients=prior)
        gain = value - columns.best(amounts, np.zeros_like(earlier))[1]
        return sample.scaled(self.name, amounts.sum()).with_term(term), gain * columns.inflation


class OwnEvents(Autoregression):
    """A node's own earlier counts. For states, `SelfHistory` takes this place."""

    name = "own past"

    @classmethod
    def start(cls, data: ModelData, model: Model) -> Self | None:
        max_lag = max(data.max_lag, model.lags.max_lag) * (_LONGER if data.grid.shift else 1)
        return cls.reaching(max_lag, 1) if isinstance(data, CountData) else None

    def sources(self, batch: Batch) -> tuple[Signals, Neighbours]:
        return batch.data.signals, Neighbours.one_each(batch.targets)


class AllPairs(Autoregression):
    """Coupling that is spread thinly over all pairs.

    In one long run, a drive with a factor for each step takes that in. So this is for wide bins,
    for forecasts, and for many runs, whose factors rest on few events each.
    """

    name = "all pairs"
    mimics_links = True

    @classmethod
    def start(cls, data: ModelData, model: Model) -> Self | None:
        has_runs = len(data.grid.run_starts) > 2
        applies = (
            data.nodes <= _MOST_POOLED_NODES if data.grid.shift else (model.causal or has_runs)
        )
        max_lag = max(data.max_lag, model.lags.max_lag) if data.grid.shift else _RECENT
        return cls.reaching(max_lag, data.channels(model.persistence)) if applies else None

    def sources(self, batch: Batch) -> tuple[Signals, Neighbours]:
        links = Neighbours.one_each(np.zeros(len(batch.targets), np.int64))
        return batch.data.pooled, links._replace(weight=batch.data.size[batch.targets])

    def summand(self, batch: Batch, gain: Singles) -> Summand:
        """As any link's, but the one source is gone through once, and not for each target."""
        data, spans = batch.data, self.lags.spans()

        def exposure() -> Singles:
            work = make_exposer(batch, gain[:1], data.pooled, self.lags)
            return expose_bins(work, Neighbours.one_each(np.zeros(1, np.int64)))

        by_bin = data.derived(self.name, exposure, spans)
        if batch.memo.get(self.name, (None,))[0] != spans:
            rows = self._at_steps(data, batch.step) if data.grid.shift else by_bin[0, batch.step]
            batch.memo[self.name] = spans, rows
        rows = batch.memo[self.name][1]
        scaled = gain * data.size[batch.targets, np.newaxis].astype(np.float32)
        by_bin = by_bin * scaled
        totals = batch.totals(by_bin, batch.linear)
        return Summand(rows * scaled.take(batch.cell), totals, lambda: by_bin, True)

    def _at_steps(self, data: ModelData, steps: Integers) -> Singles:
        pooled, stretch, spans = data.pooled, data.grid.stretch_of(steps), self.lags.spans()
        running = data.derived("running", lambda: np.append(0, pooled.value.cumsum(dtype=float)))
        first, stop = pooled.first_rows[stretch], pooled.first_rows[stretch + 1]
        before = {
            lag: running[np.searchsorted(pooled.step, np.clip(steps - lag + 1, first, stop))]
            for lag in {lag for span in spans for lag in span[:2]}
        }
        boxes = [share * (before[low] - before[high]) / (high - low) for low, high, share in spans]
        return np.sum(boxes, axis=0).astype(np.float32)


class SharedBursts(AllPairs):
    """The same from the events just after. Within a wide bin, the two sides outline a burst.

    It needs `AllPairs`: later events alone would go with a node's just because it causes them.
    """

    name = "shared bursts"

    @classmethod
    def start(cls, data: ModelData, model: Model) -> Self | None:
        term = super().start(data, model) if data.grid.shift and not model.causal else None
        return term and replace(term, lags=replace(term.lags, ahead=True))

    @property
    def is_causal(self) -> bool:
        return False

    def learned(self, sample: Sample) -> tuple[Sample, float]:
        return super().learned(sample) if AllPairs.name in sample.model.terms else (sample, 0.0)
