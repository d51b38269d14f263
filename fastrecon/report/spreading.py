"""The sections on the spreading itself: its rates, and the series that was read."""

from collections.abc import Sequence

import numpy as np

from fastrecon.drawing.activity import measure_name, run_starts, typical_activity
from fastrecon.dynamics import PAPER
from fastrecon.report import svg
from fastrecon.report.markup import columns, facts, legend, note, plain, table, tint, typed
from fastrecon.result import Result
from fastrecon.series import Series
from fastrecon.tables.messages import counted

MOST_SOURCES_LISTED = 20


def rates(result: Result) -> str:
    if all(layer.of_counts for layer in result.layers.values()):
        return _couplings(result)
    rows, meanings = [], _meanings(result)
    for name, values in result.rates.per_node(len(result.nodes)).items():
        known = values[~np.isnan(values)]
        if not len(known):
            continue
        low, middle, high = np.quantile(known, [0.05, 0.5, 0.95])
        figures = [_chance(middle), f"{_chance(low)}–{_chance(high)}", f"{len(known):,}"]
        if result.overall:
            figures.insert(0, _with_error(*result.overall.get(name, (np.nan, np.nan))))
        named = f"<code>{plain(name)}</code> <small>{plain(meanings.get(name, ''))}</small>"
        rows.append([named, *figures, svg.spread(low, middle, high)])
    if not rows:
        return "<p>No rate could be estimated.</p>"
    headings = ["Rate", *["All nodes"] * bool(result.overall), "Median", "Range", "Nodes"]
    reading = (
        "Each rate is a chance per step, estimated for every node whose data allow it. The range "
        "holds 90% of those nodes; it is not a margin of error."
    )
    if result.overall:
        reading += " The value for all nodes together comes with its standard error."
    return table([*headings, "From 0 to 1"], rows) + note(reading) + _couplings(result)


def _meanings(result: Result) -> dict[str, str]:
    """A result that names no dynamics is of the paper's."""
    papers = (one for one in PAPER.values() if one.layers.keys() == result.layers.keys())
    dynamics = result.dynamics or next(papers, None)
    return dynamics.meanings() if dynamics else {}


def _couplings(result: Result) -> str:
    items = "".join(f"<li>{typed(coupling, 400)}" for coupling in result.couplings)
    return items and f"<h3>How the states change each other</h3><ul>{items}</ul>"


def _chance(value: float) -> str:
    """Real rates can be small, and still need two figures."""
    return f"{value:.{5 if 5e-6 < value < 0.001 else 4 if 0.001 <= value < 0.01 else 3}f}"


def _with_error(value: float, error: float) -> str:
    if np.isnan(value):
        return "–"
    return _chance(value) + (f" ± {error:.2g}" if np.isfinite(error) else "")


def data(result: Result, series: Series | None, sources: Sequence[str]) -> str:
    names = [typed(source, 300) for source in sources]
    if len(names) > MOST_SOURCES_LISTED:
        names[MOST_SOURCES_LISTED:] = [f"and {len(names) - MOST_SOURCES_LISTED:,} more"]
    first = ", ".join(map(typed, result.nodes[:5])) + (", …" if len(result.nodes) > 5 else "")
    found = {
        "Files": "<br>".join(names),
        "Nodes": f"{len(result.nodes):,}: {first}",
        "Steps": f"{result.steps:,}",
    }
    if series is None:
        return facts(found)
    # A state has the colour of its layer, and those without one take the next colours.
    recorded = [*series.bits, *series.sparse_counts]
    states = [layer.state for layer in result.layers.values() if layer.state] + recorded
    tints = [tint(list(dict.fromkeys(states)).index(state)) for state in recorded]
    activity, of_states = typical_activity(series, svg.MOST_POINTS), bool(series.bits)
    title = "Prevalence over time" if of_states else "Counts over time"
    picture = svg.lines(activity, tints, measure_name(series), title, percent=of_states)
    keys = zip((f"stroke {one}" for one in tints), map(typed, recorded), strict=True)
    return columns([facts(found | _series_facts(series)), picture + legend(keys)])


def _series_facts(series: Series) -> dict[str, str]:
    transitions, runs = series.steps - len(series.stretches), len(run_starts(series))
    gaps = len(series.stretches) - runs
    steps = f"{series.steps:,} in {counted(runs, 'run')}"
    steps += f", with {counted(gaps, 'gap')} in time" if gaps else ""
    if series.recurring:
        found = {"Steps": steps, "One step": plain(series.step)}
    else:
        found = {
            "Steps": f"{steps}: {counted(transitions, 'transition')} from one step to the next"
        }
    cells = series.steps * len(series.nodes)

    def unobserved(missing: int) -> str:
        return "unobserved: " + (f"{missing:,} of {cells:,} cells" if missing else "none")

    for state, bits in series.bits.items():
        active, missing = bits.counts()
        share = active / max(1, cells - missing)
        found[typed(state, 24)] = f"{share:.1%} of the observed cells; {unobserved(missing)}"
    for quantity, counts in series.sparse_counts.items():
        total, missing = int(counts.values.sum(dtype=np.int64)), counts.counts()[1]
        amount = counted(total, "event") if series.recurring else f"{total:,} in all"
        found[typed(quantity, 24)] = f"{amount}; {unobserved(missing)}"
    return found
