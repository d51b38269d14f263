"""The simulator."""

from fastrecon.simulation.driver import simulate

__all__ = ["simulate"]
