"""IAGA-2002, in which magnetic observatories publish their records."""

import re
from typing import NoReturn

from geomagkrig.errors import InputError
from geomagkrig.io.text.layout import BLANKS, Layout
from geomagkrig.io.text.rows import Text, delimited_table
from geomagkrig.io.text.table import Table, base_record, unique_names

FORMAT = "IAGA-2002"


def recognises(text: Text) -> bool:
    return any(re.match(r"(?i)\s*format\s+iaga-?2002", line) for line in text.lines[:100])


def read(text: Text) -> NoReturn:
    raise base_record("This is an observatory's IAGA-2002 file, with no position for each reading")


def read_base(text: Text) -> Table | None:
    """Each element's column has its letter as a role, since its name starts with the station's."""
    if not recognises(text):
        return None
    headers = (i for i, line in enumerate(text.lines) if re.match(r"\s*DATE\s+TIME\s+DOY", line))
    if (header := next(headers, None)) is None:
        raise InputError("This IAGA-2002 file lacks the row that names DATE, TIME and DOY.")
    names = unique_names(text.lines[header].strip(" |\r").split())
    table = delimited_table(text, FORMAT, layout=Layout(BLANKS, names, header + 1, len(names)))
    table.roles = {name[-1].upper(): name for name in names[3:]}
    table.utc_offset, table.decimal = 0, "."
    return table
