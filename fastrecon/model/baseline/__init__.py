"""The terms of the baseline: all that raises or lowers an intensity without a link."""

import math
from collections.abc import Iterable

from fastrecon.model.baseline.autoregression import AllPairs, OwnEvents, SharedBursts
from fastrecon.model.baseline.drive import Drive, Season
from fastrecon.model.baseline.self_history import SelfHistory
from fastrecon.model.intensity import Term
from fastrecon.model.learning import Sample

# In the order in which they are learned.
TERMS: list[type[Term]] = [Drive, Season, SelfHistory, OwnEvents, AllPairs, SharedBursts]

# A term must gain this much log likelihood, beyond chance; and, for each target, this times the
# root of its bins. Below that, what it corrects is too faint to fake or to hide a link.
_BEYOND_CHANCE, _HARMLESS = 25.0, 0.035
# A forecast has a use for less: this much for each bin with an event.
_WORTH_FORECASTING = 0.003


def least_gain(sample: Sample, kind: type[Term] = Term) -> float:
    """The log likelihood that a term of that kind must bring."""
    events = float(sample.data.events[sample.targets].mean())
    if sample.model.causal:
        outcomes = len(sample.targets) * min(events, sample.data.grid.bins)
        return max(_BEYOND_CHANCE, _WORTH_FORECASTING * outcomes)
    if kind.mimics_links:
        return _BEYOND_CHANCE
    size = min(sample.data.grid.bins, 16 * events)
    return max(_BEYOND_CHANCE, _HARMLESS * len(sample.targets) * math.sqrt(size))


def with_learned_terms(sample: Sample, kinds: Iterable[type[Term]] = TERMS) -> Sample:
    """One step of learning for each term, which is kept if it gains enough."""
    for kind in kinds:
        present = sample.model.terms.get(kind.name)
        term = present if isinstance(present, kind) else kind.start(sample.data, sample.model)
        if term is not None:
            learned, gain = term.learned(sample)
            if gain >= least_gain(sample, kind):
                sample = learned.refitted()
            elif term is present:
                sample = sample.under(sample.model.without(kind.name)).refitted()
    return sample
