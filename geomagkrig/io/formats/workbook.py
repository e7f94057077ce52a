"""Spreadsheets. A sheet is read as tab-separated text, so it may be just as untidy."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import IO, Any

from geomagkrig.errors import InputError, option, require_choice
from geomagkrig.io.formats.crs_names import take_stated_crs
from geomagkrig.io.text.layout import find_layout
from geomagkrig.io.text.names import coordinate_pairs
from geomagkrig.io.text.rows import delimited_table
from geomagkrig.io.text.streams import damaged, open_zip, require_size, size_limit
from geomagkrig.io.text.table import HEAD_ROWS, Table
from geomagkrig.io.text.text import Text

XLS = b"\xd0\xcf\x11\xe0"
#: A sheet is held as a full rectangle, at 32 bytes to a cell.
_MOST_CELLS = 60_000_000
#: An .xlsx cell with content, beyond column Z.
_FAR_CELL = re.compile(rb' r="([A-Z]{2,3})\d+"[^>/]*><[^/]')
_ROW = re.compile(rb' r="[A-Z]+(\d+)"[^>]*><[^/]')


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


def _read_sheet(book: Any, title: str) -> Table:
    with _reading():
        page = book.get_sheet_by_name(title)
    text = Text(_blocks(page.iter_rows() if page.height and page.width else iter([])))
    try:
        layout = find_layout(text.lines, "\t")
    except InputError:
        raise _NoTable(f"The sheet {title!r} holds no table of readings.") from None
    table = delimited_table(text, f"Excel workbook, sheet {title}", layout=layout)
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
