"""fastrecon's own .npz of a series.

Version 1. Arrays: `aware` and `infected` (either may be absent) as packed bits, with
`aware_missing` and `infected_missing` if any cell is unobserved; `time`; `run`. Header: `nodes`;
`step` (in seconds, for dates); `unaware_infected`, so that opening need not count those cells.

Version 2 is written only for other states. The header lists their names as `states`, and their
arrays are `state0`, `state0_missing` and so on, since a name may be any text.

Version 3 is written only for counts. The header lists the `quantities`, and has `recurring` and
`in_months`. Arrays: `count0_starts`, `count0_rows`, `count0_values` and perhaps `count0_missing`,
and so on; the stretches as `first_row`, `run_number` and `first_tick`; the runs' `labels`; the
`origin`; and `time`, unless the rows' times are those of their ticks.
"""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError, whole_number
from fastrecon.io.stored import as_stored, write_stored
from fastrecon.io.text import FilePath
from fastrecon.series import Series, SparseCounts, StateBits
from fastrecon.series.building import bind_to_file, checked_counts, series_of
from fastrecon.tables.calendar import Calendar, as_step, is_dated, size_of_step, step_size
from fastrecon.tables.cells import LAYERS
from fastrecon.tables.intake import count_unaware_infected, warn_of_unaware_infected
from fastrecon.tables.messages import listed, tell
from fastrecon.tables.recording import Recording
from fastrecon.tables.timeline import Stretches, Timeline
from fastrecon.tables.times import as_times

KIND = "series"
VERSION = 3
_COUNT_PARTS = ("starts", "rows", "values", "missing")


@dataclass(frozen=True)
class Saved:
    """A series whose bits may still be on disk."""

    path: FilePath
    series: Series
    unaware_infected: int

    def recording(self) -> Recording:
        """The series as any other reader would give it, in memory."""
        s = self.series
        layers = {name: state.at_steps(range(s.steps)) for name, state in s.bits.items()}
        return Recording(
            str(self.path), {**layers, **s.sparse_counts}, s.steps, s.nodes, s.time, s.run
        )

    def checked_series(self, step: Any) -> Series:
        """The series, with another step if one is given, after the warnings that are due."""
        if step is not None and self.series.recurring:
            raise InputError(
                f"{self.path} holds events in steps: for another step, read their list"
            )
        if step is not None:
            return series_of(self.recording(), step)
        warn_of_unaware_infected(self.unaware_infected, self.series.bits)
        return self.series


def write(series: Series, path: FilePath) -> None:
    """Write atomically."""
    if series.sparse_counts:
        return _write_counts(series, path)
    arrays = {"time": series.time, "run": series.run}
    version = 1 if series.bits.keys() <= set(LAYERS) else 2
    for name, key in _keys(series.bits, version).items():
        arrays |= zip((key, f"{key}_missing"), series.bits[name].planes(), strict=False)
    header = {
        "nodes": list(series.nodes),
        "step": step_size(series.step),
        "unaware_infected": count_unaware_infected(series.bits),
    }
    if version > 1:
        header["states"] = list(series.bits)
    write_stored(path, KIND, version, header, arrays)


def _write_counts(series: Series, path: FilePath) -> None:
    timeline, stretches = series.timeline, series.stretches
    arrays = {
        "first_row": stretches.first_row,
        "run_number": stretches.run,
        "first_tick": stretches.first_tick,
        "labels": timeline.labels,
        "origin": np.array([series.origin]),
    }
    if timeline.written is not None:
        arrays["time"] = timeline.written
    for k, counts in enumerate(series.sparse_counts.values()):
        arrays |= zip((f"count{k}_{part}" for part in _COUNT_PARTS), counts.planes(), strict=False)
    header = {
        "nodes": list(series.nodes),
        "step": step_size(series.step),
        "in_months": timeline.calendar.in_months,
        "recurring": series.recurring,
        "quantities": list(series.sparse_counts),
    }
    write_stored(path, KIND, VERSION, header, arrays)


def _read_counts(header: Mapping[str, Any], mapped: Mapping[str, NDArray[Any]]) -> Series:
    """In memory, so that nothing can change the arrays once they have been checked."""
    arrays = {name: np.array(array) for name, array in mapped.items()}
    (origin,) = as_times(arrays["origin"], str, None).astype(arrays["origin"].dtype)
    step = dt.timedelta(seconds=header["step"]) if is_dated(origin) else header["step"]
    step = as_step(size_of_step(step, is_dated(origin)), origin)
    stretches = Stretches(arrays["first_row"], arrays["run_number"], arrays["first_tick"])
    calendar = Calendar(origin, step, bool(header["in_months"]) and origin.dtype.kind == "M")
    timeline = Timeline(calendar, stretches, arrays["labels"], arrays.get("time"))
    timeline.check()
    counts = {}
    for k, name in enumerate(header["quantities"]):
        starts, rows, values = (arrays[f"count{k}_{part}"] for part in _COUNT_PARTS[:3])
        counts[name] = SparseCounts(starts, rows, values, arrays.get(f"count{k}_missing"))
    return checked_counts(counts, header["nodes"], timeline, header["recurring"])


def _read_states(
    version: int, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> Series:
    names = header["states"] if version > 1 else [name for name in LAYERS if name in arrays]
    keys = _keys(names, version).items()
    time, step = arrays["time"], header["step"]
    return Series.from_bits(
        {name: StateBits(arrays[key], arrays.get(f"{key}_missing")) for name, key in keys},
        len(time),
        nodes=header["nodes"],
        time=time,
        run=arrays["run"],
        step=dt.timedelta(seconds=step) if is_dated(time) else step,
    )


def _keys(names: Iterable[str], version: int) -> dict[str, str]:
    """What each state's array is called."""
    return {name: name if version == 1 else f"state{k}" for k, name in enumerate(names)}


def read(arrays: Mapping[str, NDArray[Any]], path: FilePath) -> Saved:
    """The series in the arrays of an open file."""
    version, header, arrays = as_stored(arrays, path, KIND, VERSION)
    try:
        is_counted = version > 2
        series = (
            _read_counts(header, arrays) if is_counted else _read_states(version, header, arrays)
        )
        count = 0 if is_counted else whole_number(header["unaware_infected"], "unaware_infected")
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from error
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
    bind_to_file(series, path)
    names = [*series.bits, *series.sparse_counts]
    shape = f"{series.steps:,} steps of {len(series.nodes):,} nodes"
    tell(f"{path}: a saved series of {listed(names)}; {shape}")
    return Saved(path, series, count if set(names) == set(LAYERS) else 0)
