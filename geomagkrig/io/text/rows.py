"""Cut delimited text into columns, with comments, records, quotes and ragged rows among them."""

import io
import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest
from statistics import median_low

import numpy as np
import pyarrow as pa
import pyarrow.csv

from geomagkrig._arrays import Bools, Ints
from geomagkrig.errors import InputError
from geomagkrig.io.text.layout import (
    BLANKS,
    HASH_LABEL,
    NOT_A_READING,
    SPREADSHEET_ERROR,
    Layout,
    find_layout,
    holds_reading,
    last_number,
    split_line,
)
from geomagkrig.io.text.numbers import is_number, lacks_decimals, parse_coordinate
from geomagkrig.io.text.streams import QUOTED_BREAK
from geomagkrig.io.text.table import HEAD_ROWS, Batch, Table
from geomagkrig.io.text.times import CLOCK

_ROW_IN_ONE_CELL = r'^"((?:[^"\n]|"")*+)"[,;]*$'
#: Stand-ins for the separators and line breaks inside quotes, while rows are being cut.
_HIDDEN = {"\n": QUOTED_BREAK, "\t": "\x0f", " ": "\x10", ",": "\x11", ";": "\x12", "|": "\x13"}
_HIDE = str.maketrans(_HIDDEN)
_THREADS = min(4, os.cpu_count() or 1)


@dataclass
class Text:
    """A text file whose opening lines have been looked at, and whose blocks are yet to be read."""

    blocks: Iterator[bytes]
    lines: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.blocks = (block for block in self.blocks if not block.isspace())
        seen = list(islice(self.blocks, 2))
        self.blocks = chain(seen, self.blocks)
        lines = (line.decode().rstrip("\n") for block in seen for line in io.BytesIO(block))
        rows = 0
        for line in islice(filter(str.strip, lines), 10 * HEAD_ROWS):
            self.lines.append(line)
            rows += not line.startswith(("#", "/"))
            if rows == HEAD_ROWS:
                break

    def unwrapped(self) -> "Text":
        """Undo a spreadsheet's work on a file that it opened as one column: a quoted cell a row."""
        last = self.lines[-20:]
        if not last or not all(re.match(_ROW_IN_ONE_CELL, line) for line in last):
            return self
        row = re.compile(_ROW_IN_ONE_CELL.encode(), re.MULTILINE)
        return Text(row.sub(lambda cell: cell[1].replace(b'""', b'"'), b) for b in self.blocks)


def split_lines(block: bytes) -> pa.Array:
    import pyarrow.compute as pc

    return pc.split_pattern(pa.array([block], pa.string()), "\n").values


def matches(lines: pa.Array, pattern: str) -> Bools:
    import pyarrow.compute as pc

    return np.asarray(pc.match_substring_regex(lines, pattern))


def cut_cells(lines: pa.Array, separator: str) -> tuple[Callable[[int], pa.Array], Ints]:
    """A function that gives the column at an index, null where a row is short; cells per row."""
    import pyarrow.compute as pc

    if separator == BLANKS:
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        rows = pc.split_pattern(lines, separator)
    offsets = np.asarray(rows.offsets)
    counts = np.diff(offsets)
    return lambda i: rows.values.take(pa.array(offsets[:-1] + i, mask=counts <= i)), counts


def _read_clean(
    block: bytes, layout: Layout, texts: Collection[str], marks: Mapping[str, str | None]
) -> Batch | None:
    """The block as Arrow's CSV parser reads it, or None if any row needs a closer look."""
    clocks = [name for name, mark in marks.items() if mark == CLOCK]
    marks = {name: mark for name, mark in marks.items() if mark != CLOCK}
    decimals = {mark or "." for mark in marks.values()}
    names = [*layout.names, *(f"\0{i}" for i in range(layout.width))][: layout.width]
    if len(decimals) != 1 or not {*texts, *clocks, *marks} <= {*names} or not block.endswith(b"\n"):
        return None
    quoted = b'"' in block
    if quoted and b' "' in block:
        return None
    if layout.separator == BLANKS:
        block = _single_spaced(block)
    types = dict.fromkeys([names[0], *clocks], pa.string()) | dict.fromkeys(marks, pa.float64())
    types |= dict.fromkeys(texts, pa.dictionary(pa.int32(), pa.string()))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(block) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=list(types),
                column_types=types,
                decimal_point=decimals.pop(),
                null_values=["", "*"],
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None

    cells = {name: table[name].chunk(0) for name in types}
    quote_swallowed_lines = quoted and len(table) != block.count(b"\n")
    may_hold_empty_rows = all(cells[name].null_count for name in marks)
    may_hold_remarks = names[0] not in marks and _may_open_remark(cells[names[0]])
    if quote_swallowed_lines or may_hold_empty_rows or may_hold_remarks:
        return None
    return Batch.sound(cells)


def _single_spaced(block: bytes) -> bytes:
    codes = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    is_spare = codes == ord(" ")
    is_spare[1:] &= codes[:-1] <= ord(" ")
    return codes[~is_spare].tobytes().replace(b" \n", b"\n")


def _may_open_remark(cells: pa.Array) -> bool:
    """Whether any of the first cells of rows could begin a comment or a row of totals."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary
    text = (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes().lower()
    marks = (b"#", b"%", b"!", b">", b"`", b"total", b"sum", b"mean", b"average")
    if any(mark in text for mark in marks):
        return True
    return b"/" in text and bool(matches(cells, r"^\s*/").any())


def delimited_table(
    text: Text,
    format: str,
    *,
    records: Mapping[str, str] | None = None,
    layout: Layout | None = None,
) -> Table:
    """The table in a delimited text.

    `records` maps a column name to the pattern of a line that stands between the readings and
    labels those that follow, with the label in its last group. Lines that match a pattern
    under the empty name are just passed over.
    """
    records = records or {}
    lines = [line for line in text.lines if not any(re.search(p, line) for p in records.values())]
    bare = _without_hashes(lines)
    layout = layout or find_layout(bare)
    below, bare = lines[layout.start :], bare[layout.start :]
    rows = [split_line(line, layout.separator) for line in filter(holds_reading, below)]
    all_hashed = not rows
    rows = rows or [split_line(line, layout.separator) for line in filter(holds_reading, bare)]
    usual = [row for row in rows if len(row) == layout.width] or rows
    columns = list(zip_longest(*usual, fillvalue=""))
    head: dict[str, Sequence[str]] = dict(zip(layout.names, columns, strict=False))
    head = {name: head.get(name, ()) for name in chain(layout.names, filter(None, records))}
    reader = _Reader(text, layout, records, set(lines[: layout.start]), rows, all_hashed)
    return Table(format, head, reader.read, units=layout.units, semicolons=layout.separator == ";")


def _without_hashes(lines: list[str]) -> list[str]:
    """The lines, less the # of each that has as many cells as the last row and so may be one."""

    def cells(line: str) -> int:
        return len(re.findall(r"[^\s,;|]+", line))

    hashed = {line for line in lines if re.match(HASH_LABEL, line)}
    last = cells(next((s for s in reversed(lines) if s in hashed or holds_reading(s)), ""))
    return [s.replace("#", "L", 1) if s in hashed and cells(s) == last else s for s in lines]


def _sound_lengths(rows: Sequence[Sequence[str]]) -> set[int]:
    """The lengths of rows between blanks that lack only their last cells, and none in the middle.

    A gap would bring a later column's numbers to the end of such rows.
    """
    by_length = defaultdict(list)
    for row in rows:
        by_length[len(row)].append(row)
    common = {length: alike for length, alike in by_length.items() if len(alike) > 2}

    def typical(alike: list[Sequence[str]], column: int) -> float:
        numbers = [parse_coordinate(row[column], ".") for row in alike[:50]]
        return median_low([number for number in numbers if math.isfinite(number)] or [math.inf])

    sound = set()
    for length in sorted(common)[:-1][:10]:
        last, full = max(map(last_number, common[length][:50])), common[max(common)]
        own = typical(common[length], last)
        same, *later = (abs(typical(full, i) - own) for i in range(last, max(common)))
        if all(same < distance / 2 for distance in later[: max(common) - length]):
            sound.add(length)
    return sound


class _Reader:
    def __init__(
        self,
        text: Text,
        layout: Layout,
        records: Mapping[str, str],
        preamble: set[str],
        rows: Sequence[Sequence[str]],
        all_hashed: bool,
    ) -> None:
        self.all_hashed = all_hashed
        self.sound_lengths = list(_sound_lengths(rows) if layout.separator == BLANKS else ())
        self.text, self.layout, self.records, self.preamble = text, layout, records, preamble
        self.index = {name: i for i, name in enumerate(layout.names)}
        usual = [row for row in rows if len(row) == layout.width]
        self.last_cells = [row[-1] for row in usual]
        #: The last column with numbers in most rows, and the last with them in any two.
        self.last_filled = median_low(list(map(last_number, usual[:50])) or [-1])
        ends = sorted(last_number(row[: len(self.index)]) for row in rows)
        self.last_numeric = max([self.last_filled, *ends[-2:-1]])

    def read(self, texts: Collection[str], marks: Mapping[str, str | None]) -> Iterator[Batch]:
        blocks = self.text.blocks
        if self.preamble and not self.records:
            blocks = self._after_preamble(blocks)

        def parse(block: bytes) -> Batch:
            clean = None if self.records else _read_clean(block, self.layout, texts, marks)
            return clean or self._read_any(block, texts, marks)

        # Unlike Executor.map, this takes only a few blocks at a time from the file.
        with ThreadPoolExecutor(_THREADS) as pool:
            running = [pool.submit(parse, block) for block in islice(blocks, 2 * _THREADS)]
            while running:
                yield running.pop(0).result()
                running += [pool.submit(parse, block) for block in islice(blocks, 1)]

    def _after_preamble(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """Spare a clean file the slow way for the sake of its header."""
        first, start = next(blocks), 0
        while (end := first.find(b"\n", start)) >= 0 and first[start:end].decode() in self.preamble:
            start = end + 1
        return chain([first[start:]], blocks)

    def _read_any(self, block: bytes, texts: Collection[str], numeric: Collection[str]) -> Batch:
        import pyarrow.compute as pc

        quoted = b'"' in block
        lines = split_lines(self._hide_quotes(block) if quoted else block)
        names, cells = [*texts, *numeric], {}
        keep = ~matches(lines, NOT_A_READING)
        keep[~keep] = matches(lines.filter(~keep), SPREADSHEET_ERROR)
        hashed = ~keep
        hashed[hashed] = matches(lines.filter(hashed), HASH_LABEL)
        widths = cut_cells(lines.filter(hashed), self.layout.separator)[1]
        hashed[hashed] = widths == self.layout.width
        if self.all_hashed or self.layout.names[0] in texts:
            keep |= hashed
        if not numeric and self.layout.separator != BLANKS:
            keep |= cut_cells(lines, self.layout.separator)[1] == self.layout.width
        if self.preamble:
            preamble = self._hide_quotes("\n".join(self.preamble).encode())
            is_title = np.asarray(pc.is_in(lines, split_lines(preamble)))
            keep, hashed = keep & ~is_title, hashed & ~is_title
        for name, pattern in self.records.items():
            is_record = matches(lines, pattern)
            keep &= ~is_record
            if name in names:
                cells[name] = _labels_above(lines, is_record, pattern)
        cells = {name: labels.filter(keep) for name, labels in cells.items()}
        lines = lines.filter(keep)
        self._refuse_other_header(lines)

        column, counts = cut_cells(lines, self.layout.separator)
        for name in self.index.keys() & names:
            cells[name] = column(self.index[name])
            for mark, stand_in in _HIDDEN.items() if quoted else ():
                cells[name] = pc.replace_substring(cells[name], stand_in, mark)

        # A cell too many pushes a number past the last column of numbers. With blanks, nothing
        # shows which cell a short row lacks.
        malformed = counts > max(self.layout.width, self.last_numeric + 1)
        if malformed.any():
            pushed = column(self.last_numeric + 1).filter(malformed).dictionary_encode()
            shifted = np.array(list(map(is_number, pushed.dictionary.to_pylist())))
            malformed[malformed] = shifted[np.asarray(pushed.indices)]
        if self.layout.separator == BLANKS:
            malformed |= (counts <= self.last_filled) & ~np.isin(counts, self.sound_lengths)
        if len(lines) and not block.endswith(b"\n"):
            malformed[-1] |= self._is_cut(cells, counts[-1])
        return Batch(cells, malformed, int(np.count_nonzero(hashed & ~keep)))

    def _hide_quotes(self, block: bytes) -> bytes:
        """Take the quotes off quoted cells, and disguise the separators in them."""
        separator = self.layout.separator
        edge = r" \t\n" if separator == BLANKS else rf"{separator}\n"
        quoted = rf'(?<![^{edge}]) ?"((?:[^"\n]++|"")*+)"(?= *(?:[{edge}]|$))'
        if separator == BLANKS:
            quoted = rf'(?<![^{edge}])"((?:[^"\n]++|"")*+)"(?![^{edge}])'
        hidden = re.sub(
            quoted, lambda cell: cell[1].replace('""', '"').translate(_HIDE), block.decode()
        )
        return hidden.encode()

    def _refuse_other_header(self, lines: pa.Array) -> None:
        """Files joined end to end must agree on the order of their columns."""
        for line in lines.filter(matches(lines, r"^[^0-9]*$")).unique().to_pylist():
            names = [name.strip() for name in split_line(line, self.layout.separator)]
            if names != self.layout.names and sorted(names) == sorted(self.layout.names):
                raise InputError(
                    f"A second header, {line[:60]!r}, has the columns in another order. Save "
                    "each table as its own file, and give them all."
                )

    def _is_cut(self, cells: Mapping[str, pa.Array], count: int) -> bool:
        """Whether a last row of `count` cells, with no line end, stops in a cell that is needed."""
        if count > len(self.index) or (name := self.layout.names[count - 1]) not in cells:
            return False
        return count < self.layout.width or lacks_decimals(cells[name][-1].as_py(), self.last_cells)


def _labels_above(lines: pa.Array, is_record: Bools, pattern: str) -> pa.Array:
    """For each line, the label of the last record above it in the block, or null if none is."""
    found = [re.search(pattern, line) for line in lines.filter(is_record).to_pylist()]
    labels = [None, *(match and match[match.lastindex or 0] for match in found)]
    return pa.array(labels, pa.string()).take(np.cumsum(is_record))
