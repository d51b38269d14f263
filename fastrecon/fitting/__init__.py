"""Rates and couplings, once the links are known or found. docs/dynamics.md gives the method."""

from fastrecon.fitting.layers import fit_found, fit_given
from fastrecon.fitting.matching import matched_links
from fastrecon.fitting.model import ModelFit

__all__ = ["ModelFit", "fit_found", "fit_given", "matched_links"]
