"""Λ = Σ Φ s sᵀ and the flips' part of ζ, from one target's groups of flips.

There are two ways to count the flips that two sources share. Each is a module with the same names:
`UNIT` and `MOST_UNITS` shape the groups, `members` lays out the sources, `room` makes scratch, and
`add_up` fills the upper triangle of a matrix with Λ, and two vectors with Σ ρ Y F s and Σ Φ s.
Popcounts win where one instruction counts a whole vector, and tables elsewhere. Both run anywhere.
"""

from numba.core import codegen, config

from fastrecon.meanfield.sums import by_popcounts, by_tables

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
counting = by_popcounts if "+avx512vpopcntdq" in _FEATURES else by_tables
