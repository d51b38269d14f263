"""Who infected whom. The parts of λ race for an event, so each wins by its share of λ."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.answers.fitted import Fitted
from fastrecon.answers.rebuilding import rebuild
from fastrecon.arrays import Floats, Integers, sums_by
from fastrecon.model.baseline.autoregression import OwnEvents
from fastrecon.model.data import ModelData
from fastrecon.model.families import Count, Flip
from fastrecon.model.intensity import NETWORK
from fastrecon.model.learning import batch_spans
from fastrecon.model.link_parts import link_parts
from fastrecon.result import Result
from fastrecon.series import Series

_OUTSIDE = -1
# Smaller shares are left out, and the rest scaled up.
_LEAST_SHARE = 1e-6
# Links beyond this chance are taken as sure.
_SURE = 0.999
# The first and the last point of the integral, in mean waits: for all causes, and for sure ones.
_SHORTEST_WAIT, _LONGEST_WAIT, _POINTS = 1e-3, 10.0, 24


def attribute(result: Result, series: Series) -> dict[str, NDArray[Any]]:
    """See `Result.attribute`."""
    rebuilt, found = rebuild(result, series), []
    for number, (fitted, data) in enumerate(rebuilt.layers.values()):
        spans = batch_spans(data.nodes, data.grid.bins)
        parts = zip(*(_causes(fitted, data, span) for span in spans), strict=True)
        step, source, target, share = map(np.concatenate, parts)
        order = np.lexsort((-share, target, step))
        found.append(
            [np.full(len(step), number), *(x[order] for x in (step, source, target, share))]
        )
    layer, step, source, target, share = map(np.concatenate, zip(*found, strict=True))

    timeline, stretches = series.timeline, series.stretches
    stretch = np.searchsorted(stretches.first_row, step, "right") - 1
    ticks = stretches.first_tick[stretch] + step - stretches.first_row[stretch]
    labels = np.fromiter((*rebuilt.series.nodes, None), object)
    return {
        "layer": np.array([*rebuilt.layers], object)[layer],
        "run": timeline.labels[stretches.run[stretch]],
        "time": timeline.calendar.times(ticks) if timeline.written is None else series.time[step],
        "source": labels[source],
        "target": labels[target],
        "probability": share,
    }


def _causes(
    fitted: Fitted, data: ModelData, span: slice
) -> tuple[Integers, Integers, Integers, Floats]:
    """Step, source, target and share, for each possible cause of some targets' events."""
    # Shares do not depend on the family, and under these the rows are the events.
    model = replace(fitted.model, family=Flip() if data.has_spells else Count())
    batch = model.batch(data, np.arange(span.start, span.stop))
    intensity, rows = fitted.intensity(batch, span), np.arange(len(batch.step))
    links, targets = fitted.links.of_targets(span.start, span.stop), batch.targets[batch.owner]
    parts = link_parts(intensity, links)
    outside = intensity.rows_without(NETWORK, OwnEvents.name).astype(float) + 1e-30
    own = intensity.parts.get(OwnEvents.name, np.zeros(len(rows)))

    is_entry = batch.segment % batch.channels < len(data.layer.channels)  # and no persistence
    acts = np.flatnonzero(is_entry[parts.row] & (parts.value > 1e-12))
    link, row, hazard = parts.link[acts], parts.row[acts], parts.value[acts].astype(float)
    linked, unlinked = race(row, hazard, fitted.chance_of(span)[link], outside + own)
    unlinked *= is_entry / (outside + own)

    row, share = (
        np.concatenate([row, rows, rows]),
        np.r_[linked, unlinked * outside, unlinked * own],
    )
    source = np.concatenate([links.source[link], np.full(len(rows), _OUTSIDE), targets])
    row, source, share = (each[share >= _LEAST_SHARE] for each in (row, source, share))
    return batch.step[row], source, targets[row], share / sums_by(row, share)[row]


def race(row: Integers, hazard: Floats, chance: Floats, rest: Floats) -> tuple[Floats, Floats]:
    """The expected share of λ of each entry, and of each row's `rest`, if links may be absent.

    Entry j adds its hazard h to its row's λ with its chance p. Since 1 / λ = ∫ exp(−λu) du,

        share_j = ∫ p_j h_j exp(−h_j u) Π_{k ≠ j} (1 − p_k + p_k exp(−h_k u)) exp(−rest · u) du.

    So a link never gets more than its chance, though no other cause be in sight.
    """
    is_sure, size = chance > _SURE, len(rest)
    sure = rest + sums_by(row, hazard * is_sure, size)
    shares = np.zeros(len(row))
    doubted, place = np.unique(row[~is_sure], return_inverse=True)
    h, p, steady = hazard[~is_sure], chance[~is_sure], sure[doubted]

    # The trapezoidal rule in ln u.
    wait = _SHORTEST_WAIT / (steady + sums_by(place, h, len(doubted)))
    width = np.log(_LONGEST_WAIT / (steady * wait)) / (_POINTS - 1)
    own, common = np.zeros(len(h)), np.zeros(len(doubted))
    for _ in range(_POINTS):
        waiting = p * np.exp(-h * wait[place])
        silent = 1 - p + waiting
        logs = sums_by(place, np.log(silent), len(doubted)) - steady * wait
        weight = np.exp(logs) * wait * width
        own += h * waiting / silent * weight[place]
        common, wait = common + weight, wait * np.exp(width)

    shares[~is_sure], per_hazard = own, 1 / sure
    per_hazard[doubted] = common
    shares[is_sure] = hazard[is_sure] * per_hazard[row[is_sure]]
    total = rest * per_hazard + sums_by(row, shares, size)
    return shares / total[row], rest * per_hazard / total
