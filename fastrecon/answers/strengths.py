"""Each link's own coefficient."""

import numpy as np

from fastrecon.arrays import Floats, starts_from
from fastrecon.model.intensity import NETWORK, CoefficientPriors, Intensity
from fastrecon.model.link_parts import link_parts
from fastrecon.model.regression import Regressions, regress


def own_factors(
    intensity: Intensity, priors: CoefficientPriors, mean: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """[link]: ln of the most probable factor on it, and the variance, under that normal prior.

    The baseline's coefficients are fitted with them. The hazards stay as they are.
    """
    design, batch, links = intensity.design, intensity.batch, intensity.design.links
    terms = {name: x.prior for name, x in design.model.terms.items() if x.prior is not None}
    priors = {name: prior for name, prior in {**priors, **terms}.items() if name != NETWORK}
    parts, row_starts = link_parts(intensity, links), batch.starts[:: batch.channels]

    # The columns: first the links, and then each summand for every target.
    columns = [[links.owner, parts.places[:-1], parts.totals, mean, variance]]
    for index, (name, prior) in enumerate(priors.items()):
        places = len(parts.value) + index * len(batch.step) + row_starts[:-1]
        totals, gap = intensity.total(name).sum(axis=1), prior[0, 0] - intensity.logs[name][:, 0]
        columns.append([np.arange(len(gap)), places, totals, gap, np.full(len(gap), prior[0, 1])])
    owner, *figures = map(np.concatenate, zip(*columns, strict=True))
    order = np.argsort(owner, kind="stable")
    problems = Regressions(
        row_starts,
        batch.count,
        intensity.rows_without(NETWORK, *priors),
        starts_from(np.bincount(owner)),
        np.concatenate([parts.value, *(intensity.parts[name] for name in priors)]),
        *(each[order] for each in figures),
    )
    logs, variances = regress(intensity.family, problems, np.zeros(len(order)))
    own = np.argsort(order)[: len(mean)]
    return logs[own], variances[own]
