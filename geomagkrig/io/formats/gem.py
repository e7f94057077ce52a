"""GEM GSM-19 and GSMP logs of a rover or a base station, one recording or a whole memory dump."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import Bools
from geomagkrig.errors import InputError
from geomagkrig.io.text.layout import BLANKS, holds_reading, split_line
from geomagkrig.io.text.names import coordinate_pairs, field_columns
from geomagkrig.io.text.numbers import is_number, lacks_decimals
from geomagkrig.io.text.rows import Text, delimited_table
from geomagkrig.io.text.table import HEAD_ROWS, Batch, Flag, Table, base_record, unique_names
from geomagkrig.io.text.times import zone_offset

_GAP = re.compile(r'[\s,;"]+')
#: Version 6 writes its records without the slash. These match a line with single blanks.
_BANNER = re.compile(r"(?i)/? ?gem systems")
_ID = re.compile(r"/?ID \S+(?: file ([^\s.]+))?(?:.*? (\d\d? ?[IVX]+ ?\d\d)$)?")
_LINE = re.compile(r"(?i)/?line (\S+)(?: [a-z])?$")
_ZONE = re.compile(r"/(0?[1-9]|[1-5]\d|60)([C-X])[\s,;]*")
#: A dump opens with a directory of its recordings.
_DIRECTORY = re.compile(r"\d{3}[\s,;].{0,8}\.[a-z]{1,3}[\s,;]+\d{1,6}[\s,;]")
_ROW = re.compile(r'[\s,;"]*[-+]?\d[\d.:]*[NSEW]?([\s,;"]|$)')
#: Time, field and perhaps signal quality, which a base station may write with no header.
_BASE_ROW = re.compile(r"\s*\d\d?:?\d\d:?\d\d(\.\d*)?[\s,;]+\d{5,6}\.\d+([\s,;]+\d\d\b.*)?[\s,;]*$")
#: A spreadsheet's user may change the case of names. VLF stations' columns stand within n*[ and ].
_SPELLINGS = {n.lower(): n for n in ("nT", "sq", "L", "time", "position-type", "slope", "kHz")}
_SPELLINGS["pt]"] = "VLF pT"
_LABELS = ("Line header", "Recording header", "Date header")
_BATCH = 1 << 15


@dataclass(eq=False)
class _Header:
    """The names of a recording's columns, with the place of each."""

    places: dict[str, int]
    separator: str
    is_rover: bool

    def cells(self, line: str) -> list[str]:
        cells = split_line(line, self.separator) or [""]
        # A spreadsheet may have taken the whole row for one cell.
        if self.separator != BLANKS and not any(cells[1:]):
            cells = cells[0].split() or [""]
        # Or it makes a cell of the blank that stands where a minus sign would.
        if not cells[0] and cells[1:2] != [""]:
            del cells[0]
        # Without a fix the position type is a blank, and the clock stands at zero.
        place = self.places.get("position-type", len(cells))
        if place < len(cells) and not cells[0].strip(" 0.") and is_number(cells[place]):
            cells[place : place + 1] = "", cells[place] if cells[place].strip("0.:") else ""
        return cells


class _Row(NamedTuple):
    #: None above the first header.
    header: _Header | None
    cells: list[str]
    #: The last of each record above the row, in the order of `_LABELS`.
    labels: tuple[str, ...]
    utc_offset: float
    is_ended: bool


def recognises(text: Text) -> bool:
    return is_log(text) or any({"nt", "l", "lat", "lon"} <= _words(s) for s in text.lines[:50])


def read(text: Text) -> Table:
    """The recordings that have positions."""
    others: Counter[str] = Counter()
    if not is_log(text):
        table = _with_flags(delimited_table(text, "GEM"))
    elif found := _table(text.blocks, others, of_rover=True):
        table = found
    elif others["base recording"] > others["malformed row"]:
        raise base_record("No recording in this GEM file has positions")
    else:
        raise InputError(
            "This GEM file has no readings below a header that names their columns, such as "
            "/lat lon elevation nT sq. Download it from the instrument again."
        )
    if {"X", "Y"} <= table.head.keys():
        table.crs = _utm_zone(text)
    return table


def read_base(text: Text) -> Table | None:
    """The recordings that have no positions. If there are none, `text` can still be read."""
    if not is_log(text):
        return None
    blocks = list(text.blocks)
    text.blocks = iter(blocks)
    return _table(blocks, Counter(), of_rover=False)


def is_log(text: Text) -> bool:
    """Whether the file is as the instrument wrote it, and has not been made into a plain table."""
    for line in text.lines:
        if _ROW.match(line):
            continue
        spaced, words = _spaced(line), _words(line)
        is_dated = (record := _ID.match(spaced)) and record[2]
        is_header = "nt" in words and ("n*[khz" in words or (spaced[:1] == "/" and "sq" in words))
        if is_dated or is_header or _BANNER.match(spaced):
            return True
    return False


def _spaced(line: str) -> str:
    return _GAP.sub(" ", line[:2000]).strip()


def _words(line: str) -> set[str]:
    return set(_spaced(line).lstrip("/").lower().split())


def _header(line: str) -> _Header | None:
    separator = next((mark for mark in ";,\t" if mark in line), BLANKS)
    names = [name.strip('/ "') for name in split_line(line[:2000].lstrip("/ "), separator)]
    while names and not names[-1]:
        names.pop()
    if len(names) == 1:
        names = names[0].split()
    names = [name.removeprefix("n*[").removeprefix("N*[") for name in names]
    names = [_SPELLINGS.get(name.lower(), name) for name in names]
    is_rover = bool(coordinate_pairs(names)) or {"line", "station"} <= set(names)
    if not (is_rover or "time" in names) or not field_columns(dict.fromkeys(names, "")):
        return None
    return _Header({name: i for i, name in enumerate(unique_names(names))}, separator, is_rover)


def _rows(blocks: Iterable[bytes]) -> Iterator[_Row]:
    bare = _Header({"time": 0, "nT": 1, "sq": 2}, BLANKS, is_rover=False)
    header, is_inherited, labels, offset = None, True, ("", "", ""), math.nan
    for block in blocks:
        is_ended = block.endswith(b"\n")
        for line in block.decode().split("\n"):
            if _DIRECTORY.match(line):
                continue
            if not _ROW.match(line):
                spaced = _spaced(line)
                if record := _LINE.match(spaced):
                    labels = record[1], *labels[1:]
                elif record := _ID.match(spaced):
                    labels, is_inherited = (labels[0], record[1] or "", record[2] or ""), True
                elif spaced.lstrip("/").startswith("UTC"):
                    offset = zone_offset(spaced.lstrip("/"))
                elif spaced and (found := _header(line)):
                    header, is_inherited = found, False
                if record or not header or not _is_garbled_row(spaced):
                    continue
            if is_inherited and _BASE_ROW.match(line):
                yield _Row(bare, _spaced(line).split()[:3], labels, offset, is_ended)
            elif not is_inherited or _is_garbled_row(_spaced(line)):
                yield _Row(header, header.cells(line) if header else [], labels, offset, is_ended)


def _is_garbled_row(spaced: str) -> bool:
    """Whether a line is mostly numbers, whatever it begins with."""
    words = spaced.split()
    return holds_reading(spaced) and sum(map(is_number, words)) > max(2, len(words) / 2)


def _table(blocks: Iterable[bytes], passed_over: Counter[str], *, of_rover: bool) -> Table | None:
    def wanted(row: _Row) -> bool:
        if row.header is None:
            passed_over["malformed row"] += 1
        elif row.header.is_rover != of_rover:
            passed_over["rover recording" if row.header.is_rover else "base recording"] += 1
        return row.header is not None and row.header.is_rover == of_rover

    rows = filter(wanted, _rows(blocks))
    if not (first := list(islice(rows, HEAD_ROWS))):
        return None
    names = dict.fromkeys(name for row in first if row.header for name in row.header.places)
    head = {name: _column(first, name) for name in (*names, *_LABELS)}

    def read(texts: Collection[str], marks: Mapping[str, str | None]) -> Iterator[Batch]:
        every, offsets = chain(first, rows), set()
        lengths: dict[tuple[str, ...], Counter[int]] = defaultdict(Counter)
        while batch := list(islice(every, _BATCH)):
            offsets |= {row.utc_offset for row in batch}
            cells = {name: pa.array(_column(batch, name), pa.string()) for name in (*texts, *marks)}
            yield Batch(cells, _malformed(batch, lengths))
        table.utc_offset = _only(offsets)

    table = Table("GEM", dict(head), read, passed_over=passed_over)
    table.utc_offset = _only({row.utc_offset for row in first})
    table.roles["log"] = "Recording header"
    return _with_flags(table)


def _column(rows: list[_Row], name: str) -> list[str]:
    if name in _LABELS:
        return [row.labels[_LABELS.index(name)] for row in rows]
    places = (row.header.places.get(name, -1) if row.header else -1 for row in rows)
    return [
        row.cells[i].strip() if 0 <= i < len(row.cells) else ""
        for row, i in zip(rows, places, strict=True)
    ]


def _malformed(rows: list[_Row], lengths: dict[tuple[str, ...], Counter[int]]) -> Bools:
    """Rows that have lost or gained a cell. `lengths` counts those seen so far, by header."""
    limits = {}
    for (header, length), count in Counter((row.header, len(row.cells)) for row in rows).items():
        lengths[tuple(header.places if header else ())][length] += count
    for header in {row.header for row in rows}:
        names = tuple(header.places if header else ())
        usual = lengths[names].most_common(1)[0][0]
        # The slope and any number of VLF stations follow only where the operator stopped.
        optional = [names.index(name) for name in ("slope", "kHz") if name in names]
        most = (
            math.inf
            if optional
            else max(usual, len(names) + bool(header and header.separator != BLANKS))
        )
        limits[header] = min(usual, len(names), *optional), most
    bad = np.array([not limits[r.header][0] <= len(r.cells) <= limits[r.header][1] for r in rows])
    last = rows[-1]
    if not last.is_ended and last.cells:
        above = [row.cells[-1] for row in rows[-100:] if len(row.cells) == len(last.cells)]
        bad[-1] |= lacks_decimals(last.cells[-1], above)
    return bad


def _with_flags(table: Table) -> Table:
    if "time" in table.head:
        table.units["time"] = "hhmmss"
    table.flags = [
        Flag("failed reading", "nT", lambda field: field == 0),
        # The first digit of sq grades the signal from 0 to 9; at 0 the readings are wild.
        Flag("poor signal", "sq", lambda quality: quality < 10),
        Flag("flagged invalid", "L", lambda lock: lock == 0),
    ]
    return table


def _only(offsets: set[float]) -> float | None:
    """Seconds by which the clock leads UTC, if every recording states the same."""
    return next(iter(offsets)) if len(offsets) == 1 and not any(map(math.isnan, offsets)) else None


def _utm_zone(text: Text) -> str | None:
    """The CRS of a header line such as /19J: a zone, and a band of latitude from C to X."""
    zones = {match.groups() for line in text.lines if (match := _ZONE.fullmatch(line))}
    codes = {(32600 if band >= "N" else 32700) + int(zone) for zone, band in zones}
    return f"EPSG:{codes.pop()}" if len(codes) == 1 else None
