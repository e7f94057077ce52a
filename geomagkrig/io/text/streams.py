"""Turn a file, compressed or not and in any encoding, into blocks of whole UTF-8 lines."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from geomagkrig._progress import progress
from geomagkrig.errors import InputError, option

BLOCK_BYTES = 2**21
MAX_ROW_BYTES = 2**21
#: Survey text packs 5 to 30 times. A file that swells far more is damaged or hostile.
MAX_EXPANSION = 200
ALWAYS_ALLOWED_BYTES = 2**26
MAX_PIPED_BYTES = 2**36

#: Stands in for a line break within quotes, so that every row is one line.
QUOTED_BREAK = "\x0e"
_LONGEST_CELL = 2000
_NUMBERS = re.compile(rb'\d"?[,;|\t ]+"?-?\d')

_DAMAGE = (OSError, EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ESCAPED_TO_CP1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_CONTROLS = bytes([*range(1, 9), *range(14, 26)])
# Old Mac line ends, and the padding and end marks that loggers and DOS leave.
_TIDY = bytes.maketrans(b"\r\0\x1a", b"\n  ")


@contextmanager
def open_file(path: Path) -> Iterator["io.BufferedReader[Any]"]:
    """Open a file, or standard input for "-"."""
    if str(path) == "-":
        piped = io.BufferedReader(cast(io.RawIOBase, sys.stdin.buffer))
        try:
            yield piped
        finally:
            piped.detach()
        return
    if path.is_dir():
        raise InputError("This is a folder. Name the survey files in it.")
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot open the file: {error.strerror}.") from None
    with file:
        yield file


def seekable(file: IO[bytes]) -> IO[bytes]:
    """Archives keep their index at the end, so one that comes through a pipe is held in memory."""
    return file if file.seekable() else io.BytesIO(file.read())


def size_limit(file: IO[bytes]) -> int:
    """The most bytes that a file may unpack to."""
    if not file.seekable():
        return MAX_PIPED_BYTES
    position, size = file.tell(), file.seek(0, io.SEEK_END)
    file.seek(position)
    return max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * size)


def require_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"The file unpacks to more than {limit / 2**20:,.0f} MiB, far more than survey data "
            "of its size would. If it is sound, unpack it first."
        )


def open_zip(file: IO[bytes]) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(file)
    except (*_DAMAGE, NotImplementedError, ValueError) as error:
        raise damaged(error) from None


def damaged(error: BaseException) -> InputError:
    return InputError(f"The file is damaged or cut short ({error}). Copy or export it again.")


def unpack(file: IO[bytes], magic: bytes) -> Generator[bytes, None, None]:
    """The bytes of a file, decompressed if its first bytes, `magic`, call for it."""
    limit, size = size_limit(file), 0
    with ExitStack() as stack:
        advance = stack.enter_context(progress("Reading", None, " MiB"))
        try:
            stream = _decompressor(file, magic)
            # A read of a pipe may never return, and a thread stuck there would outlast Ctrl-C.
            if stream is not file and file.seekable():
                chunks = _read_ahead(stream, stack.enter_context(ThreadPoolExecutor(1)))
            else:
                chunks = iter(lambda: stream.read(BLOCK_BYTES), b"")
            for chunk in chunks:
                size += len(chunk)
                require_size(size, limit)
                advance(round(len(chunk) / 2**20))
                yield chunk
        except _DAMAGE as error:
            raise damaged(error) from None


def _read_ahead(stream: IO[bytes], pool: ThreadPoolExecutor) -> Iterator[bytes]:
    """Decompress the next blocks while the caller parses this one."""
    ahead = [pool.submit(stream.read, BLOCK_BYTES) for _ in range(4)]
    while chunk := ahead.pop(0).result():
        ahead.append(pool.submit(stream.read, BLOCK_BYTES))
        yield chunk


def _decompressor(file: IO[bytes], magic: bytes) -> Any:
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(file)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.open(file)
    if magic.startswith(b"BZh") and magic[4:6] in (b"1A", b"\x17r"):
        return bz2.open(file)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return pa.CompressedInputStream(file, "zstd")
    if magic.startswith(b"PK\3\4"):
        return _only_member(open_zip(file))
    return file


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    names = [name for name in archive.namelist() if not name.endswith("/")]
    names = [name for name in names if not Path(name).name.startswith(".")]
    if len(names) != 1:
        raise InputError(
            f"The archive holds {len(names)} files ({', '.join(names[:5])}). Unpack it and name "
            "the survey files."
        )
    try:
        return archive.open(names[0])
    except (RuntimeError, ValueError):
        raise InputError("The archive is encrypted or of a rare kind. Unpack it first.") from None


def text_blocks(chunks: Iterator[bytes], encoding: str | None, notes: list[str]) -> Iterator[bytes]:
    """Blocks of UTF-8 that end in a line feed. A last line with none is a block of its own."""
    first = next(chunks, b"")
    encoding = encoding or _wide_encoding(first)
    chunks = chain([first], chunks)
    if encoding:
        chunks = _transcode(chunks, encoding)
    elif len(first.translate(None, _CONTROLS)) < 0.98 * len(first):
        raise InputError(
            "This is not text, nor a workbook, Parquet or a database of readings. If it is a "
            "grid, `geomagkrig filter` reads it; otherwise export the readings as CSV or XYZ."
        )
    for block in _whole_lines(chunks):
        yield block if block.isascii() else _as_utf8(block, notes)


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = (start[i:400:2].count(0) for i in (0, 1))
    if abs(even - odd) > len(start[:400]) / 3:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _transcode(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        "".encode(encoding)  # refuses codecs that are not for text
        for text in codecs.iterdecode(chunks, encoding, "replace"):
            yield text.encode(errors="replace")
    except (LookupError, UnicodeError):
        raise InputError(
            f"Cannot decode the file as {encoding!r}. Give {option('--encoding')} a name such as "
            "utf-8, cp1251 or gbk."
        ) from None


def _whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n")
        if any(byte in chunk for byte in b"\r\0\x1a"):
            chunk = chunk.translate(_TIDY)
        line_end = chunk.find(b"\n")
        if len(rest) + (len(chunk) if line_end < 0 else line_end) > MAX_ROW_BYTES:
            raise InputError(
                f"A row is longer than {MAX_ROW_BYTES:,} bytes. A survey file has one reading "
                "to a line."
            )
        if b'"' in rest or b'"' in chunk:
            rest, (chunk, end) = b"", _join_quoted_lines(rest + chunk)
        else:
            end = chunk.rfind(b"\n") + 1
        if end:
            yield b"".join((rest, memoryview(chunk)[:end]))
        rest = chunk[end:] if end else rest + chunk
    lines, line_feed, last = _join_quoted_lines(rest + b"\n")[0][:-1].rpartition(b"\n")
    yield from filter(None, (lines + line_feed, last))


def _join_quoted_lines(text: bytes) -> tuple[bytes, int]:
    """The text with line breaks within quotes disguised, and where its last whole row ends."""
    end = text.rfind(b"\n") + 1
    codes = np.frombuffer(text, np.uint8, end).copy()
    quotes, breaks = np.flatnonzero(codes == ord('"')), np.flatnonzero(codes == ord("\n"))
    quotes_so_far = np.searchsorted(quotes, breaks)
    opened = None
    for line in np.flatnonzero(np.diff(quotes_so_far, prepend=0) % 2):
        if opened is not None:
            cell = slice(quotes[quotes_so_far[opened] - 1], quotes[quotes_so_far[line - 1]])
            # Two stray quotes, such as ditto marks, must not swallow the readings between them.
            if cell.stop - cell.start < _LONGEST_CELL and not _NUMBERS.search(text[cell]):
                codes[breaks[opened:line]] = ord(QUOTED_BREAK)
                opened = None
                continue
        opened = line
    joined = codes.tobytes() + text[end:]
    if opened is not None and end - breaks[opened] < _LONGEST_CELL:
        end = joined.rfind(b"\n", 0, breaks[opened]) + 1
    return joined, end


def windows_1252_note() -> str:
    return f"Text that is not UTF-8 was read as Windows-1252; {option('--encoding')} names another."


def _as_utf8(block: bytes, notes: list[str]) -> bytes:
    block = block.replace(codecs.BOM_UTF8, b"")
    try:
        block.decode()
    except UnicodeDecodeError:
        if (note := windows_1252_note()) not in notes:
            notes.append(note)
        return block.decode(errors="surrogateescape").translate(_ESCAPED_TO_CP1252).encode()
    return block
