"""What only the cells can show: whether a first row is a header, and a row with # a comment."""

import numpy as np

from fastrecon.tables.columns import Names, plain
from fastrecon.tables.links.grid import Grid, each, is_missing, is_number
from fastrecon.tables.links.names import ENDS_OR_NODES
from fastrecon.tables.messages import warn

MOST_TITLE_ROWS = 30


def with_header(grid: Grid, names: Names) -> Grid:
    """Without comments and repeated headers, and under a header that only the contents show."""
    if grid.table.header is None:
        grid = _without_comments(grid)
        if (at := _header_row(grid, names)) is None:
            return grid
        grid = grid.headed(at)
    return grid.only((grid.cells != np.array(grid.table.header, object)).any(axis=1))


def _without_comments(grid: Grid) -> Grid:
    """A row that starts with # is a comment, unless it reads as a link between hashtags."""
    is_marked = each(lambda cell: cell.startswith(("#", "%")), grid.cells[:, 0], bool)
    plain_rows = grid.only(~is_marked)
    if not is_marked.any() or grid.table.width < 2:
        return plain_rows
    widths = (grid.cells != "").sum(axis=1)
    may_be_link = is_marked & each(lambda cell: cell[1:2].isalnum(), grid.cells[:, 0], bool)
    may_be_link &= np.isin(widths, widths[~is_marked]) | is_marked.all()
    is_numbered = not is_marked.all() and all(map(is_number, plain_rows.values(0)))
    if not any(cell.startswith("#") for cell in grid.only(may_be_link | ~is_marked).values(1)):
        if is_numbered:
            return plain_rows
        # Above all other rows, words that are nobody's label are prose.
        labels = set(plain_rows.cells.flat)
        for at in range(is_marked.argmin()):
            may_be_link[at] &= not labels.isdisjoint(filter(None, grid.cells[at]))
        if may_be_link.any() and not is_marked.all():
            warn(
                f"{grid.table.place(grid.rows[may_be_link.argmax()])} starts with a comment's "
                "mark, but is read as a link. Put a space after the mark of a comment, or else "
                "start the file with the header source,target"
            )
    return grid.only(may_be_link | ~is_marked)


def _header_row(grid: Grid, names: Names) -> int | None:
    if len(grid.rows) < 2:
        return None
    for at, row in enumerate(grid.cells[:MOST_TITLE_ROWS]):
        words = set(map(plain, row))
        if any(words >= set(pair) for pair in ENDS_OR_NODES):
            rest = grid.cells[at + 1 :]
            later = set(rest[(rest != row).any(axis=1)].flat)
            if len(rest) and later.isdisjoint(set(grid.cells[: at + 1].flat) - {""}):
                return at
    first, below = grid.cells[0], grid.only(slice(1, None))
    if not first[0] and below.values(0):  # The corner above an index.
        return 0
    is_above_numbers = any(
        word and not is_missing(word) and (cells := below.values(k)) and all(map(is_number, cells))
        for k, word in enumerate(first)
    )
    is_said = any(name in first for name in names.said.values() if isinstance(name, str))
    return 0 if is_said or (is_above_numbers and not any(map(is_number, first))) else None
