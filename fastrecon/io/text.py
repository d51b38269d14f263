"""Any text file as UTF-8 with \\n line ends, however it was encoded or compressed."""

import codecs
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import chain
from os import PathLike, fspath
from pathlib import Path
from typing import BinaryIO

from fastrecon.errors import InputError
from fastrecon.io import limits
from fastrecon.io.limits import ARRAYS, MARKUP, Allowance, Budget, check_limit
from fastrecon.tables.messages import warn

FilePath = str | PathLike[str]

CHUNK_BYTES = 1 << 20

_COMPRESSORS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bz2": re.compile(rb"BZh\d(1AY&SY|\x17rE8P)"),
    "lzma": re.compile(rb"\xfd7zXZ\x00"),
}
_COMPRESSED_SUFFIXES = {".gz", ".bz2", ".xz"}
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BLANK = re.compile(rb'[\s,;|"]*+')
_ENCODING_ADVICE = "save it as UTF-8, or name its encoding with encoding= (--encoding)"


def format_suffix(path: FilePath) -> str:
    """The lower-case extension that names the format: ".csv" for "a.CSV.gz"."""
    name = Path(fspath(path).lower())
    return Path(name.stem).suffix if name.suffix in _COMPRESSED_SUFFIXES else name.suffix


class _Unpacked:
    """Reads a file, decompressed if need be, within a budget that grows with what it has read.

    So a file that expands too far is refused at its start, however long it is.
    """

    def __init__(self, file: io.BufferedReader, path: FilePath, allowance: Allowance) -> None:
        self.file = file
        self.budget = Budget(path, 0, allowance)
        start = file.peek(16)
        module = next((name for name, magic in _COMPRESSORS.items() if magic.match(start)), None)
        self.is_compressed = module is not None
        self._stream = import_module(module).open(_Metered(file, self.budget)) if module else file

    def pieces(self) -> Iterator[bytes]:
        while piece := self._stream.read(CHUNK_BYTES):
            if self.is_compressed:
                self.budget.spend(len(piece))
            yield piece


class _Metered:
    """Adds what is read to a budget's size. A pipe has no size to ask for."""

    def __init__(self, file: BinaryIO, budget: Budget) -> None:
        self._file, self._budget = file, budget

    def read(self, size: int = -1) -> bytes:
        piece = self._file.read(size)
        self._budget.size += len(piece)
        return piece


@contextmanager
def _opened(path: FilePath, allowance: Allowance) -> Iterator[_Unpacked]:
    """Any failure to read is an InputError."""
    try:
        with open(path, "rb") as file:
            yield _Unpacked(file, path, allowance)
    except MemoryError:
        raise InputError(f"{path} holds or claims more than fits in memory") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {path}: {error.strerror.lower()}") from error
        raise InputError(f"{path} is truncated or damaged: {error}") from error


@contextmanager
def damage_reported(path: FilePath, form: str) -> Iterator[None]:
    """For the parsers of other libraries, which pass on whatever goes wrong inside them."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"{path} is truncated, damaged or not {form}: {cause}") from error


@contextmanager
def open_binary(path: FilePath) -> Iterator[BinaryIO]:
    """A file that can seek. A compressed one, or a pipe, is unpacked into memory."""
    with _opened(path, ARRAYS) as source:
        if source.file.seekable() and not source.is_compressed:
            yield source.file
            return
        whole = io.BytesIO()
        whole.writelines(source.pieces())
        whole.seek(0)
        yield whole


def ascii_start(path: FilePath) -> str:
    """The start of a text file in any encoding, with ? for each byte that is not ASCII."""
    with _opened(path, ARRAYS) as source:
        start = next(source.pieces(), b"")
    for mark in _MARKS:
        start = start.removeprefix(mark)
    text = _plain_line_ends(start.replace(b"\0", b"")).decode("ascii", "replace")
    return text.replace("\ufffd", "?")


def read_text(path: FilePath, *, encoding: str | None = None) -> str:
    """The whole of a text file, without a byte-order mark and with \\n line ends."""
    whole = bytearray()
    for chunk in text_chunks(path, encoding=encoding, allowance=MARKUP):
        whole += chunk
        check_limit(path, len(whole), limits.MAX_TEXT_BYTES, "bytes of text")
    return whole.decode()


def text_chunks(
    path: FilePath, *, encoding: str | None = None, allowance: Allowance = ARRAYS
) -> Iterator[bytes]:
    """A text file as pieces of valid UTF-8, each a whole number of lines that end in \\n.

    A byte-order mark overrules `encoding`. With neither, the text is UTF-8 if it can be, and
    otherwise Windows-1252, with a warning.
    """
    with _opened(path, allowance) as source:
        pieces = source.pieces()
        start = next(pieces, b"")
        encoding = _marked_encoding(start) or encoding or _wide_encoding(start)
        pieces = chain([start], pieces)
        if encoding is not None:
            pieces = _transcoded(pieces, encoding, path)
        is_packed_table = source.is_compressed and allowance is ARRAYS
        longest = limits.MAX_COMPRESSED_LINE_BYTES if is_packed_table else limits.MAX_LINE_BYTES
        line, blank_lines, blank_bytes = 1, 0, 0
        for chunk in _whole_lines(pieces, path, longest):
            if b"\0" in chunk:
                line += chunk.count(b"\n", 0, chunk.index(b"\0"))
                raise InputError(f"{path} is not text, or is damaged: line {line} has a NUL byte")
            if not chunk.isascii():
                chunk, encoding = _as_utf8(chunk, encoding, path, line)
            lines = count_lines(chunk)
            if _BLANK.fullmatch(chunk):
                blank_lines, blank_bytes = blank_lines + lines, blank_bytes + len(chunk)
                check_limit(path, blank_lines, limits.MAX_BLANK_LINES, "blank lines")
                check_limit(path, blank_bytes, limits.MAX_BLANK_BYTES, "bytes in blank lines")
            if is_packed_table:
                comments = sum(chunk.count(b"\n" + mark) for mark in (b"#", b"%") if mark in chunk)
                source.budget.spend(lines * limits.LINE_COST + comments * limits.COMMENT_COST)
            line += lines
            yield chunk


def count_lines(chunk: bytes) -> int:
    """The number of \\n. Where lines are long, hopping between them beats `bytes.count`."""
    position = 0
    for lines in range(len(chunk) // 512):
        position = chunk.find(b"\n", position) + 1
        if not position:
            return lines
    return chunk.count(b"\n")


def _marked_encoding(start: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 with no mark shows in the zero half of each digit and separator."""
    even, odd = start[:4096:2], start[1:4096:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 20 * letters.count(0) < len(letters):
            return name
    return None


def _transcoded(pieces: Iterator[bytes], encoding: str, path: FilePath) -> Iterator[bytes]:
    try:
        "a".encode(encoding)  # Refuses codecs that are not for text.
        decoder = codecs.getincrementaldecoder(encoding)()
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"unknown encoding {encoding!r}; try 'utf-8' or 'cp1250'") from error
    try:
        for piece in pieces:
            yield decoder.decode(piece).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        reason = getattr(error, "reason", error)
        raise InputError(f"{path} is not valid {encoding} text ({reason})") from error


def _whole_lines(pieces: Iterator[bytes], path: FilePath, longest: int) -> Iterator[bytes]:
    pending: list[bytes] = []
    for piece in pieces:
        # A final \r may be the first half of \r\n.
        end = max(piece.rfind(b"\n"), piece.rfind(b"\r", 0, -1)) + 1
        if end:
            yield _plain_line_ends(b"".join([*pending, memoryview(piece)[:end]]))
            pending = []
        pending.append(piece[end:])
        if sum(map(len, pending)) > longest:
            raise InputError(f"{path} has a line longer than the limit of {longest:,} bytes")
    if last := b"".join(pending).rstrip(b"\x1a"):  # DOS ends a file with Ctrl-Z.
        yield _plain_line_ends(last + b"\n")


def _plain_line_ends(chunk: bytes) -> bytes:
    return chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk


def _as_utf8(chunk: bytes, encoding: str | None, path: FilePath, line: int) -> tuple[bytes, str]:
    """The chunk in UTF-8, and the encoding that the rest of the file must now keep to."""
    guessed = "Windows-1252 (guessed)"
    if encoding != guessed:
        try:
            chunk.decode()
        except UnicodeDecodeError as error:
            line += chunk.count(b"\n", 0, error.start)
            if encoding is not None:
                raise InputError(
                    f"{path}, line {line}: the text stops being UTF-8; {_ENCODING_ADVICE}"
                ) from error
        else:
            # Joining files leaves marks in the middle too.
            return chunk.replace(codecs.BOM_UTF8, b""), "utf-8"
    text = chunk.decode("cp1252", "replace")
    # Western words seldom have three accents in a row; other scripts, misread, nearly always do.
    if re.search(r"\ufffd|[^\0-\x7f\xa0]{3}|[ÂÃ][^\0-\x7f]", text):
        raise InputError(
            f"{path}, line {line}: the text is neither UTF-8 nor Western European; "
            + _ENCODING_ADVICE
        )
    if encoding is None and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        warn(
            f"{path} is not UTF-8, and was read as Windows-1252: line {line} has {word[0]!r}. "
            f"If that is wrong, {_ENCODING_ADVICE}"
        )
    return text.encode(), guessed
