"""Λ = Σ Φ s sᵀ and the flips' part of ζ, from one target's groups of flips.

There are two ways to count the flips that two sources share. Each is a module with the same names:
`UNIT` and `MOST_UNITS` shape the groups, `members` lays out the sources, `room` makes scratch, and
`add_up` fills the upper triangle of a matrix with Λ, and two vectors with Σ ρ Y F s and Σ Φ s.
It may write up to `MARGIN` columns past the last whole vector of a row.

Popcounts win where one instruction counts a whole vector, and tables elsewhere. Both run anywhere.
"""

from fastrecon.kernels.host import cpu_features
from fastrecon.meanfield.sums import by_popcounts, by_tables

counting = by_popcounts if "+avx512vpopcntdq" in cpu_features() else by_tables
