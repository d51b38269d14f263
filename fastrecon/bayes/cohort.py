"""Some targets as plain arrays [target, step], on which a model is learned and checked."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fastrecon.bayes.shape import BASE, GAIN, PLANES, Shape, Singles, stretch_starts
from fastrecon.channels import LayerData
from fastrecon.kernels.bits import Bits, count_bits, unpack
from fastrecon.model.laplace import (
    EVIDENCE,
    FIT_COLUMNS,
    FLIPPED,
    LOG_HAZARD,
    LOG_LEAK,
    STAYED,
    Floats,
    Integers,
)
from fastrecon.model.levels import Links, Sources, sources_of

Chosen = NDArray[np.bool_]

# The classes of a node's own past: the age of its present spell, in powers of two; its share of
# active steps among the last 8, and the last 64; and that at this time of the other periods.
CLASSES = (8, 5, 5, 5)
_SHARE_LIMITS = (0.0, 0.1, 0.3, 0.6)
_SPANS = (8, 64)


def outcomes_of(data: LayerData, targets: Integers, persistence: bool) -> Bits:
    """uint64[target, channel, outcome, word] for ascending `targets`."""

    def read(start: int, stop: int) -> Bits:
        own = data.outcomes(start, stop)
        return np.concatenate([own, data.persistence(start, stop)], axis=1) if persistence else own

    first, last = int(targets[0]), int(targets[-1])
    if last - first < 16 * len(targets):
        return read(first, last + 1)[targets - first]
    return np.concatenate([read(target, target + 1) for target in targets])


def own_sources(data: LayerData) -> Sources:
    """A layer's sources, without decoys."""
    return sources_of(data.sources, data.missing, data.activity)


def lone_fits(counts: Integers, prior: Floats) -> Floats:
    """Where a target with no link starts: its leak explains its counts[channel, outcome]."""
    fits = np.zeros((*counts.shape[:2], FIT_COLUMNS))
    fits[..., :EVIDENCE] = prior
    share = (counts[..., FLIPPED] + 0.1) / (counts.sum(axis=2) + 1)
    fits[..., LOG_LEAK] = np.log(-np.log1p(-share))
    return fits


def some_nodes(data: LayerData, cells: int, least: int) -> Integers:
    """Random nodes that have about that many steps in all. Those that flip at all come first."""
    order = np.random.default_rng(0).permutation(data.nodes)
    order = order[np.argsort(~data.counts[order, :, FLIPPED].any(axis=1), kind="stable")]
    return np.sort(order[: max(least, cells // data.steps)])


class Cohort:
    """The targets' own records."""

    def __init__(self, data: LayerData, targets: Integers, outcomes: Bits, period: int | None):
        self.data, self.targets, self.outcomes, self.period = data, targets, outcomes, period
        self.starts = stretch_starts(data)
        self.age = np.arange(data.steps) - self.starts
        self.flipped = self._any(outcomes[:, :, FLIPPED])
        self.stayed = self._any(outcomes[:, :, STAYED])
        self.active = self.unpacked(data.observations.series.bits[data.state].active[targets])

    def unpacked(self, bits: Bits) -> Chosen:
        """[row, step]."""
        return unpack(bits, self.data.steps).T

    def _any(self, bits: Bits) -> Chosen:
        return self.unpacked(np.bitwise_or.reduce(bits, axis=1))

    @cached_property
    def _channels(self) -> list[Singles]:
        exposed = self.outcomes[:, :, STAYED] | self.outcomes[:, :, FLIPPED]
        return [self.unpacked(each).astype(np.float32) for each in exposed.swapaxes(0, 1)]

    def by_step(self, values: Floats) -> Singles:
        """From [target, channel]; 0 where a target is not exposed."""
        columns = values.astype(np.float32).T[:, :, np.newaxis]
        return reduce(np.add, map(np.multiply, columns, self._channels))

    def by_channel(self, values: np.ndarray) -> Floats:
        """Sums[target, channel] over the exposed steps."""
        return np.transpose([(values * each).sum(axis=1, dtype=float) for each in self._channels])

    def earlier(self, values: np.ndarray, steps: int) -> np.ndarray:
        """`values` as they were that many steps before, and 0 before a stretch begins."""
        if steps == 0:
            return values
        moved = np.zeros_like(values)
        if steps < 0:
            moved[:, :steps] = values[:, -steps:]
        else:
            moved[:, steps:] = values[:, :-steps]
            moved[:, self.age < steps] = 0
        return moved

    @cached_property
    def own_past(self) -> NDArray[np.int16]:
        """Each step's side and classes, as a flat index into [side, *CLASSES]."""
        active, steps = self.active, np.arange(self.data.steps, dtype=np.int32)
        changed = (active != self.earlier(active, 1)) | (self.age == 0)
        began = np.maximum.accumulate(changed * steps, axis=1)
        by_age = np.minimum(np.frexp(np.arange(128))[1], CLASSES[0] - 1).astype(np.int16)
        code = active * np.int16(CLASSES[0]) + by_age[np.minimum(steps - began, 127)]
        totals = np.zeros((len(active), len(steps) + 1), np.int32)
        np.cumsum(active, axis=1, out=totals[:, 1:])
        shares = [
            (totals[:, :-1] - totals[:, np.maximum(steps - span, self.starts)], span)
            for span in _SPANS
        ]
        for count, whole in [*shares, self._at_this_phase(totals)]:
            code *= len(_SHARE_LIMITS) + 1
            for limit in _SHARE_LIMITS:
                code += count > (limit * whole if np.ndim(whole) else int(limit * whole))
        return code

    def _at_this_phase(
        self, totals: NDArray[np.int32]
    ) -> tuple[np.ndarray | int, np.ndarray | int]:
        """The active steps, and all steps, near this phase of the other periods."""
        if not self.period:
            return 0, 1
        steps, reach = np.arange(self.data.steps), self.period // 48 + 1
        low, high = np.maximum(steps - reach + 1, 0), np.minimum(steps + reach + 1, len(steps))
        near = np.vstack([totals[:, high] - totals[:, low], high - low])
        phase = self.phase
        folding = csr_array((np.ones(len(steps), np.int32), (steps, phase)))
        others = (near @ folding)[:, phase] - near
        return others[:-1], others[-1]

    @cached_property
    def phase(self) -> Integers:
        """Each step's place in the period."""
        return self.data.observations.series.ticks % (self.period or 1)

    def factors(self, shape: Shape) -> tuple[Singles, Singles]:
        """The base and the gain."""
        parts = np.ones((2, *self.active.shape), np.float32)
        for part in (BASE, GAIN):
            if shape.drive is not None:
                sides = shape.drive[part][:, self.targets % shape.drive.shape[2]]
                parts[part] = np.where(self.active, sides[-1], sides[0])
            if shape.habits is not None:
                parts[part] *= shape.habits[part].astype(np.float32).ravel()[self.own_past]
        return parts[BASE], parts[GAIN]


class Neighbours:
    """The summed weights of each target's neighbours, in typical links."""

    def __init__(self, cohort: Cohort, sources: Sources, links: Links, unit: int) -> None:
        self.cohort, self.links = cohort, links
        used, self.rows = np.unique(links.source, return_inverse=True)
        parts = (links.weight / unit).astype(np.float32), self.rows, links.starts
        self.weights = csr_array(parts, shape=(len(cohort.targets), len(used)))
        self.states = cohort.unpacked(sources.active[used])
        self._levels = self.states.astype(np.float32)
        if len(sources.missing):
            unseen = cohort.unpacked(sources.missing[used])
            self._levels += unseen * sources.activity[used, np.newaxis].astype(np.float32)
        self._active = self.weights @ self._levels
        self._exposure = b"", self._active

    @classmethod
    def none(cls, cohort: Cohort) -> "Neighbours":
        """For targets with no link."""
        nothing = Links(np.zeros(len(cohort.targets) + 1, np.int64), *np.zeros((2, 0), np.int64))
        return cls(cohort, own_sources(cohort.data), nothing, 1)

    @cached_property
    def count(self) -> Singles:
        """The neighbours that are seen to be active."""
        return (self.weights > 0) @ self.states.astype(np.float32)

    def planes(self, chosen: np.ndarray, *, summed: bool = True) -> Iterator[Singles]:
        """Each of the `chosen` planes: summed for each target, or else of each source."""
        earlier = self.cohort.earlier
        for lag, other, state in (PLANES[index] for index in chosen):
            if lag == other:
                yield earlier(self._active if summed else self._levels, lag - 1)
            else:
                both = earlier(self.states, lag - 1) & (earlier(self.states, other - 1) == state)
                yield self.weights @ both.astype(np.float32) if summed else both.astype(np.float32)

    def by_source(self, worth: Floats, *, summed: bool = False) -> Singles:
        """What each source's states come to, given what each plane is worth."""
        used = np.flatnonzero(worth)
        planes = self.planes(used, summed=summed)
        return reduce(np.add, map(np.multiply, worth[used].astype(np.float32), planes))

    def exposure(self, worth: Floats) -> Singles:
        """x: the same, summed for each target."""
        if self._exposure[0] != worth.tobytes():
            self._exposure = worth.tobytes(), self.by_source(worth, summed=True)
        return self._exposure[1]


@dataclass(frozen=True, eq=False)
class Fitted:
    """A cohort under a model. The pressure on a target is `leak + hazard × exposure`."""

    cohort: Cohort
    neighbours: Neighbours
    fits: Floats
    shape: Shape
    leak: Singles
    hazard: Singles
    exposure: Singles

    @classmethod
    def of(cls, neighbours: Neighbours, fits: Floats, shape: Shape) -> "Fitted":
        """Given fits[target, channel, column]."""
        cohort = neighbours.cohort
        base, gain = cohort.factors(shape)
        leak = cohort.by_step(np.exp(fits[..., LOG_LEAK])) * base
        hazard = cohort.by_step(np.exp(fits[..., LOG_HAZARD])) * gain
        return cls(
            cohort, neighbours, fits.copy(), shape, leak, hazard, neighbours.exposure(shape.planes)
        )

    @classmethod
    def unlinked(cls, cohort: Cohort, shape: Shape, prior: Floats) -> tuple["Fitted", Floats]:
        """With no links, and with the fits in which each leak explains all flips."""
        fits = lone_fits(count_bits(cohort.outcomes), prior)
        neighbours = Neighbours.none(cohort)
        for _ in range(0 if shape.drive is None and shape.habits is None else 3):
            fitted = cls.of(neighbours, fits, shape)
            seen, due = (cohort.by_channel(fitted.leak * each) for each in (fitted.events, 1))
            fits[..., LOG_LEAK] += np.log((seen + 0.5) / (due + 0.5))
        return cls.of(neighbours, fits, shape), fits

    @cached_property
    def push(self) -> Singles:
        """The neighbours' part of the pressure."""
        return self.hazard * self.exposure

    @cached_property
    def pressure(self) -> Singles:
        """Kept where the chances of both outcomes are normal floats."""
        return np.clip(self.leak + self.push, np.float32(1e-9), np.float32(40))

    @cached_property
    def chance(self) -> Singles:
        """Of a flip."""
        return -np.expm1(-self.pressure)

    @cached_property
    def events(self) -> Singles:
        """The contacts that a step's outcome implies for each unit of pressure; their mean is 1."""
        return np.divide(self.cohort.flipped, self.chance, dtype=np.float32)

    @cached_property
    def residual(self) -> Singles:
        """The slope of the log likelihood in the pressure."""
        return self.events - (self.cohort.flipped | self.cohort.stayed)

    @cached_property
    def log_likelihood(self) -> Singles:
        """Of each step."""
        return np.log(self.chance) * self.cohort.flipped - self.pressure * self.cohort.stayed

    @cached_property
    def explained(self) -> float:
        """The share of the flips that is due to neighbours."""
        due = (self.push / self.pressure)[self.cohort.flipped]
        return float(due.sum()) / max(len(due), 1)
