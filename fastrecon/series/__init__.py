"""Recorded states and counts: arrays, frames and tables become a Recording, and that a Series."""

from fastrecon.series.building import counts_series
from fastrecon.series.core import Series
from fastrecon.series.counts import SparseCounts
from fastrecon.series.packed import StateBits
from fastrecon.tables.timeline import Stretches

__all__ = ["Series", "SparseCounts", "StateBits", "Stretches", "counts_series"]
