"""A series as one wide table of text, or as the list of its events."""

import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.io.atomic import atomic_write
from fastrecon.io.text import FilePath, format_suffix
from fastrecon.kernels.bits import WORD_BITS, unpack
from fastrecon.series import Series, StateBits
from fastrecon.tables.calendar import Calendar, describe_interval, step_size
from fastrecon.tables.cells import (
    FLAGS,
    GAP,
    JOINT,
    JOINT_LABELS,
    ON,
    SECOND_GAP,
    SECOND_ON,
    STATES,
)
from fastrecon.tables.columns import SERIES, is_unnamed, role_of
from fastrecon.tables.groups import joined_name, looks_joined
from fastrecon.tables.header import cleaned
from fastrecon.tables.messages import shown, tell, warn
from fastrecon.tables.packed import CELLS_AT_ONCE
from fastrecon.tables.spreadsheet import escape_cell
from fastrecon.tables.timeline import Timeline

SEPARATORS = {".csv": ",", ".tsv": "\t"}
_COMPRESSORS: dict[str, tuple[str, dict[str, Any]]] = {
    ".gz": ("gzip", {"compresslevel": 4}),
    ".bz2": ("bz2", {}),
    ".xz": ("lzma", {"preset": 1}),
}
_EVENTS_AT_ONCE = 1 << 16
_PLAIN = {0: "0", ON: "1", GAP: ""}
# The cells of each set of layers, by their flags. Letters say that a lone layer is awareness.
_CELLS = {
    ("aware", "infected"): {code ^ JOINT: label for code, label in JOINT_LABELS.items()},
    ("aware",): {0: "U", ON: "A", GAP: ""},
    ("infected",): _PLAIN,
    ("infected", "recovered"): {0: "S", ON: "I", SECOND_ON: "R", GAP | SECOND_GAP: ""},
}


def write_table(series: Series, path: FilePath) -> None:
    """Columns `time`, `run` if it is needed, and one for each node, or each state and node."""
    separator = SEPARATORS[format_suffix(path)]
    if series.recurring:
        return _write_events(series, path, separator)
    labels = _label_texts(series, path)
    margin = {"time": time_texts(series.time)}
    # A node called run is told from the runs by coming second.
    if (series.run != 0).any() or "run" in map(role_of, labels):
        margin["run"] = [escape_cell(run) for run in series.run.tolist()]
    labels, rows = (_count_rows if series.sparse_counts else _state_rows)(series, labels, path)
    with atomic_write(path) as plain, _compressed(plain, path) as file:
        file.write(_line([*margin, *labels], separator) + b"\n")
        for step, row in enumerate(rows):
            file.write(_line((column[step] for column in margin.values()), separator))
            file.write(row.replace(b",", separator.encode()) + b"\n")
    _warn_if_step_is_lost(series, path)


def _joined_labels(series: Series, path: FilePath) -> list[str]:
    return [joined_name(s, str(node)) for s in _state_texts(series, path) for node in series.nodes]


def _state_rows(
    series: Series, labels: list[str], path: FilePath
) -> tuple[list[str], Iterator[bytes]]:
    """The header's cells, and each row's, with a comma before every one."""
    cells, groups = _CELLS.get(tuple(series.bits)), [list(series.bits.values())]
    if cells is None or not _fits_letters(series) or any(map(looks_joined, labels)):
        cells, groups = _PLAIN, [[state] for state in series.bits.values()]
        labels = _joined_labels(series, path)
    texts = np.array(["," + cells.get(flags, "") for flags in range(16)], "S3")
    size = max(1, CELLS_AT_ONCE // len(labels) // WORD_BITS) * WORD_BITS

    def rows() -> Iterator[bytes]:
        for start in range(0, series.steps, size):
            steps = min(size, series.steps - start)
            for row in texts.take(np.hstack([_flags(states, start, steps) for states in groups])):
                yield row.tobytes().replace(b"\0", b"")

    return labels, rows()


def _count_rows(
    series: Series, labels: list[str], path: FilePath
) -> tuple[list[str], Iterator[bytes]]:
    """The same for counts. An unobserved cell is NA, since an empty one may be taken for 0."""
    if list(series.counts) != ["infected"] or any(map(looks_joined, labels)):
        labels = _joined_labels(series, path)
    size = max(1, CELLS_AT_ONCE // len(labels))

    def rows() -> Iterator[bytes]:
        for start in range(0, series.steps, size):
            cells = np.ma.hstack(list(series[start : start + size].counts.values()))
            for row in cells.tolist():
                yield "".join(f",{'NA' if cell is None else cell}" for cell in row).encode()

    return labels, rows()


def _write_events(series: Series, path: FilePath, separator: str) -> None:
    """A row for each event, at the time of its step."""
    if list(series.counts) != ["infected"] or series.sparse_counts["infected"].missing is not None:
        raise InputError(f"cannot write {path}: a list of events holds one quantity; use .npz")
    counts, stretches = series.sparse_counts["infected"], series.stretches
    labels = [_line([text], separator) for text in _label_texts(series, path)]
    runs = [_line([escape_cell(run)], separator) for run in series.timeline.labels.tolist()]
    has_runs, mark = runs != [b"0"], separator.encode()
    order = counts.rows.argsort(kind="stable")
    order = np.repeat(order, counts.values[order])
    rows, nodes = counts.rows[order], counts.entry_nodes[order]
    stretch = np.searchsorted(stretches.first_row, rows, "right") - 1
    times = series.timeline.calendar.times(
        stretches.first_tick[stretch] + rows - stretches.first_row[stretch]
    )
    with atomic_write(path) as plain, _compressed(plain, path) as file:
        file.write(mark.join([b"run"] * has_runs + [b"node", b"time"]) + b"\n")
        for start in range(0, len(rows), _EVENTS_AT_ONCE):
            part = slice(start, start + _EVENTS_AT_ONCE)
            texts = time_texts(times[part])
            for run, node, time in zip(
                stretches.run[stretch[part]].tolist(), nodes[part].tolist(), texts, strict=True
            ):
                file.write(
                    mark.join([runs[run]] * has_runs + [labels[node], _line([time], separator)])
                    + b"\n"
                )
    step = describe_interval(step_size(series.step), series.origin)
    edges = np.append(stretches.first_row[:-1], stretches.first_row[1:] - 1)
    lost = ["the silence at the ends of its runs"] * (not np.isin(edges, rows).all())
    lost += ["the nodes that have no event"] * (not np.diff(counts.starts).all())
    message = f"{path} lists the events: read it with recurring=True and step={step!r}"
    if lost:
        warn(f"{message}. It cannot hold {' or '.join(lost)}, as .npz can")
    else:
        tell(message)


def _fits_letters(series: Series) -> bool:
    """S, I and R need a node to be in one state at most, and an R to show that there are three."""
    if "recovered" not in series.bits:
        return True
    infected, recovered = series.bits.values()
    are_apart = recovered.active.any() and not (infected.active & recovered.active).any()
    return bool(are_apart) and np.array_equal(infected.missing, recovered.missing)  # type: ignore[arg-type]


def _state_texts(series: Series, path: FilePath) -> list[str]:
    names = [*series.bits, *series.counts]
    for name in names:
        if "]" in name or name.endswith("?") or (role_of(name) in STATES and name not in STATES):
            raise InputError(
                f"cannot write {path}: the state {shown(name)} would not be read back from a "
                "table; rename it, or save as .npz"
            )
    return names


def _compressed(file: Any, path: FilePath) -> Any:
    if (suffix := Path(path).suffix.lower()) not in _COMPRESSORS:
        return nullcontext(file)
    module, options = _COMPRESSORS[suffix]
    if module == "gzip":  # Its header would hold the time, and the name of the draft.
        return import_module(module).GzipFile("", "wb", fileobj=file, mtime=0, **options)
    return import_module(module).open(file, "wb", **options)


def _line(cells: Iterable[str], separator: str) -> bytes:
    line = io.StringIO()
    cells = list(cells)
    # A spreadsheet that splits at another mark must not find a formula after it.
    is_risky = any(mark in cell for cell in cells for mark in ",;\t|")
    quoting: Any = csv.QUOTE_ALL if is_risky else csv.QUOTE_MINIMAL
    csv.writer(line, delimiter=separator, lineterminator="\n", quoting=quoting).writerow(cells)
    return line.getvalue()[:-1].encode()


def _flags(states: list[StateBits], start: int, steps: int) -> Any:
    """uint8[step, node], from a start that is a whole number of words."""
    words = slice(start // WORD_BITS, -(-(start + steps) // WORD_BITS))
    planes = [bits for state in states for bits in (state.active, state.missing)]
    flags = sum(
        unpack(bits[:, words], steps) * np.uint8(flag)
        for flag, bits in zip(FLAGS, planes, strict=False)
        if bits is not None
    )
    return np.ascontiguousarray(flags)


def time_texts(time: NDArray[Any]) -> list[str]:
    """An array of times as text. Dates are all as fine as the finest needs."""
    if time.dtype.kind == "M":
        time = time.astype("datetime64[us]")
        unit = next(unit for unit in ("D", "s", "us") if (time.astype(f"M8[{unit}]") == time).all())
        return time.astype(f"M8[{unit}]").astype(str).tolist()
    return list(map(str, (time.astype("m8[us]") if time.dtype.kind == "m" else time).tolist()))


def _label_texts(series: Series, path: FilePath) -> list[str]:
    """The header's cells. A label that would not come back as the same text is refused."""
    texts: dict[str, None] = {}
    for label in series.nodes:
        text = escape_cell(label)
        is_changed = cleaned(text) != str(label) or any(mark in text for mark in "\r\0\ufeff")
        is_reserved = role_of(text) in ("aware", "infected") or is_unnamed(text)
        if (
            is_changed
            or is_reserved
            or text in texts
            or text.encode(errors="ignore").decode() != text
        ):
            raise InputError(
                f"cannot write {path}: the label {shown(label)} would not be read back from a "
                "table; rename it, or save as .npz"
            )
        texts[text] = None
    if SERIES.is_header(list(texts)):
        raise InputError(f"cannot write {path}: its labels are those of a long table; use .npz")
    return list(texts)


def _warn_if_step_is_lost(series: Series, path: FilePath) -> None:
    try:
        calendar = Calendar.of_rows(series.time, series.run)
        if Timeline.of_rows(series.time, series.run, calendar).is_same(series.timeline):
            return
    except InputError:
        pass
    size = step_size(series.step)
    warn(f"{path} cannot hold the step: read it with step={describe_interval(size, series.time)!r}")
