"""The base recordings of a GEM file or memory dump. A rover's rows have more in them."""

import re

import numpy as np
import pyarrow as pa

from geomagkrig.io.formats.columnar import arrow_table
from geomagkrig.io.formats.gem import utc_offset
from geomagkrig.io.text.table import Table
from geomagkrig.io.text.text import Text

#: Time, field and signal quality.
_ROW = re.compile(
    r"\s*(\d\d?):?(\d\d):?(\d\d(?:\.\d*)?)[\s,;]+(\d{5,6}\.\d+)(?:[\s,;]+(\d\d)\b.*)?[\s,;]*$"
)
_DATE = re.compile(r"/?ID[\s,;].*?[\s,;](\d\d?[\s,;]*[IVX]+[\s,;]*\d\d)[\s,;]*$")


def read_base(text: Text) -> Table | None:
    has_banner = re.search(r"(?im)^/?\s*gem[\s,;]+systems", "\n".join(text.lines[:100]))
    if not (has_banner or any(map(_DATE.match, text.lines[:20]))):
        return None
    blocks, rows, day = list(text.blocks), [], ""
    text.blocks = iter(blocks)
    for line in (line for block in blocks for line in block.decode().split("\n")):
        if found := _ROW.match(line):
            rows.append((day, ":".join(found.groups()[:3]), found[4], found[5] or "99"))
        elif found := _DATE.match(line):
            day = found[1]
    if not rows:
        return None
    columns = dict(zip(("Date header", "time", "nT", "sq"), np.transpose(rows), strict=True))
    table = arrow_table("GEM", pa.table(columns))
    table.utc_offset = utc_offset(text)
    return table
