"""What each given link passes on, from a regression with a column for each of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fastrecon.arrays import Floats, Integers, ranges, sums_by
from fastrecon.fitting.linked import LinkedModel
from fastrecon.model.families import Flip, evaluate
from fastrecon.model.intensity import NETWORK, Intensity
from fastrecon.model.learning import Sample
from fastrecon.model.regression import Regressions, regress

# The prior on a link's ln hazard is learned. It stays wide enough for a link to follow its data.
_FIRST_VARIANCE, _VARIANCE_LIMITS, _PASSES = 0.7**2, (0.4**2, 1.5**2), 2
# Links × their targets' rows from which that prior is learned.
_ENOUGH_VALUES = 150_000


@dataclass(frozen=True, eq=False)
class LinkRegression:
    """A batch of targets. Each has a column for every other summand, and then one for each link.

    A link's coefficient multiplies its weight and the layer's typical hazard in each channel.
    """

    intensity: Intensity
    problems: Regressions
    columns: Integers  # [link]

    @classmethod
    def of(cls, intensity: Intensity, sample: Sample) -> Self:
        batch, links, channels = intensity.batch, intensity.design.links, intensity.batch.channels
        row_starts, owner = batch.starts[::channels].copy(), links.owner
        typical = np.exp(sample.priors[NETWORK][:, 0])
        values, places, sums = intensity.design.each_link(links)
        unit = intensity.design.gain.take(batch.cell) * typical[batch.segment % channels]
        values = values * unit[ranges(row_starts[owner], np.diff(places))]

        others = [name for name in intensity.parts if name != NETWORK]
        starts = links.starts + np.arange(len(links.starts)) * len(others)
        columns = np.arange(len(owner)) + (owner + 1) * len(others)
        place, total, mean, variance = np.zeros((4, starts[-1]))
        place[columns], total[columns] = places[:-1], sums @ typical
        for index, name in enumerate(others):
            term, own = sample.model.terms.get(name), starts[:-1] + index
            prior = sample.priors.get(name, term.prior if term else None)
            place[own] = len(values) + index * len(batch.step) + row_starts[:-1]
            total[own], variance[own] = intensity.total(name).sum(axis=1), 1e-4
            if prior is not None:
                mean[own], variance[own] = prior[0, 0] - intensity.logs[name][:, 0], prior[0, 1]
        values = np.concatenate([values, *(intensity.parts[name] for name in others)])
        offset = np.zeros(len(batch.step), np.float32)
        place = place.astype(np.int64)
        arrays = row_starts, batch.count, offset, starts, values, place, total, mean, variance
        return cls(intensity, Regressions(*arrays), columns)

    def solve(self, mean: float, variance: float) -> tuple[Floats, Floats]:
        """[column]: ln coefficient and its variance, under that prior for the links."""
        self.problems.mean[self.columns], self.problems.variance[self.columns] = mean, variance
        return regress(self.intensity.family, self.problems, np.zeros(len(self.problems.mean)))

    def profiles(self, logs: Floats, trials: Floats) -> Floats:
        """[link, trial]: the log likelihood with that coefficient, and the others at `logs`."""
        problems, family, size = self.problems, self.intensity.family, np.exp(logs)
        owner = np.repeat(np.arange(len(problems.row_starts) - 1), np.diff(problems.column_starts))
        lengths = np.diff(problems.row_starts)[owner]
        column = np.repeat(np.arange(len(owner)), lengths)
        row = ranges(problems.row_starts[owner], lengths)
        values = problems.values[ranges(problems.places, lengths)]
        whole = sums_by(row, values * size[column], len(problems.outcome))

        felt = np.isin(column, self.columns) & (values > 0)
        column, row, values = column[felt], row[felt], values[felt]
        rest, count = np.maximum(whole[row] - values * size[column], 0), problems.outcome[row]
        found = [
            sums_by(column, evaluate(family, count, rest + trial * values).value, len(owner))
            - trial * problems.totals
            for trial in trials
        ]
        return np.transpose(found)[self.columns]


class LinkStrengths:
    """The prior of the links' ln coefficients, learned on the first `regressions` of the sample."""

    def __init__(self, linked: LinkedModel) -> None:
        self.linked, self.regressions = linked, list[LinkRegression]()
        for intensity in linked.sample.intensities():
            self.regressions.append(LinkRegression.of(intensity, linked.sample))
            if sum(len(each.problems.values) for each in self.regressions) > _ENOUGH_VALUES:
                break
        mean, variance = 0.0, _FIRST_VARIANCE
        for _ in range(_PASSES):
            logs, doubt = np.hstack(
                [np.array(x.solve(mean, variance))[:, x.columns] for x in self.regressions]
            )
            told = np.maximum(1 - doubt / variance, 0).sum() + 1
            scatter = (((logs - mean) ** 2).sum() + _FIRST_VARIANCE) / told
            mean += np.clip((logs - mean).sum() / told, -1, 1)
            variance = np.clip(scatter, *_VARIANCE_LIMITS)
        self.prior = float(mean), float(variance)

    def measure(self) -> tuple[csr_array, csr_array]:
        """[source, target]: the chance per step or the events per event, and its error."""
        sample, incoming, found = self.linked.sample, self.linked.incoming, []
        for intensity in self.linked.intensities(np.arange(sample.data.nodes)):
            regression = LinkRegression.of(intensity, sample)
            logs, variances = regression.solve(*self.prior)
            found.append(np.array([logs, variances])[:, regression.columns])
        logs, variances = np.hstack(found)
        typical = np.exp(sample.priors[NETWORK][0, 0]) * self.linked.gain
        hazard = typical * incoming.data * np.exp(logs)
        slope = np.exp(-hazard) if isinstance(sample.model.family, Flip) else 1
        strengths, errors = (
            csr_array(csr_array((each, incoming.indices, incoming.indptr), incoming.shape).T)
            for each in (sample.model.family.mean(hazard), slope * hazard * np.sqrt(variances))
        )
        return strengths, errors
