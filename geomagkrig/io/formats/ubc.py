"""UBC-GIF magnetic observations: three rows about the main field, then readings with no names."""

import math
import re
from typing import IO, Any

import numpy as np

from geomagkrig._arrays import about
from geomagkrig.columns import batches
from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.text.layout import BLANKS, Layout
from geomagkrig.io.text.numbers import parse_number
from geomagkrig.io.text.rows import Text, delimited_table
from geomagkrig.io.text.table import Table
from geomagkrig.survey.heights import filled_heights
from geomagkrig.survey.survey import Survey, nanoteslas_per_unit, revised

_PLACE, _READING = ["easting", "northing", "elevation"], ["anomaly", "uncertainty"]
#: In a borehole or a multi-component file, each row has its own direction of measurement.
_DIRECTION = ["inclination", "declination"]
#: The uncertainty that is written, as a share of each anomaly and of their standard deviation.
_UNCERTAINTY = 0.02
#: In nT: the strength that is written for a main field of which nothing is known.
_USUAL_STRENGTH = 50_000.0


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


def write(survey: Survey, file: IO[bytes], field: Any, thin: float | None) -> None:
    """The total-field anomaly in nT, as SimPEG and MAG3D invert it."""
    from geomagkrig.interpolate.adaptive.noise import reading_noise
    from geomagkrig.survey.lines import thinning

    if (unit := nanoteslas_per_unit(survey)) is None or not len(survey):
        raise InputError(
            f"UBC-GIF observations hold readings of the total field, and these are {len(survey):,} "
            f"in {survey.units}. Write them as CSV."
        )
    survey = _with_elevations(revised(survey, value=survey.value * unit))
    level = float(np.median(about(10_000, survey.value)))
    inclination, declination, strength = _inducing_field(survey, field, level)
    if level > 12_000:
        warn(
            f"The readings are a total field, so a constant {strength:,.1f} nT was taken off. "
            f"{option('--igrf')} removes the main field at each reading."
        )
        survey = revised(survey, value=survey.value - strength)
    noise = np.nan_to_num(np.sqrt(reading_noise(survey)), posinf=0)
    floor = max(noise, _UNCERTAINTY * survey.value.std(), 0.01)
    survey = thinning.thin(survey, thin or 0)

    angles = f"{inclination:.3f} {declination:.3f}"
    file.write(f"{angles} {strength:.1f}\n{angles} 1\n{len(survey)}\n".encode())
    for rows in batches(len(survey)):
        place = (axis[rows] for axis in (survey.easting, survey.northing, survey.height))
        anomaly = np.asarray(survey.value[rows])
        uncertainty = _UNCERTAINTY * np.abs(anomaly) + floor
        np.savetxt(file, np.column_stack([*place, anomaly, uncertainty]), "%.4f")


def _with_elevations(survey: Survey) -> Survey:
    known = np.zeros(1, bool) if survey.height is None else np.isfinite(survey.height)
    if not known.any():
        warn("The readings have no heights, so each elevation is 0. Put the mesh below that.")
        return revised(survey, height=np.broadcast_to(0.0, len(survey)))
    if survey.source.height_kind == "clearance":
        warn("The elevations are clearances, so the mesh must have flat ground at 0.")
    if missing := len(survey) - np.count_nonzero(known):
        warn(f"{missing:,} readings have no height, and were given that of their neighbours.")
    return revised(survey, height=filled_heights(survey, survey.height))


def _inducing_field(survey: Survey, field: Any, level: float) -> tuple[float, float, float]:
    """Inclination, declination from the grid's north as the mesh needs it, and strength in nT."""
    from geomagkrig.grid.ground import field_direction, middle_date
    from geomagkrig.processing.igrf import main_field
    from geomagkrig.survey.crs import middle, transform

    given = None if field is None else list(field.split("/") if isinstance(field, str) else field)
    crs = survey.crs if survey.crs and survey.crs.geodetic_crs else None
    date, strength = middle_date(survey), math.nan
    if given is None and not (crs and date):
        raise InputError(
            "UBC-GIF observations state the main field, and the IGRF cannot give it without the "
            f"survey's place and date. Give {option('--crs')} and {option('--date')}, or give its "
            f"inclination, declination and strength with {option('--field')}."
        )
    direction = field_direction(given and given[:2], survey.region, crs, date)
    declination = direction.declination
    if crs:
        from pyproj import Proj

        east, north = middle(survey.easting, survey.northing)
        lon, lat = np.ravel(transform(east, north, crs, "EPSG:4326"))
        declination -= Proj(crs).get_factors(lon, lat).meridian_convergence
        # Without a date, any recent year gives the strength to a few per cent.
        height = np.median(about(1000, survey.height))
        strength = float(np.linalg.norm(main_field(lon, lat, height, date or "2020-01-01")))
    if given and given[2:]:
        strength = parse_number(" ".join(map(str, given[2:])), ".")
        if not 15_000 < strength < 80_000:
            raise InputError(f"The third part of {option('--field')} is the main field in nT.")
    elif not (crs and date):
        strength = level if level > 12_000 else strength if crs else _USUAL_STRENGTH
        warn(
            f"The main field was taken to be {strength:,.0f} nT, and susceptibilities will be off "
            f"in proportion to its error. Give it as a third number of {option('--field')}."
        )
    return direction.inclination, declination, strength
