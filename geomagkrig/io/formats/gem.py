"""GEM GSM-19 and GSMP logs of a rover or a base station, one recording or a whole memory dump."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import Bools, Ints
from geomagkrig.errors import InputError
from geomagkrig.io.text.layout import BLANKS, holds_reading, split_line
from geomagkrig.io.text.names import coordinate_pairs, field_columns
from geomagkrig.io.text.numbers import is_number, lacks_decimals
from geomagkrig.io.text.rows import Text, cut_cells, delimited_table, matches, split_lines
from geomagkrig.io.text.table import HEAD_ROWS, Batch, Flag, Table, base_record, unique_names
from geomagkrig.io.text.times import zone_offset

_GAP = re.compile(r'[\s,;"]+')
#: Version 6 writes its records without the slash. These match a line with single blanks.
_BANNER = re.compile(r"(?i)/? ?gem systems")
_ID = re.compile(r"/?ID \S+(?: file ([^\s.]+))?(?:.*? (\d\d? ?[IVX]+ ?\d\d)$)?")
_LINE = re.compile(r"(?i)/?line (\S+)(?: [a-z])?$")
_ZONE = re.compile(r"/(0?[1-9]|[1-5]\d|60)([C-X])[\s,;]*")
#: An empty line, or one of the directory of recordings with which a dump opens.
_NO_CONTENT = r"^(\s*$|\d{3}[\s,;].{0,8}\.[a-z]{1,3}[\s,;]+\d{1,6}[\s,;])"
_ROW = re.compile(r'^[\s,;"]*[-+]?\d[\d.:]*[NSEW]?([\s,;"]|$)')
#: Time, field and perhaps signal quality, which a base station may write with no header.
_BASE_ROW = r"^\s*\d\d?:?\d\d:?\d\d(\.\d*)?[\s,;]+\d{5,6}\.\d+([\s,;]+\d\d\b.*)?[\s,;]*$"
#: A spreadsheet's user may change the case of names. VLF stations' columns stand within n*[ and ].
_SPELLINGS = {n.lower(): n for n in ("nT", "sq", "L", "time", "position-type", "slope", "kHz")}
_SPELLINGS["pt]"] = "VLF pT"
_LABELS = ("Line header", "Recording header", "Date header")


@dataclass(eq=False)
class _Header:
    """The names of a recording's columns."""

    names: tuple[str, ...]
    separator: str
    is_rover: bool


_BARE_BASE = _Header(("time", "nT", "sq"), BLANKS, is_rover=False)


class _State(NamedTuple):
    """What the lines above a row have said."""

    header: _Header | None = None
    #: Whether the header is that of an earlier recording, or there is none.
    is_inherited: bool = True
    #: In the order of `_LABELS`.
    labels: tuple[str, ...] = ("", "", "")
    utc_offset: float = math.nan


class _Rows:
    """Consecutive rows under one header, each with its place in `states`."""

    def __init__(self, header: _Header, lines: pa.Array, states: list[_State], state: Ints) -> None:
        import pyarrow.compute as pc

        self.header, self._states, self._state = header, states, state
        self.utc_offsets = {states[i].utc_offset for i in np.unique(state)}
        mark = header.separator
        if header is _BARE_BASE:
            lines = pc.replace_substring_regex(lines, "[,;]", " ")
        elif mark != BLANKS:
            lines = pc.replace_substring(lines, '"', "")
            # A spreadsheet may have taken the whole row for one cell.
            if (is_one := matches(lines, f"^[^{mark}]*{mark}*$")).any():
                words = pc.ascii_split_whitespace(pc.utf8_trim(lines, f" \t{mark}"))
                lines = pc.if_else(is_one, pc.binary_join(words, mark), lines)
            # Or it makes a cell of the blank that stands where a minus sign would.
            lines = pc.replace_substring_regex(lines, f"^{mark}([^{mark}])", r"\1")
        if "position-type" in header.names[1:]:
            # Without a fix the position type is a blank, and the clock stands at zero.
            gap, cell = (r"\s+", r"\S+") if mark == BLANKS else (mark, f"[^{mark}]*")
            before = (
                rf"^(\s*[0.]+{gap}(?:{cell}{gap}){{{header.names.index('position-type') - 1}}})"
            )
            lines = pc.replace_substring_regex(lines, rf"{before}(\d)", rf"\1*{mark}\2")
            lines = pc.replace_substring_regex(
                lines, rf"{before}\*{mark}[0.:]+({gap}|$)", rf"\1*{mark}*\2"
            )
        self.cell, counts = cut_cells(lines, mark)
        self.counts = counts.clip(max=3) if header is _BARE_BASE else counts

    def column(self, name: str) -> pa.Array:
        import pyarrow.compute as pc

        if name in _LABELS:
            labels = [state.labels[_LABELS.index(name)] for state in self._states]
            return pa.array(labels, pa.string()).take(self._state)
        if name not in self.header.names:
            return pa.repeat("", len(self.counts))
        return pc.ascii_trim_whitespace(self.cell(self.header.names.index(name)).fill_null(""))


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
    if "kHz" in names and re.match(r'[^/]*\w[^/]*[,;\t]"?/', line[:2000]):
        raise InputError(
            "The columns of this GEM log have been rearranged, so its header may not stand above "
            "the right cells. Give the file that the instrument wrote."
        )
    return _Header(tuple(unique_names(names)), separator, is_rover)


def _after(state: _State, line: str) -> _State:
    """The state below a line that does not start as a row does."""
    spaced = _spaced(line)
    if record := _LINE.match(spaced):
        return state._replace(labels=(record[1], *state.labels[1:]))
    if record := _ID.match(spaced):
        return state._replace(labels=(state.labels[0], *record.groups("")), is_inherited=True)
    if spaced.lstrip("/").startswith("UTC"):
        return state._replace(utc_offset=zone_offset(spaced.lstrip("/")))
    if spaced and (header := _header(line)):
        return state._replace(header=header, is_inherited=False)
    return state


def _is_mostly_numbers(line: str) -> bool:
    words = (spaced := _spaced(line)).split()
    return holds_reading(spaced) and sum(map(is_number, words)) > max(2, len(words) / 2)


def _rows(block: bytes, states: list[_State], passed_over: Counter[str]) -> Iterator[_Rows]:
    """The rows of a block. `states` holds that at its start, and gains those within it."""
    lines = split_lines(block)
    lines = lines.filter(~matches(lines, _NO_CONTENT))
    is_row, changes = np.array(matches(lines, _ROW.pattern)), np.zeros(len(lines), int)
    for i, line in zip(np.flatnonzero(~is_row), lines.filter(~is_row).to_pylist(), strict=True):
        if (state := _after(states[-1], line)) is states[-1]:
            # A row whose start is garbled is still to be counted.
            is_row[i] = state.header is not None and _is_mostly_numbers(line)
        else:
            states.append(state)
            changes[i] = 1
    lines, places, start = lines.filter(is_row), changes.cumsum()[is_row], 0
    for (header, is_inherited), alike in groupby(states, itemgetter(0, 1)):
        rows = slice(*places.searchsorted([start, start := start + len(list(alike))]))
        own, place = lines[rows], places[rows]
        if is_inherited and len(own):
            if (is_base := matches(own, _BASE_ROW)).any():
                yield _Rows(_BARE_BASE, own.filter(is_base), states, place[is_base])
            keep = ~is_base
            keep[keep] = list(map(_is_mostly_numbers, own.filter(keep).to_pylist()))
            own, place = own.filter(keep), place[keep]
        if len(own) and header:
            yield _Rows(header, own, states, place)
        elif len(own):
            passed_over["malformed row"] += len(own)


def _table(blocks: Iterable[bytes], passed_over: Counter[str], *, of_rover: bool) -> Table | None:
    def wanted() -> Iterator[tuple[_Rows, bool]]:
        """The rows of the right kind, and whether they have a line end."""
        states = [_State()]
        for block in blocks:
            for rows in _rows(block, states := states[-1:], passed_over):
                if rows.header.is_rover == of_rover:
                    yield rows, block.endswith(b"\n")
                else:
                    passed_over[f"{'base' if of_rover else 'rover'} recording"] += len(rows.counts)

    rest, first, count = wanted(), [], 0
    while count < HEAD_ROWS and (found := next(rest, None)):
        first.append(found)
        count += len(found[0].counts)
    if not first:
        return None
    names = dict.fromkeys(name for rows, _ in first for name in (*rows.header.names, *_LABELS))
    head: dict[str, Sequence[str]] = {
        name: pa.chunked_array([rows.column(name) for rows, _ in first])[:HEAD_ROWS].to_pylist()
        for name in names
    }

    def read(texts: Collection[str], marks: Mapping[str, str | None]) -> Iterator[Batch]:
        lengths: dict[tuple[str, ...], Counter[int]] = defaultdict(Counter)
        above = first[0][0]
        for rows, is_ended in chain(first, rest):
            offsets.update(rows.utc_offsets)
            malformed = _malformed(rows, lengths[rows.header.names])
            if not is_ended:
                count = rows.counts[-1]
                column = above.cell(count - 1).filter(above.counts == count)[-100:].to_pylist()
                malformed[-1] |= lacks_decimals(rows.cell(count - 1)[-1].as_py(), column)
            yield Batch({name: rows.column(name) for name in (*texts, *marks)}, malformed)
            above = rows
        table.utc_offset = _only(offsets)

    offsets = {offset for rows, _ in first for offset in rows.utc_offsets}
    table = Table("GEM", head, read, passed_over=passed_over, utc_offset=_only(offsets))
    table.roles["log"] = "Recording header"
    return _with_flags(table)


def _malformed(rows: _Rows, lengths: Counter[int]) -> Bools:
    """Rows that have lost or gained a cell. `lengths` counts those under such a header so far."""
    lengths.update(dict(zip(*np.unique(rows.counts, return_counts=True), strict=True)))
    names, usual = rows.header.names, lengths.most_common(1)[0][0]
    # The slope and any number of VLF stations follow only where the operator stopped.
    optional = [names.index(name) for name in ("slope", "kHz") if name in names]
    most = math.inf if optional else max(usual, len(names) + (rows.header.separator != BLANKS))
    return (rows.counts < min(usual, len(names), *optional)) | (rows.counts > most)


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
