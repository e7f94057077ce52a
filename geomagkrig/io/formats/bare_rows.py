"""Rows of a time and just one number, which are too narrow for the survey reader's eye."""

from geomagkrig.io.text.layout import BLANKS, Layout, holds_reading, split_line
from geomagkrig.io.text.numbers import is_number
from geomagkrig.io.text.rows import Text, delimited_table
from geomagkrig.io.text.table import Table, unique_names
from geomagkrig.io.text.times import has_clock


def read_base(text: Text) -> Table | None:
    rows = [line for line in text.lines if holds_reading(line) and has_clock(line)][-20:]
    if not rows or rows[-1] not in text.lines[-5:]:
        return None
    separator = next((mark for mark in ";\t|," if all(mark in row for row in rows)), BLANKS)

    def is_reading(line: str) -> bool:
        cells = split_line(line, separator)
        numbers = sum(is_number(cell) and not has_clock(cell) for cell in cells)
        return holds_reading(line) and has_clock(line) and numbers == 1

    readings = list(filter(is_reading, rows))
    if len(readings) <= len(rows) / 2:
        return None
    width = len(split_line(readings[-1], separator))
    start = next(index for index, line in enumerate(text.lines) if is_reading(line))
    above = (split_line(line.lstrip("#/ "), separator) for line in text.lines[:start][::-1])
    header = next((row for row in above if len(row) == width and _is_header(row)), [])
    layout = Layout(separator, unique_names(header or [""] * width), start, width)
    return delimited_table(text, "delimited text", layout=layout)


def _is_header(row: list[str]) -> bool:
    return not any(has_clock(cell) or is_number(cell) for cell in row)
