"""Each link's own coefficient, and its part of the intensity at each of its target's rows."""

from typing import NamedTuple

import numpy as np

from fastrecon.arrays import Floats, Integers, Singles, ranges, starts_from
from fastrecon.model.exposure import Neighbours
from fastrecon.model.intensity import NETWORK, CoefficientPriors, Intensity
from fastrecon.model.regression import Regressions, regress


class LinkParts(NamedTuple):
    """Link k has the entries from places[k] to places[k + 1], one for each row of its target."""

    places: Integers
    row: Integers  # [entry]
    value: Singles  # [entry]: what the link adds to λ there
    totals: Floats  # [link]: the same, summed over the linear steps

    @property
    def link(self) -> Integers:
        """[entry]."""
        return np.repeat(np.arange(len(self.totals)), np.diff(self.places))


def link_parts(intensity: Intensity, links: Neighbours) -> LinkParts:
    batch, design, owner = intensity.batch, intensity.design, links.owner
    values, places, sums = design.each_link(links)
    rows = ranges(batch.starts[owner * batch.channels], np.diff(places))
    values *= (design.gain.take(batch.cell) * intensity.coefficient(NETWORK))[rows]
    return LinkParts(places, rows, values, (sums * np.exp(intensity.logs[NETWORK])[owner]).sum(1))


def with_own_weights(
    intensity: Intensity, priors: CoefficientPriors, mean: Floats, variance: Floats
) -> tuple[Intensity, Floats, Floats]:
    """The most probable factor on each link, fitted together with the baseline's coefficients.

    mean, variance: [link], the prior of ln factor. The hazards stay as they are.
    Returns the intensity, and each link's ln factor and the variance of that.
    """
    design, batch, links = intensity.design, intensity.batch, intensity.design.links
    terms = {name: x.prior for name, x in design.model.terms.items() if x.prior is not None}
    priors = {name: prior for name, prior in {**priors, **terms}.items() if name != NETWORK}
    parts, targets = link_parts(intensity, links), len(batch.targets)
    row_starts, channel_of_row = batch.starts[:: batch.channels], batch.segment % batch.channels

    # The columns: first the links, and then each summand in each channel, for every target.
    values, size = [parts.value], len(parts.value)
    columns: list[tuple[np.ndarray, ...]] = [
        (links.owner, parts.places[:-1], parts.totals, mean, variance, np.zeros(len(mean)))
    ]
    for name, prior in priors.items():
        summand = design.summands[name]
        for channel in range(batch.channels):
            values.append(summand.rows * (channel_of_row == channel))
            moments = np.full((targets, 2), prior[channel]).T
            totals, start = summand.totals[:, channel], intensity.logs[name][:, channel]
            columns.append((np.arange(targets), size + row_starts[:-1], totals, *moments, start))
            size += len(batch.step)
    owner, *figures = map(np.concatenate, zip(*columns, strict=True))
    order = np.argsort(owner, kind="stable")
    *figures, start = (each[order] for each in figures)
    problems = Regressions(
        row_starts,
        batch.count,
        intensity.rows_without(NETWORK, *priors),
        starts_from(np.bincount(owner)),
        np.concatenate(values),
        *figures,
    )
    logs, variances = (x[np.argsort(order)] for x in regress(intensity.family, problems, start))

    own, shared = np.split(logs, [len(mean)])
    baseline = shared.reshape(len(priors), batch.channels, targets).transpose(0, 2, 1)
    design = design.with_links(links._replace(weight=links.weight * np.exp(own)))
    fitted = design.at({**intensity.logs, **dict(zip(priors, baseline, strict=True))})
    return fitted, own, variances[: len(mean)]
