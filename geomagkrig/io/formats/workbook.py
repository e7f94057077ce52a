"""Spreadsheets. A sheet is read as tab-separated text, so it may be just as untidy."""

import datetime
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import IO, Any

from geomagkrig.errors import InputError, option, require_choice
from geomagkrig.io.formats import gem
from geomagkrig.io.formats.crs_names import take_stated_crs
from geomagkrig.io.text.layout import find_layout
from geomagkrig.io.text.names import coordinate_pairs
from geomagkrig.io.text.rows import Text, delimited_table
from geomagkrig.io.text.streams import damaged, open_zip, require_size, size_limit
from geomagkrig.io.text.table import HEAD_ROWS, Table

XLS = b"\xd0\xcf\x11\xe0"
#: A sheet is held as a full rectangle, at 32 bytes to a cell.
_MOST_CELLS = 60_000_000
#: An .xlsx cell with content, beyond column Z.
_FAR_CELL = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*><[^/]')
_ROW = re.compile(rb' r="[A-Z]+(\d+)"[^>]*><[^/]')
#: In an .xls file: the number that ends a chain of sectors, and the types of record. Of those that
#: fill cells, the first fills a run of them.
_LAST_SECTOR = 0xFFFFFFFA
_SHEET, _EXTENT, _END = 0x85, 0x200, 0x0A
_CELLS = (0xBD, 0x06, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E)


def recognises(file: IO[bytes], magic: bytes) -> bool:
    if not magic.startswith(b"PK\3\4"):
        return magic.startswith(XLS)
    return not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.isdisjoint(
        open_zip(file).namelist()
    )


def read(file: IO[bytes], sheet: str | None) -> Table:
    """The sheet that is named, or else the first visible one that holds positions.

    The other visible sheets that may be part of the survey are in its `more_sheets`.
    """
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _reading():
        if zipfile.is_zipfile(file):
            _require_fit(zipfile.ZipFile(file), size_limit(file))
        else:
            file.seek(0)
            _require_xls_fit(_xls_stream(file.read()))
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
    pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    titles = [page.name for page in pages]
    if sheet is not None:
        require_choice("sheet", sheet, titles)
        return _read_sheet(book, sheet)

    visible = [page.name for page in pages if page.visible == SheetVisibleEnum.Visible]
    tables = []
    for title in visible:
        with suppress(_NoTable):
            tables.append(_read_sheet(book, title))
    if not tables:
        raise InputError(
            f"No visible sheet holds a table of readings. {option('--sheet')} can name: "
            f"{', '.join(titles)}."
        )
    placed = [table for table in tables if coordinate_pairs(table.head)]
    first, *others = placed or tables
    first.more_sheets = others
    unread = [table.sheet for table in tables if placed and not coordinate_pairs(table.head)]
    hidden = [title for title in titles if title not in visible]
    for reason, names in (("have no positions", unread), ("are hidden", hidden)):
        if names:
            first.notes.append(f"Sheets that {reason} were not read: {', '.join(names)}.")
    return first


class _NoTable(InputError):
    """A sheet of notes or charts."""


def _require_fit(archive: zipfile.ZipFile, limit: int) -> None:
    """Refuse a workbook that would fill the memory, as one stray far-off cell can make it."""
    require_size(sum(part.file_size for part in archive.infolist()), limit)
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            xml = archive.read(name)
            last = _ROW.match(
                xml, xml.rfind(b' r="', 0, max(xml.rfind(b"<v>"), xml.rfind(b"<is>")))
            )
            letters = max(_FAR_CELL.findall(xml), key=lambda c: (len(c), c), default=b"Z")
            columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
            if last and columns * int(last[1]) > _MOST_CELLS:
                raise InputError(
                    f"A sheet has content as far out as column {letters.decode()} and row "
                    f"{int(last[1]):,}. Delete the stray cells, or export the table as CSV."
                )


def _xls_stream(data: bytes) -> bytes:
    """The workbook within an .xls file, which is a small file system of chained sectors."""
    size, small = (1 << shift for shift in struct.unpack_from("<HH", data, 30))
    directory, _, cutoff, small_table, _, more, _ = struct.unpack_from("<7I", data, 48)

    def sector(number: int) -> bytes:
        return data[size * (number + 1) : size * (number + 2)]

    def chained(start: int, table: bytes, piece: Callable[[int], bytes] = sector) -> bytes:
        pieces: dict[int, bytes] = {}
        while start < _LAST_SECTOR and start not in pieces:
            pieces[start] = piece(start)
            (start,) = struct.unpack_from("<I", table, 4 * start)
        return b"".join(pieces.values())

    lists = {-1: data[76:512]}
    while more < _LAST_SECTOR and more not in lists:
        lists[more], more = sector(more)[:-4], int.from_bytes(sector(more)[-4:], "little")
    table = b"".join(
        sector(n) for (n,) in dict.fromkeys(struct.iter_unpack("<I", b"".join(lists.values())))
    )
    entries = list(struct.iter_unpack("<64s52xII4x", chained(directory, table)))
    streams = {name.decode("utf-16-le", "replace").partition("\0")[0]: at for name, *at in entries}
    start, length = streams.get("Workbook") or streams.get("Book") or (_LAST_SECTOR, cutoff)
    if length >= cutoff:
        return chained(start, table)[:length]
    pool, links = chained(entries[0][1], table), chained(small_table, table)
    return chained(start, links, lambda n: pool[small * n : small * (n + 1)])[:length]


def _require_xls_fit(stream: bytes) -> None:
    """As `_require_fit`. Nothing in the format shows that a cell's address has been garbled."""

    def records(place: int) -> Iterator[tuple[int, bytes]]:
        while place + 4 <= len(stream):
            kind, length = struct.unpack_from("<HH", stream, place)
            if kind == _END:
                return
            yield kind, stream[place + 4 : place + 4 + length]
            place += 4 + length

    for start in {
        int.from_bytes(body[:4], "little") for kind, body in records(0) if kind == _SHEET
    }:
        rows = columns = cells = 0
        for kind, body in records(start):
            if kind == _EXTENT and len(body) == 14:
                top, bottom, left, right = struct.unpack_from("<IIHH", body)
                if not (top <= bottom <= 1 << 16 and left <= right <= 1 << 8):
                    raise damaged(ValueError("a sheet is larger than the format allows"))
            elif kind in _CELLS:
                row, column = struct.unpack_from("<HH", body)
                run = max(len(body) // 6 - 1, 1) if kind == _CELLS[0] else 1
                rows, columns, cells = max(rows, row + 1), max(columns, column + run), cells + run
        if rows * columns > max(1 << 21, 32 * cells):
            raise InputError(
                f"A sheet of {cells:,} cells has content as far out as column {columns:,} and row "
                f"{rows:,}. Delete the stray cells, or export the table as CSV."
            )


def _read_sheet(book: Any, title: str) -> Table:
    with _reading():
        page = book.get_sheet_by_name(title)
    text = Text(_blocks(page.iter_rows() if page.height and page.width else iter([])))
    format = f"Excel workbook, sheet {title}"
    try:
        if gem.is_log(text) and any(
            coordinate_pairs(s.strip("/").split()) for s in text.lines[:50]
        ):
            table = gem.read(text)
            table.format = format
        else:
            table = delimited_table(text, format, layout=find_layout(text.lines, "\t"))
    except InputError:
        raise _NoTable(f"The sheet {title!r} holds no table of readings.") from None
    table.sheet = title
    take_stated_crs(table, text.lines)
    return table


def _blocks(rows: Iterator[list[Any]]) -> Iterator[bytes]:
    width = 0
    while True:
        with _reading():
            block = list(islice(rows, 5 * HEAD_ROWS))
        if not block:
            return
        width = width or _table_width(block)
        yield "".join("\t".join(map(_as_text, row[:width])) + "\n" for row in block).encode()


def _table_width(rows: list[list[Any]]) -> int:
    """How many columns the table has, leaving out any stray remark far to its right."""
    ends = sorted(
        max((i for i, cell in enumerate(row, 1) if cell != ""), default=0)
        for row in rows[:100] + rows[-100:]
    )
    return max(end for end in ends if end <= ends[len(ends) * 3 // 4] + 100) or len(rows[0])


def _as_text(cell: object) -> str:
    if type(cell) is float:
        return repr(cell).removesuffix(".0")
    if type(cell) is datetime.date:  # as which a time at midnight comes
        return f"{cell} 00:00:00"
    if type(cell) is datetime.timedelta:
        return str(cell.total_seconds())
    text = str(cell)
    if not set('"\t\n\r').isdisjoint(text):
        return '"' + " ".join(text.replace('"', '""').split()) + '"'
    return text


@contextmanager
def _reading() -> Iterator[None]:
    """A broken file raises errors of any type, even a Rust panic, which is not an Exception."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise damaged(error) from None
