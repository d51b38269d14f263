"""The role of each column in a table of links: guessed by name, and checked against its cells."""

from itertools import combinations

import numpy as np

from fastrecon.errors import InputError
from fastrecon.tables.cells import folded
from fastrecon.tables.columns import Names, is_unnamed, plain
from fastrecon.tables.links.grid import Grid, is_missing, is_nonzero, is_number, number_in
from fastrecon.tables.links.names import ASIDE_WORDS, DIRECTIONS, ENDS, ENDS_OR_NODES, LAYER_WORDS
from fastrecon.tables.messages import shown, warn
from fastrecon.tables.roles import Roles

MOST_KINDS = 20  # More distinct words than this are not taken for layers.


def link_roles(grid: Grid, names: Names, directed: bool | None) -> Roles:
    """Each column's role, with a warning for any guess or unused column that could matter."""
    roles = Roles(grid.table, names)
    guesses = {
        role: [roles.pop(role), *roles.candidates[role][1:]]
        for role in ("weight", "direction")
        if role in roles and not roles.is_said(role) and not names.is_sure(roles.name(roles[role]))
    }
    _find_ends(grid, roles)
    settle_layers(roles)
    for role in roles:
        roles.check_single(role, set(roles.candidates.get(role, ())) & set(roles.unused))
    for column in guesses.get("direction", ()):
        if column in roles.unused and "direction" not in roles:
            _take_type(grid, roles, column, directed)
    if "direction" in roles:
        _doubt_directions(grid, roles, directed)
    _account_for_unused(grid, roles, guesses.get("weight", []))
    return roles


def _find_ends(grid: Grid, roles: Roles) -> None:
    """By a pair of names, or else the two columns that have the most labels in common."""
    said = {
        role: roles[role] for role in ("source", "target") if roles.is_said(role) and role in roles
    }
    if said and "source" in roles and "target" in roles:
        return
    for role in {"source", "target"} - said.keys():
        roles.pop(role, None)

    def shared(pair: tuple[int, ...]) -> int:
        return len(grid.values(pair[0]) & grid.values(pair[1]))

    header = list(map(plain, grid.table.header or ()))
    free = sorted([*roles.unused, *said.values()])
    named = [
        (header.index(source), header.index(target))
        for source, target in ENDS + ENDS_OR_NODES
        if {source, target} <= {header[column] for column in free if header}
    ]
    filled = set(grid.filled_columns())
    free = [k for k in free if k in filled and not (header and is_unnamed(header[k]))]
    pairs = named or list(combinations(free[:8], 2))
    pairs = [pair for pair in pairs if set(pair) >= set(said.values())]
    if not pairs:
        raise InputError(
            f"{grid.table.source}: found no two columns for the ends of the links; name them "
            "with columns={'source': ..., 'target': ...} (--columns source=...,target=...)"
        )
    if not header and not said and len(free) > 2 and _holds_clock(grid, free[0]):
        pairs = [pair for pair in pairs if free[0] not in pair]
    ends = pairs[0] if named or shared(pairs[0]) else max(pairs, key=shared)
    if said and said.get("source", ends[0]) + ends[1] != ends[0] + said.get("target", ends[1]):
        ends = ends[1], ends[0]
    is_sure = bool(named) and roles.names.is_sure(roles.name(ends[0]))
    if not is_sure and len(free) > 2 and grid.values(ends[0]) | grid.values(ends[1]) <= {"0", "1"}:
        raise InputError(
            f"{grid.table.source} looks like a matrix, but its rows and columns name different "
            "nodes, or it is not square. If it is a list of links, name their ends with columns="
        )
    roles["source"], roles["target"] = ends
    if not header and not said:
        _check_bare(grid, roles, free)
    elif len(pairs) > 1 and not (named and shared(ends)):
        other = next(pair for pair in pairs if pair != ends) if named else ends
        message = f"the ends of the links are taken to be {roles.listed(ends)}"
        roles.doubt(message, source=other[0], target=other[1])


def _holds_clock(grid: Grid, column: int) -> bool:
    """Whether whole numbers never fall and share a divisor, as the times of a sensor do."""
    cells = grid.cells[:, column].tolist()
    if not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    rises = np.diff(list(map(int, cells)))
    is_even = np.count_nonzero(rises) > MOST_KINDS and np.gcd.reduce(rises) > 1
    return bool(is_even and rises.min() >= 0 and grid.values(column + 1) & grid.values(column + 2))


def _holds_times(grid: Grid, column: int) -> bool:
    """Whether numbers are too large or too many to be those of layers, as in a list of contacts."""
    values = grid.values(column)
    return len(values) > MOST_KINDS or any(
        abs(number_in(cell) or 0) > MOST_KINDS for cell in values
    )


def _check_bare(grid: Grid, roles: Roles, filled: list[int]) -> None:
    """With no header, the first row must clearly be a link, and a third column a weight."""
    ends = [roles["source"], roles["target"]]
    first, later = grid.cells[0, ends], set(grid.cells[1:, ends].flat)
    others = [column for column in filled if column not in ends]
    is_link = all(map(is_number, first)) or not later.isdisjoint(first)
    options = [roles.option(source=ends[0], target=ends[1])]
    if not is_link:
        by_name = {"source": first[0], "target": first[1]}
        options = [f"columns={by_name} if that is one", f"{options[0]} if it is a link"]
    elif not others:
        return
    elif all(map(is_number, grid.values(others[0]))):
        are_whole = all(c.isdecimal() for k in (*ends, others[0]) for c in grid.values(k))
        is_networkx = ".edgelist" in grid.table.source.lower()
        is_sure = is_networkx or not are_whole
        is_likely = len(grid.values(others[0])) < min(len(grid.values(k)) for k in ends)
        if others == [ends[1] + 1] and (is_sure or is_likely) and "weight" not in roles:
            roles["weight"] = others[0]
            if not is_sure:
                roles.doubt("its last column is read as a weight, not a layer", weight=others[0])
            return
        options = [roles.option(source=filled[0], target=filled[1], weight=filled[2])]
        options.append(roles.option(layer=filled[0], source=filled[1], target=filled[2]))
        if _holds_times(grid, filled[0]) and filled[0] not in ends:
            plain_option = roles.option(source=ends[0], target=ends[1])
            options = [f"{plain_option}, if the first column is a time"]
    else:
        roles.doubt(
            f"the ends are taken to be columns {roles.listed(ends)}", source=ends[0], target=ends[1]
        )
        return
    if len(filled) > 2 or not is_link:
        raise InputError(
            f"{grid.table.place(grid.rows[0])}: expected a header that names the columns, such as "
            f"`layer,source,target`, but found {shown(','.join(grid.cells[0, filled]))}. Add "
            f"one, or pass {', or '.join(options)}"
        )


def settle_layers(roles: Roles) -> None:
    """A table may name the layer of each end, and may call both columns the same."""
    for role in ("layer", "target_layer"):
        if (
            role in roles
            and not roles.is_said(role)
            and roles[role] in (roles["source"], roles["target"])
        ):
            del roles[role]
    if "layer" in roles and "target_layer" not in roles and not roles.is_said("target_layer"):
        name = plain(roles.name(roles["layer"]))
        twins = [k for k in roles.unused if plain(roles.name(k)) in (name, f"{name}1")]
        if twins:
            roles["target_layer"] = twins[0]
    if "target_layer" in roles and "layer" not in roles:
        del roles["target_layer"]


def _take_type(grid: Grid, roles: Roles, column: int, directed: bool | None) -> None:
    """Gephi's Type is the direction. Other people's is the kind of tie, and so the layer."""
    kinds = sorted(set(map(folded, grid.values(column))))
    name = roles.name(column)
    is_type = plain(name) in ("type", "typ", "tipo")
    known = [kind for kind in kinds if kind in DIRECTIONS]
    if any(len(kind) > 5 for kind in known) or (known == kinds and not is_type) or not kinds:
        roles["direction"] = column
    elif is_type and "layer" not in roles and not roles.is_said("layer"):
        if len(kinds) > max(5, len(grid.rows) / 2):
            message = f"{shown(name)} holds neither directions nor a few layers, and is not used"
            roles.doubt(message, layer=column)
            return
        roles["layer"] = column
        cells = grid.cells[:, column]
        cells[cells == ""] = "1"
        # As in "directed" and "undirected", in a language that is not known here.
        is_negation = len(kinds) == 2 and any(a.endswith(b) for a, b in (kinds, kinds[::-1]))
        is_gephi = name == "Type" and roles.name(roles["source"]) == "Source" and len(kinds) == 1
        if directed is None and (is_negation or is_gephi):
            message = (
                f"{shown(cells[0])} under {shown(name)} is no known direction, and is read as a "
                "layer. If it is a direction, pass directed= (--directed); if not"
            )
            roles.doubt(message, layer=column)


def _doubt_directions(grid: Grid, roles: Roles, directed: bool | None) -> None:
    unknown = sorted(c for c in grid.values(roles["direction"]) if folded(c) not in DIRECTIONS)
    if unknown and directed is None:
        warn(
            f"{grid.table.place(None, roles['direction'])}: {shown(unknown[0])} is neither "
            "Directed nor Undirected; correct it, or pass directed= (--directed, --no-directed)"
        )


def _account_for_unused(grid: Grid, roles: Roles, named_as_weights: list[int]) -> None:
    """A column of zeros and ones may say which rows are links, and one of words their layer."""
    filled = set(grid.filled_columns())
    names = {column: roles.name(column) for column in roles.unused if column in filled}
    has_header = grid.table.header is not None
    columns = [k for k, name in names.items() if isinstance(name, str) or not has_header]
    columns = [k for k in columns if plain(names[k]) not in ASIDE_WORDS]
    if not columns:
        return
    ends = grid.cells[:, [roles["source"], roles["target"]]].tolist()
    pairs = {frozenset(pair) for pair in ends if pair[0] != pair[1] and pair[1]}
    size = len(frozenset().union(*pairs))
    has_all_pairs = size > 2 and len(pairs) == size * (size - 1) // 2

    flags = []
    for column in sorted(columns, key=lambda k: k not in named_as_weights):
        cells = {cell for cell in grid.values(column) if not is_missing(cell)}
        weights = set(map(is_nonzero, cells))
        if None not in weights:
            is_flag = len(cells) == 2 or has_all_pairs or column in named_as_weights
            flags += [column] * (is_flag and False in weights)
        is_layer_word = plain(names[column]) in LAYER_WORDS
        are_words = not any(cell[0].isdigit() for cell in cells) and None in weights
        is_few = 1 < len(cells) <= min(MOST_KINDS, max(2, len(grid.rows) / 2))
        if "layer" not in roles and ((are_words and is_few) or (is_layer_word and len(cells) > 1)):
            roles.doubt(f"{shown(names[column])} is not used, but may be the layer", layer=column)
    if not flags or "weight" in roles or roles.is_said("weight"):
        return
    is_named = flags[0] in named_as_weights
    is_complete = all(is_nonzero(cell) is not None for cell in grid.cells[:, flags[0]])
    if is_complete and (is_named or (has_all_pairs and len(flags) == 1)):
        roles["weight"] = flags[0]
        if not (is_named and has_all_pairs):
            message = f"rows in which {roles.listed(flags[:1])} is 0 are read as no link"
            roles.doubt(message, weight=flags[0])
    else:
        message = f"every row is read as a link, though {roles.listed(flags)} may say which are"
        roles.doubt(message, weight=flags[0])
