"""The simulators: of states, of counts, and of recurring events."""

from fastrecon.simulation.interface import simulate

__all__ = ["simulate"]
