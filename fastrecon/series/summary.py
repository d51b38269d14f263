"""What a series says about itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastrecon.series.counts import SparseCounts
from fastrecon.tables.calendar import describe_interval, intervals, step_size
from fastrecon.tables.messages import counted, shown, warn
from fastrecon.tables.recording import Labels
from fastrecon.tables.timeline import Timeline

# If a smaller share of adjacent rows are one step apart, the step is probably wrong.
_FEWEST_TRANSITIONS = 0.1


def summary(layers: Mapping[str, Any], nodes: Labels, timeline: Timeline, recurring: bool) -> str:
    """A few lines on the nodes, the steps, and each state or quantity."""
    steps, stretches, calendar = timeline.steps, timeline.stretches, timeline.calendar
    runs = 1 + int(np.count_nonzero(np.diff(stretches.run)))
    gaps = len(stretches) - runs
    labels = ", ".join([*map(shown, nodes[:3]), *["..."] * (len(nodes) > 3)])
    length = f" of {describe_interval(step_size(calendar.step), calendar.origin)}" * recurring
    lines = [
        f"Series: {counted(len(nodes), 'node')} ({labels}), {counted(steps, 'step')}{length}",
        f"{counted(steps - len(stretches), 'transition')} in {counted(runs, 'run')}"
        + f", with {counted(gaps, 'gap')}" * (gaps > 0),
    ]
    cells = steps * len(nodes)
    for name, layer in layers.items():
        active, missing = layer.counts()
        amount = f"{active / max(1, cells - missing):.1%} of the time"
        if isinstance(layer, SparseCounts):
            total = int(layer.values.sum(dtype=np.int64))
            amount = counted(total, "event") if recurring else f"{total:,} in all, above 0 {amount}"
        unobserved = f", {counted(missing, 'cell')} unobserved ({missing / cells:.1%})"
        lines.append(f"{name}: {amount}" + unobserved * (missing > 0))
    return "\n  ".join(lines)


def warn_of_few_transitions(timeline: Timeline, source: str) -> None:
    """Suggest another step, if hardly any rows are one step apart."""
    stretches = timeline.stretches
    found = timeline.steps - len(stretches)
    pairs = timeline.steps - 1 - int(np.count_nonzero(np.diff(stretches.run)))
    if found < _FEWEST_TRANSITIONS * pairs:
        gaps = intervals(timeline.time)[timeline.run[1:] == timeline.run[:-1]]
        usual = describe_interval(float(np.median(gaps)), timeline.time)
        warn(
            f"{source}: {found:,} of {pairs:,} pairs of adjacent rows are one step apart, and "
            f"only those are transitions. If a step is {usual}, pass step={usual!r} (--step)"
        )
