"""What the user said about how to read a table of states or numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import GROUPED
from fastrecon.tables.columns import SERIES, Names
from fastrecon.tables.counts import MAX_COUNT
from fastrecon.tables.meanings import NEGATIVE, Meanings, bound_of
from fastrecon.tables.messages import shown
from fastrecon.tables.threshold import Threshold
from fastrecon.tables.times import Spelling


@dataclass(frozen=True)
class TableOptions:
    """As in `read_series`. `has_doubts`: the caller has the options that a warning would name."""

    node_by_time: bool | None = None
    spelling: Spelling = field(default_factory=Spelling)
    columns: Any = None
    threshold: Threshold | None = None
    counts: bool = False
    cumulative: bool | None = None
    meanings: Meanings = field(default_factory=Meanings)
    where: Any = None
    has_doubts: bool = True

    def __post_init__(self) -> None:
        for name in ("node_by_time", "counts", "cumulative"):
            if (value := getattr(self, name)) is not None and not _is_flag(value):
                raise InputError(f"{name} must be True, False or None, not {value!r}")
        if self.counts and self.threshold:
            raise InputError("give counts=True (--counts) or a threshold (--above), not both")
        if self.cumulative and not self.is_measured:
            raise InputError(
                "cumulative=True (--cumulative) gives counts: keep them with counts=True "
                "(--counts), or turn them into states with above= (--above)"
            )

    @property
    def is_measured(self) -> bool:
        """Whether the cells are numbers, and not states."""
        return bool(self.counts) or self.threshold is not None

    @property
    def keeps_numbers(self) -> bool:
        """Whether a cell's meaning depends on other rows, or it stays a number."""
        if self.threshold is None:
            return bool(self.counts)
        return bool(self.threshold.level is None or self.cumulative or self.meanings.blank_is_zero)

    @cached_property
    def names(self) -> Names:
        """How to know the header, and each column's role."""
        names = replace(SERIES.told(self.columns), is_measured=self.is_measured)
        if self.is_measured:
            return replace(names, code=self.meanings.code_of_measurement)
        return replace(names, code=self.meanings.code_of_state) if self.meanings.missing else names

    def numbers(self, cells: NDArray[Any]) -> NDArray[Any]:
        """The numbers in some cells."""
        return self.meanings.numbers(cells, None if self.cumulative else self.threshold)

    def check(self, numbers: NDArray[Any], find: Callable[..., tuple[str, object]]) -> None:
        """Refuse what is no number, or no count. `find` gives an index's place and cell."""
        is_bad = np.isinf(numbers)
        if self.counts:
            largest = np.float64(2**53 if self.cumulative else MAX_COUNT)
            is_bad |= (numbers < 0) | (numbers > largest) | (np.floor(numbers) < numbers)
        if is_bad.any():
            index = np.unravel_index(is_bad.argmax(), is_bad.shape)
            place, cell = find(*map(int, index))
            raise InputError(f"{place}: {shown(cell)} {_problem(float(numbers[index]), cell)}")

    def described(self, layout: str, steps: int, nodes: int) -> str:
        """The start of the line on how a table was read."""
        when = f", active {self.threshold}" if self.threshold else ", as counts" * bool(self.counts)
        totals = ", from running totals" * bool(self.cumulative)
        return f"{layout}, {steps:,} steps of {nodes:,} nodes{when}{totals}"


def _is_flag(value: Any) -> bool:
    return isinstance(value, int | np.bool_) and value in (True, False)


def _problem(number: float, cell: object) -> str:
    measurements = "read measurements with above= or below= (--above)"
    if np.isinf(number) and bound_of(cell) is not None:
        return (
            "is not a number, but a bound. Choose a threshold that all its values are on one side "
            f"of (above=, --above), or make it unobserved with missing=[{shown(cell)}] (--missing)"
        )
    if np.isinf(number):
        return (
            f"is not a number; if it stands for no observation, pass missing=[{shown(cell)}] "
            "(--missing). If the column holds no numbers, give it a role or 'ignore' it with "
            "columns= (--columns), or keep the rows of one of its values with where= (--where)"
        )
    if number < 0:
        return (
            f"is negative, so it is no count. If it is a code or a correction, "
            f"missing=[{NEGATIVE!r}] (--missing {NEGATIVE!r}) makes every such cell unobserved. "
            f"Or else {measurements}"
        )
    if isinstance(cell, str) and GROUPED.fullmatch(cell) and number % 1:
        return (
            "was read as a fraction, since no other cell shows that the mark groups thousands. If "
            f"it does, save the table without it; if not, {measurements}"
        )
    problem = "is not a whole number" if number % 1 else f"is more than {MAX_COUNT:,}"
    return f"{problem}, so it is no count. Turn rates back into cases, or {measurements}"
