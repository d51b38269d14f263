"""Signs that the numbers of a table are not each node's new cases, and the option that says so."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.tables.messages import counted, warn
from fastrecon.tables.options import TableOptions

# Fewer changes, rows or empty cells than this show no pattern.
_TELLING = 5
# Totals are corrected now and then.
_MOST_FALLS = 0.05
# If counts get this low, some would be 0.
_LOW_COUNT = 3


def doubt_numbers(
    numbers: NDArray[Any],
    blanks: int,
    source: str,
    options: TableOptions,
    describe_sum: Callable[[int], str] | None,
) -> None:
    """`numbers` is a sample, float[time, node], in order of time or the reverse.

    blanks: how many of the table's cells are empty or absent.
    describe_sum: for a node's position, what to say if it is the sum of the others.
    """
    numbers = np.where(np.isfinite(numbers), numbers, np.nan).astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        if options.cumulative is None and _are_totals(numbers):
            warn(
                f"{source}: the numbers hardly ever fall. If they are running totals, pass "
                "cumulative=True (--cumulative); if not, cumulative=False (--no-cumulative)"
            )
        node = _sum_of_others(numbers)
    if blanks >= _TELLING and not options.meanings.settles_blanks and _lack_zeros(numbers):
        warn(
            f"{source}: no count is 0, and {counted(blanks, 'cell')} that are empty or absent were "
            "read as unobserved. If they mean 0, pass blank=0 (--blank 0); if not, missing=[''] "
            "(--missing '')"
        )
    if node is not None and describe_sum and (message := describe_sum(node)):
        warn(f"{source}: {message}")
    _doubt_codes(numbers, source, options)


def _are_totals(numbers: NDArray[Any]) -> bool:
    changes = np.diff(numbers, axis=0)
    fewer, more = sorted(((changes < 0).sum(), (changes > 0).sum()))
    is_long = len(numbers) > _TELLING and more >= 2 * _TELLING
    return bool(is_long and fewer <= _MOST_FALLS * more and np.nanmax(numbers) > 1)


def _lack_zeros(numbers: NDArray[Any]) -> bool:
    seen = numbers[~np.isnan(numbers)]
    return bool(len(seen) and 0 < seen.min() <= _LOW_COUNT and not (seen % 1).any())


def _sum_of_others(numbers: NDArray[Any]) -> int | None:
    """Published sums may hold a few cases that belong to no node."""
    sums = np.nansum(numbers, axis=1)
    node = int(np.nansum(numbers, axis=0).argmax())
    rows = (sums != 0) & ~np.isnan(numbers[:, node])
    is_half = np.isclose(2 * numbers[rows, node], sums[rows], rtol=0.02, atol=0)
    return (
        node if numbers.shape[1] > 2 and len(is_half) >= _TELLING and is_half.mean() > 0.9 else None
    )


def _doubt_codes(numbers: NDArray[Any], source: str, options: TableOptions) -> None:
    """A lone negative value such as -999, among numbers that are otherwise never negative."""
    negatives = np.unique(numbers[numbers < 0])
    if len(negatives) == 1 and negatives[0] <= -9 and not options.counts:
        code = f"{negatives[0]:.10g}"
        warn(
            f"{source}: {code} is the only negative value, and was read as a measurement. If it "
            f"stands for no observation, pass missing=[{code}] (--missing={code})"
        )
