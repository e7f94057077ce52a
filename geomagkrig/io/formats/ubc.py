"""UBC-GIF magnetic observations: three rows about the main field, then readings with no names."""

import re

from geomagkrig.errors import InputError, warn
from geomagkrig.io.text.layout import BLANKS, Layout
from geomagkrig.io.text.numbers import parse_number
from geomagkrig.io.text.rows import delimited_table
from geomagkrig.io.text.table import Table
from geomagkrig.io.text.text import Text

_PLACE, _READING = ["easting", "northing", "elevation"], ["anomaly", "uncertainty"]
#: In a borehole or a multi-component file, each row has its own direction of measurement.
_DIRECTION = ["inclination", "declination"]


def recognises(text: Text) -> bool:
    rows = [[parse_number(cell, ".") for cell in row] for row in _rows(text.lines[:100])[:4]]
    if len(rows) < 4 or [len(rows[0]), len(rows[2])] != [3, 1] or len(rows[1]) not in (2, 3):
        return False
    (inclination, declination, strength), (count,) = rows[0], rows[2]
    is_direction = abs(inclination) <= 90 and abs(declination) <= 360 and abs(rows[1][0]) <= 90
    return is_direction and strength > 0 and count.is_integer() and 3 <= len(rows[3]) <= 7


def read(text: Text) -> Table:
    _, _, (stated,), first = _rows(text.lines[:100])[:4]
    if len(first) == 3:
        raise InputError("This UBC-GIF file lists locations, and holds no readings.")
    names = (_PLACE + _DIRECTION * (len(first) > 5) + _READING)[: len(first)]
    bare = re.sub(rb"!.*", b"", b"".join(text.blocks)).replace(b",", b" ")
    readings = re.sub(rb"\A(\s*\S.*\n){3}", b"", bare)
    if (found := len(re.findall(rb"(?m)^[ \t]*\S", readings))) != parse_number(stated, "."):
        warn(f"The UBC-GIF header counts {stated} readings, but the file holds {found}.")
    layout = Layout(BLANKS, names, 0, len(names))
    rows, line_feed, last = readings.rpartition(b"\n")
    table = delimited_table(Text(iter([rows + line_feed, last])), "UBC-GIF", layout=layout)
    table.roles["value"], table.decimal = "anomaly", "."
    return table


def _rows(lines: list[str]) -> list[list[str]]:
    return [row for line in lines if (row := line.partition("!")[0].replace(",", " ").split())]
