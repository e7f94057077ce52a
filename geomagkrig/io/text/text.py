"""A text file as blocks of lines, and vectorised work on those lines."""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import Bools, Ints
from geomagkrig.io.text.layout import BLANKS
from geomagkrig.io.text.table import HEAD_ROWS

_ROW_IN_ONE_CELL = r'^"((?:[^"\n]|"")*+)"[,;]*$'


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
