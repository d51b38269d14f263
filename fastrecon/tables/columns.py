"""What each column of a table is for, by its name."""

import re
from collections.abc import Sequence
from typing import Any

from fastrecon.tables.cells import folded, is_blank

# Within a role, an earlier name wins. A node may well be called by one of the doubtful names.
_SURE = {
    "time": "time step timestep timestamp datetime date",
    "run": "run runid trial replicate outbreak realization realisation simulation",
    "node": "node nodeid nodes",
    "aware": "aware awareness isaware",
    "infected": "infected infection isinfected",
}
_DOUBTFUL = {
    "time": "t day week month year wave round period iteration tick",
    "node": "id person individual participant subject agent actor vertex user name label",
    "state": "state status value",
    "index": "index # row level0",
    "note": "note notes remark remarks comment comments",
}
_ROLES = {
    name: (role, rank, names is _SURE)
    for names in (_SURE, _DOUBTFUL)
    for role, text in names.items()
    for rank, name in enumerate(text.split(), 0 if names is _SURE else 100)
}
_UNNAMED = re.compile(r"unnamed: [0-9]+|__index_level_[0-9]+__|\.\.\.[0-9]+")
_DECORATION = re.compile(r"[ _.?:-]|\(.*\)$|\[.*\]$")


def _lookup(name: Any) -> tuple[str, int, bool] | None:
    if not isinstance(name, str) or len(name) > 40:
        return None
    return _ROLES.get(_DECORATION.sub("", folded(name)))


def role_of(name: Any) -> str | None:
    """The role that a column of this name may have."""
    return found[0] if (found := _lookup(name)) else None


def is_sure(name: Any) -> bool:
    """Whether the name settles the role, whatever the column holds."""
    return bool((found := _lookup(name)) and found[2])


def is_unnamed(name: Any) -> bool:
    """Whether a header cell is empty, or what pandas or R call such a column."""
    return is_blank(name) or (isinstance(name, str) and bool(_UNNAMED.fullmatch(name.lower())))


def find_roles(header: Sequence[Any]) -> dict[str, list[int]]:
    """The columns that may have each role, the likeliest first."""
    found = [(entry[1], k, entry[0]) for k, name in enumerate(header) if (entry := _lookup(name))]
    roles: dict[str, list[int]] = {}
    for _, column, role in sorted(found):
        roles.setdefault(role, []).append(column)
    return roles


def names_long_table(header: Sequence[Any]) -> bool:
    """Whether this is the header of a table with a row for each node at each time."""
    roles = find_roles(header)
    return "node" in roles and bool({"aware", "infected", "state"} & roles.keys())
