"""What the columns of each kind of table are called."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from numbers import Integral
from typing import Any

from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.tables.cells import INVALID, STATES, code_of, folded, is_blank

_UNNAMED = re.compile(r"unnamed: [0-9]+|__index_level_[0-9]+__|\.\.\.[0-9]+")
_DECORATION = re.compile(r"(?<=.)(?:\(.*\)|\[.*\])$|[ _.?:\[\]-]")
_LONGEST_NAME = 40
SAMPLE_CELLS = 200


def plain(name: Any) -> str:
    """A column's name without its case, spacing, punctuation, or a unit in brackets."""
    text = str(name)
    return text.lower() if text.isascii() and text.isalnum() else _DECORATION.sub("", folded(text))


def is_unnamed(name: Any) -> bool:
    """Whether a header cell is empty, or what pandas or R call such a column."""
    return is_blank(name) or (isinstance(name, str) and bool(_UNNAMED.fullmatch(name.lower())))


def _slips(role: str, columns: Mapping[str, Any]) -> list[str]:
    """The roles that `role` may be a misspelling of, since any other name is taken for a state."""
    absent = [key for key in ("time", "node", "run") if key not in columns]
    return get_close_matches(role.lower(), absent, cutoff=0.75)


@dataclass(frozen=True)
class Names:
    """The names by which the columns of one kind of table show their roles.

    sure, doubtful: the plain names of each role, the likeliest first. A doubtful name may as well
        be a node's, so the column's contents must bear it out.
    needed: a row that names all the roles of one of these is a header.
    ragged: rows may leave out their last cells.
    has_states: `columns=` may name states as well as roles.
    code: the meaning of a cell, where the body can be told from a header by its states.
    is_measured: the body holds any numbers, in the place of states.
    said: the user's `columns=`.
    parts: the lists of columns in it that name a node or a run together.
    """

    sure: Mapping[str, str]
    doubtful: Mapping[str, str] = field(default_factory=dict)
    needed: tuple[str, ...] = ()
    ragged: bool = False
    has_states: bool = False
    code: Callable[[Any], int] | None = None
    is_measured: bool = False
    said: Mapping[str, Any] = field(default_factory=dict)
    parts: tuple[list[Any], ...] = ()

    @property
    def roles(self) -> list[str]:
        """Every role that a column may have."""
        return list({**self.sure, **self.doubtful})

    @property
    def is_numbered(self) -> bool:
        """Whether `columns=` numbers the node and the time, so that there may be no header."""
        return all(str(self.said.get(role)).isdecimal() for role in ("node", "time"))

    def told(self, columns: Any) -> "Names":
        """With the user's `columns=`: for some roles a name, a number, or None for no column."""
        if columns is None:
            return self
        if not isinstance(columns, Mapping):
            raise InputError(f"columns must be a dict from roles to columns, not {columns!r}")
        said: dict[str, Any] = {}
        parts = []
        lists = ("ignore", "node", "run", "time") if self.has_states else ("ignore",)
        for role, given in columns.items():
            is_state = self.has_states and isinstance(role, str) and role.strip()
            if role not in (*self.roles, "ignore") and not is_state:
                raise InputError(
                    f"columns= (--columns) has no role {role!r}; the roles are "
                    f"{', '.join(self.roles)} and ignore"
                )
            if self.has_states and role not in self.roles and (slips := _slips(role, columns)):
                raise InputError(
                    f"columns= (--columns) has no role {role!r}: is it {slips[0]}? "
                    f"If it is a state's name, name the {slips[0]} column too"
                )
            is_list = role in lists and isinstance(given, list | tuple | set)
            is_list = is_list and (role != "time" or len(given) > 1)
            names = [name for name in (given if is_list else [given]) if not is_blank(name)]
            if any(isinstance(n, bool) or not isinstance(n, str | Integral) for n in names):
                raise InputError(f"columns[{role!r}] must be a name or a number, not {given!r}")
            said[role] = names if role == "ignore" else next(iter(names), None)
            if role == "time" and len(names) > 1:
                if len(names) > 3:
                    raise InputError("columns['time'] may list a year, a month and a day at most")
                said |= zip((*("year", "month")[: len(names) - 1], "time"), names, strict=True)
            elif role != "ignore" and len(names) > 1:
                parts.append(names)
        return replace(self, said=said, parts=tuple(parts))

    @cached_property
    def _entries(self) -> dict[str, tuple[int, str, bool]]:
        """Each plain name's rank and role, and whether it is sure."""
        entries = {
            name: (rank, role, names is self.sure and role not in self.said)
            for names in (self.doubtful, self.sure)
            for role, text in names.items()
            for rank, name in enumerate(text.split(), 0 if names is self.sure else 1000)
            if self.said.get(role, "") is not None
        }
        told = {role: name for role, name in self.said.items() if isinstance(name, str)}
        return entries | {plain(name): (-1, role, True) for role, name in told.items()}

    def _entry(self, name: Any) -> tuple[int, str, bool] | None:
        if not isinstance(name, str) or (len(name) > _LONGEST_NAME and not self.said):
            return None
        return self._entries.get(plain(name))

    def role_of(self, name: Any) -> str | None:
        """The role that a column of this name may have."""
        return entry[1] if (entry := self._entry(name)) else None

    def is_sure(self, name: Any) -> bool:
        """Whether the name settles the role, whatever the column holds."""
        return bool((entry := self._entry(name)) and entry[2])

    def find(self, header: Sequence[Any]) -> dict[str, list[int]]:
        """The columns that may have each role, the likeliest first."""
        found = [(e[0], k, e[1]) for k, name in enumerate(header) if (e := self._entry(name))]
        roles: dict[str, list[int]] = {}
        for _, column, role in sorted(found):
            roles.setdefault(role, []).append(column)
        return roles

    def is_header(self, cells: Sequence[Any]) -> bool:
        """Whether a row names the columns that are needed."""
        found = self.find(cells).keys()
        return any(found >= set(roles.split()) for roles in self.needed)

    def holds_states(self, cells: NDArray[Any]) -> bool:
        """Judged by the majority, so that one bad cell is reported as a bad state."""
        codes = list(map(self.code or code_of, cells[:SAMPLE_CELLS].tolist()))
        return cells.dtype.kind not in "mM" and 4 * codes.count(INVALID) < len(codes)


CALENDAR = {
    name: names.split()[0]
    for names in (
        "day tag jour día giorno",
        "week woche semaine semana settimana epiweek isoweek mmwrweek yearweek weekending",
        "month monat mois mes mese yearmonth",
        "quarter",
        "year jahr année año anno mmwryear",
    )
    for name in names.split()
}
SERIES = Names(
    sure={
        "time": "time step timestep timestamp datetime date",
        "run": "run runid runnumber trial replicate outbreak realization realisation simulation",
        "node": "node nodeid nodes",
        "aware": "aware awareness isaware",
        "infected": "infected infection isinfected",
        "recovered": "recovered isrecovered",
    },
    doubtful={
        "time": f"t {' '.join(CALENDAR)} wave round period iteration tick ticks zeit zeitpunkt "
        "datum welle temps vague tiempo fecha ola tempo tijd",
        "clock": "timeofday clock hour uhrzeit heure hora ora",
        "node": "id person individual participant subject agent actor vertex user name label "
        "agentid uniqueid personid participantid subjectid userid respondent respondentid "
        "patient patientid pid caseid knoten noeud nœud nodo personne persona individu individuo",
        "state": "state status value newstate newstatus zustand état estado stato",
        "index": "index # row level0",
        "note": "note notes remark remarks comment comments",
    },
    needed=tuple(f"node {state}" for state in (*STATES, "state")),
    has_states=True,
    code=code_of,
)
role_of, is_sure = SERIES.role_of, SERIES.is_sure
