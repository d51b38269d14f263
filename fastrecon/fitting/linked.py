"""The one model, learned on links that are given or were found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.sparse import csr_array

from fastrecon.arrays import Integers, Singles
from fastrecon.model.baseline import TERMS, with_learned_terms
from fastrecon.model.baseline.drive import Drive
from fastrecon.model.baseline.period import find_period
from fastrecon.model.batch_cache import BatchCache
from fastrecon.model.data import ModelData, StateData
from fastrecon.model.intensity import NETWORK, CoefficientPriors, Intensity, Model, Term
from fastrecon.model.lags import TYPICAL, Lags
from fastrecon.model.learning import Sample, vague_priors
from fastrecon.model.mixture import network_lags
from fastrecon.model.neighbours import Neighbours
from fastrecon.options import Options

# Targets × bins on which a model is learned, and the fewest targets. The paper's needs less.
_LEARNED, _LEARNED_PLAIN = (1_000_000, 32), (250_000, 16)
# Rounds of learning, without the links and then with them.
_BARE_ROUNDS, _ROUNDS = 2, 4
# With fewer events for each node, the variance of their ln coefficients is at most this.
_FEW_EVENTS, _TIGHT_VARIANCE = 3, 0.2**2


def neighbours_in(incoming: csr_array, targets: Integers) -> Neighbours:
    own = incoming[targets]
    starts, source = own.indptr.astype(np.int64), own.indices.astype(np.int64)
    return Neighbours(starts, source, own.data.astype(float), np.full(own.nnz, TYPICAL))


def _tightened(priors: CoefficientPriors, data: ModelData) -> CoefficientPriors:
    """With one event or so, a node's own coefficients would explain it without any link."""
    most = np.array([np.inf, _TIGHT_VARIANCE if data.events.mean() < _FEW_EVENTS else np.inf])
    return {name: np.minimum(prior, most) for name, prior in priors.items()}


def _with_learned_priors(sample: Sample) -> Sample:
    """Tight priors move slowly, and so take several steps."""
    for _ in range(_ROUNDS if sample.data.events.mean() < _FEW_EVENTS else 1):
        priors = {name: sample.learned_prior(name, x) for name, x in sample.priors.items()}
        sample = replace(sample, priors=_tightened(priors, sample.data))
        sample = sample.with_learned_family().refitted()
    return sample


@dataclass(frozen=True, eq=False)
class LinkedModel:
    """incoming: weights[target, source].

    sample, bare: some of the targets, fitted with their links and with none.
    """

    incoming: csr_array
    sample: Sample
    bare: Sample

    @classmethod
    def learn(
        cls,
        data: ModelData,
        incoming: csr_array,
        options: Options,
        *,
        terms: Sequence[type[Term]] = TERMS,
        delays: bool = True,
        cache: BatchCache,
    ) -> Self:
        """With those of the `terms`, and the lags, that the data call for."""
        model = Model(
            data.family,
            Lags(options.max_lag or data.max_lag, onsets=data.has_spells),
            period=options.period or (find_period(data) if terms else None),
        )
        targets = data.some_targets(*(_LEARNED if terms else _LEARNED_PLAIN))
        priors = _tightened(vague_priors(data.channels(False)), data)
        none = Neighbours.none(len(targets))
        bare = Sample(data, targets, model, none, priors, cache=cache).refitted()
        bare = _with_learned_priors(bare)
        for _ in range(_BARE_ROUNDS):
            bare = _with_learned_priors(with_learned_terms(bare, terms))

        sample = replace(bare, links=neighbours_in(incoming, targets), priors=priors).refitted()
        if data.events.mean() < _FEW_EVENTS:
            sample = _with_learned_priors(sample)
        for _ in range(_ROUNDS):
            if delays and len(sample.links.source):
                # The direction is not at stake here, so any link may act within a step.
                lags, factor = network_lags(sample, NETWORK, same_step=True)
                sample = sample.under(replace(sample.model, lags=lags))
                sample = sample.scaled(NETWORK, factor).refitted()
            sample = _with_learned_priors(with_learned_terms(sample, terms))

        # Any links would stand in for a drive that is too faint to be kept.
        if Drive in terms and (drive := Drive.start(data, bare.model)):
            bare = bare.model.terms.get(Drive.name, drive).learned(bare)[0].refitted()
        return cls(incoming, sample, _with_learned_priors(bare))

    @property
    def model(self) -> Model:
        return self.sample.model

    @property
    def is_plain(self) -> bool:
        """Whether a flip depends on the number of active neighbours alone."""
        at_lag_one = self.model.lags.boxes == Lags().boxes
        return at_lag_one and not self.model.terms and bool((self.incoming.data == 1).all())

    @cached_property
    def gain(self) -> float:
        """The mean factor on the links' effect, at which rates and strengths are stated.

        It leaves out the steps that a delay reaches from a time when the node was still active.
        """
        data, sums = self.sample.data, np.full(2, 1e-9)
        reach = len(self.model.lags.delays()) - 1
        for each in self.sample.intensities() if self.model.terms else ():
            counted = each.batch.exposed
            if isinstance(data, StateData) and reach > 1:
                recent = data.was_active(each.batch).view(np.uint8)
                counted = counted & ~maximum_filter1d(recent, reach, origin=(reach - 1) // 2).view(
                    bool
                )
            felt = each.design.summands[NETWORK].by_bin() * counted
            sums += felt.sum(), (felt / each.design.gain).sum()
        return float(sums[0] / sums[1])

    def intensities(self, targets: Integers) -> Iterator[Intensity]:
        """Of any ascending targets, batch by batch, each with its most probable coefficients."""
        sample = self.sample
        if np.array_equal(targets, sample.targets):
            yield from sample.intensities()
            return
        links = neighbours_in(self.incoming, targets)
        others = replace(sample, targets=targets, links=links, logs={}, cache=BatchCache(0))
        for each in others.intensities():
            yield each.design.fitted(each.logs, sample.priors)

    def exposures(self, targets: Integers) -> tuple[Singles, Singles]:
        """[target, transition]: the number of active neighbours, as the lags, the weights and the
        gain count them; and the intensity that needs no link."""
        felt, unlinked = [], []
        for each in self.intensities(targets):
            felt.append(each.design.summands[NETWORK].by_bin() / np.float32(self.gain))
            unlinked.append(sum(x for name, x in each.parts_by_bin.items() if name != NETWORK))
        # An outcome belongs to the row in which it shows, and a transition to the row before.
        return np.roll(np.vstack(felt), -1, axis=1), np.roll(np.vstack(unlinked), -1, axis=1)
