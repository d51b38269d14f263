"""A table with a chance for each step, such as the outside drive of a simulation."""

import numpy as np
from numpy.typing import NDArray

from fastrecon.errors import InputError
from fastrecon.io.tables import opened_table
from fastrecon.io.text import FilePath
from fastrecon.tables.cells import MISSING, as_number, code_of, folded
from fastrecon.tables.columns import Names
from fastrecon.tables.messages import counted, shown, warn
from fastrecon.tables.roles import Roles
from fastrecon.tables.table import whole

CHANCES = Names(sure={"chance": "outside chance probability drive p"}, needed=("chance",))


def read_chances(path: FilePath) -> NDArray[np.float64]:
    """The column called outside or chance, or else the only one. Rows are steps, in order."""
    with opened_table(path, "the chances", CHANCES, None, None) as table:
        roles, (rows, columns) = Roles(table, CHANCES), whole(table)
    if "chance" not in roles and table.width != 1:
        raise InputError(f"{path} has several columns: call the one with the chances 'outside'")
    column = roles.setdefault("chance", 0)
    chances = []
    for row, cell in zip(rows.tolist(), columns[column], strict=True):
        chance = as_number(folded(cell))
        if chance is not None and 0 <= chance <= 1:
            chances.append(chance)
        elif table.header or row != rows[0] or not _is_heading(cell):
            raise InputError(f"{table.place(row, column)}: {shown(cell)} is no chance in [0, 1]")
    if not chances:
        raise InputError(f"{path} is empty: it needs a chance for each step")
    above = table.header_row if table.header else rows[0] - 1
    if table.width == 1 and rows[-1] - above > len(rows):
        warn(f"{path} has an empty row, which was skipped: write 0 for a step with no chance")
    roles.tell(f"a chance for each of {counted(len(chances), 'step')}")
    return np.array(chances, np.float64)


def _is_heading(cell: object) -> bool:
    return isinstance(cell, str) and cell[:1].isalpha() and code_of(cell) != MISSING
