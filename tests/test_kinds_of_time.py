"""Every kind of time, through every way into `reconstruct`, to the report."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import fastrecon as fr

STEPS, PERIOD = 1500, 12
NET = fr.Duplex(physical=fr.random_duplex(nodes=10, degrees=(2, 3), seed=2).physical)
# Each kind's times from some start, and the step that a list of events needs beside them.
KINDS = {
    "whole": lambda start: (np.arange(STEPS) + start, None),
    "real": lambda start: ((np.arange(STEPS) + start) * 0.37, None),
    "daily": lambda start: (dates(start, "D"), None),
    "weekly": lambda start: (dates(start, "W"), None),
    "monthly": lambda start: (dates(start, "MS"), None),
    "month ends": lambda start: (dates(start, "ME"), None),
    "hourly with a zone": lambda start: (dates(start, "h", "Europe/Rome"), "1 hour"),
}
WAYS = {
    "bayes": {},
    "meanfield": {"method": "meanfield"},
    "period": {"period": PERIOD},
    "cycle": {},
    "network": {"network": NET},
    "events": {},
}


def dates(start, unit, zone=None):
    # The hours then run across the change of the clocks on 31 October.
    first = pd.Timestamp("2021-09-01", tz=zone) + pd.Timedelta(days=start)
    return pd.date_range(first, periods=STEPS, freq=unit)


@cache
def states(is_seasonal):
    season = 0.005 + 0.25 * (np.arange(STEPS) % PERIOD < 3)
    series = fr.simulate(
        NET, fr.Rates(infect=0.2), steps=STEPS, outside=season if is_seasonal else 0.02
    )
    return series.infected


def series_of(way, time, step, path):
    """From a file. A table has a gap that is no whole number of periods."""
    cells = states(way in ("period", "cycle"))
    if way == "events":
        is_listed = (
            np.diff(cells, axis=0, prepend=~cells[:1]) | (np.arange(STEPS) == STEPS - 1)[:, None]
        )
        rows, nodes = np.nonzero(is_listed)
        frame = pd.DataFrame({"time": time[rows], "node": nodes, "state": cells[rows, nodes]})
        frame.to_csv(path, index=False)
        return fr.read_events(path, step=step)
    frame = pd.DataFrame(cells.astype(int), time).rename_axis("time")
    frame.drop(frame.index[700:731]).to_csv(path)
    return fr.read_series(path)


def answers(result):
    return [
        result.physical.scores.toarray(),
        *(result.rates[name] for name in ("infect", "recover")),
    ]


@pytest.fixture(scope="module", params=WAYS)
def way(request, tmp_path_factory):
    """The way's name, and the result where the times are the rows' numbers."""
    path = tmp_path_factory.mktemp("times") / "plain.csv"
    series = series_of(request.param, np.arange(STEPS), None, path)
    return request.param, reconstructed(request.param, series)


def test_no_times_are_row_numbers(way, tmp_path):
    name, _ = way
    cells = states(name in ("period", "cycle"))
    series, numbered = (
        fr.Series(infected=cells, time=time) for time in (None, range(7, 7 + STEPS))
    )
    result = reconstructed(name, series)
    np.testing.assert_equal(answers(result), answers(reconstructed(name, numbered)))
    fr.plot.write_report(tmp_path / "report.html", result, series=series)


def reconstructed(name, series):
    network = fr.Duplex(physical=NET.physical, nodes=series.nodes)
    return fr.reconstruct(
        series, **WAYS[name] | ({"network": network} if name == "network" else {})
    )


@pytest.mark.parametrize("kind", KINDS)
def test_dates_change_no_score(way, kind, tmp_path):
    name, expected = way
    start = int(np.random.default_rng(list((name + kind).encode())).integers(50))
    series = series_of(name, *KINDS[kind](start), tmp_path / "a.csv")
    result = reconstructed(name, series)
    np.testing.assert_equal(answers(result), answers(expected))
    if name in ("period", "cycle"):
        assert result.physical.checks.period == PERIOD
    assert (
        fr.evaluate(result, fr.Duplex(physical=NET.physical, nodes=series.nodes))["physical"].f1
        > 0.8
    )
    fr.plot.write_report(tmp_path / "report.html", result, series=series)
    assert "</html>" in (tmp_path / "report.html").read_text("utf-8")
