"""The states of a series, as they are stored. Pickles of release 0.1.0 look for them here."""

from fastrecon.tables.packed import StateBits, take_steps

__all__ = ["StateBits", "take_steps"]
