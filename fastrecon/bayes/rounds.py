"""The rounds that fit one layer: blocks of targets work alone, then their findings are pooled."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import expit

from fastrecon.bayes.blocks import Task, explore_block
from fastrecon.bayes.pairs import Pairs
from fastrecon.bayes.prior.coverage import silence_penalty, unlisted_share
from fastrecon.bayes.prior.degrees import Degrees
from fastrecon.bayes.prior.density import Density
from fastrecon.bayes.prior.existence import network_chance
from fastrecon.bayes.prior.rates import Priors, learn_rates, learn_spread
from fastrecon.bayes.search.marginal import FIT_COLUMNS, LEAK_VARIANCE, LOG_HAZARD, LOG_LEAK, Floats
from fastrecon.channels import LayerData
from fastrecon.execution import Arrays, Block, Executor
from fastrecon.kernels.random import key_for
from fastrecon.noise import NoiseModel

Chosen = NDArray[np.bool_]

_MAX_SEARCH_ROUNDS = 8
# The search ends when the number of links changes by less than this share.
_SETTLED = 0.01
_FIRST_SWEEPS, _FINAL_SWEEPS = 6, 20
# Sampling and learning alternate further while this many errors are expected for each link.
_MUCH_DOUBT, _MAX_FURTHER_SAMPLES = 0.15, 4
# Log odds beyond which more sampling would change nothing that matters.
_DECISIVE = 7.0
# The priors are learned from about this many targets.
_SURVEY = 300


class LayerFit:
    """The state between rounds. `hints` holds the link probabilities of layers fitted earlier."""

    def __init__(
        self,
        data: LayerData,
        noise: NoiseModel,
        executor: Executor,
        *,
        block_size: int,
        directed: bool,
        seed: int,
        hints: csr_array,
    ) -> None:
        self.data, nodes, channels = data, data.nodes, len(data.channels)
        self.density = Density.initial(hints)
        self.degrees = Degrees(self.density.plain * nodes)
        self._evident_noise = noise.from_contradictions()
        floors = noise.floors(data.name, self._evident_noise, slice(None))
        self.priors = Priors.vague(
            data.counts, floors, self._evident_noise, gaps=data.missing is not None
        )
        self.pairs = Pairs.unweighed(nodes, directed, self.density.hints)
        self.fits, self.information = np.zeros((nodes, channels, FIT_COLUMNS)), np.zeros(nodes)
        self.unlisted, self.network_chance = 0.0, 1.0
        self._noise, self._executor, self._block_size = noise, executor, block_size
        self._seed, self._rounds, self._lifts = seed, 0, np.ones(nodes)
        self._survey = slice(0, None, -(-nodes // _SURVEY))

    def run(self) -> None:
        """Search until the neighbours settle, then sample."""
        everyone = np.ones(self.data.nodes, bool)
        found = self._explore(everyone, everyone)
        self._test_existence(found["initial"])
        self._learn(found)
        # The first links were chosen under vague priors and may be a trap, so all are regrown.
        unclear = ~found["clear"] | self._leaky()
        active, screened = everyone, unclear
        for index in range(_MAX_SEARCH_ROUNDS):
            earlier, spread = self.pairs, self.priors.spread
            found = self._explore(active, screened, regrow=index == 0)
            self._learn(found)
            self._learn_spread(found)
            screened = self.pairs.changed_targets(earlier)
            if index == 0:
                screened |= self._leaky() & ~unclear
            if self.priors.spread != spread:
                screened = everyone
            active = screened | self._contested()
            links, before = (np.count_nonzero(each.weight) for each in (self.pairs, earlier))
            if abs(links - before) <= _SETTLED * links and self.priors.spread == spread:
                break
        active = screened | self._contested() | self._doubtful()
        self._learn(self._explore(active, screened, sweeps=_FIRST_SWEEPS))
        # The most probable networks are too sparse to learn from where much is in doubt.
        for _ in range(_MAX_FURTHER_SAMPLES):
            chance = self.probabilities()
            if np.minimum(chance, 1 - chance).sum() <= _MUCH_DOUBT * chance.sum():
                break
            self._learn(self._explore(self._doubtful(), ~everyone, sweeps=_FIRST_SWEEPS, same=True))
        self._explore(everyone, ~everyone, sweeps=_FINAL_SWEEPS, same=True)
        self._learn_density()

    def _odds(self) -> Floats:
        return self.density.odds(self.pairs.keys) + (self.pairs.message + self.pairs.reply)

    def probabilities(self) -> Floats:
        """Each pair's posterior, given a network; the same for both directions if undirected."""
        return expit(self._odds())

    def _contested(self) -> Chosen:
        """Targets with a pair that they have not weighed, or that the other end has overturned."""
        pairs = self.pairs
        return pairs.targets_of((pairs.message == 0) | ((self._odds() > 0) != (pairs.weight > 0)))

    def _doubtful(self) -> Chosen:
        return self.pairs.targets_of(np.abs(self._odds()) < _DECISIVE)

    def _leaky(self) -> Chosen:
        """Targets with clearly more unexplained flips than most: they may lack a link."""
        leaks = self.fits[..., LOG_LEAK]
        excess = leaks - np.median(leaks, axis=0)
        return (excess > 0.4 + 2 * np.sqrt(self.fits[..., LEAK_VARIANCE])).any(axis=1)

    def _blamed(self) -> Chosen:
        """Targets whose leak, beyond what noise makes, could be an ever-active neighbour."""
        hazard, leak = np.exp(self.fits[:, 0, LOG_HAZARD]), np.exp(self.fits[:, 0, LOG_LEAK])
        return leak > hazard / 2 + 5 * self.priors.noise

    def _explore(
        self,
        active: Chosen,
        screened: Chosen,
        *,
        regrow: bool = False,
        sweeps: int = 0,
        same: bool = False,
    ) -> Arrays:
        """One round. If `same`, it adds no pair, and steadies its messages with the last."""
        self._rounds += 1
        nodes, pairs = self.data.nodes, self.pairs
        surveyed = np.zeros(nodes, bool)
        surveyed[self._survey] = True
        blamed = self._blamed() & (self._rounds > 1 and not same)
        active = active | surveyed | blamed
        given = active[pairs.target]
        keys, weight = pairs.keys[given], pairs.weight[given]
        field = (self.density.odds(pairs.keys) + pairs.reply)[given]
        floors = self._noise.floors(self.data.name, self.priors.noise, slice(None))
        key, blocks = key_for(self._seed, self._rounds), []
        for start in range(0, nodes, self._block_size):
            rows = slice(start, min(nodes, start + self._block_size))
            own = slice(*np.searchsorted(keys, [rows.start * nodes, rows.stop * nodes]))
            task = Task(
                layer=self.data.name,
                priors=self.priors,
                degrees=self.degrees,
                unheard=self.density.plain_odds,
                lifts=self._lifts if screened[rows].any() or blamed[rows].any() else None,
                keys=keys[own],
                field=field[own],
                weight=weight[own],
                floors=floors[rows],
                active=active[rows],
                screened=screened[rows],
                blamed=blamed[rows],
                surveyed=surveyed[rows],
                first=self._rounds == 1,
                regrow=regrow,
                sweeps=sweeps,
                key=key,
            )
            blocks.append(Block(rows.start, rows.stop, task))
        stage = f"{self.data.name}-round-{self._rounds}"
        parts = self._executor.map(stage, explore_block, blocks)
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        self.fits[active], self.information[active] = found["fits"], found["information"]
        weight = found["weight"].astype(np.int64)
        fresh = Pairs(nodes, pairs.directed, found["keys"], found["message"], weight)
        self.pairs = pairs.updated(fresh, blend=same)
        return found

    def _test_existence(self, initial: Floats) -> None:
        """`initial` is from the first round, in which every target began with no link."""
        alone = replace(self.pairs, message=initial - np.log(self.degrees.lift(0)))
        self.network_chance = network_chance(alone, self.density.hints)

    def _learn(self, found: Arrays) -> None:
        silence = silence_penalty(self.information, self.data.activity, self.pairs)
        self.pairs = self.pairs.pruned(self.density.odds(self.pairs.keys), silence)
        self._learn_density()
        self.priors = learn_rates(
            self.priors,
            found["tables"],
            self.fits[self._survey],
            lambda noise: self._noise.floors(self.data.name, noise, self._survey),
            self._evident_noise,
        )

    def _learn_spread(self, found: Arrays) -> None:
        unit, self.priors = self.priors.unit, learn_spread(self.priors, found["strength"])
        if self.priors.unit != unit:
            self.pairs = replace(self.pairs, weight=self.pairs.weight * self.priors.unit // unit)

    def _learn_density(self) -> None:
        nodes, pairs, chance = self.data.nodes, self.pairs, self.probabilities()
        degrees = np.bincount(pairs.target, chance, nodes)
        self._lifts = self.degrees.lift(degrees)
        hidden = unlisted_share(self.information, self.data.activity, self._lifts, pairs)
        self.density = self.density.learned(pairs, chance, 1 - hidden, self.degrees)
        self.unlisted = (
            self.density.plain * (nodes * (nodes - 1) - len(self.density.hints)) * hidden
        )
        none = np.exp(np.bincount(pairs.target, np.log1p(-np.minimum(chance, 1 - 1e-9)), nodes))
        self.degrees = Degrees.matching(
            mean=degrees.mean() + self.unlisted / nodes,
            variance=degrees.var() + (chance @ (1 - chance) + self.unlisted) / nodes,
            zeros=none @ np.exp(-self.unlisted / nodes * self._lifts) / nodes,
        )
