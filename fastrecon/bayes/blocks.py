"""One round's work on a block of targets. It needs nothing from the other blocks."""

import numpy as np

from fastrecon.arrays import Floats, Integers
from fastrecon.bayes.general import GeneralWork
from fastrecon.bayes.packed import PackedWork
from fastrecon.bayes.pairs import HOPELESS, distinct, ends_of, starts_of
from fastrecon.bayes.search.neighbourhood import Search, make_candidates
from fastrecon.bayes.search.update import Updates, update_targets
from fastrecon.bayes.tasks import Task
from fastrecon.channels import Observations
from fastrecon.execution import Arrays, Block
from fastrecon.model.data import model_data
from fastrecon.model.laplace import make_fitting

Work = PackedWork | GeneralWork


def _update(work: Work, keys: Integers, cavity: Floats, weight: Integers, lag: Integers) -> Updates:
    """Climb and sample."""
    task, settings = work.task, work.task.round
    starts, source = starts_of(keys, task.targets), ends_of(keys)[1]
    slots, prior = int(np.diff(starts).max()) + 1, np.array(settings.rates)
    search = Search(
        work.likelihood(starts, lag, slots),
        make_fitting(prior),
        make_candidates(slots),
        work.sources,
        work.data.steps,
        settings.strengths.weights,
        weight_prior=settings.strengths.prior(),
        degree_prior=np.log(settings.degrees.odds_ratio(np.arange(slots + task.unlisted.max()))),
        marks=np.zeros(4, np.int64),
        evidence=np.zeros(1),
    )
    senders, regrow = settings.strengths.senders, task.screened & settings.regrow
    fits = np.array(work.fits)
    fits[regrow] = work.lone_fits(regrow)
    updates = Updates(
        node=np.array(task.targets),
        unlisted=np.array(task.unlisted),
        leak_in_doubt=np.array(task.leak_in_doubt),
        fits=fits,
        drawn_fits=np.zeros_like(fits),
        starts=starts,
        source=source,
        sender=np.zeros_like(source) if senders is None else senders[source % work.data.nodes],
        cavity=cavity,
        weight=weight * ~np.repeat(regrow, np.diff(starts)),
        drawn=np.zeros_like(weight),
        initial=np.zeros(len(keys)),
        message=np.zeros(len(keys)),
        strength=np.zeros((len(keys), 2)),
    )
    update_targets(search, updates, prior, settings.sweeps, settings.evict, settings.key)
    return updates


def explore_block(observations: Observations, block: Block, threads: int) -> Arrays:
    """Screen, climb and sample for a block whose payload is a `Task`."""
    task: Task = block.payload
    settings, layer = task.round, observations.layers[task.round.layer]
    work: Work = GeneralWork(model_data(layer), task) if settings.model else PackedWork(layer, task)
    added = distinct(np.concatenate([task.keys[:0], *work.screen()]))
    order = np.argsort(keys := np.append(task.keys, added), kind="stable")
    keys, is_new = keys[order], order >= len(task.keys)
    new_cavity = np.full(len(added), settings.new_cavity)
    weight, lag = (np.append(x, np.zeros_like(added))[order] for x in (task.weight, task.lag))
    lag, lag_prior = work.lags(keys, weight, lag, is_new)
    found = _update(work, keys, np.append(task.cavity, new_cavity)[order] + lag_prior, weight, lag)
    message = found.message + lag_prior
    # These cross the network and fill checkpoints, so they are kept small.
    kept = ~is_new | (message > HOPELESS) | (found.weight > 0)
    return {
        "keys": keys[kept],
        "message": message[kept],
        "weight": found.weight[kept].astype(np.int8),
        "lag": lag[kept & bool(settings.model)].astype(np.int16),
        "initial": (found.initial + lag_prior)[kept & settings.first],
        "strength": found.strength[(found.weight > 0) & (settings.strengths.spread > 0)],
        "fits": found.fits,
        "drawn_fits": found.drawn_fits[task.surveyed],
        **work.findings(keys, found.weight, lag, found.drawn, found.fits),
    }
