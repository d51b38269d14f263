import csv
import io
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastrecon.io import cutting, delimited
from fastrecon.tables.header import Outline
from tests.io.series.sample import text


@given(st.integers(1, 26), st.integers(0, 999), st.sampled_from(["", "1", ",", "\n", "1,1"]))
def test_cells_of_one_length_are_cut_as_split_does(length, seed, intruder):
    rng = random.Random(seed)
    words = [
        "0" * place + "1" + "0" * (length - 1 - place) for place in rng.choices(range(length), k=3)
    ]
    table = text([[str(7**row), *rng.choices(words, k=40)] for row in range(5)])
    if intruder:
        place = rng.randrange(len(table) - 1)
        table = table[:place] + intruder + table[place + rng.randrange(2) :]
    rows = [line.encode().split(b",") for line in table.splitlines() if line]
    with pytest.MonkeyPatch.context() as patch:
        if not intruder:
            patch.delattr(cutting, "_cut_uneven")
        found = cutting.cut_cells(table.encode(), b",")
    if len(set(map(len, rows))) > 1:
        assert found is None
    else:
        assert [[found.texts[k] for k in row] for row in found.cells] == rows


CELLS = st.text("01aZé.- ", max_size=11) | st.sampled_from(["0", "1", "", '"x"', '""'])


@given(st.lists(st.lists(CELLS, min_size=3, max_size=3), min_size=1, max_size=12))
def test_cutting_agrees_with_the_csv_module(rows):
    block = delimited._cut(text(rows).encode(), 1, ",", Outline("", None, None, 1, 3, False))
    parsed = [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(text(rows)))]
    expected = {number: row for number, row in enumerate(parsed, 1) if any(row)}
    found = zip(block.rows.tolist(), block.texts[block.cells].tolist(), strict=True)
    assert dict(found) == expected
