"""Pickles of release 0.1.0 look for `StateBits` here."""

from fastrecon.tables.packed import StateBits

__all__ = ["StateBits"]
