"""A layer between rounds. In each, blocks of targets work alone; then their findings are pooled."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from fastrecon.arrays import Floats, Integers, Mask, sums_by
from fastrecon.bayes.blocks import explore_block
from fastrecon.bayes.job import Job
from fastrecon.bayes.pairs import Pairs, ends_of, key_of, neighbours_of
from fastrecon.bayes.prior.coverage import overlooked_links
from fastrecon.bayes.prior.links import LinkPrior
from fastrecon.bayes.prior.strengths import Strengths
from fastrecon.bayes.tasks import Round, Task
from fastrecon.channels import LayerData
from fastrecon.diagnostics.decoys import with_decoys
from fastrecon.execution import Arrays, Block
from fastrecon.kernels.random import key_for
from fastrecon.model.baseline.hidden import HiddenCauses
from fastrecon.model.intensity import NETWORK, OUTSIDE, Model, papers_model
from fastrecon.model.lags import TYPICAL
from fastrecon.model.laplace import FIT_COLUMNS, LEAK_VARIANCE, LOG_HAZARD, LOG_LEAK
from fastrecon.model.learning import Sample
from fastrecon.model.rates import (
    Priors,
    coefficient_priors,
    coefficients_of,
    fits_of,
    learn_rates,
    lone_fits,
)

# The priors are learned from about this many targets, and this many try decoys.
_SURVEY, _DECOYS = 300, 500
# Log odds that owe nothing to sampling.
_STEADY = 16.0


def _blended(message: Floats, earlier: Floats, cavity: Floats) -> Floats:
    """Averaged as probabilities: a short chain's log odds are too extreme, but those are fair."""
    own = np.flatnonzero((earlier != 0) & (np.abs(cavity + message) < _STEADY))
    new, old = (np.exp(np.clip(cavity[own] + each[own], -50, 50)) for each in (message, earlier))
    against = 1 / (1 + new), 1 / (1 + old)
    message[own] = np.log((new * against[0] + old * against[1]) / sum(against)) - cavity[own]
    return message


class Rounds:
    """The search under one model. With None, that is the paper's, on packed bits.

    searched: the targets that take part, if not all. Otherwise a model is checked by decoys.
    """

    def __init__(self, job: Job, model: Model | None = None, searched: Integers | None = None):
        self.job, self.data, self.model = job, job.data, model
        nodes, directed = job.data.nodes, job.options.directed
        self.everyone, self.information = np.ones(nodes, bool), np.zeros(nodes)
        self.searched = self.everyone if searched is None else np.isin(np.arange(nodes), searched)
        self._surveyed = (np.cumsum(self.searched) - 1) % -(-self.searched.sum() // _SURVEY) == 0
        self._surveyed &= self.searched
        self.tries_decoys = np.arange(nodes) % -(-nodes // _DECOYS) == 0
        # Either end may bring an undirected pair in.
        decoy_share = 1 - (1 - self.tries_decoys.mean()) ** (1 if directed else 2)
        self.tries_decoys &= model is not None and searched is None
        hints = csr_array((nodes, nodes)) if job.hints is None else job.hints
        self.link_prior = LinkPrior.initial(job.data.name, hints, job.options, decoy_share)
        self.restart_from(self.link_prior.first_candidates(), directed or not self.searched.all())
        if model is None:
            assert isinstance(job.data, LayerData)
            counts, self.evident_noise = job.data.counts, job.noise.evident(job.data.name)
            self.priors = Priors.vague(counts, self._floors(self.evident_noise), self.evident_noise)
            self.strengths = Strengths.equal(gaps=job.data.missing is not None)
            self.fits = lone_fits(counts, self.priors.rates)
        else:
            shape = nodes, job.model_data.channels(model.persistence), FIT_COLUMNS
            self.strengths = Strengths() if job.model_data.has_spells else Strengths.unequal()
            self.fits = np.full(shape, np.nan)

    def for_all_targets(self) -> "Rounds":
        """With all that the sample has taught, and with its links as candidates."""
        rounds = Rounds(self.job, self.model)
        rounds.priors, rounds.strengths, rounds.fits = self.priors, self.strengths, self.fits
        rounds.information = self.information
        rounds.link_prior = replace(self.link_prior, decoy_share=rounds.link_prior.decoy_share)
        pairs, directed = self.pairs, rounds.pairs.directed
        columns = pairs.keys, pairs.message, pairs.weight, pairs.lag
        rounds.pairs = Pairs.of(pairs.nodes, directed, *columns)
        return rounds

    def restart_from(self, keys: Integers, directed: bool) -> None:
        """With those candidates, and no link."""
        self.pairs = Pairs.of(self.data.nodes, directed, keys)

    def _floors(self, noise: float, nodes: slice = slice(None)) -> Floats:
        if self.model:
            return np.zeros(self.fits.shape[:2])[nodes]
        return self.job.noise.floors(self.data.name, noise, nodes)

    def odds(self) -> Floats:
        """Each pair's log odds, given a network; the same for both directions if undirected."""
        return self.link_prior.posterior_odds(self.pairs)

    @property
    def _has_decoys(self) -> bool:
        return bool(self.tries_decoys.any())

    @property
    def concentration(self) -> float:
        """See `Residuals`. Links with lags of their own count by those."""
        if self.model is None:
            return 1.0
        lags, data = self.model.lags, self.job.model_data
        kernels = np.append(self.pairs.lag[self.pairs.weight > 0], TYPICAL)
        kernels, links = np.unique(kernels, return_counts=True)
        return float(
            np.average([data.concentration(lags.delays(x)) for x in kernels], weights=links)
        )

    def sample(self, targets: Integers | None = None) -> Sample:
        """Some targets with their most probable links; by default those to learn on."""
        job, pairs, data = self.job, self.pairs, self.job.model_data
        model = self.model or papers_model(job.options)
        targets = job.learning_targets if targets is None else targets
        return Sample(
            data,
            targets,
            model,
            neighbours_of(pairs.keys, pairs.weight, pairs.lag, targets, self.strengths.unit),
            coefficient_priors(self.priors.rates),
            coefficients_of(self.fits[targets]),
            signals=with_decoys(data, model.period) if self._has_decoys else None,
            cache=job.cache,
        )

    def start_from(self, sample: Sample) -> None:
        """Begin with the leaks of a sample that has no links."""
        self.fits[sample.targets] = fits_of(sample.logs, sample.variances)
        self.priors = Priors(
            fits_of(*({name: x[:, k] for name, x in sample.priors.items()} for k in (0, 1)))[:, :-1]
        )
        self.priors.rates[:, LOG_LEAK] = np.median(sample.logs[OUTSIDE], axis=0)

    def take_up(self, sample: Sample) -> Sample:
        """Go on under the model that a sample has learned."""
        self.model, rates = sample.model, self.priors.rates.copy()
        self.fits[..., LOG_HAZARD] += sample.priors[NETWORK][:, 0] - rates[:, LOG_HAZARD]
        self.fits[sample.targets] = fits = fits_of(sample.logs, sample.variances)
        rates[:, LOG_HAZARD] = sample.priors[NETWORK][:, 0]
        # The most probable links are the strongest, so only a sampled set tells of the hazard.
        leak = [LOG_LEAK, LEAK_VARIANCE]
        rates[:, leak] = Priors(rates).improved(fits).rates[:, leak]
        self.priors = Priors(rates)
        if not self.model.lags.own:
            self.pairs = replace(self.pairs, lag=np.zeros_like(self.pairs.lag))
        return sample

    def take_up_causes(self, causes: HiddenCauses | None) -> bool:
        """Go on with those hidden causes. Says whether there are any, or were before."""
        assert self.model is not None
        had_any = HiddenCauses.name in self.model.terms
        self.model = (
            self.model.with_term(causes) if causes else self.model.without(HiddenCauses.name)
        )
        return had_any or causes is not None

    def explore(
        self,
        active: Mask,
        screened: Mask | None = None,
        leak_in_doubt: Mask | None = None,
        *,
        learn: bool = True,
        blend: bool = False,
        **settings: Any,
    ) -> Arrays:
        """One round, with the `settings` of a `Round`. Each mask chooses targets.

        learn: end by learning the priors again. blend: average with the last messages.
        """
        job, pairs, prior, number = self.job, self.pairs, self.link_prior, next(self.job.numbers)
        # A target without an event has nothing that a source could explain.
        screened = ~self.everyone if screened is None else screened & (job.model_data.events > 0)
        leak_in_doubt = ~self.everyone if leak_in_doubt is None else leak_in_doubt
        surveyed = self._surveyed & learn
        active = active | screened | leak_in_doubt | surveyed
        shared = Round(
            layer=self.data.name,
            rates=self.priors.rates,
            strengths=self.strengths,
            degrees=prior.degrees,
            model=self.model,
            concentration=self.concentration,
            decoys=self._has_decoys,
            directed=pairs.directed,
            new_cavity=prior.density.plain_odds,
            key=key_for(job.options.seed, number),
            **settings,
        )
        renewed, floors = active[pairs.target], self._floors(self.priors.noise)
        keys, weight, lag = pairs.keys[renewed], pairs.weight[renewed], pairs.lag[renewed]
        unweighed = pairs.message[renewed] == 0
        cavity, blocks = prior.cavity(pairs)[renewed], []
        for start, stop in job.spans(active, self.model is not None, screened | leak_in_doubt):
            targets = start + np.flatnonzero(active[start:stop])
            own = slice(*np.searchsorted(keys, key_of([start, stop], 0)))
            task = Task(
                round=shared,
                degree_ratios=prior.degree_ratios
                if (screened | leak_in_doubt)[targets].any()
                else None,
                targets=targets,
                degrees=prior.expected_degrees[targets],
                unlisted=prior.further[targets].astype(np.int64),
                floors=floors[targets],
                fits=self.fits[targets],
                screened=screened[targets],
                tries_decoys=self.tries_decoys[targets],
                leak_in_doubt=leak_in_doubt[targets],
                surveyed=surveyed[targets],
                keys=keys[own],
                cavity=cavity[own],
                weight=weight[own],
                lag=lag[own],
                unweighed=unweighed[own],
            )
            blocks.append(Block(start, stop, task))
        if not blocks:
            return {}
        parts = job.executor.map(f"{self.data.name}-round-{number}", explore_block, blocks)
        found = {name: np.concatenate([part.pop(name) for part in parts]) for name in [*parts[0]]}
        self.fits[active], is_known = found["fits"], ~np.isnan(found["information"])
        self.information[np.flatnonzero(active)[is_known]] = found["information"][is_known]
        if blend:
            # A target that has looked for other neighbours starts afresh.
            steady = ~(screened | leak_in_doubt)
            old, new = steady[pairs.target[renewed]], steady[ends_of(found["keys"])[0]]
            earlier = pairs.message[renewed][old]
            found["message"][new] = _blended(found["message"][new], earlier, cavity[old])
        lag = found["lag"] if self.model else TYPICAL
        self.pairs = pairs.updated(renewed, found["keys"], found["message"], found["weight"], lag)
        if learn:
            self._learn(found, shared.sweeps > 0)
        return found

    def _learn(self, found: Arrays, sampled: bool) -> None:
        self.pairs = self.link_prior.pruned(self.pairs)
        self.learn_link_prior(sampled=sampled)
        survey = slice(0, None, -(-self.data.nodes // _SURVEY))
        if self.model:
            priors = self.priors.improved(found["drawn_fits"])
        else:
            is_measured = 0 < self.evident_noise == self.job.noise.from_spells
            priors = learn_rates(
                self.priors,
                found["tables"],
                self.strengths.unit,
                self.fits[survey],
                lambda noise: self._floors(noise, survey),
                self.evident_noise,
                is_measured,
            )
            if is_measured and priors.noise < self.evident_noise:  # The short spells have a cause.
                self.evident_noise = 0.0
        data = self.job.model_data
        unseen = self.link_prior.unlisted / data.nodes * data.total_mean / data.scale.sum()
        self.priors = priors.with_leak_extrapolated(self.priors).with_leak_for_unlisted(unseen)

    def adopt(self, strengths: Strengths) -> bool:
        """Take up another prior on the links' weights, and say whether their unit has changed."""
        unit, self.strengths = self.strengths.unit, strengths
        weight = self.pairs.weight.astype(np.int64) * strengths.unit // unit
        self.pairs = replace(self.pairs, weight=weight.astype(np.int8))
        return unit != strengths.unit

    def learn_strengths(self, found: Arrays) -> None:
        """From a round's findings, where links differ."""
        if self.strengths.spread and self.job.options.adapt and found:
            sender = ends_of(found["keys"][found["weight"] > 0])[1]
            real = sender < self.data.nodes
            self.adopt(
                self.strengths.learned(self.data.nodes, sender[real], found["strength"][real])
            )

    def learn_link_prior(self, *, sampled: bool = False) -> None:
        """From the pairs as they stand."""
        data, pairs, chance = self.data, self.pairs, expit(self.odds())
        further = np.zeros(data.nodes)
        if self.model is None:
            assert isinstance(data, LayerData)
            listed = sums_by(pairs.target, chance, data.nodes)
            further = overlooked_links(
                data.counts, self.fits, self.information, data.activity, listed
            )
        self.link_prior = self.link_prior.learned(
            pairs,
            chance,
            self.information,
            self.job.model_data.variance,
            further=further,
            searched=self.searched,
            sampled=sampled,
        )
