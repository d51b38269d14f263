import bz2
import gzip
import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastrecon import DataWarning, InputError
from fastrecon.io import limits, text

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "a.txt"

    def read(contents, **options):
        path.write_bytes(contents)
        return text.read_text(path, **options)

    return read


@given(
    st.lists(st.text("a1,é日😀", min_size=1), min_size=1),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from([bytes, gzip.compress, bz2.compress, lambda b: lzma.compress(b, preset=0)]),
    st.integers(4, 20),
)
def test_any_encoding_line_end_and_chunk_size(read, lines, end, encoding, compress, size):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "CHUNK_BYTES", size)
        assert read(compress(end.join(lines).encode(encoding))) == "\n".join(lines) + "\n"


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_needs_no_mark(read, encoding):
    assert read("Zoë,1\n".encode(encoding)) == "Zoë,1\n"


def test_a_code_page_is_guessed_aloud_or_named(read):
    with pytest.warns(DataWarning, match="line 2 has 'Zoë'"):
        assert read("a\nZoë\n".encode("cp1252")) == "a\nZoë\n"
    with pytest.raises(InputError, match="neither UTF-8 nor Western European"):
        read("Иван\n".encode("cp1251"))
    assert read("Иван\n".encode("cp1251"), encoding="cp1251") == "Иван\n"


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"one\ntwo\0\n", "line 2 has a NUL"),
        (gzip.compress(b"a\n" * 99)[:-9], "truncated"),
        ("abc".encode("utf-16")[:-1], "not valid utf-16"),
        (b"a" * 200, "line longer than the limit"),
        (b"a\n" * 200, "more than the limit"),
    ],
)
def test_damage_and_limits(read, monkeypatch, contents, message):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 100)
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 300)
    with pytest.raises(InputError, match=message):
        read(contents)


@given(st.lists(st.integers(0, 2000), max_size=9))
def test_count_lines(lengths):
    assert text.count_lines(b"".join(b"a" * n + b"\n" for n in lengths)) == len(lengths)


def test_format_suffix():
    assert [text.format_suffix(name) for name in ("a.CSV.gz", "a.b.npz", "a.gz")] == [
        ".csv",
        ".npz",
        "",
    ]
