"""One round's work on a block of targets. It needs nothing from the other blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastrecon.bayes import residuals
from fastrecon.bayes.cohort import Cohort, Fitted, Neighbours, lone_fits, outcomes_of, own_sources
from fastrecon.bayes.decoys import with_decoys
from fastrecon.bayes.pairs import HOPELESS, Chosen, ends_of, key_of, links_of, starts_of
from fastrecon.bayes.prior.degrees import Degrees
from fastrecon.bayes.prior.strengths import Strengths
from fastrecon.bayes.search.counts import make_counts
from fastrecon.bayes.search.neighbourhood import Search, make_candidates
from fastrecon.bayes.search.screen import (
    SHORTLIST,
    Groups,
    Known,
    shortlist_lengths,
    strongest_sources,
)
from fastrecon.bayes.search.steps import make_steps
from fastrecon.bayes.search.update import Updates, update_targets
from fastrecon.bayes.shape import Shape, visible_bits
from fastrecon.channels import LayerData, Observations
from fastrecon.execution import Arrays, Block
from fastrecon.kernels.bits import Bits, count_bits
from fastrecon.model.laplace import Floats, Integers, make_fitting
from fastrecon.model.levels import Links, tabulate

# Levels in the tables from which the priors are learned. Leaving out higher ones biases nothing.
_TABLE_LEVELS = 64


@dataclass(frozen=True, kw_only=True)
class Round:
    """What all blocks of a round share."""

    layer: str
    rates: Floats  # [channel, column]: the prior
    strengths: Strengths
    degrees: Degrees
    shape: Shape | None  # None for the paper's model
    decoys: bool
    directed: bool
    new_cavity: float  # the cavity log odds of a new candidate
    key: np.uint64
    hidden: Bits | None = None  # [word]: transitions to leave out
    regrow: bool = False  # screened targets start from no links: the old ones may be a trap
    first: bool = False
    evict: bool = False
    sweeps: int = 0


@dataclass(frozen=True, kw_only=True)
class Task:
    """A block's payload: the targets that take part in the round, and their pairs."""

    round: Round
    degree_ratios: Floats | None  # [node]: for screening, see `strongest_sources`
    targets: Integers
    degrees: Floats  # [target]: as expected
    unlisted: Integers  # [target]: those of its links that are no candidates
    floors: Floats  # [target, channel]
    fits: Floats  # [target, channel, column]
    screened: Chosen  # [target]: look for more candidates
    leak_in_doubt: Chosen  # [target]: and for some to take the place of its leak
    surveyed: Chosen  # [target]: return its table
    keys: Integers  # [pair]
    cavity: Floats  # [pair]: its log odds from the prior and from the link's other end
    weight: np.ndarray  # [pair]


class _Work:
    """A task, with its targets' data."""

    def __init__(self, data: LayerData, task: Task) -> None:
        self.data, self.task, self.round = data, task, task.round
        self.shape, self.unit = task.round.shape, task.round.strengths.unit
        self.outcomes = outcomes_of(data, task.targets, bool(self.shape and self.shape.persistence))
        if self.round.hidden is not None:
            self.outcomes &= ~self.round.hidden
        self._decoys = (
            with_decoys(data, self.shape.period) if self.shape and self.round.decoys else None
        )
        self.sources = self._decoys[0] if self._decoys else own_sources(data)

    @cached_property
    def _cohort(self) -> Cohort:
        period = self.shape.period if self.shape else None
        return Cohort(self.data, self.task.targets, self.outcomes, period)

    def _fitted(self, shape: Shape, links: Links, fits: Floats) -> Fitted:
        return Fitted.of(Neighbours(self._cohort, self.sources, links, self.unit), fits, shape)

    def _groups(self, chosen: Chosen, for_leak: bool) -> Groups:
        task = self.task
        if self.shape is None:
            links = links_of(task.keys, task.weight, task.targets[chosen])
            arguments = self.outcomes[chosen], links, task.fits[chosen], self.unit
            return residuals.groups_by_level(self.sources, *arguments, for_leak)
        fitted = self._fitted(self.shape, links_of(task.keys, task.weight, task.targets), task.fits)
        weights = residuals.step_weights(fitted)[chosen]
        return residuals.groups_by_step(
            residuals.by_source_step(weights, self._cohort, self.shape.delays)
        )

    def screen(self) -> Integers:
        """The keys of the pairs to add."""
        task, nodes, copies = self.task, self.data.nodes, 2 if self._decoys else 1
        keys = [np.zeros(0, np.int64)]
        starts = starts_of(task.keys, task.targets)
        for chosen, for_leak in ((task.screened, False), (task.leak_in_doubt, True)):
            if task.degree_ratios is None or not chosen.any():
                continue
            owners = task.targets[chosen, np.newaxis]
            if nodes <= SHORTLIST * copies + 1:
                sources = np.arange(nodes * copies)
                every = key_of(owners, sources)[sources % nodes != owners]
                keys.append(np.setdiff1d(every, task.keys, assume_unique=True))
                continue
            bounds = starts[:-1][chosen], starts[1:][chosen]
            sources, _ = strongest_sources(
                self._decoys[1] if self._decoys else self.data.tiles,
                self.sources.activity,
                np.tile(task.degree_ratios, copies),
                self._groups(chosen, for_leak),
                Known(ends_of(task.keys)[1], *bounds, task.targets[chosen], nodes),
                thrifty=self.shape is None,
                length=shortlist_lengths(task.degrees[chosen]) * copies,
            )
            keys.append(key_of(owners, sources)[sources >= 0])
        found = np.sort(np.concatenate(keys))  # Several times as fast as np.unique.
        return found[np.diff(found, prepend=-1) > 0]

    def update(self, keys: Integers, cavity: Floats, weight: Integers) -> Updates:
        """Climb and sample."""
        task, strengths, prior = self.task, self.round.strengths, np.array(self.round.rates)
        starts, source = starts_of(keys, task.targets), ends_of(keys)[1]
        slots, weights = int(np.diff(starts).max()) + 1, strengths.weights
        likelihood: tuple
        if self.shape is None:
            likelihood = make_counts(
                self.sources, self.outcomes, task.floors, slots, weights, self.unit
            )
        else:
            factors, windows = (
                self._cohort.factors(self.shape),
                (self.shape.responses(), visible_bits(self.data)),
            )
            likelihood = make_steps(self.sources, self.outcomes, factors, windows, slots, self.unit)
        search = Search(
            likelihood,
            make_fitting(prior),
            make_candidates(slots),
            self.sources,
            self.data.steps,
            weights,
            weight_prior=strengths.prior(),
            degree_prior=np.log(
                self.round.degrees.odds_ratio(np.arange(slots + task.unlisted.max()))
            ),
            marks=np.zeros(4, np.int64),
            evidence=np.zeros(1),
        )
        senders, regrow = strengths.senders, task.screened & self.round.regrow
        fits = np.array(task.fits)
        fits[regrow] = lone_fits(count_bits(self.outcomes[regrow]), prior)
        updates = Updates(
            node=np.array(task.targets),
            unlisted=np.array(task.unlisted),
            leak_in_doubt=np.array(task.leak_in_doubt),
            fits=fits,
            drawn_fits=np.zeros_like(fits),
            starts=starts,
            source=source,
            sender=np.zeros_like(source) if senders is None else senders[source % self.data.nodes],
            cavity=cavity,
            weight=weight * ~np.repeat(regrow, np.diff(starts)),
            drawn=np.zeros_like(weight),
            initial=np.zeros(len(keys)),
            message=np.zeros(len(keys)),
            strength=np.zeros((len(keys), 2)),
        )
        update_targets(search, updates, prior, self.round.sweeps, self.round.evict, self.round.key)
        return updates

    def information(self, links: Links, fits: Floats) -> Floats:
        """See `residuals`."""
        if self.shape is not None:
            return residuals.information_by_step(self._fitted(self.shape, links, fits))
        tables = tabulate(self.sources, self.outcomes, links)[0]
        return residuals.information_by_level(tables, fits, self.task.floors, self.unit)

    def tables(self, keys: Integers, weight: Integers) -> Floats:
        """Of the surveyed targets, in one size for all blocks."""
        surveyed = self.task.surveyed & (self.shape is None)
        tables = np.zeros((np.count_nonzero(surveyed), self.outcomes.shape[1], _TABLE_LEVELS, 2))
        if len(tables):
            links = links_of(keys, weight, self.task.targets[surveyed])
            found = tabulate(self.sources, self.outcomes[surveyed], links)[0][:, :, :_TABLE_LEVELS]
            tables[:, :, : found.shape[2]] = found
        return tables


def explore_block(observations: Observations, block: Block, threads: int) -> Arrays:
    """Screen, climb and sample for a block whose payload is a `Task`."""
    task: Task = block.payload
    work, settings = _Work(observations.layers[task.round.layer], task), task.round
    added = work.screen()
    order = np.argsort(keys := np.append(task.keys, added), kind="stable")
    keys, is_new = keys[order], order >= len(task.keys)
    new_cavity = np.full(len(added), settings.new_cavity)
    if task.degree_ratios is not None and not settings.directed:
        new_cavity += np.log(
            np.maximum(task.degree_ratios[ends_of(added)[1] % len(task.degree_ratios)], 1)
        )
    cavity = np.append(task.cavity, new_cavity)[order]
    found = work.update(keys, cavity, np.append(task.weight, np.zeros_like(added))[order])
    # These cross the network and fill checkpoints, so they are kept small.
    kept = ~is_new | (found.message > HOPELESS) | settings.decoys
    return {
        "keys": keys[kept],
        "message": found.message[kept],
        "weight": found.weight[kept].astype(np.int8),
        "initial": found.initial[kept & settings.first],
        "strength": found.strength[(found.weight > 0) & (settings.strengths.spread > 0)],
        "tables": work.tables(keys, found.drawn),
        "fits": found.fits,
        "drawn_fits": found.drawn_fits[task.surveyed],
        "information": work.information(links_of(keys, found.weight, task.targets), found.fits),
    }
