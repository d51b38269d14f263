"""The last pass over all targets: strengths, the events of each link, and the model to store."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from fastrecon.answers.causal import causal_sample, without_lag_zero
from fastrecon.answers.fitted import Fitted, Parameters, to_parameters
from fastrecon.answers.strengths import own_factors
from fastrecon.arrays import Floats, sums_by
from fastrecon.execution import Arrays
from fastrecon.model.baseline.autoregression import OwnEvents
from fastrecon.model.batch import Batch
from fastrecon.model.data import ModelData
from fastrecon.model.families import NO_STEPS
from fastrecon.model.intensity import (
    NETWORK,
    OUTSIDE,
    CoefficientPriors,
    Coefficients,
    Design,
    Intensity,
    Model,
)
from fastrecon.model.learning import BATCH_CELLS, Sample
from fastrecon.model.link_parts import link_parts
from fastrecon.model.neighbours import Neighbours
from fastrecon.quantities import CountLayer

# Links from this chance on are fitted. A more doubtful one, which counts by its chance, would make
# up for that with its weight, and so would pass for sure.
_FITTED = 0.5
# What a link holds for each row of its target, against what a target holds for each bin.
_LINK_MEMORY = 0.5


@dataclass(frozen=True)
class LastFit:
    """Some targets and their likely links, whose weights are as if they were sure.

    causal: the model for forecasts, if the fitted one looks ahead.
    spread, centres[link]: the prior of ln weight. With no spread, the weights stay as they are.
    """

    fitted: tuple[Model, CoefficientPriors]
    causal: tuple[Model, CoefficientPriors] | None
    start: Coefficients
    links: Neighbours
    chance: Floats
    centres: Floats
    spread: float = 0.0

    @classmethod
    def of(
        cls,
        model: Model,
        priors: CoefficientPriors,
        sample: Sample | None,
        start: Coefficients,
        links: Neighbours,
        chance: Floats,
    ) -> Self:
        """For all nodes. Any model but the paper's needs the `sample` on which it was learned."""
        learned = sample and causal_sample(sample, links.where(chance >= _FITTED))
        causal = (learned.model, learned.priors) if learned else None
        return cls((model, priors), causal, start, links, chance, np.zeros(len(chance)))

    def spans(self, data: ModelData, size: int | None = None) -> list[slice]:
        """Each takes the memory of about `size` targets that have no link."""
        model, size = self.fitted[0], size or max(1, BATCH_CELLS // data.grid.bins)
        is_dense = model.family.linear == NO_STEPS or model.persistence
        rows = 1.0 if is_dense else np.minimum(data.events / data.grid.bins, 1 << data.grid.shift)
        load = np.cumsum(1 + _LINK_MEMORY * np.diff(self.links.starts) * rows) // size
        cuts = [0, *(np.flatnonzero(np.diff(load)) + 1).tolist(), data.nodes]
        return [slice(*ends) for ends in pairwise(cuts)]

    def of_targets(self, span: slice) -> Self:
        own = slice(self.links.starts[span.start], self.links.starts[span.stop])
        return replace(
            self,
            start={name: each[span] for name, each in self.start.items()},
            links=self.links.of_targets(span.start, span.stop),
            chance=self.chance[own],
            centres=self.centres[own],
        )

    def run(self, data: ModelData, span: slice) -> Arrays:
        """For its own targets, which are those. Hazards are of the first channel, as logarithms."""
        targets, owner = np.arange(span.start, span.stop), self.links.owner
        batch = self.fitted[0].batch(data, targets)
        intensity, weight, variances, doubt = self._fit(batch, self.links, *self.fitted)
        hazard, own = intensity.logs[NETWORK][:, 0], intensity.logs.get(OwnEvents.name)

        # Each event is shared out among the parts of λ. To stay active is no event.
        is_entry = batch.segment % batch.channels < len(data.layer.channels)
        per_intensity = is_entry * batch.count / (intensity.rows + 1e-30)
        parts = link_parts(intensity, intensity.design.links)
        unlinked = intensity.rows_without(NETWORK, OwnEvents.name) * per_intensity
        found = {
            "hazard": hazard,
            "hazard_variance": doubt,
            "link_hazard": hazard[owner] + np.log(weight),
            "link_variance": variances,
            "caused": sums_by(parts.link, parts.value * per_intensity[parts.row], len(owner)),
            "from_outside": batch.by_segment(unlinked).sum(axis=1),
            "own_past": np.zeros(len(targets)) if own is None else np.exp(own[:, 0]),
        }
        if self.causal:
            if self.causal[0].family.linear != intensity.family.linear:
                batch = self.causal[0].batch(data, targets)
            links = without_lag_zero(self.links._replace(weight=weight), self.fitted[0].lags)
            intensity, weight = self._fit(batch, links, *self.causal)[:2]
        return found | {"weight": weight} | {f"ln {x}": each for x, each in intensity.logs.items()}

    def _fit(
        self, batch: Batch, links: Neighbours, model: Model, priors: CoefficientPriors
    ) -> tuple[Intensity, Floats, Floats, Floats]:
        """The intensity; each link's weight and the variance of its ln hazard; each target's."""
        chosen, owner, weight = self.chance >= _FITTED, links.owner, links.weight.copy()
        intensity = Design(batch, model, links.where(chosen)).fitted(self.start, priors)
        doubts = intensity.variances[NETWORK]
        variances = doubts[owner, 0] + self.spread**2
        if self.spread:
            # A weight is fitted in all channels at once, which leaves the doubt about their ratio.
            pooled = (1 / (1 / doubts).sum(axis=1))[owner[chosen]]
            prior = (self.centres - np.log(weight))[chosen], self.spread**2 + pooled
            factors, own = own_factors(intensity, priors, *prior)
            weight[chosen] *= np.exp(factors)
            variances[chosen] = own + doubts[owner[chosen], 0] - pooled
        design = intensity.design.with_links(links._replace(weight=weight * self.chance))
        intensity = design.fitted(intensity.logs, {OUTSIDE: priors[OUTSIDE]})
        return intensity, weight, variances, doubts[:, 0]

    def stored(self, data: ModelData, found: Arrays, gain: float) -> Parameters:
        """From what `run` found for all nodes. Counts also get what `simulate` needs."""
        model, links = self.fitted[0], self.links._replace(weight=found["weight"])
        fitted = Fitted.to(
            data,
            model=(self.causal or self.fitted)[0],
            links=without_lag_zero(links, model.lags),
            chance=self.chance,
            logs={x.removeprefix("ln "): each for x, each in found.items() if x.startswith("ln ")},
        )
        parameters, series, layer = to_parameters(fitted), data.series, data.layer
        if isinstance(layer, CountLayer):
            steps = layer.exposures - (0 if series.recurring else len(series.stretches))
            parameters["outside"] = found["from_outside"] / np.maximum(steps, 1)
            parameters["recurring"] = np.array(series.recurring)
        if isinstance(own := model.terms.get(OwnEvents.name), OwnEvents):
            parameters |= {"own_past": gain * found["own_past"], "own_delays": own.lags.delays()}
        return parameters


def joined(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
