"""The bins of time on which the baseline is constant.

A bin is one step, except in a list of events that has far more steps than events. Lags are always
counted in steps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastrecon.arrays import Integers, Singles
from fastrecon.series import Series, Stretches

# A list of events gets at most this many bins for each event of a typical node, and for each run;
# and it may always have this many.
_BINS_PER_EVENT, _BINS_PER_RUN, _FREE_BINS = 8, 8, 4096
_SHORT_RUN = 50


@dataclass(frozen=True, eq=False)
class Grid:
    """Step t lies in bin t >> shift. A bin has the run and the tick of its first step."""

    stretches: Stretches
    shift: int = 0

    @classmethod
    def of(cls, series: Series) -> "Grid":
        if not series.recurring:
            return cls(series.stretches)
        entries = max(len(counts.rows) for counts in series.sparse_counts.values())
        most = max(
            _FREE_BINS,
            _BINS_PER_EVENT * entries // len(series.nodes),
            _BINS_PER_RUN * len(series.stretches),
        )
        return cls(series.stretches, ((series.steps - 1) // most).bit_length())

    @property
    def steps(self) -> int:
        return int(self.stretches.first_row[-1])

    @property
    def bins(self) -> int:
        return ((self.steps - 1) >> self.shift) + 1

    @cached_property
    def widths(self) -> Singles:
        """The steps in each bin."""
        widths = np.full(self.bins, 1 << self.shift, np.float32)
        widths[-1] = self.steps - ((self.bins - 1) << self.shift)
        return widths

    @cached_property
    def run_starts(self) -> Integers:
        """The first step of each run, and the end of the last."""
        firsts = np.flatnonzero(np.diff(self.stretches.run, prepend=-1))
        return np.append(self.stretches.first_row[firsts], self.steps)

    @property
    def has_short_runs(self) -> bool:
        """As cascades are."""
        return self.bins < _SHORT_RUN * (len(self.run_starts) - 1)

    def stretch_of(self, steps: Integers) -> Integers:
        return np.searchsorted(self.stretches.first_row, steps, "right") - 1

    def first_bins(self, starts: Integers) -> Integers:
        """The first bin that begins at or after each of those steps."""
        return (starts + (1 << self.shift) - 1) >> self.shift

    def _by_bin(self, starts: Integers) -> Integers:
        """For each bin, which of the spans of steps it begins in."""
        return np.repeat(np.arange(len(starts) - 1), np.diff(self.first_bins(starts)))

    @property
    def runs(self) -> Integers:
        """Each bin's run, counted from 0."""
        return self._by_bin(self.run_starts)

    @property
    def ages(self) -> Integers:
        """For each bin, the whole bins since its run began."""
        return np.arange(self.bins) - (self.run_starts[self.runs] >> self.shift)

    @cached_property
    def stretch_ages(self) -> Integers:
        """For each bin, the steps since its stretch began."""
        first_row = self.stretches.first_row
        return (np.arange(self.bins) << self.shift) - first_row[self._by_bin(first_row)]

    def phases(self, period: int, origin: int = 0) -> Integers:
        """Each bin's place in a cycle of that many steps. The ticks count from −`origin`."""
        first_ticks = self.stretches.first_tick[self._by_bin(self.stretches.first_row)]
        return (first_ticks + self.stretch_ages + origin) % period >> self.shift
