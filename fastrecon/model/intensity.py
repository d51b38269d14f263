"""The intensity of a batch of targets. Searches, checks, couplings and forecasts all use it."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from fastrecon.arrays import Floats, Integers, Mask, Singles, starts_from
from fastrecon.model.batch import Batch
from fastrecon.model.data import ModelData
from fastrecon.model.exposure import Exposer, expose_bins, expose_links, make_exposer
from fastrecon.model.families import Derivatives, Family, Flip, evaluate, information
from fastrecon.model.lags import DEFAULT_MAX_LAG, Lags
from fastrecon.model.neighbours import Neighbours
from fastrecon.model.regression import Regressions, regress
from fastrecon.model.signals import Signals
from fastrecon.options import Options

if TYPE_CHECKING:
    from fastrecon.model.learning import Sample

# The two summands that every model has. Their coefficients are the leak and the hazard.
OUTSIDE, NETWORK = "outside", "network"
# The two factors: on the first, and on all that comes from earlier events.
BASE, GAIN = range(2)

# By summand: [target, channel], the logarithm of its coefficient.
Coefficients = Mapping[str, Floats]
# By summand: [channel, (mean, variance)] of that logarithm.
CoefficientPriors = Mapping[str, Floats]


class Summand(NamedTuple):
    """A part of the intensity, before its coefficient."""

    rows: Singles  # [row]
    totals: Floats  # [target, channel]: its sum over the linear steps
    by_bin: Callable[[], Singles]  # [target, bin]: its mean, which few callers need
    follows_gain: bool


class Term:
    """A part of the baseline. It has factors, or a summand of its own."""

    name: ClassVar[str]
    # Whether links would take its place if it were left out, however faint it is.
    mimics_links: ClassVar[bool] = False

    @classmethod
    def start(cls, data: ModelData, model: "Model") -> Self | None:
        """The term as learning begins, or None if it does not apply to such data."""
        return None

    def learned(self, sample: "Sample") -> tuple["Sample", float]:
        """The sample with this term after a step of learning, and its gain over having none."""
        raise NotImplementedError

    def factors(self, batch: Batch) -> tuple[Singles, Singles] | None:
        """On the base and on the gain: [target, bin]."""
        return None

    def summand(self, batch: Batch, gain: Singles) -> Summand | None:
        return None

    @property
    def prior(self) -> Floats | None:
        """For the coefficient of its summand, if each target has one of its own."""
        return None

    @property
    def is_causal(self) -> bool:
        """Whether it looks at earlier rows only, and so holds for any other series too."""
        return False


@dataclass(frozen=True, eq=False)
class Model:
    """What the targets of a layer share. With no terms and the default lags, it is the paper's.

    persistence: whether neighbours help a node to stay active, which is one more channel.
    period: the length of a cycle, in steps.
    same_step: whether a link may act at lag 0.
    causal: whether the intensity may use earlier rows only, as a forecast must.
    """

    family: Family
    lags: Lags
    terms: Mapping[str, Term] = field(default_factory=dict)
    persistence: bool = False
    period: int | None = None
    same_step: bool = True
    causal: bool = False

    def with_term(self, term: Term) -> Self:
        return replace(self, terms={**self.terms, term.name: term})

    def without(self, name: str) -> Self:
        return replace(self, terms={key: term for key, term in self.terms.items() if key != name})

    def batch(self, data: ModelData, targets: Integers, bins: Mask | None = None) -> Batch:
        return data.batch(targets, self.family, self.persistence, bins)

    @property
    def additions(self) -> list[str]:
        """What it has beyond the paper's model."""
        return [*self.terms, *self.lags.additions, *["persistence"] * self.persistence]


def papers_model(options: Options) -> Model:
    """For states. It has the user's settings for any parts that may be added."""
    lags = Lags(options.max_lag or DEFAULT_MAX_LAG, onsets=True)
    return Model(Flip(), lags, period=options.period, same_step=not options.directed)


def link_summand(
    name: str, batch: Batch, gain: Singles, signals: Signals, lags: Lags, links: Neighbours
) -> Summand:
    """gain × Σ weight × x, over some links."""
    key = lags.ahead, lags.max_lag, lags.boxes, lags.shares, *(each.tobytes() for each in links)
    # From one pass over a batch to the next, mostly the gain alone has changed.
    if batch.memo.get(name, (None,))[0] != key:
        work, places = make_exposer(batch, gain, signals, lags), links.owner * batch.channels
        by_bin = expose_bins(work, links)
        if batch.data.grid.shift:
            rows = expose_links(work, links, batch.starts[places], len(batch.step))[0]
        else:
            rows = by_bin.take(batch.cell)
        batch.memo[name] = key, rows, by_bin
    _, rows, by_bin = batch.memo[name]
    by_bin = by_bin * gain
    return Summand(
        rows * gain.take(batch.cell), batch.totals(by_bin, batch.linear), lambda: by_bin, True
    )


class Design:
    """The summands of a batch, given the model and the links."""

    def __init__(
        self, batch: Batch, model: Model, links: Neighbours, signals: Signals | None = None
    ) -> None:
        self.batch, self.model, self.links = batch, model, links
        self.signals = batch.data.signals if signals is None else signals
        factors = [each for term in model.terms.values() if (each := term.factors(batch))]
        factors = factors or [(np.ones(batch.exposed.shape, np.float32),) * 2]
        base, self.gain = (reduce(np.multiply, each) for each in zip(*factors, strict=True))
        scale = batch.data.scale[batch.targets, np.newaxis]
        self.base = base = base if (scale == 1).all() else base * scale.astype(np.float32)
        outside = base.take(batch.cell), batch.totals(base, batch.linear)
        self.summands = {
            OUTSIDE: Summand(*outside, lambda: base, False),
            NETWORK: link_summand(NETWORK, batch, self.gain, self.signals, model.lags, links),
        }
        for name, term in model.terms.items():
            if summand := term.summand(batch, self.gain):
                self.summands[name] = summand

    def with_links(self, links: Neighbours) -> "Design":
        other = copy(self)
        summand = link_summand(NETWORK, self.batch, self.gain, self.signals, self.model.lags, links)
        other.links, other.summands = links, {**self.summands, NETWORK: summand}
        return other

    def exposer(self) -> Exposer:
        """For any further links."""
        return make_exposer(
            self.batch, self.gain * self.batch.linear, self.signals, self.model.lags
        )

    def each_link(self, links: Neighbours) -> tuple[Singles, Integers, Floats]:
        """weight × x of some links, end to end; where each begins; and sums[link, channel]."""
        rows = np.diff(self.batch.starts[:: self.batch.channels])
        places = starts_from(rows[links.owner])
        values, sums = expose_links(self.exposer(), links, places[:-1], places[-1])
        return values, places, sums

    def lone_leaks(self) -> Floats:
        """[target, channel]: about the ln leak that would explain all events unaided."""
        batch = self.batch
        events, base = batch.by_segment(batch.count), batch.totals(self.base, batch.exposed)
        base += batch.data.scale[batch.targets, np.newaxis]
        return np.log(self.model.family.intensity((events + 0.1) / base))

    def at(self, coefficients: Coefficients) -> "Intensity":
        """A term's coefficient that is not given is at the mean of its prior."""
        logs, shape = {}, (len(self.batch.targets), self.batch.channels)
        for name in self.summands:
            prior = self.model.terms[name].prior if name in self.model.terms else None
            default = np.zeros(shape) + (0.0 if prior is None else prior[:, 0])
            logs[name] = coefficients.get(name, default)
        return Intensity(self, logs)

    def fitted(self, start: Coefficients, priors: CoefficientPriors) -> "Intensity":
        """With the most probable coefficients for the summands that have a prior."""
        terms = self.model.terms.items()
        priors = {**priors, **{name: term.prior for name, term in terms if term.prior is not None}}
        batch, first, free = self.batch, self.at(start), list(priors)
        segments = len(batch.starts) - 1

        def by_column(values: list[np.ndarray]) -> Floats:
            shape = len(batch.targets), batch.channels
            return np.stack([np.broadcast_to(each, shape) for each in values], axis=-1).ravel()

        problems = Regressions(
            batch.starts,
            batch.count,
            first.rows_without(*free),
            np.arange(segments + 1) * len(free),
            np.concatenate([self.summands[name].rows for name in free]),
            np.add.outer(batch.starts[:-1], np.arange(len(free)) * len(batch.step)).ravel(),
            by_column([self.summands[name].totals for name in free]),
            *(by_column([priors[name][:, moment] for name in free]) for moment in range(2)),
        )
        found = regress(self.model.family, problems, by_column([first.logs[x] for x in free]))
        logs, variances = (
            dict(
                zip(free, np.moveaxis(x.reshape(-1, batch.channels, len(free)), 2, 0), strict=True)
            )
            for x in found
        )
        return Intensity(self, {**first.logs, **logs}, variances)


@dataclass(frozen=True, eq=False)
class Intensity:
    """λ, as the sum of a design's summands, each times its coefficient."""

    design: Design
    logs: Coefficients
    variances: Coefficients = field(default_factory=dict)

    @property
    def batch(self) -> Batch:
        return self.design.batch

    @property
    def family(self) -> Family:
        return self.design.model.family

    def forget(self) -> None:
        """Free the cached arrays."""
        for name in vars(self).keys() - {each.name for each in fields(self)}:
            del vars(self)[name]

    def coefficient(self, name: str) -> Singles:
        """[row]."""
        return np.exp(self.logs[name]).astype(np.float32).take(self.batch.segment)

    @cached_property
    def parts(self) -> dict[str, Singles]:
        """By summand: [row], what it adds to λ."""
        return {name: x.rows * self.coefficient(name) for name, x in self.design.summands.items()}

    def rows_without(self, *names: str) -> Singles:
        """[row]: λ less some summands."""
        kept = (part for name, part in self.parts.items() if name not in names)
        return sum(kept, np.zeros(len(self.batch.step), np.float32))

    @cached_property
    def rows(self) -> Singles:
        """[row]: λ."""
        return self.rows_without()

    @cached_property
    def derivatives(self) -> Derivatives:
        return evaluate(self.family, self.batch.count, self.rows)

    def total(self, name: str) -> Floats:
        """[target, channel]: a summand's part of λ, summed over the linear steps."""
        return self.design.summands[name].totals * np.exp(self.logs[name])

    @cached_property
    def log_likelihood(self) -> Floats:
        """[target], less the family's `constant`."""
        rows = self.batch.by_segment(self.derivatives.value)
        return (rows - sum(map(self.total, self.logs))).sum(axis=1)

    def events_due_to(self, name: str) -> float:
        return float((self.batch.count * self.parts[name] / (self.rows + 1e-30)).sum())

    @cached_property
    def parts_by_bin(self) -> dict[str, Singles]:
        """By summand: [target, bin], the mean of what it adds to λ."""
        summands = self.design.summands.items()
        return {
            name: x.by_bin() * self.batch.by_bin(np.exp(self.logs[name])) for name, x in summands
        }

    @cached_property
    def by_bin(self) -> Singles:
        """[target, bin]: the mean of λ."""
        return reduce(np.add, self.parts_by_bin.values())

    @cached_property
    def information(self) -> Singles:
        """[target, bin]: Fisher's about λ, of one step; 0 where the target has no outcome."""
        return information(self.family, self.by_bin) * self.batch.exposed

    def add_at_rows(self, by_bin: Singles, values: np.ndarray) -> None:
        """Add values[row] to the rows' bins."""
        np.add.at(by_bin.ravel(), self.batch.cell, values.astype(np.float32, copy=False))

    def working_counts(self, factor: int) -> tuple[Singles, Singles]:
        """[target, bin]: observed and expected counts, whose ratio would correct the base or gain.

        They give Fisher scoring the form of a Poisson fit: the expected count is the information
        about the factor's logarithm, and the observed one exceeds it by the score.
        """
        batch, summands = self.batch, self.design.summands
        names = [OUTSIDE] if factor == BASE else [x for x in summands if summands[x].follows_gain]
        part = reduce(np.add, (self.parts_by_bin[name] for name in names))
        if batch.data.grid.shift:
            # Within a wide bin the summands hardly overlap, so each has its own events.
            part = part * batch.data.grid.widths
            expected = part * batch.exposed
        else:
            expected = part * part * self.information
        observed = expected - part * batch.linear
        self.add_at_rows(observed, sum(self.parts[name] for name in names) * self.derivatives.slope)
        return observed, expected
