"""The options that correct the readings before they are used."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING

from geomagkrig.cli.arguments import number
from geomagkrig.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from geomagkrig import Survey

#: The options that are arguments of `clean`.
_STEPS = (
    "despike",
    "base_offset",
    "igrf",
    "sensor_lag",
    "level",
    "microlevel",
    "microlevel_limit",
    "low_pass",
    "high_pass",
    "zero_median",
)


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "corrections", "None is made unless you ask. They are made in this order."
    ).add_argument
    add(
        "--exclude-lines",
        action="append",
        metavar="A,B-C",
        help="leave out these lines and ranges of lines, such as 1010,1020-1040",
    )
    add(
        "--exclude-time",
        action="append",
        metavar="FROM/TO",
        help="leave out the readings of this span, such as 10:15/10:40 or "
        "2024-05-01T10:15/10:40; may be repeated",
    )
    add(
        "--exclude",
        action="append",
        metavar="POLYGONS",
        help="leave out the readings inside these polygons: GeoJSON, GeoPackage, shapefile or KML",
    )
    add(
        "--clean",
        action="store_true",
        help="make each correction from --despike to --level that the survey supports and needs",
    )
    add("--despike", action="store_true", help="drop and count spikes and dropouts")
    add(
        "--base",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="subtract the diurnal variation that a base station recorded: GEM, G-856, G-857, "
        "IAGA-2002 or a table of time and field",
    )
    add(
        "--base-column",
        metavar="COLUMN",
        help="the column of the base station's field: in the survey's own file, or in --base",
    )
    add(
        "--base-offset",
        type=float,
        metavar="HOURS",
        help="how far the base's clock is ahead of the survey's",
    )
    add(
        "--igrf",
        action="store_true",
        help="subtract the Earth's main field (IGRF-14); needs a CRS and a date",
    )
    add(
        "--sensor-lag",
        type=_lag,
        metavar="METRES",
        help="remove herringbone by moving each reading this far back along its track; "
        "'auto' finds the distance",
    )
    add(
        "--level",
        action="store_true",
        help="remove heading error and each line's offset and drift, and list the corrections",
    )
    add(
        "--microlevel",
        action="store_true",
        help="remove the faint stripes that levelling leaves; this can remove geology too",
    )
    add(
        "--microlevel-limit",
        type=number(float),
        metavar="NT",
        help="the most that --microlevel may change a reading "
        "(default: three times the RMS of its correction)",
    )
    add(
        "--low-pass",
        type=number(float),
        metavar="METRES",
        help="smooth each line: remove waves shorter than this",
    )
    add(
        "--high-pass",
        type=number(float),
        metavar="METRES",
        help="remove waves longer than this from each line, geology and drift alike",
    )
    add("--zero-median", action="store_true", help="set the median of each line to zero")


def _lag(text: str) -> float | str:
    try:
        metres = float(text)
    except ValueError:
        metres = math.nan
    if text.lower() != "auto" and not math.isfinite(metres):
        raise ArgumentTypeError(f"give a number of metres, or auto; got {text!r}")
    return metres if math.isfinite(metres) else "auto"


def check(arguments: Namespace) -> None:
    """Refuse an option that would do nothing, before any file is read."""
    if arguments.base_offset is not None and not arguments.base:
        raise InputError("--base-offset sets the clock of a base file. Give that with --base.")
    if arguments.microlevel_limit is not None and not arguments.microlevel:
        raise InputError("--microlevel-limit does nothing without --microlevel.")


def apply(survey: Survey, arguments: Namespace) -> tuple[Survey, pd.DataFrame | None]:
    """The survey corrected as asked, and each line's correction if it was levelled.

    With --clean, a correction that is not named is made only if the survey needs it.
    """
    import geomagkrig as gk

    if arguments.exclude or arguments.exclude_lines or arguments.exclude_time:
        lines, time = arguments.exclude_lines, arguments.exclude_time
        survey = gk.exclude(survey, arguments.exclude, lines=lines, time=time)
    base = None
    if arguments.base:
        dated = survey.time is not None and survey.source.dated
        first = str(survey.time[0])[:10] if dated else "NaT"
        date = None if first == "NaT" else first
        base = gk.read_base(arguments.base, base_column=arguments.base_column, date=date)
    values = {name: getattr(arguments, name) for name in _STEPS}
    named = {
        name: value for name, value in values.items() if value is not None and value is not False
    }
    if arguments.base_column:
        named["diurnal"] = True
    if arguments.clean or arguments.base or named:
        survey = gk.clean(survey, base, auto=arguments.clean, **named)
    return survey, survey.levels
