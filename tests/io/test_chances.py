import pytest

from fastrecon import DataWarning, InputError
from fastrecon.io.chances import read_chances


@pytest.mark.parametrize(
    "text",
    [
        "0.25\n0\n1e-3\n",
        "Saison\n0.25\n0\n0.001\n",
        "week,outside\n1,0.25\n2,0\n3,0.001\n",
        "A title\n\nweek;Chance;note\r\n1;0,25;\r\n2;0;x\r\n3;0,001;\r\n",
    ],
)
def test_the_ordinary_forms(tmp_path, text):
    (tmp_path / "season.csv").write_text(text, newline="")
    assert read_chances(tmp_path / "season.csv").tolist() == [0.25, 0, 0.001]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("outside\n0.1\n2\n", "row 3.*'2' is no chance"),
        ("NA\n0.1\n", "row 1.*'NA' is no chance"),
        ("1,0.1\n2,0.2\n", "several columns"),
        ("outside\n", "empty|no rows"),
    ],
)
def test_what_is_refused(tmp_path, text, cause):
    (tmp_path / "season.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_chances(tmp_path / "season.csv")


def test_an_empty_row_may_be_a_lost_step(tmp_path):
    (tmp_path / "season.csv").write_text("outside\n0.5\n\n0.25\n")
    with pytest.warns(DataWarning, match="empty row"):
        assert read_chances(tmp_path / "season.csv").tolist() == [0.5, 0.25]
