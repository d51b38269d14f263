"""What each link adds to the intensity at each of its target's rows."""

from typing import NamedTuple

import numpy as np

from fastrecon.arrays import Floats, Integers, Singles, ranges
from fastrecon.model.intensity import NETWORK, Intensity
from fastrecon.model.neighbours import Neighbours


class LinkParts(NamedTuple):
    """Link k has the entries from places[k] to places[k + 1], one for each row of its target."""

    places: Integers
    row: Integers  # [entry]
    value: Singles  # [entry]: what the link adds to λ there
    totals: Floats  # [link]: the same, summed over the linear steps

    @property
    def link(self) -> Integers:
        """[entry]."""
        return np.repeat(np.arange(len(self.totals)), np.diff(self.places))


def link_parts(intensity: Intensity, links: Neighbours) -> LinkParts:
    batch, design, owner = intensity.batch, intensity.design, links.owner
    values, places, sums = design.each_link(links)
    rows = ranges(batch.starts[owner * batch.channels], np.diff(places))
    values *= (design.gain.take(batch.cell) * intensity.coefficient(NETWORK))[rows]
    return LinkParts(places, rows, values, (sums * np.exp(intensity.logs[NETWORK])[owner]).sum(1))
