"""Open any source as a `Table`, by the reader that its content calls for."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geomagkrig._files import PathLike
from geomagkrig.errors import InputError, require_choice
from geomagkrig.io.formats import (
    aseg_gdf2,
    columnar,
    g856,
    g858,
    gem,
    geosoft,
    iaga2002,
    magarrow,
    magdrone,
    own_files,
    ubc,
    vector,
    workbook,
)
from geomagkrig.io.formats.crs_names import companion, prj_crs, take_stated_crs
from geomagkrig.io.text import streams
from geomagkrig.io.text.rows import Text, delimited_table
from geomagkrig.io.text.table import Table

if TYPE_CHECKING:
    import pandas as pd


def _read_delimited(text: Text) -> Table:
    table = delimited_table(text, "delimited text")
    take_stated_crs(table, text.lines)
    return table


#: GEM comes before Geosoft, whose line records it shares.
_TEXT_READERS = (g858, gem, magarrow, magdrone, iaga2002, g856, ubc, geosoft)
_BASE_READERS = (iaga2002, gem, g856)


def listed_sources(sources: Any) -> list[Any]:
    """One path or DataFrame, or several, as a list."""
    is_single = isinstance(sources, str | os.PathLike) or hasattr(sources, "columns")
    return [sources] if is_single else list(sources)


def source_name(source: PathLike | pd.DataFrame) -> str:
    if not isinstance(source, str | os.PathLike):
        return "DataFrame"
    return "standard input" if str(source) == "-" else str(source)


@contextmanager
def open_table(
    source: PathLike | pd.DataFrame,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    base: bool = False,
) -> Iterator[Table]:
    """Yield the table in a source. Errors about it, within the block too, get its name.

    With `base`, it is a base station's record that is wanted.
    """
    if decimal is not None:
        require_choice("decimal mark", decimal, (".", ","))
    try:
        with ExitStack() as stack:
            if isinstance(source, str | os.PathLike):
                table = _open_path(Path(source), stack, encoding, sheet, base)
            elif hasattr(source, "iloc") and hasattr(source, "columns"):
                table = columnar.read_frame(source)
            else:
                raise TypeError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
            for part in (table, *table.more_sheets):
                part.decimal = decimal or part.decimal
            yield table
    except InputError as error:
        raise InputError(f"{source_name(source)}: {error}") from None


def _open_path(
    path: Path, stack: ExitStack, encoding: str | None, sheet: str | None, base: bool
) -> Table:
    is_gdf2 = re.search(r"(?i)\.(dat|dfn)(\.(gz|xz|bz2|zst|zip))?$", path.name)
    definitions = companion(path, "dfn") if is_gdf2 else None
    if definitions and path.suffix.lower() == ".dfn":
        if not (records := companion(path, "dat")):
            raise InputError("These are field definitions. Give the .dat file that they describe.")
        path = records
    stream = stack.enter_context(streams.open_file(path))
    magic = stream.peek(8)[:8]
    if magic.startswith(b"PAR1"):
        return columnar.read_parquet(streams.seekable(stream))
    if magic.startswith(geosoft.DATABASE_MAGIC):
        return geosoft.read_database(path, stack)
    if magic in vector.FORMATS:
        return vector.read(path, vector.FORMATS[magic], sheet, encoding)
    file = streams.seekable(stream) if magic.startswith((b"PK\3\4", workbook.XLS)) else stream
    if workbook.recognises(file, magic):
        return workbook.read(file, sheet)
    members = streams.open_zip(file).namelist() if magic.startswith(b"PK\3\4") else []
    if any(name.lower().endswith(".shp") for name in members):
        return vector.read(path, "shapefile", sheet, encoding)

    notes: list[str] = []
    chunks = stack.enter_context(closing(streams.unpack(file, magic)))
    text = Text(streams.text_blocks(chunks, encoding, notes)).unwrapped()
    if definitions:
        table = aseg_gdf2.read(text, definitions)
    elif base and (record := next(filter(None, (r.read_base(text) for r in _BASE_READERS)), None)):
        table = record
    else:
        table = next((r.read for r in _TEXT_READERS if r.recognises(text)), _read_delimited)(text)
    own_files.take_comments(table, text.lines)
    # The list itself is kept, since decoding adds to it while the rows are read.
    notes += table.notes
    table.notes = notes
    if table.crs is None and not definitions and (crs := prj_crs(path)):
        table.crs = crs
        notes.append(f"The CRS, {crs.name}, is that of the .prj beside the file.")
    return table
