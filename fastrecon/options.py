"""What a user asks of an estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The checked options of `reconstruct` that can change its result.

    known: for some layers, int8[source, target] with 1 for a sure link and −1 for surely none.
        It is symmetric unless `directed`.
    """

    directed: bool = False
    seed: int = 0
    adapt: bool = True
    period: int | None = None
    known: Mapping[str, csr_array] = field(default_factory=dict)
