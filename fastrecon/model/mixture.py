"""Learning a summand's typical mixture of lags.

The log likelihood is concave in the amounts of the cells, so Newton's method finds them. Each of
its steps solves for a few boxes only, which are chosen forward and backward.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from fastrecon.arrays import Floats, Integers, Mask, Singles
from fastrecon.model.batch import Batch
from fastrecon.model.exposure import expose_links, make_exposer
from fastrecon.model.families import Family, evaluate
from fastrecon.model.intensity import Intensity
from fastrecon.model.lags import Lags
from fastrecon.model.learning import Sample
from fastrecon.model.neighbours import Neighbours
from fastrecon.model.signals import Signals

# Rows beyond these would not change the mixture.
_ENOUGH_ROWS, _ROWS_AT_ONCE = 15_000, 4096
# A box must gain this much log likelihood, and carry this share of the effect.
_BOX_GAIN, _BOX_SHARE = 4.5, 0.03
_MOST_BOXES, _MOST_ITERATIONS, _SETTLED_GAIN = 8, 8, 1.0

LinksOf = Callable[[Intensity], tuple[Signals, Neighbours]]


@dataclass(frozen=True, eq=False)
class Columns:
    """The other summands, and then the summand's cells, each as a part of λ."""

    family: Family
    count: Singles  # [row]
    values: Singles  # [column, row]
    totals: Floats  # [column]
    makeup: Floats  # [other summand or box, column]
    others: int
    inflation: float  # the sample's targets for each that was used

    @classmethod
    def of(cls, sample: Sample, name: str, lags: Lags, links_of: LinksOf) -> "Columns":
        counts, values, totals, used = [], [], np.zeros(1), 0
        for intensity in sample.intensities():
            others = [other for other in intensity.parts if other != name]
            rows, sums = _cells(intensity, name, lags, *links_of(intensity))
            counts.append(intensity.batch.count)
            values.append([*(intensity.parts[other] for other in others), *rows])
            totals = totals + np.append([intensity.total(other).sum() for other in others], sums)
            used += len(intensity.batch.targets)
            if sum(map(len, counts)) >= _ENOUGH_ROWS:
                break
        boxes, cells = lags.basis.makeup.shape
        makeup = np.eye(len(others) + boxes, len(others) + cells)
        makeup[len(others) :, len(others) :] = lags.basis.makeup
        family, count, inflation = (
            sample.model.family,
            np.concatenate(counts),
            len(sample.targets) / used,
        )
        joined = np.empty((len(totals), len(count)), np.float32)
        for column, *pieces in zip(joined, *values, strict=True):
            np.concatenate(pieces, out=column)
        return cls(family, count, joined, totals, makeup, len(others), inflation)

    def _at(self, amounts: Floats) -> tuple[float, Singles, Singles]:
        cells = amounts @ self.makeup
        found = evaluate(self.family, self.count, cells.astype(np.float32) @ self.values)
        return found.value.sum() - cells @ self.totals, found.slope, found.curvature

    def _products(self, curvature: Singles) -> Floats:
        """[column, column], weighted by the rows' curvature."""
        products = np.zeros((len(self.values),) * 2)
        for first in range(0, len(curvature), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            scaled = self.values[:, rows] * np.sqrt(curvature[rows])
            products += scaled @ scaled.T
        return products

    def best(self, start: Floats, allowed: Mask) -> tuple[Floats, float]:
        """The amounts of the `allowed` boxes, and their log likelihood less each box's price."""
        amounts = np.append(np.ones(self.others), start * allowed)
        allowed = np.append(np.ones(self.others, bool), allowed)
        value, slope, curvature = self._at(amounts)
        for _ in range(_MOST_ITERATIONS):
            matrix = self.makeup @ self._products(curvature) @ self.makeup.T
            peak = self.makeup @ (self.values @ slope - self.totals) + matrix @ amounts
            wanted = _sparse_peak(matrix, peak, allowed, self.others)
            price = _BOX_GAIN * np.count_nonzero(amounts * (wanted == 0))
            for size in (1.0, 0.8, 0.4, 0.1):
                trial = amounts + size * (wanted - amounts)
                if (found := self._at(trial))[0] > value - price * (size == 1):
                    break
            else:
                break
            gain, amounts, (value, slope, curvature) = found[0] - value, trial, found
            if size == 1 and gain < _SETTLED_GAIN:
                break
        boxes = amounts[self.others :]
        boxes = boxes * (boxes >= _BOX_SHARE * boxes.sum())
        return boxes, value - _BOX_GAIN * np.count_nonzero(boxes)


def _cells(
    intensity: Intensity, name: str, lags: Lags, signals: Signals, links: Neighbours
) -> tuple[Singles, Floats]:
    """[cell, row] and [cell]: the summand, were all of it in one cell."""
    batch: Batch = intensity.batch
    gain, cells, rows = intensity.design.gain, lags.basis.cells, len(batch.step)
    links = links.through_each(1 + np.arange(cells))
    places = (links.lag - 1) * rows + batch.starts[links.owner * batch.channels]
    work = make_exposer(batch, gain * batch.linear, signals, lags)
    values, sums = expose_links(work, links, places, cells * rows)
    sums = (sums * np.exp(intensity.logs[name])[links.owner]).sum(axis=1)
    values = values.reshape(cells, rows)
    values *= gain.take(batch.cell) * intensity.coefficient(name)
    return values, sums.reshape(-1, cells).sum(axis=0)


def _peak_within(matrix: Floats, peak: Floats, chosen: Integers) -> tuple[Floats, Floats]:
    """The top of peak · x − x · matrix · x / 2 among x ≥ 0; and the inverse of its matrix."""
    own = matrix[np.ix_(chosen, chosen)]
    root = np.linalg.cholesky(own).T
    return nnls(root, np.linalg.solve(root.T, peak[chosen]))[0], np.linalg.inv(own).astype(float)


def _sparse_peak(matrix: Floats, peak: Floats, allowed: Mask, always: int) -> Floats:
    """The same for the first `always` variables and a few more, each of which pays its price."""
    scale = np.sqrt(np.diag(matrix)) + 1e-9
    allowed = allowed & (scale > 1e-6)
    matrix, peak = matrix / np.outer(scale, scale) + 1e-4 * np.eye(len(peak)), peak / scale
    chosen = np.arange(always)
    best, inverse = _peak_within(matrix, peak, chosen)
    for _ in range(2 * _MOST_BOXES):
        live = chosen[best > 0]
        cross = matrix[:, live]
        known = (cross @ np.linalg.inv(matrix[np.ix_(live, live)]) * cross).sum(axis=1)
        slopes = np.maximum(peak - matrix[:, chosen] @ best, 0)
        gains = slopes**2 / np.maximum(np.diag(matrix) - known, 1e-9) / 2 * allowed
        gains[chosen] = 0
        if gains.max() < _BOX_GAIN or len(chosen) - always >= _MOST_BOXES:
            break
        chosen = np.append(chosen, gains.argmax())
        best, inverse = _peak_within(matrix, peak, chosen)
        while len(chosen) > always + 1:
            losses = (best**2 / np.diag(inverse) / 2)[always:-1]
            if losses.min() >= _BOX_GAIN:
                break
            chosen = np.delete(chosen, always + losses.argmin())
            best, inverse = _peak_within(matrix, peak, chosen)
    amounts = np.zeros(len(peak))
    amounts[chosen] = best / scale[chosen]
    return amounts


# The log likelihood that another mixture must gain over lag 1 alone.
_BEYOND_LAG_ONE = 15.0


def _network_links(intensity: Intensity) -> tuple[Signals, Neighbours]:
    return intensity.design.signals, intensity.design.links


def network_lags(sample: Sample, name: str, *, same_step: bool) -> tuple[Lags, float]:
    """The links' typical mixture, and the factor that it puts on their hazards."""
    lags = sample.model.lags
    columns, boxes = Columns.of(sample, name, lags, _network_links), len(lags.basis.low)
    amounts, value = columns.best(lags.mixture, (lags.basis.low > 0) | same_step)
    lag_one = np.arange(boxes) == Lags().boxes[0]
    plain, plain_value = columns.best(lag_one * 1.0, lag_one)
    amounts = amounts if value - plain_value > _BEYOND_LAG_ONE else plain
    return (lags.with_mixture(amounts), float(amounts.sum())) if amounts.any() else (lags, 1.0)
