"""Small files cannot make a reader unpack, nest or allocate much."""

import bz2
import gzip
import io
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.lib import format as npy
from scipy import sparse
from scipy.io import savemat

import fastrecon as fr
from fastrecon.io import limits, npz
from fastrecon.io.series.matlab import read_mat
from fastrecon.io.text import text_chunks

STATES = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0], [0, 0, 1]])


def refused(path, message, read=fr.read_series):
    with pytest.raises(fr.InputError, match=f"{path.name}.*{message}"):
        read(path)


def all_text(path):
    return sum(map(len, text_chunks(path)))


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        (b"\n", "blank lines"),
        (b"," * 255 + b"\n", "blank lines"),
        (b"0,", "a line longer"),
        (b"# x\n", "too small for what it unpacks to"),
    ],
)
def test_text_that_expands_to_gigabytes(tmp_path, unit, message):
    mebibyte = gzip.compress(unit * (limits.MIB // len(unit)))
    (tmp_path / "a.csv.gz").write_bytes(mebibyte * 2048)
    refused(tmp_path / "a.csv.gz", message, all_text)


def test_a_spreadsheets_million_empty_rows_are_within_the_limits(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"a,b\n" + b",\n" * 2**20))
    assert all_text(tmp_path / "a.csv.gz") == 4 + 2**21


@pytest.mark.parametrize("name", ["a.graphml.bz2", "a.mpx.bz2"])
def test_markup_may_expand_less_than_a_table(tmp_path, name):
    (tmp_path / name).write_bytes(bz2.compress(b"a" * 65536) * 10_000)
    refused(tmp_path / name, "the limit is 8 MiB", fr.read_multiplex)


def test_a_budget_grows_with_the_file():
    limits.Budget("a", 10**6).spend(10**9)
    with pytest.raises(fr.InputError, match="256 MiB, or 1,000 times"):
        limits.Budget("a", 10**6).spend(10**9 + 1)


def test_zeros_after_an_array(tmp_path):
    np.save(file := io.BytesIO(), STATES)
    zeros = gzip.compress(bytes(16 * limits.MIB))
    (tmp_path / "a.npy.gz").write_bytes(gzip.compress(file.getvalue()) + zeros * 500)
    refused(tmp_path / "a.npy.gz", "too small for what it unpacks to")


@pytest.mark.parametrize(("kind", "shape"), [("<U1", (10**11, 0)), ("<U0", (10**6, 10**5))])
def test_an_array_of_no_bytes(tmp_path, kind, shape):
    with open(tmp_path / "a.npy", "wb") as file:
        npy.write_array_header_1_0(file, {"descr": kind, "fortran_order": False, "shape": shape})
    refused(tmp_path / "a.npy", "empty rows or cells")


def test_windows_maps_no_file_so_that_it_can_be_saved_over(tmp_path, monkeypatch):
    np.save(path := tmp_path / "a.npy", np.zeros(npz.MAP_FROM_BYTES, bool))
    assert not isinstance(npz.read_npy(path, mapped=True).base.base.obj, bytes) or not npz.CAN_MAP
    monkeypatch.setattr(npz, "CAN_MAP", False)
    assert isinstance(npz.read_npy(path, mapped=True).base.base.obj, bytes)


@pytest.mark.parametrize("value", [np.full((3, 7), 0.0, object), np.zeros((3, 7), [("a", "f8")])])
def test_a_claim_inside_a_struct(tmp_path, value):
    savemat(path := tmp_path / "a.mat", {"s": {"infected": value}})
    claim = path.read_bytes().replace(struct.pack("=ii", 3, 7), struct.pack("=ii", 30000, 30000))
    path.write_bytes(claim)
    tracemalloc.start()
    refused(path, r"too small for an array of shape \(30000, 30000\)")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * limits.MIB


def test_structs_nested_too_deep(tmp_path):
    value = STATES
    for _ in range(limits.MAX_DEPTH + 1):
        value = {"s": value}
    savemat(tmp_path / "a.mat", value, do_compression=True)
    refused(tmp_path / "a.mat", "levels of nesting")


def version_7_3(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def struct_in_itself(file):
    group = file.create_group("s")
    group.attrs["MATLAB_class"], group["s"] = "struct", group


def cell_in_itself(file):
    cell = file.create_dataset("c", (1, 1), h5py.ref_dtype)
    cell.attrs["MATLAB_class"], cell[0, 0] = "cell", cell.ref


@pytest.mark.parametrize(
    ("fill", "message"),
    [
        (struct_in_itself, "levels of nesting"),
        (cell_in_itself, "levels of nesting"),
        (lambda file: file.create_dataset("x", (500, 500), "S50000"), "too small for an array"),
        (lambda file: file.create_dataset("x", (2, 2), "u1", external="b.bin"), "another file"),
    ],
)
def test_claims_in_version_7_3(tmp_path, fill, message):
    refused(version_7_3(tmp_path / "a.mat", fill), message)


@pytest.mark.filterwarnings("ignore::fastrecon.DataWarning")
def test_sparse_variables_in_version_7_3(tmp_path):
    def fill(file):
        for name, matrix in {"infected": STATES, "other": np.zeros((9, 9))}.items():
            matrix, group = sparse.csc_array(matrix), file.create_group(name)
            group.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
            group["jc"] = matrix.indptr.astype("u8")
            if matrix.nnz:
                group["data"], group["ir"] = matrix.data * 1.0, matrix.indices.astype("u8")

    path = version_7_3(tmp_path / "a.mat", fill)
    assert read_mat(path)["other"].shape == (9, 9)
    assert fr.read_series(path) == fr.Series(infected=STATES)


def workbook_with(path, old, new):
    book = openpyxl.Workbook()
    for row in [["a", "b", "c"], *STATES.tolist()]:
        book.active.append(row)
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as given, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as made:
        for name in given.namelist():
            made.writestr(name, given.read(name).decode().replace(old, new))
    return path


def test_formatted_cells_in_the_last_column_cost_nothing(tmp_path):
    rows = "".join(f'<row r="{row}"><c r="XFD{row}"/></row>' for row in range(6, 3000))
    path = workbook_with(tmp_path / "a.xlsx", "</sheetData>", rows + "</sheetData>")
    assert fr.read_series(path) == fr.Series(infected=STATES, nodes=["a", "b", "c"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<worksheet", '<!DOCTYPE w [<!ATTLIST c x CDATA "y">]><worksheet', "DTD"),
        ("</sheetData>", "<row/>" * 2_000_000 + "</sheetData>", "too small"),
    ],
    ids=["defaults", "expands"],
)
def test_a_workbook_that_stands_for_more(tmp_path, old, new, message):
    refused(workbook_with(tmp_path / "a.xlsx", old, new), message)


@pytest.mark.parametrize("kind", ["<U1", [("a", "<U1")]])
def test_text_that_is_not_unicode(tmp_path, kind):
    np.save(tmp_path / "a.npy", np.full((2, 2), 0x800031, "<u4").view(kind))
    refused(tmp_path / "a.npy", "not Unicode")


def test_one_wide_row_cannot_pad_many_links(tmp_path):
    (tmp_path / "a.csv").write_text("source,target" + ",x" * 70_000 + "\n" + "a,b\n" * 70_000)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "MARKUP", limits.Allowance(limits.MIB, 1))
        refused(tmp_path / "a.csv", "too small for its 70,002 columns", fr.read_multiplex)
        (tmp_path / "a.csv").write_text("source,target" + ",x" * 100 + "\n" + "a,b\n" * 9000)
        refused(tmp_path / "a.csv", "too small for the cells", fr.read_multiplex)


def test_compressed_arrays_that_would_become_many_objects(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", fastrecon=np.full(10**7, ord("["), np.uint8))
    refused(tmp_path / "a.npz", "too small for its header")
    np.savez_compressed(tmp_path / "a.npz", flu=np.ones((2500, 2500), bool))
    refused(tmp_path / "a.npz", "too small for its 6,250,000 links", fr.read_multiplex)
