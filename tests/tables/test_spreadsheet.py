import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastrecon.tables.spreadsheet import escape_cell, unescape_cell


@pytest.mark.parametrize("label", ["=1+1", "+1", "-1+1", "@home", " =a", "\tb"])
def test_formulas_become_text(label):
    assert escape_cell(label) == "'" + label


@pytest.mark.parametrize("label", ["Zoë", "a=b", "'t Hooft", -3, "007"])
def test_other_labels_stay(label):
    assert escape_cell(label) == unescape_cell(str(label)) == str(label)


@given(st.text("'=+-@ \t1a.", max_size=4))
def test_round_trip(text):
    assert unescape_cell(escape_cell(text)) == text
