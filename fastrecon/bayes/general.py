"""A block's targets under any model: screening, lags and the likelihood, all from one intensity."""

from collections.abc import Iterator

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask
from fastrecon.bayes.pairs import ends_of, every_pair, key_of, neighbours_of, starts_of
from fastrecon.bayes.search.residuals import Residuals, Screened, octave_spans, real_sources
from fastrecon.bayes.search.rows import RowLikelihood, make_row_likelihood
from fastrecon.bayes.search.screen import SHORTLIST, Known, shortlist_length, shortlist_lengths
from fastrecon.bayes.tasks import Task
from fastrecon.diagnostics.decoys import with_decoys
from fastrecon.execution import Arrays
from fastrecon.kernels.bits import VECTOR_WORDS, aligned_zeros
from fastrecon.model.data import ModelData
from fastrecon.model.intensity import Design
from fastrecon.model.lags import TYPICAL
from fastrecon.model.laplace import LOG_HAZARD, LOG_LEAK
from fastrecon.model.levels import sources_of
from fastrecon.model.neighbours import Neighbours
from fastrecon.model.own_lags import compare_lags
from fastrecon.model.rates import coefficient_priors, coefficients_of
from fastrecon.model.signals import some_sources

# Where links have lags of their own, each octave of lags has a shortlist, this many times shorter
# than usual, of sources that stand out by this many standard deviations.
_SHORTER, _WORTH_CHOOSING_LAGS = 4, 2.0


def _decoy_sources(data: ModelData, period: int | None) -> Screened:
    decoys = some_sources(with_decoys(data, period), data.nodes, 2 * data.nodes)
    return data.derived(("screened decoys", period), lambda: Screened.of(decoys))


class GeneralWork:
    """A task, with its targets' intensity under the links that they begin with."""

    def __init__(self, data: ModelData, task: Task) -> None:
        assert task.round.model is not None
        self.data, self.task, self.model = data, task, task.round.model
        self.unit = task.round.strengths.unit
        signals = with_decoys(data, self.model.period) if task.round.decoys else data.signals
        links = neighbours_of(task.keys, task.weight, task.lag, task.targets, self.unit)
        has_coefficients = any(term.prior is not None for term in self.model.terms.values())
        if not (has_coefficients or self.model.lags.own or task.screened.any() or task.round.first):
            links = Neighbours.none(len(task.targets))  # The search adds them up itself.
        batch = self.model.batch(data, task.targets, task.round.bins)
        self.design, self.fits = Design(batch, self.model, links, signals), np.array(task.fits)
        is_new = np.isnan(self.fits[:, 0, LOG_LEAK])
        self.fits[is_new] = self.lone_fits(is_new)
        self.intensity = self.design.at(coefficients_of(self.fits))
        if has_coefficients:
            priors = coefficient_priors(task.round.rates)
            self.intensity = self.design.fitted(self.intensity.logs, priors)
        self.residuals = Residuals(self.intensity, task.round.concentration)
        # Swaps of like sources compare bits. Counts have none, and leave that to the sampler.
        bits = aligned_zeros((len(signals.mean), VECTOR_WORDS))
        self.sources = sources_of(
            bits if len(signals.starts) else signals.active, None, signals.mean
        )

    def lone_fits(self, chosen: Mask) -> Floats:
        """Where targets with no link start."""
        fits = np.nan_to_num(self.task.fits[chosen])
        if chosen.any():
            fits[..., LOG_HAZARD] = self.task.round.rates[:, LOG_HAZARD]
            fits[..., LOG_LEAK] = self.design.lone_leaks()[chosen]
        return fits

    def screen(self) -> Iterator[Integers]:
        """The keys of the pairs to add."""
        task, nodes, lags = self.task, self.data.nodes, self.model.lags
        starts = starts_of(task.keys, task.targets)
        for first, chosen in ((0, task.screened), (nodes, task.screened & task.tries_decoys)):
            if not chosen.any():
                continue
            owners = task.targets[chosen]
            lengths = shortlist_lengths(task.degrees[chosen], shortlist_length(nodes))
            if nodes <= SHORTLIST + 1:
                yield np.setdiff1d(every_pair(owners, nodes) + first, task.keys, assume_unique=True)
                continue
            assert task.degree_ratios is not None
            sources = (
                _decoy_sources(self.data, self.model.period) if first else real_sources(self.data)
            )
            bounds = starts[:-1][chosen], starts[1:][chosen]
            known = Known(ends_of(task.keys)[1] - first, *bounds, owners, nodes)
            kernels, least = [lags.spans()], 0.0
            if lags.own:
                kernels, least = kernels + octave_spans(lags), _WORTH_CHOOSING_LAGS
                lengths = lengths // _SHORTER
            for spans in kernels:
                found, strength = self.residuals.shortlists(
                    chosen, spans, sources, task.degree_ratios, known, lengths
                )
                yield key_of(owners[:, np.newaxis], found + first)[strength > least]

    def lags(
        self, keys: Integers, weight: Integers, lag: Integers, is_new: Mask
    ) -> tuple[Integers, Floats]:
        """Each pair's kernel and its log prior. A screened target's links choose anew."""
        lags, targets = self.model.lags, self.task.targets
        if not lags.own:
            return np.full(len(keys), TYPICAL), np.zeros(len(keys))
        starts = starts_of(keys, targets)
        chosen = is_new | ((weight > 0) & np.repeat(self.task.screened, np.diff(starts)))
        chosen[~is_new] |= self.task.unweighed
        pairs = Neighbours(starts, ends_of(keys)[1], weight / self.unit, lag).where(chosen)
        lag = np.array(lag)
        lag[chosen] = compare_lags(self.intensity, pairs).likeliest(lags)
        return lag, lags.log_prior(lag)

    def likelihood(self, starts: Integers, lag: Integers, slots: int) -> RowLikelihood:
        return make_row_likelihood(self.intensity, starts, lag, slots, self.unit)

    def findings(
        self, keys: Integers, weight: Integers, lag: Integers, drawn: Integers, fits: Floats
    ) -> Arrays:
        """The information of the targets that were screened, and NaN for the others."""
        screened = self.task.screened | self.task.round.first
        information = self.residuals.information if screened.any() else 0.0
        return {"information": np.where(screened, information, np.nan)}
