"""Which lags a pair would have, if it were a link.

The source takes over a share of its target's intensity through each kernel in turn, and the exact
likelihood compares the kernels. The octaves are tried first. If one shows anything, its cells
follow, and then the wider boxes around the best cell.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask, Singles
from fastrecon.kernels.jit import inlined, kernel, subroutine
from fastrecon.kernels.record import refer
from fastrecon.model.exposure import Exposer, expose
from fastrecon.model.families import REORDERED
from fastrecon.model.intensity import NETWORK, Intensity
from fastrecon.model.lags import TYPICAL, Lags, LagTable
from fastrecon.model.neighbours import Neighbours, typed_links

_SHARES = (0.25, 0.03, 0.003)
_WORTH_A_LOOK = 1.5


class LagChoices(NamedTuple):
    """For each pair: its best box as a kernel, and log likelihood ratios against no link."""

    kernel: Integers
    own: Floats  # with that box
    typical: Floats  # with the typical mixture

    def likeliest(self, lags: Lags) -> Integers:
        """Each pair's kernel."""
        own = self.own + lags.log_prior(self.kernel)
        typical = self.typical + lags.log_prior(np.full(len(own), TYPICAL))
        return np.where(own > typical, self.kernel, TYPICAL)


class _Targets(NamedTuple):
    outcome: Singles  # [row]
    intensity: Singles  # [row]
    push: Singles  # [row]: hazard × gain
    hazard: Floats  # [target, channel]
    total: Floats  # [target]: λ, summed over the linear steps
    is_octave: Mask  # [box]
    cells: int
    others: Singles  # [row of one target]: λ without the pair
    exposure: Singles  # [row of one target]
    sums: Floats  # [channel]


@subroutine(fastmath=REORDERED)
def _fill(work: Exposer, own: Any, target: int, source: int, lag: int) -> float:
    """Fill `exposure` with a typical link's part of λ, and give its sum over the linear steps."""
    expose(work, target, source, lag, own.exposure, own.sums)
    channels, exposure, total = len(own.sums), own.exposure, 0.0
    push = own.push[work.starts[target * channels] : work.starts[(target + 1) * channels]]
    for row in range(len(push)):
        exposure[row] *= push[row]
    for channel in range(channels):
        total += own.sums[channel] * own.hazard[target, channel]
    return total


@subroutine(fastmath=REORDERED)
def _shared(
    family: Any, own: Any, count: Singles, whole: float, totals: tuple[float, float], share: float
) -> float:
    """The log likelihood if the pair has that share of λ, whose sum over all steps is `whole`."""
    others, exposure, (rest, added) = own.others, own.exposure, totals
    for row in range(len(count)):
        rest, added = rest + others[row], added + exposure[row]
    kept = np.float32((1 - share) * whole / max(rest, 1e-30))
    taken = np.float32(share * whole / max(added, 1e-9 * whole + 1e-30))
    value = -kept * totals[0] - taken * totals[1]
    for row in range(len(count)):
        value += family.terms(family, count[row], kept * others[row] + taken * exposure[row])[0]
    return np.float64(value)


@inlined
def _is_tried(lags: LagTable, own: Any, stage: int, lag: int, focus: int) -> bool:
    box = lags.starts[lag]
    if stage == 0 or lag == TYPICAL:
        return stage == 0 and (lag == TYPICAL or own.is_octave[lag - 1])
    inner, outer = (box, focus) if stage == 1 else (focus, box)
    is_inside = lags.low[outer] <= lags.low[inner] and lags.high[inner] <= lags.high[outer]
    return is_inside and not lags.onset[box] and (lag <= own.cells) == (stage == 1)


@kernel(_nrt=False)
def _compare(
    given: Exposer, law: Any, targets: _Targets, pairs: Neighbours, found: LagChoices
) -> None:
    work, family, own = refer(given), refer(law), refer(targets)
    lags, channels = work.lags, len(own.sums)
    for target in range(len(own.total)):
        rows = slice(work.starts[target * channels], work.starts[(target + 1) * channels])
        count, intensity, whole = own.outcome[rows], own.intensity[rows], own.total[target]
        for row in range(len(count)):
            whole += intensity[row]
        for pair in range(pairs.starts[target], pairs.starts[target + 1]):
            source, weight = pairs.source[pair], pairs.weight[pair]
            rest = own.total[target] - weight * _fill(work, own, target, source, pairs.lag[pair])
            for row in range(len(count)):
                left = intensity[row] - weight * own.exposure[row]
                own.others[row] = max(left, 1e-4 * intensity[row])
            without = _shared(family, own, count, whole, (rest, 0.0), 0.0)
            # The box to look within, and then the one to look around.
            focus, found.own[pair] = 0, -math.inf
            for stage in range(3):
                best, highest = focus, -math.inf
                for lag in range(len(lags.starts) - 1):
                    box = lags.starts[lag]
                    if not _is_tried(lags, own, stage, lag, focus):
                        continue
                    totals, gain = (rest, _fill(work, own, target, source, lag)), -math.inf
                    for share in _SHARES:
                        gain = max(
                            gain, _shared(family, own, count, whole, totals, share) - without
                        )
                    if lag == TYPICAL:
                        found.typical[pair] = gain
                        continue
                    if gain > highest:
                        best, highest = box, gain
                    if gain > found.own[pair]:
                        found.kernel[pair], found.own[pair] = lag, gain
                if found.own[pair] < _WORTH_A_LOOK:
                    break
                focus = best


def compare_lags(intensity: Intensity, pairs: Neighbours) -> LagChoices:
    """A pair that is a link of the intensity has its weight and its kernel; any other, weight 0."""
    batch, design, size = intensity.batch, intensity.design, len(pairs.source)
    found = LagChoices(np.full(size, TYPICAL), np.full(size, -np.inf), np.zeros(size))
    rows, basis = batch.most_rows, design.model.lags.basis
    targets = _Targets(
        batch.count,
        intensity.rows,
        design.gain.take(batch.cell) * intensity.coefficient(NETWORK),
        np.ascontiguousarray(np.exp(intensity.logs[NETWORK])),
        np.sum([intensity.total(name) for name in intensity.logs], axis=(0, 2)),
        np.isin(np.arange(len(basis.low)), basis.octaves),
        basis.cells,
        np.zeros(rows, np.float32),
        np.zeros(rows, np.float32),
        np.zeros(batch.channels),
    )
    if size:
        _compare(design.exposer(), intensity.family, targets, typed_links(pairs), found)
    return found
