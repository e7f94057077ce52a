"""Coordinate reference systems: everything inside the package is in metres."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from geomagkrig._arrays import Floats, about, as_floats
from geomagkrig.columns import batches, join_tables
from geomagkrig.errors import InputError, option, warn


def typical(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """A few thousand of the positions, without those that are missing or (0, 0)."""
    x, y = about(5000, x), about(5000, y)
    known = (np.abs(x) < 1e15) & (np.abs(y) < 1e15) & ((x != 0) | (y != 0))
    return x[known], y[known]


def middle(x: Floats, y: Floats) -> Floats:
    """The median x and y. NumPy's own median would first spend 20 ms on importing numpy.ma."""
    ordered = np.sort(typical(x, y))
    return ordered[:, ordered.shape[1] // 2]


def could_be_degrees(x: Floats, y: Floats) -> bool:
    """Whether nearly all positions are within the range of longitude and latitude, either way."""
    x, y = np.abs(typical(x, y))
    return bool(len(x)) and np.mean((np.maximum(x, y) <= 360) & (np.minimum(x, y) <= 90)) > 0.9


def look_like_degrees(x: Floats, y: Floats) -> bool:
    """Whether positions, as metres, would be a patch too small to survey, far from its origin."""
    if not could_be_degrees(x, y):
        return False
    positions = np.array(typical(x, y))
    positions[0] = unwrapped(positions[0], positions[0])
    low, high = np.quantile(positions, [0.02, 0.98], axis=1, method="nearest")
    width = max(high - low)
    is_fine = (np.abs(positions - positions.round(2)) > 1e-5).any(axis=1).all()
    is_tiny = width < 5 if is_fine else 0 < width < 0.9
    return bool(is_tiny and np.abs(low).max() > 2 * width)


def unwrapped(longitude: Floats, sample: Floats) -> Floats:
    """Longitudes that run on across the meridian where they, or a sample of the survey's, wrap."""
    if max(longitude.max(), sample.max()) - min(longitude.min(), sample.min()) < 350:
        return longitude
    centre = np.quantile(sample, 0.5, method="nearest")
    return (longitude - centre + 180) % 360 + centre - 180


_UPS_NORTH, _UPS_SOUTH = 5041, 5042
#: The step over which a projection's scale is measured, in its own unit.
_STEP = 100.0


def zone(longitude: Floats, latitude: Floats) -> CRS:
    """The UTM zone, or polar projection, at the centre of these positions."""
    known = np.isfinite(longitude + latitude)
    if not known.any():
        raise InputError("The survey holds no positions.")
    # Longitudes are averaged as directions, so that 179° and -179° give 180° and not 0°.
    meridians = np.exp(1j * np.radians(longitude[known]))
    centre = np.angle(meridians.sum(), deg=True)
    reach = np.abs(np.angle(meridians * meridians.sum().conj(), deg=True)).max()
    parallel = np.median(latitude[known])
    if not -80 <= parallel <= 84 or (abs(parallel) > 65 and reach > 20):
        return CRS.from_epsg(_UPS_NORTH if parallel > 0 else _UPS_SOUTH)
    # Eight degrees from its central meridian, UTM stretches distances by 1%.
    if reach * np.cos(np.radians(parallel)) > 8:
        warn(
            f"The survey reaches {reach:.0f}° of longitude from its centre, so one UTM zone "
            f"distorts it. Choose a projection made for the region with {option('--to-crs')}."
        )
    number = int((centre + 180) // 6) % 60 + 1
    return CRS.from_epsg((32600 if parallel >= 0 else 32700) + number)


def in_metres(crs: CRS) -> CRS:
    """The same projection with its axes in metres."""
    flat = crs.to_2d()
    description = flat.to_json_dict()
    projection = description.get("source_crs", description)
    for axis in projection["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    for stale in ("id", "ids"):
        projection.pop(stale, None)
    projection["name"] = f"{flat.name}, in metres"
    return CRS.from_json_dict(description)


def has_reversed_axes(crs: CRS) -> bool:
    """Whether an axis points west or south, so that a raster would not have north at the top."""
    directions = {axis.direction for axis in crs.axis_info[:2]}
    # Both axes of a polar projection point south, or north, along different meridians.
    return len(directions) == 2 and bool(directions & {"west", "south"})


def scale_at(x: float, y: float, crs: CRS) -> float:
    """Map metres to a metre of ground, in the direction where that is furthest from 1."""
    longitude, latitude = _to_degrees(x + np.array([0, _STEP, 0]), y + np.array([0, 0, _STEP]), crs)
    if (geod := crs.get_geod()) is None or not np.isfinite(longitude + latitude).all():
        return 1.0
    azimuth, _, length = geod.inv(longitude[[0, 0]], latitude[[0, 0]], longitude[1:], latitude[1:])
    on_ground = length * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    if not (np.isfinite(on_ground).all() and np.linalg.det(on_ground)):
        return 1.0
    on_map = _STEP * crs.axis_info[0].unit_conversion_factor
    scales = on_map / np.linalg.svd(on_ground, compute_uv=False)
    return float(scales[np.abs(np.log(scales)).argmax()])


def outside_area(x: Floats, y: Floats, crs: CRS) -> Floats:
    """By how many degrees projected positions miss the area for which a CRS is meant."""
    return degrees_outside_area(*_to_degrees(x, y, crs), crs)


def degrees_outside_area(longitude: Floats, latitude: Floats, crs: CRS) -> Floats:
    """The same for longitude and latitude. A CRS that states no area is meant for anywhere."""
    west, south, east, north = crs.area_of_use.bounds if crs.area_of_use else (-180, -90, 180, 90)
    width = (east - west) % 360 or 360
    with np.errstate(invalid="ignore"):
        across = np.abs((longitude - west - width / 2 + 180) % 360 - 180) - width / 2
    miss = np.maximum(across, np.maximum(south - latitude, latitude - north)).clip(0)
    return np.where(np.isfinite(miss), miss, np.inf)


def is_shift_unknown(place: Floats, source: CRS, target: CRS) -> bool:
    """Whether PROJ can only assume that the two datums coincide at this place."""
    if source.datum == target.datum:
        return False
    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
        transformer.transform(place[0], place[1])
        if "proj_trans" in transformer.description:
            transformer = transformer.get_last_used_operation()
    except ProjError:
        return False
    return "ballpark geographic" in transformer.description.lower()


def is_satellite_datum(crs: CRS) -> bool:
    """Whether its ellipsoid is that of GPS. Such datums mostly agree to a metre or two."""
    return crs.ellipsoid is not None and abs(crs.ellipsoid.semi_major_metre - 6378137) < 1


def _to_degrees(x: Floats, y: Floats, crs: CRS) -> tuple[Floats, Floats]:
    if (datum := crs.geodetic_crs) is None or (meridian := crs.prime_meridian) is None:
        return x * np.nan, y * np.nan
    try:
        angles = Transformer.from_crs(crs, datum, always_xy=True).transform(x, y)
    except ProjError:
        return x * np.nan, y * np.nan
    # Some datums count grads, or count from Paris or Ferro.
    longitude, latitude = np.degrees(np.array(angles) * datum.axis_info[0].unit_conversion_factor)
    origin = np.degrees(meridian.longitude * float(meridian.unit_conversion_factor))
    return longitude + origin, latitude


_POINTS_PER_THREAD = 100_000
#: A projection that stretches lengths at the survey by more than this is not gridded in.
_MOST_STRETCH = 0.05


def parse_crs(given: Any) -> CRS | None:
    """The CRS that `given` names, or None for "local"."""
    if isinstance(given, CRS):
        return given
    if isinstance(given, str) and given.lower() == "local":
        return None
    try:
        return CRS.from_user_input(given)
    except CRSError:
        raise InputError(
            f"{given!r} is not a known CRS. Give a code such as EPSG:32754, or 'local' for "
            "plain metres."
        ) from None


def is_metric(crs: CRS) -> bool:
    return not crs.is_geographic and crs.axis_info[0].unit_conversion_factor == 1


def to_metres(
    x: ArrayLike, y: ArrayLike, crs: Any, to_crs: Any = None
) -> tuple[Floats, Floats, CRS | None]:
    """Easting and northing in metres, and the CRS that they are in.

    Without `to_crs`, degrees go to their UTM zone (polar stereographic near a pole), feet go to
    the same projection in metres, and metres stay as they are. A projection that `drawback`
    finds fault with is treated like degrees. `x` is longitude or easting, whatever axis order
    the CRS declares.
    """
    x, y = as_floats(x), as_floats(y)
    source = None if crs is None else parse_crs(crs)
    target = None if to_crs is None else parse_crs(to_crs)
    if source is None:
        if target is not None:
            raise InputError(
                f"Positions with no CRS cannot be converted to {target.name}. Say which CRS they "
                f"are in with {option('--crs')}."
            )
        return x, y, None
    if source.is_geocentric or len(source.axis_info) < 2:
        raise InputError(
            f"{source.name} is not a CRS for maps. Give a projected or geographic one."
        )
    if source.is_geographic:
        _require_latitudes(x, y)
    if target is not None and not (
        target.is_projected and is_metric(target) and not has_reversed_axes(target)
    ):
        raise InputError(
            "A grid needs a projected CRS in metres, with axes that point east and north, and "
            f"{target.name} is not one. Choose another for {option('--to-crs')}, or leave it out."
        )
    if target is None and not source.is_geographic and not drawback(x, y, source):
        if is_metric(source):
            return x, y, source
        factor = source.axis_info[0].unit_conversion_factor
        x, y = x * factor, y * factor
        return x, y, in_metres(source)
    chosen = target or zone(*transform(about(1000, x), about(1000, y), source, 4326))
    easting, northing = transform(x, y, source, chosen)
    check_datum_shift(x, y, source, chosen, is_asked_for=target is not None)
    if target is not None and (reason := drawback(easting, northing, target)):
        warn(
            f"{reason} Spacings, cells and gradients are in its metres; leave out "
            f"{option('--to-crs')} for true ones."
        )
    return easting, northing, chosen


def drawback(x: Floats, y: Floats, crs: CRS) -> str:
    """Why a projection is unfit to grid these positions in, or an empty string."""
    if not crs.is_projected or not len(typical(x, y)[0]):
        return ""
    if has_reversed_axes(crs):
        return f"The axes of {crs.name} do not point east and north."
    centre = middle(x, y)
    scale = scale_at(centre[0], centre[1], crs)
    # Far outside its area, the positions are more likely a local grid's than the projection's.
    if abs(scale - 1) <= _MOST_STRETCH or outside_area(centre[:1], centre[1:], crs) > 3:
        return ""
    return f"{crs.name} multiplies lengths at the survey by {scale:.2f}."


def check_datum_shift(
    x: Floats, y: Floats, source: CRS, target: CRS, *, is_asked_for: bool = False
) -> None:
    """Warn if these positions are converted between datums whose offset PROJ does not know."""
    are_close = is_satellite_datum(source) and is_satellite_datum(target)
    is_unnamed = any("unknown" in str(crs.datum).lower() for crs in (source, target))
    if (are_close and (is_unnamed or not is_asked_for)) or not len(typical(x, y)[0]):
        return
    if is_shift_unknown(middle(x, y), source, target):
        warn(
            f"No datum shift from {source.name} to {target.name} is known at this place, so PROJ "
            f"made a ballpark conversion, which can be {'some' if are_close else 'hundreds of'} "
            f"metres off. Give {option('--to-crs')} a projection on the survey's own datum, or "
            f"give {option('--crs')} a definition that includes the shift."
        )


def check_not_degrees(
    x: Floats, y: Floats, crs: CRS | None, region: tuple[float, float, float, float] | None = None
) -> None:
    """Refuse longitude and latitude that are given as metres of `crs`; warn if it is in doubt.

    For points at which to predict, `region` is the survey's west, east, south and north limits.
    """
    x, y = typical(np.ravel(x), np.ravel(y))
    if not could_be_degrees(x, y):
        return
    are_like = look_like_degrees(x, y)
    if region is None:
        if crs is None or not crs.is_projected or len(x) < 3:
            return
        are_fine = (np.abs(x - x.round(1)) > 1e-6).any()
        in_area = crs.area_of_use and (degrees_outside_area(x, y, crs) < 1).all()
        # Only a projection whose origin lies outside its area has no real positions so small.
        if (are_like or (are_fine and in_area)) and outside_area(x, y, crs).min() > 0:
            raise InputError(
                f"The positions look like longitude and latitude, but {crs.name} is in metres. "
                "Pass a DataFrame to read_survey, which projects degrees."
            )
        return
    west, east, south, north = region
    size = np.hypot(east - west, north - south)

    def distance(x: Floats, y: Floats) -> float:
        return float(np.hypot(x - x.clip(west, east), y - y.clip(south, north)).min())

    if crs is not None and crs.is_projected and distance(x, y) > size:
        to_map = Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform
        if min(distance(*to_map(x, y)), distance(*to_map(y, x))) <= 5 * size:
            raise InputError(
                "The points are longitude and latitude, but the survey is in metres of "
                f"{crs.name}. Project them to survey.crs first, as pyproj.Transformer does."
            )
    is_speck = len(x) > 2 and 0 < np.hypot(np.ptp(x), np.ptp(y)) < min(0.2, size / 500)
    if are_like and (distance(x, y) > 0.1 * size or is_speck):
        remedy = (
            f"give the survey its CRS with {option('--crs')}"
            if crs is None
            else "check their order"
        )
        warn(
            "The points look like longitude and latitude, but were taken for the survey's "
            f"metres. If they are degrees, {remedy}."
        )


def transform(x: ArrayLike, y: ArrayLike, from_crs: Any, to_crs: Any) -> tuple[Floats, Floats]:
    """Positions in another CRS, longitude or easting first. NaN stays NaN."""
    source, target = parse_crs(from_crs), parse_crs(to_crs)
    x, y = as_floats(x), as_floats(y)
    if source == target:
        return x, y
    if source is None or target is None:
        raise InputError(
            f"Local metres cannot be converted to or from another CRS. Give {option('--crs')}."
        )
    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        raise InputError(f"There is no conversion from {source.name} to {target.name}.") from None

    flat_x, flat_y = x.ravel(), y.ravel()
    new_x, new_y = join_tables(_convert(transformer, flat_x[r], flat_y[r]) for r in batches(x.size))
    if lost := np.count_nonzero(np.isinf(new_x) | np.isinf(new_y)):
        raise InputError(
            f"{lost:,} positions cannot be converted from {source.name} to {target.name}. Check "
            f"{option('--crs')} and {option('--to-crs')}, and which columns hold the positions."
        )
    return new_x.reshape(x.shape), new_y.reshape(y.shape)


def _convert(transformer: Transformer, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    def in_place(xs: Floats, ys: Floats) -> None:
        xs[:], ys[:] = transformer.transform(xs, ys, inplace=True)

    x, y = x.copy(), y.copy()
    threads = min(os.cpu_count() or 1, len(x) // _POINTS_PER_THREAD)
    if threads < 2:
        in_place(x, y)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(in_place, np.array_split(x, threads), np.array_split(y, threads)))
    return x, y


def _require_latitudes(longitude: Floats, latitude: Floats) -> None:
    impossible = latitude[(latitude > 90) | (latitude < -90)]
    if not impossible.size:
        return
    if np.nanmax(np.abs(longitude)) <= 90 and np.nanmax(np.abs(impossible)) <= 360:
        remedy = (
            f"Latitude and longitude look swapped: name them with {option('--x')} and "
            f"{option('--y')}."
        )
    else:
        remedy = f"If the positions are not degrees, give their CRS with {option('--crs')}."
    raise InputError(f"A latitude of {impossible[0]:g} lies beyond the pole. {remedy}")
