"""What the user said about how to read a table of states."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from fastrecon.errors import InputError
from fastrecon.tables.columns import SERIES, Names
from fastrecon.tables.threshold import Threshold, code_of_measurement


@dataclass(frozen=True)
class TableOptions:
    """As in `read_series`."""

    node_by_time: bool | None = None
    date_format: str | None = None
    columns: Any = None
    threshold: Threshold | None = None
    counts: bool = False

    def __post_init__(self) -> None:
        if self.node_by_time not in (None, True, False):
            raise InputError(f"node_by_time must be True, False or None, not {self.node_by_time!r}")

    @property
    def is_measured(self) -> bool:
        """Whether the cells are numbers, and not states."""
        return self.counts or self.threshold is not None

    @cached_property
    def names(self) -> Names:
        """How to know the header, and each column's role."""
        names = SERIES.told(self.columns)
        return replace(names, code=code_of_measurement) if self.is_measured else names

    def described(self, layout: str, steps: int, nodes: int) -> str:
        """The start of the line on how a table was read."""
        when = f", active {self.threshold}" if self.threshold else ", as counts" * self.counts
        return f"{layout}, {steps:,} steps of {nodes:,} nodes{when}"
