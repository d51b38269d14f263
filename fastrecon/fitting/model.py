"""From a series and its links to a model with values, which the simulator can run."""

from dataclasses import replace
from functools import partial
from math import log

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from fastrecon.arrays import Floats
from fastrecon.bayes.job import Job
from fastrecon.channels import Channel, LayerData, Observations, decay_channel, entry_channel
from fastrecon.diagnostics.symptoms import Findings
from fastrecon.dynamics import PAPER, Dynamics
from fastrecon.fitting.counting import OFF, ON, Counts, Transitions
from fastrecon.fitting.couplings import Factors, fit_factors
from fastrecon.fitting.given import learn_on_links
from fastrecon.fitting.linked import LinkedModel
from fastrecon.fitting.scoring import Blur, Fit, fit_rates
from fastrecon.kernels.bits import count_bits
from fastrecon.noise import NoiseModel
from fastrecon.rates import Coupling
from fastrecon.result import OK, UNDERDETERMINED, UNDETERMINED, Checks, Estimate

# What all nodes share is fitted on a sample of them, with enough flips to give a factor to 1%.
_SAMPLE_FLIPS, _MOST_SAMPLE_CELLS, _FEWEST_SAMPLE_NODES = 60_000, 1 << 25, 25
# A learned coupling is kept if it is this large, and if chance would give one this rarely.
_LEAST_EFFECT, _FALSE_ALARMS = log(1.03), 0.002
# A smaller share of flips from outside is no drive. In the model it would stop every restart.
_LEAST_OUTSIDE = 0.01
# With fewer flips than this, a rate for each node would bias the factors and the leak.
_FEW_FLIPS = 15
# A node's rate is underdetermined if its standard error is above this share of the common rate.
_VAGUE = 0.5


class ModelFit:
    """Collects the rates of each layer, then of each decay, and last the model that they make.

    With `learn`, the dynamics list every coupling that there could be, and most are dropped.
    """

    def __init__(self, observations: Observations, noise: float, *, learn: bool) -> None:
        self.observations, self.noise, self.learn = observations, noise, learn
        self.rates: dict[str, Floats] = {}
        self.errors: dict[str, Floats] = {}
        self.overall: dict[str, tuple[float, float]] = {}
        self.couplings: list[Coupling] = []
        self._dynamics, self._noise_model = observations.dynamics, NoiseModel(observations)
        self._entries = {
            name: {key: value for key, value in entry.items() if not key.endswith("_if")}
            for name, entry in self._dynamics.to_dict().items()
        }
        self._nodes = len(observations.series.nodes)
        self._is_papers = self._dynamics == PAPER.get(frozenset(observations.series.bits))

    def fit_layer(self, data: LayerData, linked: LinkedModel, estimate: Estimate) -> Estimate:
        """The estimate of a given layer, with each node's rate and its standard error."""
        rate, links = self._dynamics.rate_names(data.state)[0], estimate.adjacency
        entries = self._entries_on(data, links, range(self._nodes), linked)
        blur = self._blur(data, links)
        counts, fit, others = self._couple("spread", entries, blur)
        parts = {rate: counts}
        if len(others) == 1 and not self.learn:  # As in `Rates`: two rates, each free by node.
            names = {OFF: rate, ON: f"{rate}_{others[0]}"}
            parts = {
                key: counts.where(counts.given[0] == x).told_by([]) for x, key in names.items()
            }
        for key, part in parts.items():
            blur = blur if part is counts else self._blur(data, links, key)
            is_fitted = part is counts and len(fit.rates) > 1
            each = fit if is_fitted else fit_rates(part, blur, nodes=self._nodes)
            common = fit_rates(part, blur, nodes=None)
            self.rates[key], self.errors[key] = each.rates, each.errors
            if not np.isnan(common.rates[0]):
                self.overall[key] = float(common.rates[0]), float(common.errors[0])
        # Noise makes flips of its own, which the leak cannot tell from real ones.
        spontaneous = None if self.noise else float(-np.expm1(-fit.leak))
        self._set_outside(data, spontaneous)
        known = np.fmin.reduce([self.errors[key] for key in parts])
        vague = known > _VAGUE * self.overall.get(rate, (0, 0))[0]
        unknown = np.isnan(known) & (links.sum(axis=0) > 0)
        if not linked.model.terms:
            estimate = replace(estimate, drive=np.full(data.steps, -np.expm1(-fit.leak)))
        if self.noise and links.nnz and rate in self.overall:
            assert estimate.strengths is not None and estimate.strength_errors is not None
            # Noise weakens every link as it does their common rate.
            factor = self.overall[rate][0] / estimate.strengths.data.mean()
            strengths, errors = (estimate.strengths * factor).minimum(1), estimate.strength_errors
            estimate = replace(estimate, strengths=strengths, strength_errors=errors * factor)
        return replace(
            estimate,
            status=np.select([unknown, vague], [UNDETERMINED, UNDERDETERMINED], OK),
            rates={key: self.rates[key] for key in parts},
            noise=self.noise,
            spontaneous=spontaneous,
        )

    def adopt_layer(self, data: LayerData, estimate: Estimate, job: Job) -> None:
        """An estimator's rates. The paper's coupling follows from those; others are fitted."""
        name, base = data.state, data.channels[0]
        others = list(self._dynamics.states[name].spread_if)
        if others and not self._is_papers:
            links, checks, linked = estimate.adjacency, estimate.checks or Checks(), None
            if job.options.adapt and links.nnz and (checks.adaptations or checks.misfits):
                needs = [*checks.adaptations, *(misfit.kind for misfit in checks.misfits)]
                linked = learn_on_links(job, links, Findings(needs), self.noise)
            targets = self._sample(data.counts[..., 1].sum())
            entries = self._entries_on(data, links, targets, linked)
            others = self._couple("spread", entries, self._blur(data, links))[2]
        elif others:
            without, within = (_typical(estimate.rates[channel]) for channel in data.channels)
            self._add_coupling(name, "spread", others[0], within / (without or np.nan), np.nan)
        self.rates[base] = np.minimum(
            estimate.rates[base] / self._mean_factor(name, "spread", data.table[0]), 1
        )
        if len(others) == 1 and (paired := f"{base}_{others[0]}") in estimate.rates:
            self.rates[paired] = estimate.rates[paired]
        self._set_outside(data, estimate.spontaneous)

    def fit_decays(self) -> None:
        """Each node's rates of decay, less what noise adds to them."""
        for name, state in self._dynamics.states.items():
            if state.decay is None or (self.learn and self._only_seems_to_decay(name)):
                self._entries[name].pop("decay", None)
                continue
            channel = decay_channel(self._dynamics, name)
            stayed, left = np.maximum(self._noise_model.decay_counts(name, self.noise), 0).T
            if state.decay_if:
                exits = Transitions(self.observations, name, channel, self._sample(left.sum()))
                self._couple("decay", exits, Blur())
            steps, factor = stayed + left, self._mean_factor(name, "decay", channel)
            factor = np.where(steps > 0, factor, np.nan)
            central = (left + 2) / (steps + 4)
            variances = central * (1 - central) / (steps + 4)
            if self.noise:
                variances += self.noise * 2 / (1 - 2 * self.noise) ** 2 / (steps + 4)
            self.rates[channel.rate] = np.minimum(left / (steps * factor), 1)
            self.errors[channel.rate] = np.minimum(np.sqrt(variances) / factor, 1)
            if exposure := np.nansum(steps * factor):
                common = min(1.0, left.sum() / exposure)
                scatter = np.nansum((left - common * steps * factor) ** 2)
                error = np.sqrt(max(scatter, left.sum() * stayed.sum() / steps.sum(), 1)) / exposure
                self.overall[channel.rate] = float(common), float(error)

    def dynamics(self) -> Dynamics:
        """The model with its typical rates. One that no node shows is 0."""
        for name, entry in self._entries.items():
            for key, rate in zip(("spread", "decay"), self._dynamics.rate_names(name), strict=True):
                if key in entry:
                    typical = self.overall.get(rate, (_typical(self.rates[rate]),))[0]
                    entry[key] = float(np.nan_to_num(typical))
            if "outside" in entry and "spread" not in entry:
                entry["outside"] = self._entry_rate(name)
        return Dynamics(self._entries)

    def _sample(self, flips: float = 0) -> range:
        """Evenly spaced nodes, if all of them together have so many flips."""
        cells = self._nodes * self.observations.series.steps
        stride = max(flips / _SAMPLE_FLIPS, cells / _MOST_SAMPLE_CELLS)
        return range(0, self._nodes, max(1, int(min(stride, self._nodes / _FEWEST_SAMPLE_NODES))))

    def _entry_rate(self, name: str) -> float:
        counts = self.observations.counts((entry_channel(self._dynamics, name, {}),))
        return float(counts[..., 1].sum() / max(1, counts.sum()))

    def _entries_on(
        self, data: LayerData, links: csr_array, targets: range, linked: LinkedModel | None
    ) -> Transitions:
        channel = entry_channel(self._dynamics, data.state, {})
        if linked is None or linked.is_plain:
            return Transitions(self.observations, data.state, channel, targets, csr_array(links.T))
        return Transitions(self.observations, data.state, channel, targets, linked.incoming, linked)

    def _blur(self, data: LayerData, links: csr_array, channel: str | None = None) -> Blur:
        """For the steps of one of a layer's channels, or of all."""
        noise, sending = self.noise, np.diff(links.indptr)
        seen = float((data.activity * sending).sum() / max(1, sending.sum()))
        if noise == 0:
            return Blur((0.0, 1.0, seen))
        seen = float(np.clip(seen, 1.1 * noise, 1 - 1.1 * noise))
        true = (seen - noise) / (1 - 2 * noise)
        floors = self._noise_model.floors(data.name, noise, slice(None))
        steps = data.counts.sum(axis=2) * [channel in (None, each) for each in data.channels] + 1e-9
        return Blur(
            (true * noise / (1 - seen), true * (1 - noise) / seen, true),
            np.average(floors, axis=1, weights=steps),
        )

    def _couple(
        self, rate: str, transitions: Transitions, blur: Blur
    ) -> tuple[Counts, Fit, list[str]]:
        """Fit the factors on a rate; and give the counts, the fit and the states that are left."""
        others = list(getattr(self._dynamics.states[transitions.state], f"{rate}_if"))
        counts = transitions.count(others)
        nodes = (
            None if counts.flipped.sum() < _FEW_FLIPS * len(transitions.targets) else self._nodes
        )
        fitted = partial(fit_rates, blur=blur, nodes=nodes, has_leak=rate == "spread")
        fit = fitted(counts)
        factors, kept = Factors(fit.log_factors, fit.log_factor_errors), np.arange(len(others))
        if others and not self._is_papers:
            factors = fit_factors(transitions, others, counts, fit, blur)
        if self.learn and others:
            tests = 2 * len(self._entries) * (len(self._entries) - 1)
            bar = -ndtri(_FALSE_ALARMS / tests / 2) * factors.errors
            kept = np.flatnonzero(np.abs(factors.logs) > np.maximum(bar, _LEAST_EFFECT))
            if len(kept) < len(others) and rate == "spread":
                counts = counts.told_by(kept)
                fit = fitted(counts)
        for index in kept:
            factor = float(np.exp(factors.logs[index]))
            error = factor * factors.errors[index]
            self._add_coupling(transitions.state, rate, others[index], factor, error)
        return counts, fit, [others[index] for index in kept]

    def _add_coupling(self, name: str, rate: str, other: str, factor: float, error: float) -> None:
        self._entries[name].setdefault(f"{rate}_if", {})[other] = 1 if np.isnan(factor) else factor
        if not np.isnan(factor):
            self.couplings.append(Coupling(name, rate, other, factor, float(error)))

    def _mean_factor(self, name: str, rate: str, channel: Channel) -> Floats:
        """For each node, the mean by which the couplings multiply a rate in a channel's steps."""
        mean, factors = np.ones(self._nodes), self._entries[name].get(f"{rate}_if", {})
        factors = {
            key: value for key, value in factors.items() if ((key,), 0) not in channel.stayed
        }
        for rows in self.observations.chunks() if factors else ():
            steps = np.bitwise_or.reduce(self.observations.outcomes((channel,), rows)[:, 0], axis=1)
            for other, factor in factors.items():
                bits = self.observations.series.bits[other]
                seen = steps if bits.missing is None else steps & ~bits.missing[rows]
                share = count_bits(seen & bits.active[rows]) / np.maximum(count_bits(seen), 1)
                mean[rows] *= 1 + (factor - 1) * share
        return np.maximum(mean, 1e-9)

    def _only_seems_to_decay(self, name: str) -> bool:
        """Whether noise accounts for the times that nodes were seen to leave a state."""
        noise = self.noise or self._noise_model.from_contradictions()
        if not noise or self._dynamics.states[name].becomes:
            return False
        seen, true = (self._noise_model.decay_counts(name, each)[:, 1].sum() for each in (0, noise))
        spurious = max(0.0, seen - true)
        return bool(true < 4 * np.sqrt(spurious) + 0.1 * spurious)

    def _set_outside(self, data: LayerData, chance: float | None) -> None:
        flips = (chance or 0) * data.counts.sum()
        is_large = flips >= max(1, _LEAST_OUTSIDE * data.counts[..., 1].sum())
        self._entries[data.state]["outside"] = chance if is_large else None


def _typical(rates: Floats) -> float:
    known = rates[~np.isnan(rates)]
    return float(np.median(known)) if len(known) else np.nan
