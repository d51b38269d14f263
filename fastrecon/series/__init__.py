"""Recorded states: arrays, frames and tables become a Recording, and that a Series."""

from fastrecon.series.core import Series
from fastrecon.tables.packed import StateBits

__all__ = ["Series", "StateBits"]
