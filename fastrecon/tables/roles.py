"""Which column of a table has which role, and the account that the user is given of it."""

from collections.abc import Iterable, Mapping
from shlex import quote
from typing import Any

import numpy as np

from fastrecon.errors import InputError
from fastrecon.tables.cells import folded
from fastrecon.tables.columns import Names, is_unnamed
from fastrecon.tables.messages import listed, shown, tell, warn
from fastrecon.tables.table import Table

# In a table of states, any other role is the name of one.
_KEYS = ("time", "clock", "year", "month", "run", "node", "index", "note")


def located(table: Table, name: Any) -> int:
    """The column of this name, or else of this number."""
    header = table.header or ()
    for key in (str, folded) if isinstance(name, str) or not table.origin else ():
        if found := [k for k, cell in enumerate(header) if key(cell) == key(name)]:
            if len(found) > 1:
                raise InputError(f"{table.source}: two columns are called {shown(name)}")
            return found[0]
    number = str(name)
    if number.isdecimal() and len(number) < 10 and 0 <= int(number) - table.origin < table.width:
        return int(number) - table.origin
    known = listed(map(shown, header)) or f"no header, and columns counted from {table.origin}"
    raise InputError(f"{table.source} has no column {shown(name)}; it has {known}")


class Roles(dict[str, int]):
    """The column of each role: as `columns=` says, or else by name.

    That is the first guess. A reader checks it against the contents, and changes it.

    candidates: the columns that may have each role, the likeliest first.
    ignored: the columns that the user asked to leave out.
    """

    def __init__(self, table: Table, names: Names) -> None:
        self.table, self.names = table, names
        self.ignored = [located(table, name) for name in names.said.get("ignore", ())]
        said = {
            role: located(table, name)
            for role, name in names.said.items()
            if role != "ignore" and name is not None and not self._is_stem(role, name)
        }
        taken = [*self.ignored, *said.values()]
        if twice := [column for column in taken if taken.count(column) > 1]:
            raise InputError(f"{table.place(None, twice[0])}: columns= gives it two roles")
        self.ignored += [column for column in dict.fromkeys(table.spent) if column not in taken]
        taken += table.spent
        self.candidates = {role: [column] for role, column in said.items()}
        for role, columns in names.find(table.header or ()).items():
            if role not in said and (free := [k for k in columns if k not in taken]):
                self.candidates[role] = free
        super().__init__({role: columns[0] for role, columns in self.candidates.items()})

    def _is_stem(self, role: str, name: Any) -> bool:
        """A state may be named by what its columns share: inf, for inf1, inf2 and so on."""
        texts = [folded(cell) for cell in self.table.header or ()]
        is_state = self.names.has_states and role not in (*_KEYS, "end")
        return is_state and folded(name) not in texts and sum(folded(name) in t for t in texts) > 1

    @property
    def states(self) -> dict[str, int]:
        """The columns of states, in a table that has a row for each node and time."""
        keys = (*_KEYS, *{"end"} & self.names.doubtful.keys())
        return {role: column for role, column in self.items() if role not in keys}

    def name_states(self, columns: list[int]) -> None:
        """Several columns are states of their own names. A lone one is any state."""
        names = ["state"] if len(columns) == 1 else [str(self.name(k)) for k in columns]
        if len(set(names) - set(_KEYS)) < len(names):
            raise InputError(f"{self.table.source}: {self.listed(columns)} need different names")
        self.update(zip(names, columns, strict=True))

    def is_said(self, role: str) -> bool:
        """Whether `columns=` settles the role."""
        return role in self.names.said

    def name(self, column: int) -> Any:
        """A column as `columns=` takes it: its name, or else its number."""
        header = self.table.header
        is_named = header is not None and not is_unnamed(header[column])
        return header[column] if header and is_named else column + self.table.origin

    def listed(self, columns: Iterable[int]) -> str:
        """Some columns, for a message."""
        return listed(shown(self.name(column)) for column in columns)

    @property
    def unused(self) -> list[int]:
        """The columns with no role, other than those that the user asked to leave out."""
        taken = {*self.values(), *self.ignored}
        return [column for column in range(self.table.width) if column not in taken]

    def check_single(self, role: str, others: Iterable[int] | None = None) -> None:
        """Beside `time`, a `date` is spare. Two columns called `time` leave the choice open."""
        for other in self.candidates.get(role, ()) if others is None else others:
            if other != self[role] and folded(self.name(other)) == folded(self.name(self[role])):
                place = self.table.place(self.table.header_row, other)
                raise InputError(f"{place}: a second column is called {shown(self.name(other))}")

    def option(self, **columns: int | list[int] | None) -> str:
        """The option that gives these columns these roles."""
        named: dict[str, Any] = {}
        flags = []
        for role, given in columns.items():
            names = [] if given is None else list(map(self.name, np.ravel(given).tolist()))
            named[role] = names if len(names) > 1 else next(iter(names), None)
            flags += [f"{role}={name}" for name in names or [""]]
        return f"columns={named} (--columns {quote(','.join(flags))})"

    def where_option(self, values: Mapping[int, Any]) -> str:
        """The option that keeps the rows with these values."""
        named = {self.name(column): np.asarray(value).item() for column, value in values.items()}
        flags = (f"--where {quote(f'{name}={value}')}" for name, value in named.items())
        return f"where={named} ({' '.join(flags)})"

    def without_option(self, column: int, value: Any) -> str:
        """The option that leaves them out."""
        name, value = self.name(column), np.asarray(value).item()
        flag = quote(f"{name}!={value}")
        return f"where={{{name!r}: lambda cell: cell != {value!r}}} (--where {flag})"

    def doubt(self, message: str, /, **columns: int | None) -> None:
        """Warn, and name the option that settles it, unless the user has settled it already."""
        if not any(map(self.is_said, columns)):
            warn(f"{self.table.source}: {message}; {self.option(**columns)} settles it")

    def tell(self, layout: str, unused: Iterable[int] | None = None) -> None:
        """Log in one line how the table was read."""
        in_order = sorted(self.items(), key=lambda item: item[1])
        used = ", ".join(f"{role} = {shown(self.name(k))}" for role, k in in_order)
        left = self.listed([*(self.unused if unused is None else unused), *self.ignored])
        parts = [f"{self.table.source}: {layout}", used, left and f"not used: {left}"]
        tell("; ".join(filter(None, parts)))
