"""Series from and to files, in the form that the extension names."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastrecon.errors import InputError
from fastrecon.io.atomic import check_writable
from fastrecon.io.npz import read_npy, read_npz
from fastrecon.io.series import saved
from fastrecon.io.series.matlab import read_mat
from fastrecon.io.series.variables import Options, read_array, read_variables
from fastrecon.io.series.workbook import read_workbook
from fastrecon.io.series.writing import SEPARATORS, write_table
from fastrecon.io.stored import MANIFEST
from fastrecon.io.tables import WORKBOOKS, check_texts, opened_table, suffix_of
from fastrecon.io.text import FilePath, format_suffix
from fastrecon.series.building import series_of
from fastrecon.series.core import Series
from fastrecon.tables.finishing import finished
from fastrecon.tables.intake import by_state
from fastrecon.tables.meanings import Meanings
from fastrecon.tables.messages import quietly
from fastrecon.tables.recording import Recording, join_layers
from fastrecon.tables.threshold import Threshold
from fastrecon.tables.times import Spelling

_WITH_PARTS = (".npz", ".mat", *WORKBOOKS)
_NETWORKS = {".edges", ".mpx", ".graphml", ".gml", ".gexf", ".mtx"}


def read_series(
    path: Any = None,
    *,
    aware: Any = None,
    infected: Any = None,
    recovered: Any = None,
    states: Mapping[str, Any] | None = None,
    counts: bool = False,
    above: float | str | None = None,
    below: float | str | None = None,
    cumulative: bool | None = None,
    blank: int | None = None,
    missing: Any = None,
    where: Mapping[Any, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    node_by_time: bool | None = None,
    step: Any = None,
    date_format: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Series:
    """Read a series from one file, or from a file for each state or quantity.

    Parameters
    ----------
    path : path, frame or array, optional
        A wide or a long table as text (perhaps compressed), .xlsx or .parquet, or arrays in .npy,
        .npz or .mat.
    aware, infected, recovered : path, frame or array, optional
        In the place of `path`, a file for that state.
    states : mapping, optional
        {name: file}, for states or quantities of any names.
    counts : bool
        The cells are counts, and stay so.
    above, below : number or "median", optional
        The cells are counts or measurements, and a node is active strictly above, or below, this
        number or its own median.
    cumulative : bool, optional
        The cells are running totals. The first of a run is its own count; a fall is unobserved.
        False says that they are not, and silences the warning.
    blank : 0, optional
        Empty cells and absent rows mean 0. By default they are unobserved.
    missing : list, optional
        Further cells that mean "not observed", such as "X" or -999. "<0" is any negative number.
    where : mapping, optional
        {column: value} for the rows to keep. A value may be a list, or a function of the cell.
    columns : mapping, optional
        {role: column}, for time, clock, run, node, state, a state's name, or "ignore". A column is
        a name, a number as messages count them, or None for no such column. The node, the run and
        the time may be lists of columns.
    node_by_time : bool, optional
        True if a row is a node; False says that it is not, and silences the warning.
    step : number, timedelta or str, optional
        The time between the two rows of a transition; text will do ("10", "0.5", "7 days").
    date_format : str, optional
        A `strptime` pattern, for dates such as 01/02/2024.
    sheet : str, optional
        The worksheet, or the variable of a .mat or .npz file, where there are several.
    encoding : str, optional
        Of a text file that is not UTF-8 and has no byte-order mark.

    Returns
    -------
    Series
    """
    given: dict[Any, Any] = by_state(aware, infected, recovered, states)
    if path is not None:
        given[None] = path
    if not given or (None in given and len(given) > 1):
        raise InputError("give either one file, or a file per layer as aware= and infected=")
    check_texts(date_format=date_format, sheet=sheet, encoding=encoding)
    if sheet is not None and not any(suffix_of(source) in _WITH_PARTS for source in given.values()):
        raise InputError(f"sheet= (--sheet) is for {', '.join(_WITH_PARTS)} files")
    options = Options(
        node_by_time,
        Spelling.of(date_format, step),
        columns,
        Threshold.of(above, below),
        counts,
        cumulative,
        Meanings.of(blank, missing),
        where,
        sheet=sheet,
        encoding=encoding,
    )
    try:
        return _read_all(given, options, step)
    except InputError as error:
        if (
            options.is_measured
            or "counts=True" in str(error)
            or not _are_counts(given, options, step)
        ):
            raise
        raise InputError(
            f"{error}. If the table holds counts, pass counts=True (--counts), or a threshold with "
            "above= (--above)"
        ) from None


def _are_counts(given: Mapping[Any, Any], options: Options, step: Any) -> bool:
    """Whether files that hold no states can be read as counts. A pipe cannot be read again."""
    if any(suffix_of(each) is not None and not os.path.isfile(each) for each in given.values()):
        return False
    try:
        with quietly():
            series = _read_all(given, replace(options, counts=True), step)
    except InputError:
        return False
    return any(each.values.max(initial=0) > 1 for each in series.sparse_counts.values())


def _read_all(given: Mapping[Any, Any], options: Options, step: Any) -> Series:
    recordings = []
    for name, source in given.items():
        found = _read(source, name, options.without(given.keys() - {name}))
        if isinstance(found, saved.Saved):
            if options.counts and not found.series.sparse_counts:
                raise InputError(f"{source} is a saved series of states: leave out counts=True")
            if name is None:
                return found.checked_series(step)
            step = found.series.step if step is None else step
            found = found.recording()
        else:
            found = finished(found, options, step)
        recordings.append(found if name is None else found.only(name, given))
    if len({recording.has_counts for recording in recordings}) > 1:
        raise InputError("some of the files hold counts and others states; a series has one kind")
    return series_of(join_layers(recordings), step)


def _read(source: Any, name: str | None, options: Options) -> Recording | saved.Saved:
    suffix = suffix_of(source)
    if suffix in _NETWORKS:
        raise InputError(f"{source} is a network, not a series of states")
    if suffix == ".npy":
        return read_array(read_npy(source, mapped=True), str(source), name, options)
    if suffix == ".npz":
        arrays = read_npz(source, mapped=True)
        if MANIFEST not in arrays:
            return read_variables(arrays, source, name, options)
        how = (options.node_by_time, options.threshold, options.columns, options.cumulative)
        if any(how) or options.where or options.meanings != Meanings():
            raise InputError(
                f"{source} is a saved series: leave out node_by_time, above, below and columns, "
                "and cumulative, blank, missing and where"
            )
        return saved.read(arrays, source)
    if suffix == ".mat":
        return read_variables(read_mat(source), source, name, replace(options, origin=1))
    if suffix in WORKBOOKS:
        return read_workbook(source, name, options)
    with opened_table(source, name or "the table", options.names, None, options.encoding) as table:
        return options.read(table, name)


def check_series_output(path: FilePath) -> None:
    """Refuse, before any long work, a path that `write_series` could not write."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    if format_suffix(path) not in SEPARATORS and Path(path).suffix.lower() != ".npz":
        raise InputError(f"cannot write a series to {path}: use .npz, .csv, .tsv or .csv.gz")
    check_writable(path)


def write_series(series: Series, path: FilePath) -> None:
    """Write atomically, in the format that the extension names."""
    check_series_output(path)
    if format_suffix(path) == ".npz":
        saved.write(series, path)
    else:
        write_table(series, path)
