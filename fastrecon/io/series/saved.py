"""fastrecon's own .npz of a series.

Version 1. Arrays: `aware` and `infected` (either may be absent) as packed bits, with
`aware_missing` and `infected_missing` if any cell is unobserved; `time`; `run`. Header: `nodes`;
`step` (in seconds, for dates); `unaware_infected`, so that opening need not count those cells.

Version 2 is written only for other states. The header lists their names as `states`, and their
arrays are `state0`, `state0_missing` and so on, since a name may be any text.
"""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from fastrecon.errors import InputError, whole_number
from fastrecon.io.stored import as_stored, write_stored
from fastrecon.io.text import FilePath
from fastrecon.series import Series, StateBits
from fastrecon.series.building import bind_to_file, series_of
from fastrecon.tables.calendar import step_size
from fastrecon.tables.cells import LAYERS
from fastrecon.tables.intake import count_unaware_infected, warn_of_unaware_infected
from fastrecon.tables.messages import listed, tell
from fastrecon.tables.recording import Recording

KIND = "series"
VERSION = 2


@dataclass(frozen=True)
class Saved:
    """A series whose bits may still be on disk."""

    path: FilePath
    series: Series
    unaware_infected: int

    def recording(self) -> Recording:
        """The series as any other reader would give it, in memory."""
        s = self.series
        bits = {name: state.at_steps(range(s.steps)) for name, state in s.bits.items()}
        return Recording(str(self.path), bits, s.steps, s.nodes, s.time, s.run)

    def checked_series(self, step: Any) -> Series:
        """The series, with another step if one is given, after the warnings that are due."""
        if step is not None:
            return series_of(self.recording(), step)
        warn_of_unaware_infected(self.unaware_infected, self.series.bits)
        return self.series


def write(series: Series, path: FilePath) -> None:
    """Write atomically."""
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


def _keys(names: Iterable[str], version: int) -> dict[str, str]:
    """What each state's array is called."""
    return {name: name if version == 1 else f"state{k}" for k, name in enumerate(names)}


def read(arrays: Mapping[str, NDArray[Any]], path: FilePath) -> Saved:
    """The series in the arrays of an open file."""
    version, header, arrays = as_stored(arrays, path, KIND, VERSION)
    try:
        names = header["states"] if version > 1 else [name for name in LAYERS if name in arrays]
        keys = _keys(names, version).items()
        time, step = arrays["time"], header["step"]
        series = Series.from_bits(
            {name: StateBits(arrays[key], arrays.get(f"{key}_missing")) for name, key in keys},
            len(time),
            nodes=header["nodes"],
            time=time,
            run=arrays["run"],
            step=dt.timedelta(seconds=step) if time.dtype.kind in "mM" else step,
        )
        count = whole_number(header["unaware_infected"], "unaware_infected")
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from error
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
    bind_to_file(series, path)
    shape = f"{series.steps:,} steps of {len(series.nodes):,} nodes"
    tell(f"{path}: a saved series of {listed(names)}; {shape}")
    return Saved(path, series, count if set(names) == set(LAYERS) else 0)
