"""Read the files of a base station or observatory into one record of time and field."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig._files import PathLike
from geomagkrig.errors import InputError, option
from geomagkrig.io.formats import iaga2002
from geomagkrig.io.formats.opening import open_table, source_name
from geomagkrig.io.readings.clock import Clock, parse_date
from geomagkrig.io.readings.columns import find_column, holds_data
from geomagkrig.io.text import names, numbers
from geomagkrig.io.text.table import Table
from geomagkrig.io.text.times import DAY
from geomagkrig.processing.base_record import BaseRecord
from geomagkrig.processing.subtraction import NANOTESLAS

if TYPE_CHECKING:
    import pandas as pd

#: Observatories mark what is missing or not recorded with this number or a greater one.
_DUMMY = 88_888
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
    with open_table(_opened(source), base=True) as table:
        record = _read_table(table, column, date)
    seconds, value = record.seconds, record.value
    usable = np.isfinite(seconds + value) & (np.abs(value) < _DUMMY)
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


def _opened(source: PathLike | pd.DataFrame) -> PathLike | pd.DataFrame:
    """The survey reader wants two numbers to a row, which a sheet of time and field lacks."""
    if Path(source_name(source)).suffix.lower() not in (".xlsx", ".xls", ".ods"):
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
    value = _total_field({k: np.where(each < _DUMMY, each, np.nan) for k, each in scaled.items()})
    if table.format == iaga2002.FORMAT:
        _require_total_field(value)
    with warnings.catch_warnings():
        # The date is only a hint, and need not be this file's own.
        warnings.filterwarnings("ignore", "The file has dates of its own")
        times = None if value is None else clock.finish(len(value))
    if value is None or times is None:
        raise InputError("The base record has no readings with a time and a field.")
    value = np.where(read.get("sq", np.inf) < 10, np.nan, value)
    seconds = np.asarray(times.seconds) - (0 if times.dated else np.nan_to_num(parse_date(date)))
    has_year = bool(np.fmax.reduce(seconds) > 2 * 366 * DAY)
    return BaseRecord(seconds, value, times.utc, times.dated and has_year)


def _total_field(elements: dict[str, Floats]) -> Floats | None:
    """F, or else the length of the vector, from columns named by an element's letter."""
    nothing = np.full(len(next(iter(elements.values()))), np.nan)
    x, y, z, h, e, f, g = (elements.get(letter, nothing) for letter in "XYZHEFG")
    # G should be the vector's length less F, but some archives put F itself there.
    scalar = np.where(np.isnan(f) & (g > 15_000), g, f)
    vector = np.sqrt(np.where(np.isnan(h), x**2 + y**2, h**2 + np.nan_to_num(e) ** 2) + z**2)
    # The two stand on different piers, and to mix them would put steps in the record.
    counts = [np.isfinite(each).sum() for each in (scalar, vector)]
    return None if not any(counts) else scalar if counts[0] >= 0.9 * counts[1] else vector


def _require_total_field(field: Floats | None) -> None:
    if field is None:
        raise InputError("This IAGA-2002 file holds neither F nor the three components.")
    if np.nanmedian(field) < 15_000:
        raise InputError(
            "This IAGA-2002 file holds variations without their baselines, which do not give the "
            "total field. Get the observatory's adjusted or definitive data."
        )


def _fields(table: Table) -> dict[str, str]:
    """By an element's letter, the column of the total field or those of its components."""
    if table.format == iaga2002.FORMAT and table.roles:
        return table.roles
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
