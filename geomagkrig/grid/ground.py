"""How a grid lies on the Earth: the true size and bearing of its cells, and the main field."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from geomagkrig._arrays import Floats, about
from geomagkrig.errors import InputError, option, warn
from geomagkrig.grid.lattice import Lattice, Region
from geomagkrig.processing.igrf import main_field
from geomagkrig.survey.survey import Survey

#: A projection whose scale is true to this is taken at its word, as it is everywhere else.
_TRUE_SCALE = 0.01
#: Cells whose size differs from the middle one's by more than this are warned of.
_EVEN_SCALE = 0.03


@dataclass(frozen=True)
class FieldDirection:
    """The main field in degrees: down from the horizontal, and clockwise from true north."""

    inclination: float
    declination: float
    #: Where the angles came from, in words.
    source: str


def ground_steps(lattice: Lattice) -> Floats:
    """Metres east and north (rows) from the middle cell to the next column and row (columns).

    North is true north, or grid north if there is no CRS.
    """
    crs, sides = lattice.crs, np.diag([lattice.cell, lattice.cell_north])
    west, east, south, north = lattice.region
    if crs is None:
        if lattice.cell < 0.02 and max(-west, east) <= 360 and max(-south, north) <= 90:
            warn(
                f"The grid has no CRS, so its cells are taken to be {lattice.cell:g} m wide. If "
                f"they are degrees, say so with {option('--crs EPSG:4326')}."
            )
        return sides
    if crs.geodetic_crs is None:  # A mine's own grid, say.
        return sides * crs.axis_info[0].unit_conversion_factor
    at = partial(_steps_at, lattice, _to_degrees(crs))
    steps = at((west + east) / 2, (south + north) / 2)
    if not (np.isfinite(steps).all() and np.linalg.det(steps)):
        raise _nowhere(crs)
    corners = [at(x, y) for x in (west, east - lattice.cell) for y in lattice.northing[[0, -1]]]
    uneven = max(abs(np.hypot(*corner) / np.hypot(*steps) - 1).max() for corner in corners)
    if not uneven <= _EVEN_SCALE:
        warn(
            f"In {crs.name} the cells at the grid's edge differ by {uneven:.0%} from those at its "
            "middle, and derived maps are distorted there by as much. Use a projection made for "
            "the region."
        )
    nominal = sides * crs.axis_info[0].unit_conversion_factor
    left, scales, right = np.linalg.svd(steps @ np.linalg.inv(nominal))
    return left @ right @ nominal if abs(scales - 1).max() < _TRUE_SCALE else steps


def field_direction(field: Any, region: Region, crs: CRS | None, date: Any) -> FieldDirection:
    """The direction that was given, or else the IGRF's in the middle of a region on a date."""
    if field is not None:
        return FieldDirection(*_angles(field), "as given")
    if crs is None or date is None:
        lacks = {"place": option("--crs")} if crs is None else {}
        lacks |= {"date": option("--date")} if date is None else {}
        raise InputError(
            "Reduction to the pole needs the main field's direction, and the IGRF cannot give it "
            f"without the survey's {' and '.join(lacks)}. Give {' and '.join(lacks.values())}, or "
            f"give the inclination and declination with {option('--field')}."
        )
    west, east, south, north = region
    place = _to_degrees(crs).transform((west + east) / 2, (south + north) / 2)
    if not np.isfinite(place).all():
        raise _nowhere(crs)
    day = _day(date)
    to_east, to_north, up = (float(np.ravel(part)[0]) for part in main_field(*place, 0.0, day))
    inclination = math.degrees(math.atan2(-up, math.hypot(to_east, to_north)))
    declination = math.degrees(math.atan2(to_east, to_north))
    return FieldDirection(round(inclination, 3), round(declination, 3), f"IGRF-14 on {day}")


def middle_date(survey: Survey) -> str | None:
    """The day half-way through a survey, if its readings are dated."""
    if survey.time is None or not survey.source.dated:
        return None
    times = about(10_000, survey.time)
    times = np.sort(times[~np.isnat(times)])
    return str(times[len(times) // 2].astype("datetime64[D]")) if len(times) else None


def _angles(field: Any) -> tuple[float, float]:
    try:
        inclination, declination = map(float, field.split("/") if isinstance(field, str) else field)
    except (TypeError, ValueError):
        inclination = declination = math.nan
    if not (abs(inclination) <= 90 and abs(declination) <= 360):
        raise InputError(
            f"{option('--field')} is two angles in degrees: the inclination, from -90 to 90, and "
            f"then the declination; got {field!r}."
        )
    return inclination, declination


def _day(date: Any) -> np.datetime64:
    try:
        return np.datetime64(str(date)[:10]).astype("datetime64[D]")
    except ValueError:
        raise InputError(f"{option('--date')} is a day such as 2024-05-10; got {date!r}.") from None


def _to_degrees(crs: CRS) -> Transformer:
    """To degrees from Greenwich. No shift of datum could matter to a direction."""
    try:
        return Transformer.from_crs(crs, 4326, always_xy=True)
    except ProjError:
        raise _nowhere(crs) from None


def _nowhere(crs: CRS) -> InputError:
    return InputError(f"The grid has no place on the Earth in {crs.name}. Check {option('--crs')}.")


def _steps_at(lattice: Lattice, to_degrees: Transformer, x: float, y: float) -> Floats:
    xs, ys = x + np.array([0, lattice.cell, 0]), y + np.array([0, 0, lattice.cell_north])
    longitude, latitude = to_degrees.transform(xs, ys)
    bearing, _, metres = Geod(ellps="WGS84").inv(
        longitude[[0, 0]], latitude[[0, 0]], longitude[1:], latitude[1:]
    )
    return metres * np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
