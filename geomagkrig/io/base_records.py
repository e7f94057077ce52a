"""Read the files of a base station or observatory into one record of time and field."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig._files import PathLike
from geomagkrig.errors import InputError, option
from geomagkrig.io.base_formats import bare_layout, read_instrument, total_field
from geomagkrig.io.formats.opening import open_table, source_name
from geomagkrig.io.readings.clock import Clock, parse_date
from geomagkrig.io.readings.columns import find_column, holds_data
from geomagkrig.io.text import names, numbers, streams
from geomagkrig.io.text.rows import delimited_table
from geomagkrig.io.text.table import Table
from geomagkrig.io.text.text import Text
from geomagkrig.processing.base_record import BaseRecord
from geomagkrig.processing.subtraction import NANOTESLAS

if TYPE_CHECKING:
    import pandas as pd

#: In nT. No storm takes the field this far from its median, so such a reading is a dummy.
_WILDEST = 5_000
#: In nT. Records that overlap, and differ by more than this, are of different stations.
_SAME_STATION = 2.0
#: In nT. From day to day, a station's median differs by less, even in most storms.
_SAME_SITE = 300.0


def read_base(
    sources: PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame],
    *,
    base_column: str | None = None,
    date: Any = None,
) -> BaseRecord:
    """Read a base station's record, for `remove_diurnal` or `clean`.

    Parameters
    ----------
    sources
        A path or a DataFrame, or several that one station wrote. Each is from a GEM GSM-19, a
        Geometrics G-856 or G-857, an observatory (IAGA-2002), or is any table of time and field.
    base_column
        The table's column of the total field, if it is not recognised.
    date
        A date near the record's, which settles whether 05/04/2019 is in April or in May.

    Returns
    -------
    A record with the arrays `time` and `value` (nT), in order and without the missing readings.

    Examples
    --------
    >>> import pandas as pd, geomagkrig as gk
    >>> times = ["2024-05-01T09:00:00Z", "2024-05-01T09:01:00Z"]
    >>> gk.read_base(pd.DataFrame({"time": times, "nT": [49_998.2, 49_998.5]}))
    <BaseRecord: 2 readings, 2024-05-01 09:00:00 to 09:01:00 UTC>
    """
    single = isinstance(sources, str | os.PathLike) or hasattr(sources, "columns")
    listed: list[Any] = [sources] if single else list(sources)  # type: ignore[arg-type]
    if not listed:
        raise InputError("No base file was given.")
    whole = _read(listed[0], base_column, date)
    for source in listed[1:]:
        whole = _joined(whole, _read(source, base_column, date), source_name(source))
    return whole


def _read(source: PathLike | pd.DataFrame, column: str | None, date: Any) -> BaseRecord:
    record = _read_text(source, column, date) if _is_path(source) else None
    if record is None:
        with open_table(_opened(source)) as table:
            record = _read_table(table, column, date)
    seconds, value = record.seconds, record.value
    usable = np.isfinite(seconds + value) & (np.abs(value) < 88_888)
    # A magnetometer that fails to read writes zero.
    usable &= (value != 0) | ~(value[usable] > 15_000).any()
    if usable.any():
        usable &= np.abs(value - np.median(value[usable])) < _WILDEST
    if usable.sum() < 2:
        raise InputError(f"{source_name(source)}: The base record has fewer than two readings.")
    return _in_order(record, seconds[usable], value[usable])


def _in_order(like: BaseRecord, seconds: Floats, value: Floats) -> BaseRecord:
    """Readings that share a time become their median."""
    order = np.lexsort([value, seconds])
    times, first, counts = np.unique(seconds[order], return_index=True, return_counts=True)
    return replace(like, seconds=times, value=value[order][first + (counts - 1) // 2])


def _joined(first: BaseRecord, second: BaseRecord, name: str) -> BaseRecord:
    for what, told in (("dates", "dated"), ("time zone", "utc")):
        if getattr(first, told) != getattr(second, told):
            raise InputError(
                f"Only one of {name} and the base files before it states its {what}, so they "
                "cannot be joined. Give files of one kind."
            )
    apart = first.at(second.seconds) - second.value
    shared = np.isfinite(apart)
    step = np.median(first.value) - np.median(second.value)
    if shared.sum() > 2 and np.median(np.abs(apart[shared])) > _SAME_STATION:
        raise InputError(
            f"{name} and the base files before it give different fields for the same times. Give "
            "the files of one station" + ("." if first.dated else ", with their dates.")
        )
    if abs(step) > _SAME_SITE:
        raise InputError(
            f"{name} stands {abs(step):,.0f} nT off the base files before it, so the station was "
            "moved. Correct the readings of each site with its own record, then level them."
        )
    seconds = np.append(first.seconds, second.seconds[~shared])
    return _in_order(first, seconds, np.append(first.value, second.value[~shared]))


def _is_path(source: object) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike) and str(source) != "-"


def _opened(source: PathLike | pd.DataFrame) -> PathLike | pd.DataFrame:
    """The survey reader wants two numbers to a row, which a sheet of time and field lacks."""
    if not _is_path(source) or Path(source).suffix.lower() not in (".xlsx", ".xls", ".ods"):
        return source
    import pandas as pd

    try:
        with open_table(source):
            return source
    except InputError as refusal:
        try:
            return pd.read_excel(source, engine="calamine")
        except Exception:
            raise refusal from None


def _read_text(path: PathLike, column: str | None, date: Any) -> BaseRecord | None:
    """An instrument's file, or bare rows of time and field. None for any other table."""
    try:
        with streams.open_file(Path(path)) as stream:
            magic = stream.peek(8)[:8]
            if magic.startswith((b"PAR1", b"PK\3\4", b"\xd0\xcf")):
                return None
            with closing(streams.unpack(stream, magic)) as chunks:
                text = Text(streams.text_blocks(chunks, None, []))
                if layout := bare_layout(text):
                    return _read_table(delimited_table(text, "", layout=layout), column, date)
                return None if column else read_instrument(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_table(table: Table, column: str | None, date: Any) -> BaseRecord:
    fields = (
        {"F": find_column(table, column, option("--base-column"))} if column else _fields(table)
    )
    clock = Clock(table, None, date, tuple(fields.values()))
    others = [name for name in table.head if name not in fields.values()]
    if not clock.columns and others and all(name.isdecimal() for name in table.head):
        clock = Clock(table, others[0], date)
    if not clock.columns.keys() & {"time", "hour"}:
        raise InputError(
            f"No column of times was found. Call it time. The columns are: {', '.join(table.head)}."
        )
    marks = {name: table.mark(name) for name in fields.values()}
    marks |= {"sq": None} if "sq" in table.head else {}
    pieces: dict[str, list[Floats]] = {name: [] for name in marks}
    for batch in table.read(clock.labels, clock.marks | marks):
        clock.extend(batch)
        for name, mark in marks.items():
            cells = numbers.to_numbers(batch.cells[name], mark)
            pieces[name].append(np.where(batch.malformed, np.nan, cells))
    read = {name: np.concatenate([[], *each]) for name, each in pieces.items()}
    scaled = {k: read[name] * NANOTESLAS.get(table.unit(name), 1) for k, name in fields.items()}
    value = total_field(scaled)
    with warnings.catch_warnings():
        # The date is only a hint, and need not be this file's own.
        warnings.filterwarnings("ignore", "The file has dates of its own")
        times = None if value is None else clock.finish(len(value))
    if value is None or times is None:
        raise InputError("The base record has no readings with a time and a field.")
    value = np.where(read.get("sq", np.inf) < 10, np.nan, value)
    seconds = np.asarray(times.seconds) - (0 if times.dated else np.nan_to_num(parse_date(date)))
    return BaseRecord(seconds, value, times.utc, times.dated)


def _fields(table: Table) -> dict[str, str]:
    """By an element's letter, the column of the total field or those of its components."""
    clocks = {n for role in ("time", "date") for n in names.role_columns(table.head, role)}
    free = [name for name in table.head if name not in clocks and holds_data(table, name)]
    letters = {
        found[1].upper(): name
        for name in free
        if (found := re.fullmatch(r"(?:b|mag)?([xyzhef])", names.squash(name)))
    }
    strong = [name for name in free if _is_total_field(table, name) and "igrf" not in name.lower()]
    if "F" not in letters and letters.keys() & {"X", "H"} and "Z" in letters:
        strong = [name for name in strong if name not in letters.values()]
        if not strong:
            return letters
    named = names.field_columns({name: table.unit(name) for name in free})
    of_base = [name for name in free if re.search("base|diurn", name.lower())]
    for found_by in (
        strong,
        [name for name in strong if name in of_base],
        [name for name in strong if name in named][:1],
        of_base,
        named[:1],
        [name for name in free if not names.is_known(name)] if len(table.head) <= 3 else [],
    ):
        if len(found_by) == 1:
            return {"F": found_by[0]}
    raise InputError(
        "Cannot tell which column holds the base station's field. Name it with "
        f"{option('--base-column')}. The columns are: {', '.join(table.head)}."
    )


def _is_total_field(table: Table, column: str) -> bool:
    """Whether the first numbers are of the Earth's strength, and do not count up like a clock."""
    cells = table.head[column][:200]
    found = np.array([numbers.parse_number(cell, table.mark(column) or ".") for cell in cells])
    found = found[np.isfinite(found)] * NANOTESLAS.get(table.unit(column), 1)
    counts = len(found) > 5 and (np.diff(found) >= 0.1).all() and np.ptp(np.diff(found)) % 1 < 1e-6
    return bool(len(found) and 20_000 < np.median(found) < 70_000 and not counts)
