"""Advice for a long table that has a row for each age group, or the like, of a node and a time."""

from collections.abc import Mapping, Sequence

from fastrecon.tables.columns import plain
from fastrecon.tables.gathering import Column, is_key
from fastrecon.tables.roles import Roles

_WHOLES = {"total", "all", "overall", "allages", "both", "gesamt", "alle", "totale", "tous"}


def strata_advice(
    roles: Roles, columns: Mapping[int, Column], keys: Sequence[Column], spare: Sequence[int]
) -> str:
    """Which of the spare columns tell the rows of a step apart, and the options that use them.

    Empty if none do. `keys` hold the step.
    """
    nodes = [roles["node"]] if "node" in roles else []

    def suffice(chosen: Sequence[int]) -> bool:
        return is_key(*keys, *(columns[k] for k in [*nodes, *chosen]))

    def whole_in(column: int) -> object:
        return next((value for value in columns[column].values if plain(value) in _WHOLES), None)

    strata = list(spare)
    if not suffice(strata):
        return ""
    # Columns of numbers, and those with many values, are the least likely to be strata.
    for column in sorted(spare, key=lambda k: -len(columns[k].values)):
        if suffice(others := [k for k in strata if k != column]):
            strata = others
    if len(nodes) + len(strata) < 2:
        return ""
    if not nodes:
        nodes = [max(strata, key=lambda k: (whole_in(k) is None, len(columns[k].values)))]
        strata.remove(nodes[0])
    kept = {k: whole_in(k) or columns[k].values[0] for k in strata}
    return (
        f"which {roles.listed(strata)} tells apart. Keep one value of it, as with "
        f"{roles.where_option(kept)}, or make it part of the node with "
        f"{roles.option(node=[*nodes, *strata])}; if it holds runs, name it as the run there"
    )
