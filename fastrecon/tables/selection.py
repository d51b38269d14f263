"""A table as the options shape it: only some of its rows, and several columns as one."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import is_blank
from fastrecon.tables.columns import Names
from fastrecon.tables.meanings import as_list, key_of
from fastrecon.tables.messages import counted, listed, shown, warn
from fastrecon.tables.roles import located
from fastrecon.tables.table import Block, Columns, Decode, Table


@dataclass
class _SomeRows(Block):
    """`cells` is another block, of which the rows `kept` are seen."""

    kept: NDArray[np.bool_]

    def column(self, index: int) -> NDArray[Any]:
        return self.cells.column(index)[self.kept]

    def decoded(self, columns: Columns, decode: Decode) -> NDArray[Any]:
        return self.cells.decoded(columns, decode)[self.kept]

    def distinct(self, index: int) -> tuple[list[Any], NDArray[Any]]:
        values, inverse = self.cells.distinct(index)
        used, inverse = np.unique(inverse[self.kept], return_inverse=True)
        return [values[k] for k in used.tolist()], inverse


@dataclass
class _Joined(Block):
    """`cells` is another block, in which the first of `parts` has the texts of them all."""

    parts: list[int]

    def column(self, index: int) -> NDArray[Any]:
        if index != self.parts[0]:
            return self.cells.column(index)
        values, inverse = self.distinct(index)
        return np.array(values, object)[inverse]

    def decoded(self, columns: Columns, decode: Decode) -> NDArray[Any]:
        return self.cells.decoded(columns, decode)

    def distinct(self, index: int) -> tuple[list[Any], NDArray[Any]]:
        if index != self.parts[0]:
            return self.cells.distinct(index)
        values, inverses = zip(*map(self.cells.distinct, self.parts), strict=True)
        picks, inverse = np.unique(np.transpose(inverses), axis=0, return_inverse=True)
        rows = (map(list.__getitem__, values, pick) for pick in picks.tolist())
        return [", ".join(str(c) for c in row if not is_blank(c)) for row in rows], inverse.ravel()


class Except(list[Any]):
    """As a value of `where=`, it keeps the rows that have none of these."""

    def __call__(self, cell: Any) -> bool:
        return key_of(cell) not in map(key_of, self)


def _passing(block: Block, column: int, test: Callable[[Any], Any]) -> NDArray[np.bool_]:
    values, inverse = block.distinct(column)
    return np.array([bool(test(value)) for value in values])[inverse]


def _only(block: Block, kept: NDArray[np.bool_]) -> list[Block]:
    return [block if kept.all() else _SomeRows(block.rows[kept], block, kept)] * bool(kept.any())


def _test_for(wanted: Any) -> Callable[[Any], Any]:
    if callable(wanted):
        return wanted
    keys = set(map(key_of, as_list(wanted)))
    return lambda cell: key_of(cell) in keys


def shaped(table: Table, names: Names, where: Any) -> Table:
    """With the rows that `where=` keeps, and with the columns joined that `columns=` lists."""
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f"where must be a dict from columns to the values to keep, not {where!r}")
    for name, wanted in (where or {}).items():
        table = _kept(table, located(table, name), wanted)
        if not callable(wanted) and len(as_list(wanted)) == 1 and not names.role_of(name):
            table = replace(table, spent=(*table.spent, located(table, name)))
    for listing in names.parts:
        parts = [located(table, name) for name in listing]
        table = replace(table, blocks=_joined(table, parts), spent=(*table.spent, *parts[1:]))
    return table


def _joined(table: Table, parts: list[int]) -> Iterator[Block]:
    return (_Joined(block.rows, block, parts) for block in table.blocks)


def _kept(table: Table, column: int, wanted: Any) -> Table:
    test = _test_for(wanted)

    def blocks() -> Iterator[Block]:
        seen: dict[Any, None] = {}
        is_empty = True
        for block in table.blocks:
            kept = _passing(block, column, test)
            if is_empty := is_empty and not kept.any():
                seen |= dict.fromkeys(block.distinct(column)[0][: max(0, 100 - len(seen))])
            yield from _only(block, kept)
        if is_empty and seen:
            raise InputError(
                f"{table.place(None, column)}: where= (--where) keeps no row; the column has "
                + listed(map(shown, seen))
            )

    return replace(table, blocks=blocks())


def with_labelled_rows(table: Table, column: int) -> Table:
    """Without the rows that name no node, such as the cases that no place was found for."""

    def blocks() -> Iterator[Block]:
        count = total = first = 0
        for block in table.blocks:
            is_lost = _passing(block, column, is_blank)
            first = first if count else int(block.rows[is_lost.argmax()])
            count, total = count + int(is_lost.sum()), total + len(is_lost)
            yield from _only(block, ~is_lost)
        if count == total:
            raise InputError(f"{table.place(first, column)}: the node has no label, in any row")
        if count:
            warn(
                f"{table.place(first, column)}: left out {counted(count, 'row')} in which the node "
                "has no label. If another column tells such rows apart, name both with "
                "columns={'node': [..., ...]} (--columns node=...,node=...)"
            )

    return replace(table, blocks=blocks())
