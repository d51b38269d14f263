"""The model for forecasts. The search may use the whole series to tell links from other causes,
but a forecast has only the earlier rows. So what looks ahead is learned anew, with the same links.
"""

from dataclasses import replace

import numpy as np

from fastrecon.model.baseline import TERMS, with_learned_terms
from fastrecon.model.intensity import NETWORK, OUTSIDE
from fastrecon.model.lags import TYPICAL, Lags
from fastrecon.model.learning import Sample
from fastrecon.model.mixture import network_lags
from fastrecon.model.neighbours import Neighbours

_ROUNDS = 2
# No factor is learned for single steps here, so a smaller sample will do.
_CELLS, _FEWEST_TARGETS = 500_000, 10


def without_lag_zero(links: Neighbours, lags: Lags) -> Neighbours:
    """A link whose own lag is within the step gets the typical ones."""
    is_at_once = (links.lag != TYPICAL) & (lags.basis.low[links.lag - 1] == 0)
    return links._replace(lag=np.where(is_at_once, TYPICAL, links.lag))


def causal_sample(sample: Sample, links: Neighbours) -> Sample | None:
    """The sample under such a model, given all nodes' links; None if its own will do."""
    model, lags = sample.model, sample.model.lags
    terms = {name: term for name, term in model.terms.items() if term.is_causal}
    earlier, causal_links = lags.mixture * (lags.basis.low > 0), without_lag_zero(links, lags)
    has_lag_zero = lags.parts["same step"] > 0 or (causal_links.lag != links.lag).any()
    if len(terms) == len(model.terms) and not has_lag_zero:
        return None
    lags = lags.with_mixture(earlier) if earlier.any() else replace(lags, boxes=(1,), shares=(1.0,))
    model = replace(model, lags=lags, terms=terms, causal=True, same_step=False)
    # All terms begin in the model, or the links would take the place of those that come later.
    begun = [term for kind in TERMS if (term := kind.start(sample.data, model)) and term.is_causal]
    model, kinds = replace(model, terms={x.name: x for x in begun} | terms), [*map(type, begun)]

    sample = sample.first(_CELLS, _FEWEST_TARGETS)
    links = causal_links.where(np.isin(links.owner, sample.targets))
    links = links._replace(starts=np.append(links.starts[sample.targets], len(links.source)))
    logs = {name: x for name, x in sample.logs.items() if name in (NETWORK, OUTSIDE, *terms)}
    sample = replace(sample, model=model, links=links, logs=logs, signals=None).refitted()
    for _ in range(_ROUNDS):
        sample = with_learned_terms(sample, kinds)
        if len(links.source):
            lags, factor = network_lags(sample, NETWORK, same_step=False)
            sample = sample.under(replace(sample.model, lags=lags))
            sample = (sample if lags.own else sample.scaled(NETWORK, factor)).refitted()
        priors = {name: sample.learned_prior(name, x) for name, x in sample.priors.items()}
        sample = replace(sample, priors=priors).with_learned_family()
    return sample
