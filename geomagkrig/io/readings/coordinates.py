"""Work out what a file's positions are in, and which of them cannot be right."""

import re

import numpy as np
from pyproj import CRS

from geomagkrig._arrays import Bools, Floats, about
from geomagkrig.columns import batches, map_rows
from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.text.names import METRES_PER_UNIT, named_hemisphere
from geomagkrig.survey.crs import (
    could_be_degrees,
    has_reversed_axes,
    look_like_degrees,
    middle,
    outside_area,
    typical,
    unwrapped,
)

#: A few positions this many survey widths from the rest are taken for bad fixes.
_STRAY_WIDTHS = 10
_STRAY_SHARE = 0.005
_NEVER_STRAY_METRES = 1000
METRES_PER_DEGREE = 111e3
#: The UTM northings of 32° and 40° N.
_BAND_S = 3.54e6, 4.44e6
_OLD_DATUM = re.compile(r"(?i)agd_?\d\d|nad_?27|ed_?50|p?sad_?\d\d|osgb|nzgd_?49|pulkovo|tokyo")


def to_signed_degrees(x: Floats, y: Floats, columns: tuple[str, str], notes: list[str]) -> None:
    """Convert NMEA's dddmm.mm, and apply the hemispheres that the names give, in place."""
    if _are_nmea(x, y):
        for rows in batches(len(x)):
            x[rows], y[rows] = _from_minutes(x[rows]), _from_minutes(y[rows])
        notes.append("Positions were read as degrees and minutes, as in NMEA's ddmm.mm.")
    sides = list(map(named_hemisphere, columns))
    # In lon_s and lat_s, the s stands for something else.
    for axis, side, negative in zip((x, y), sides, "WS", strict=True):
        if side == negative and sides[0] != sides[1]:
            np.copysign(axis, -1, out=axis)


def _are_nmea(x: Floats, y: Floats) -> bool:
    if could_be_degrees(x, y):
        return False
    known = np.array(typical(x, y))
    # Whole numbers, or minutes beyond 60, are metres under the wrong names.
    is_metres = (known == known.round()).all() or np.mean(np.abs(known) % 100 >= 60) > 0.01
    return not is_metres and look_like_degrees(*_from_minutes(known))


def _from_minutes(packed: Floats) -> Floats:
    degrees = np.trunc(packed / 100)
    return degrees + (packed - 100 * degrees) / 60


def input_crs(x: Floats, y: Floats, label: str, in_degrees: bool, given: CRS | None) -> CRS | None:
    """The CRS of positions, from what is `given`, from their names and from their values.

    `label` names the columns, and `in_degrees` says whether those names mean degrees.
    """
    if not len(typical(x, y)[0]):
        return given
    if given is not None and not given.is_geographic:
        if (in_degrees and could_be_degrees(x, y)) or look_like_degrees(x, y):
            raise InputError(
                f"{label} hold degrees, but {given.name} is projected. {option('--crs')} is the "
                f"CRS of the file; choose that of the grid with {option('--to-crs')}."
            )
        return given
    if given is not None or in_degrees:
        if not could_be_degrees(x, y):
            east, north = middle(x, y)
            raise InputError(
                f"{label} hold numbers such as {east:.10g}, {north:.10g}, which are not degrees. "
                f"Give their projected CRS with {option('--crs')}, or {option('--crs local')} for "
                "plain metres."
            )
        if given is None and (datum := _OLD_DATUM.search(label)):
            warn(
                f"{label} were taken for WGS 84, which can be hundreds of metres off {datum[0]}. "
                f"Give their CRS with {option('--crs')}."
            )
    elif not look_like_degrees(x, y):
        return None
    if abs(latitude := middle(x, y)[1]) > 90:
        raise InputError(
            f"{label} give a latitude of {latitude:g}: longitude and latitude are swapped. Name "
            f"the true longitude with {option('--x')} and the true latitude with {option('--y')}."
        )
    if given is None and not in_degrees:
        warn(
            f"{label} look like longitude and latitude, and were taken for WGS 84 degrees. Give "
            f"{option('--crs EPSG:4326')} to confirm it, or {option('--crs local')} if they are "
            "metres."
        )
    return given or CRS.from_epsg(4326)


def are_swapped(x: Floats, y: Floats, label: str, crs: CRS, *, are_bare: bool) -> bool:
    """Whether x holds the northing, as surveyors in many countries have it. Warns of a doubt.

    `are_bare` says that the columns were chosen for being called X and Y, and for no other reason.
    """
    if not crs.is_projected or not crs.area_of_use or not len(typical(x, y)[0]):
        return False
    centre = middle(x, y)
    as_given, swapped = outside_area(centre, centre[::-1], crs)
    x_is_north = any(a.abbrev.upper() == "X" and a.direction == "north" for a in crs.axis_info)
    x_is_north &= crs.axis_info[0].direction != crs.axis_info[1].direction
    is_open = (x_is_north and are_bare) or has_reversed_axes(crs)
    if is_open and swapped < 3 and as_given > swapped + 1:
        return True
    remedy = f"Name the easting with {option('--x')} and the northing with {option('--y')}."
    if is_open and x_is_north and swapped < 0.5 and as_given > swapped - 1:
        warn(
            f"{label} were taken for easting and northing, but {crs.name} calls the northing X, "
            f"and they would fit it swapped as well. {remedy}"
        )
    elif as_given > 3 and swapped < (3 if centre[0] >= max(centre[1], 1e6) else 0.5):
        warn(f"{label} lie in {crs.name} only if they are swapped. {remedy}")
    return False


def zone_or_band(y: Floats, south: CRS, north: CRS, *, prefer_band: bool) -> CRS:
    """In "zone 52S", S is the southern hemisphere, or the band of latitude from 32° to 40° N."""
    northings = typical(y, y)[0]
    if not len(northings) or not _BAND_S[0] < np.median(northings) < _BAND_S[1]:
        return south
    taken, other = (north, south) if prefer_band else (south, north)
    warn(
        "The S after the UTM zone may mean the southern hemisphere, or the latitude band S, "
        f"which is in the north; the northings fit both. {taken.name} was taken. Confirm it with "
        f"{option('--crs')} {taken.to_string()}, or give {option('--crs')} {other.to_string()}."
    )
    return taken


def unit_factor(unit: str, crs: CRS | None) -> float:
    """What brings positions in a column's stated unit to the unit of their CRS."""
    if unit not in METRES_PER_UNIT or (crs is not None and crs.is_geographic):
        return 1.0
    factor = METRES_PER_UNIT[unit] / (crs.axis_info[0].unit_conversion_factor if crs else 1.0)
    # "ft" does not say which foot; the CRS does.
    return 1.0 if abs(factor - 1) < 1e-4 else factor


def no_fix(x: Floats, y: Floats, crs: CRS | None) -> Bools:
    """Positions that a GPS without a fix writes: (0, 0) outside the survey, or beyond a pole."""
    bad = (x == 0) & (y == 0)
    if bad.any() and not _origin_belongs(x, y, ~bad & np.isfinite(x + y), crs):
        return bad | _off_the_globe(x, y, crs)
    return _off_the_globe(x, y, crs)


def _origin_belongs(x: Floats, y: Floats, others: Bools, crs: CRS | None) -> bool:
    if not others.any():
        return crs is None or not crs.is_geographic
    limits = np.array([[axis[others].min(), axis[others].max()] for axis in (x, y)])
    distance, width = np.hypot(*np.clip(0, *limits.T)), np.hypot(*np.ptp(limits, axis=1))
    # A local grid often starts at its origin, or a little way from it.
    return bool(distance <= (0.1 * width if crs else max(3 * width, _NEVER_STRAY_METRES)))


def _off_the_globe(x: Floats, y: Floats, crs: CRS | None) -> Bools:
    in_degrees = crs is not None and crs.is_geographic
    return (np.abs(y) > 90) | (np.abs(x) > 360) if in_degrees else np.zeros(len(x), bool)


def strays(x: Floats, y: Floats, crs: CRS | None) -> Bools:
    """The few positions that lie very far from all the others."""
    if len(x) < 20:
        return np.zeros(len(x), bool)
    in_degrees = crs is not None and crs.is_geographic
    some_x, some_y = about(20_000, x), about(20_000, y)

    def eastings(x: Floats) -> Floats:
        return unwrapped(x, some_x) if in_degrees else x

    sample = np.sort([eastings(some_x), some_y])
    few = max(min(3, len(x) // 20), int(_STRAY_SHARE * sample.shape[1]))
    low, high = sample[:, few], sample[:, -1 - few]
    least = _NEVER_STRAY_METRES / (METRES_PER_DEGREE if in_degrees else 1)
    reach = max(_STRAY_WIDTHS * np.hypot(*(high - low)), least) if (high > low).any() else np.inf
    (west, south), (east, north) = low - reach, high + reach

    def are_outside(x: Floats, y: Floats) -> Bools:
        x = eastings(x)
        return (x < west) | (x > east) | (y < south) | (y > north)

    return map_rows(are_outside, x, y)
