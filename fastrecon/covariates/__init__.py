"""What is known of the pairs beforehand: the nodes' positions, and any numbers for pairs."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fastrecon.arrays import Floats, Integers
from fastrecon.covariates.pairs import read_pairs
from fastrecon.covariates.positions import read_positions
from fastrecon.errors import InputError
from fastrecon.tables.messages import tell

DISTANCE = "distance"
_EARTH_KM = 6371.0
# Values whose largest is this many times their median count by their logarithm.
_SKEWED = 30


@dataclass(frozen=True, eq=False)
class Covariates:
    """positions: [node, axis]; longitude and latitude in degrees if `geographic`.

    values: by name, float64[target, source], on the scale on which they enter the log odds.
    """

    positions: Floats | None = None
    geographic: bool = False
    values: Mapping[str, csr_array] = field(default_factory=dict)

    @cached_property
    def _points(self) -> Floats:
        """On a sphere, straight lines rank the pairs as great circles do."""
        assert self.positions is not None
        if not self.geographic:
            return self.positions
        east, north = np.radians(self.positions).T
        return np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]

    @cached_property
    def _index(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._points)

    def distances(self, first: Integers, second: Integers) -> Floats:
        """Between those nodes; in kilometres along a great circle if `geographic`."""
        straight = np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in self._points.T))
        if not self.geographic:
            return straight
        return 2 * _EARTH_KM * np.arcsin(np.minimum(straight / 2, 1))

    def notable(self, targets: Integers, count: int) -> tuple[Integers, Integers]:
        """Targets and sources of the pairs that stand out, some of them twice.

        They are each target's `count` nearest nodes, and those with its highest and lowest values.
        """
        found = []
        if self.positions is not None:
            ranks = min(count + 1, len(self.positions))
            nearest = self._index.query(self._points[targets], ranks)[1]
            found.append((np.repeat(targets, ranks), nearest.ravel()))
        for matrix in self.values.values():
            rows = matrix[targets]
            sizes = np.diff(rows.indptr)
            row = np.repeat(np.arange(len(targets)), sizes)
            rank = np.arange(rows.nnz) - rows.indptr[row]
            extreme = np.lexsort((rows.data, row))[(rank < count) | (rank >= sizes[row] - count)]
            found.append((targets[row[extreme]], rows.indices[extreme]))
        target, source = (np.concatenate(ends) for ends in zip(*found, strict=True))
        return target[target != source], source[target != source]

    def arrays(self) -> dict[str, list[np.ndarray]]:
        """By name, all that tells these covariates from others."""
        found = {
            name: [matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data]
            for name, matrix in self.values.items()
        }
        if self.positions is not None:
            found[DISTANCE] = [self.positions, np.array([self.geographic])]
        return found


def covariates_of(
    positions: Any, pairs: Any, nodes: Sequence[Hashable], directed: bool
) -> Covariates | None:
    """From the options of `reconstruct`; None if neither is given."""
    if pairs is not None and not (
        isinstance(pairs, Mapping) and all(isinstance(name, str) and name for name in pairs)
    ):
        raise InputError('pairs must be a dict of named covariates, such as {"mobility": flows}')
    if positions is None and not pairs:
        return None
    if positions is not None and DISTANCE in (pairs or {}):
        raise InputError(f"the positions' effect is called {DISTANCE!r}: rename that in pairs")
    values = {
        name: _on_its_scale(name, read_pairs(given, name, nodes), directed)
        for name, given in sorted((pairs or {}).items())
    }
    if positions is None:
        return Covariates(values=values)
    return Covariates(*read_positions(positions, nodes), values)


def _on_its_scale(name: str, matrix: csr_array, directed: bool) -> csr_array:
    """[target, source]. An undirected pair gets the mean of the directions that have a value."""
    if not directed:
        given = csr_array(matrix != 0).astype(float)
        matrix = csr_array((matrix + matrix.T).multiply((given + given.T).power(-1)))
    matrix = csr_array(matrix.T).sorted_indices()
    matrix.eliminate_zeros()
    values, nodes = matrix.data, matrix.shape[0]
    if not len(values) or (len(values) == nodes * (nodes - 1) and np.ptp(values) == 0):
        raise InputError(f"pairs[{name!r}] is the same for all pairs, so it can have no effect")
    if values.min() > 0 and values.max() > _SKEWED * np.median(values):
        small = np.quantile(values, 0.05)
        matrix.data = np.log1p(values / small)
        tell(f"{name} spans orders of magnitude: its effect is that of ln(1 + value / {small:.3g})")
    return matrix
