"""Rates and couplings, once the links are known or found. docs/dynamics.md gives the method."""

from fastrecon.fitting.model import ModelFit

__all__ = ["ModelFit"]
