import gzip
import random

import numpy as np
import pytest

import fastrecon as fr
from fastrecon.io import text as text_files
from fastrecon.tables import packed
from tests.io.series.sample import (
    AWARE,
    BOTH,
    INFECTED,
    NODES,
    ONE,
    STEPS,
    joint,
    long,
    text,
    wide,
    written,
)

pytestmark = pytest.mark.filterwarnings("error")


def quoted(rows):
    return [[f'"{cell}"' for cell in row] for row in rows]


def shuffled(rows):
    return [rows[0], *random.Random(0).sample(rows[1:], len(rows) - 1)]


def indexed(rows, corner=("",)):
    return [[*corner, *rows[0]], *([str(k), *row] for k, row in enumerate(rows[1:]))]


HABITS = {
    "plain": text,
    "tabs": lambda rows: text(rows, "\t"),
    "semicolons": lambda rows: "sep=;\n" + text(rows, ";"),
    "spaces": lambda rows: text(quoted(rows), "   "),
    "quotes": lambda rows: text(quoted(rows)),
    "stray spaces": lambda rows: text(rows, " ,  ", " \n"),
    "CRLF": lambda rows: text(rows, end="\r\n"),
    "CR": lambda rows: text(rows, end="\r"),
    "no last newline": lambda rows: text(rows)[:-1],
    "blank lines": lambda rows: "\n\n" + text(rows, end="\n\n"),
    "blank rows": lambda rows: text(rows, end="\n,,,,\n"),
    "closing separators": lambda rows: text(rows, end=",,\n"),
    "margin": lambda rows: text([["", *row] for row in rows]),
    "title": lambda rows: "Survey of 2024\n\n" + text(rows),
    "title with commas": lambda rows: "Flu, by household\nExported 1 May\n" + text(rows),
    "padded title": lambda rows: "Survey;;;;\n;;;;\n" + text(rows, ";"),
    "comments": lambda rows: "# a, b\n" + text(rows[:9]) + "# a break\n" + text(rows[9:]),
    "numpy header": lambda rows: "# " + text(rows),
    "capitals": lambda rows: text([[c if c in NODES else c.upper() for c in r] for r in rows]),
    "pandas index": lambda rows: text(indexed(rows)),
    "pandas index twice": lambda rows: text(indexed(indexed(rows, ["Unnamed: 0"]))),
    "R row names": lambda rows: text(quoted(indexed(rows, [])), " "),
    "remarks": lambda rows: text([[*rows[0], "Remarks"], *([*row, "ok"] for row in rows[1:])]),
    "any order": lambda rows: text(shuffled(rows)),
    "columns reversed": lambda rows: text([[*row[1:], row[0]] for row in rows]),
    "UTF-8 mark": lambda rows: text(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
}


@pytest.mark.parametrize("habit", HABITS)
def test_however_it_was_saved(read, habit, monkeypatch):
    monkeypatch.setattr(text_files, "CHUNK_BYTES", 300)
    for rows, expected in ((wide(), ONE), (joint(), BOTH), (long(), BOTH)):
        assert read(HABITS[habit](rows)) == expected


def test_windows_code_page(read):
    with pytest.warns(fr.DataWarning, match="Windows-1252"):
        assert read(text(wide()).encode("cp1252")) == ONE
    assert read(text(wide()).encode("cp850"), encoding="cp850") == ONE


@pytest.mark.parametrize(
    "words",
    ["0.0 1.0", "0,0 1,00", "FALSE TRUE", "no Yes", "S i", "-1 +1", "−1 1", f"{0:.18e} {1:.18e}"],
)
def test_spellings_of_states(read, words):
    rows = wide(words=words.split())
    assert read(text(rows, ";")) == ONE
    assert read(text([row[1:] for row in rows[1:]], ";")) == fr.Series(infected=INFECTED)


def test_letters_say_which_layer_a_file_holds(read):
    assert read(text(wide(AWARE, "UA"))) == fr.Series(aware=AWARE, nodes=NODES)


@pytest.mark.parametrize("options", [{}, {"fmt": "%d", "delimiter": ","}, {"header": "A title"}])
def test_a_bare_matrix_keeps_its_first_row(tmp_path, options):
    np.savetxt(tmp_path / "states.txt", INFECTED, **options)
    assert fr.read_series(tmp_path / "states.txt") == fr.Series(infected=INFECTED)


@pytest.mark.parametrize("header", ["0,1,2,3", "1,2,3,4", "A,S,I,U", "t,id,day,y", "#1,#2,#3,#4"])
def test_labels_that_look_like_something_else(read, header):
    series = read(header + "\n" + text([row[1:] for row in wide()[1:]]))
    assert series == fr.Series(infected=INFECTED, nodes=header.split(","))


def test_a_header_of_words_that_could_be_states(read):
    assert read("T,F,Y\n0,1,1\n1,0,0\n").nodes == ("T", "F", "Y")


def test_a_first_column_of_times_may_have_any_name(read):
    assert read(text(wide()).replace("time", "Zeit")) == ONE


def test_two_files_are_matched_by_label_run_and_time(tmp_path):
    def with_runs(rows):
        return [["run", *rows[0]], *(["ab"[int(row[0]) // 35], *row] for row in rows[1:])]

    aware = written(tmp_path, text(with_runs(wide(AWARE))), "aware.csv")
    header, *rows = with_runs(wide(INFECTED[:, ::-1], nodes=[n.upper() for n in NODES[::-1]]))
    infected = written(tmp_path, text([header, *rows[::-1]], "\t"), "infected.tsv")
    expected = fr.Series(AWARE, INFECTED, nodes=NODES, run=np.repeat(["a", "b"], 35))
    assert fr.read_series(aware=aware, infected=infected) == expected


@pytest.mark.parametrize("mark", ["", " ", "NA", "nan", "#N/A", "?", "."])
def test_empty_cells_are_unobserved(read, mark):
    series = read(f"a,b,c\n{mark},0,1\n1,{mark},0\n0,1,{mark}\n")
    assert series.infected.tolist() == [[None, 0, 1], [1, None, 0], [0, 1, None]]


def test_absent_rows_of_a_long_table_are_unobserved(read):
    series = read("run,time,node,state\n2,1,n10,AI\n2,1,n2,US\n1,1,n2,AS\n2,2.0,n2,\n2,2,n10,US\n")
    assert series.nodes == ("n2", "n10")
    assert (series.run.tolist(), series.time.tolist()) == ([1, 2, 2], [1, 1, 2])
    assert series.aware.tolist() == [[1, None], [0, 1], [None, 0]]
    assert series.infected.tolist() == [[0, None], [0, 1], [None, 0]]


def test_a_long_table_that_outgrows_its_arrays(read, monkeypatch):
    monkeypatch.setattr(text_files, "CHUNK_BYTES", 2000)
    states = np.random.default_rng(0).random((1100, 3)) < 0.5
    rows = [f"{t},{n},{states[t, n]}\n" for n in range(3) for t in range(1100)]
    assert read("t,id,infected\n" + "".join(rows)) == fr.Series(None, states, nodes=list("012"))
    with pytest.raises(fr.InputError, match="row 3302: duplicate row for node '0' at time '5'"):
        read("t,id,infected\n" + "".join(rows) + rows[5])


def test_a_shuffled_table_is_not_taken_for_an_empty_one(read, monkeypatch):
    monkeypatch.setattr(text_files, "CHUNK_BYTES", 300)
    monkeypatch.setattr(packed, "FREE_CELLS", 0)
    monkeypatch.setattr(packed, "MAX_CELLS_PER_ENTRY", 1)
    assert read(text(shuffled(long()))) == BOTH


def test_a_pandas_index_shows_gaps(read):
    assert read(",a,b\n0,0,1\n1,1,1\n4,0,0\n5,1,0\n").time.tolist() == [0, 1, 4, 5]
    assert read(",0,1\n0,0,1\n1,1,1\n2,0,0\n").nodes == ("0", "1")


def test_dates(read):
    table = "Date,a,b\n01/02/2024,0,1\n02/02/2024,1,1\n03/02/2024,0,0\n"
    with pytest.raises(fr.InputError, match=r"row 2, column 1 \('Date'\).*ambiguous"):
        read(table)
    assert str(read(table, date_format="%m/%d/%Y").time[2]) == "2024-03-02"


def test_node_by_time(read):
    rows = [list(row) for row in zip(*wide(), strict=True)]
    rows[0][0] = "node"
    assert read(text(rows), node_by_time=True) == ONE
    assert read(text(rows[1:]), node_by_time=True) == ONE
    for corner in ("node", "", "time"):
        rows[0][0] = corner
        assert read(text(rows), node_by_time=True) == ONE
        with pytest.warns(fr.DataWarning, match="looks transposed"):
            assert read(text(rows)) == ONE
    bare = text([row[1:] for row in rows[1:]])
    with pytest.warns(fr.DataWarning, match="may be transposed"):
        assert len(read(bare).nodes) == STEPS
    assert read(bare, node_by_time=True) == fr.Series(infected=INFECTED)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("a,b\n0,1\n,\n1,1\n", "skipped 1 row of empty cells, first row 3"),
        ("a,b,c\n1,,\n,1,1\n", "if they mean 0"),
        ("time,node,infected\n0,a,1\n1,b,1\n", "if they mean 0"),
        ("time,node,awre,infected\n0,a,1,0\n1,a,1,1\n", "one layer; not used: 'awre'"),
        ("time,node,infected\n0,ann,0\n1,Ann,1\n", "are they one"),
        ("a,b\nUS,UI\nAS,AS\n", "1 cell is infected but unaware"),
    ],
)
def test_doubts_draw_a_warning(read, contents, message):
    with pytest.warns(fr.DataWarning, match=message):
        read(contents)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "is empty"),
        ("\n , \n", "is empty"),
        ("time,a,b\n", "no rows of states"),
        ("a,b,c\n0,1,0\n0,1\n1,1,0\n", "row 3: ragged row of 2 cells, where the header has 3"),
        ("a,b,c\n0,1,0\n\n0,1,1,1\n1,1,0\n", "row 4: ragged row of 4"),
        ("a,b,c\n0,1\n0,1,1\n1,1,0\n", "row 2: ragged"),
        ("a,b,c\n0,1,0\n1,1,0\n0,", "row 4: ragged.*truncated"),
        ("a,b\n0,1,0\n0,1,1\n1,1,0\n", "row 2: ragged"),
        ("a,b\n0,1,0,1,1\n0,1,1,0,0\n1,1,0,0,1\n", "ragged"),
        ("a,b,c\n0,1,0\n0,2,1\n", r"row 3, column 2 \('b'\): '2' is not a state"),
        ("a,b,c\n2,3,4\n0,1,1\n", r"row 2, column 1 \('a'\): '2' is not a state"),
        ("a,b,c,d,e\n2,3,4,5,6\n0,1,1,0,1\n", r"row 2, column 1 \('a'\): '2' is not a state"),
        ("a,b\nill,well\nwell,ill\n", "row 2, column 1.*'ill' is not a state"),
        ("0,2,0,1\n0,1,1,0\n", "row 1, column 2: '2' is not a state"),
        ("0,2,1\n0,1,1\n1,1,0\n0,0,2\n", "row 4, column 3.*'2' is not a state"),
        ("a,b\n0,1\n-1,1\n", "row 3, column 1.*'-1' is ambiguous"),
        ("x,y\nS,I\nA,I\n", "'A' is ambiguous"),
        ("x,y\nS,I\nE,I\n", "'E' is not a state"),
        ("0,1\n1,1\n0,0\n", "could be a header"),
        ("a,b,a\n0,1,0\n", "row 1, column 3: duplicate node 'a'"),
        ("a,,c\n0,1,0\n", "row 2, column 2: this column has a value, but no name"),
        (",b,c\n0,1,0\n0,1,1\n1,0,0\n", "column 1: this column has a value, but no name"),
        ("time,a,b\n1,0,1\n2,1,1\n1,0,0\n", r"row 4, column 1 \('time'\): duplicate time 1"),
        ("time,a,b\n1,0,1\n,1,1\n", "row 3.*time is missing"),
        ("time,a,b\n1,0,1\nTotal,1,1\n", "row 3.*'Total' is not a number"),
        ("t,wave,a\n52,7,0\n2,8,1\n3,9,1\n", "goes back from 52 to 2"),
        ("time,run\n0,0\n1,0\n", "no column of states"),
        ("time,node,aware\n0,a,1\n0,a,0\n", "row 3: duplicate row for node 'a' at time '0'"),
        ("time,node,aware\n0,,1\n1,,0\n", "row 2.*no label"),
        ("time,node,aware\n0,a,1\n1,a,7\n", r"row 3, column 3 \('aware'\): '7' is not"),
        ("time,node,aware,infected\n0,a,I,A\n", "swapped"),
        ("time,node,recovered\n0,a,US\n", "should say who is recovered, but has 'US'"),
        ("node,aware\na,1\n", "no column called time"),
        ("time,who,aware\n0,a,1\n", "none that names the node"),
        ("time,aware,infected\n0,1,1\n1,0,0\n", "none that names the node"),
        ("time,node,sick\n0,Bo,1\n", "none called aware, infected or state"),
        ("Dear all,\nsee below.\nBest\n", "states.csv"),
        (gzip.compress(text(wide()).encode())[:-20], "truncated"),
        (b"PK\x03\x04\x14\0\x06\0\x08\n", "not text"),
    ],
)
def test_bad_tables_are_refused_with_the_place(read, contents, message):
    with pytest.raises(fr.InputError, match=message) as caught:
        read(contents)
    assert "states.csv" in str(caught.value)


def test_a_series_with_no_transition_is_refused_by_its_files_name(read):
    with pytest.raises(fr.InputError, match=r"states\.csv has no transition"):
        fr.reconstruct(read("time,a,b,c\n1,0,1,0\n"))


def test_a_small_file_cannot_claim_a_huge_table(read):
    with pytest.raises(fr.InputError, match="lists only 5,000"):
        read("time,node,aware\n" + "".join(f"{k},{k},1\n" for k in range(5000)))
    assert read(f"time,node,aware\n{10**15},{10**18},0\n").nodes == (str(10**18),)
