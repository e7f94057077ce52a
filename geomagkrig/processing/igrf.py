"""The Earth's main field (IGRF-14), subtracted at each reading's place, height and date."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander, chebvander2d
from numpy.typing import ArrayLike

from geomagkrig._arrays import Floats, about
from geomagkrig.columns import batches, join
from geomagkrig.errors import InputError, option, warn
from geomagkrig.survey.heights import filled_heights
from geomagkrig.survey.seconds import seconds_of
from geomagkrig.survey.survey import Survey, nanoteslas_per_unit, noted, require_survey, subtracted

#: The model's coefficients change linearly with time between these dates.
EPOCHS = np.arange("1900", "2031", 5, dtype="datetime64[Y]").astype("datetime64[ns]")


def main_field(
    longitude: ArrayLike, latitude: ArrayLike, height: ArrayLike, date: Any
) -> tuple[Floats, Floats, Floats]:
    """The east, north and upward components in nT, each in the shape of the positions.

    Positions are geodetic degrees, and metres above the ellipsoid. `date` is one date: a
    datetime, a datetime64 or ISO 8601 text. Each position takes 11 kB, so give thousands at most.
    """
    import ppigrf

    if isinstance(date, datetime) and date.tzinfo is not None:
        date = date.astimezone(UTC).replace(tzinfo=None)
    when = np.datetime64(date, "us")
    # Outside these years ppigrf gives NaN or a stale field, and raises nothing.
    if not EPOCHS[0].astype(when.dtype) <= when <= EPOCHS[-1].astype(when.dtype):
        raise InputError(
            f"The IGRF runs from 1900 to 2030, and the date is {when.astype('datetime64[D]')}. "
            f"Give the right one with {option('--date')}."
        )
    east, north, up = ppigrf.igrf(longitude, latitude, np.divide(height, 1000), when.item())
    return east[0], north[0], up[0]


#: In nT. The main field is over 22,000 everywhere, and few anomalies average half that.
_WEAKEST_TOTAL = 12_000
#: In nT. A survey that averages further than this from the main field is in doubt.
_FURTHEST = 3_000


def remove_igrf(survey: Survey) -> Survey:
    """Subtract the strength of the main field by IGRF-14, which leaves the total-field anomaly.

    Heights are taken to be above the ellipsoid, and to be zero if there are none. The main field
    falls by 9 to 27 nT for each kilometre of height, so a clearance over flat ground puts only a
    constant into the result. A survey that is an anomaly already is left alone, with a warning.

    Parameters
    ----------
    survey
        Total-field readings with a CRS and dates. `read_survey` takes a `date` for a file that
        has none.

    Returns
    -------
    The survey, with what was subtracted in its column `igrf`.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> place = [500_000], [6_000_000]
    >>> survey = gk.Survey(*place, [50_500], time=["2024-05-01"], crs="EPSG:32633")
    >>> round(gk.remove_igrf(survey).columns["igrf"][0] / 100)
    505
    """
    require_survey(survey)
    if reason := _why_needless(survey):
        warn(f"The IGRF was not subtracted: {reason}.")
        return survey
    if reason := _why_impossible(survey):
        raise InputError(f"The IGRF cannot be subtracted: {reason}.")
    return _subtract(survey)


def remove_igrf_if_needed(survey: Survey) -> Survey:
    """The same, but what stands in the way becomes a note."""
    if reason := _why_needless(survey) or _why_impossible(survey):
        return noted(survey, f"The IGRF was not subtracted: {reason}.")
    return _subtract(survey)


def _why_needless(survey: Survey) -> str:
    if (unit := nanoteslas_per_unit(survey)) is None:
        return f"the field is a gradient, in {survey.units}"
    if not len(survey) or unit * np.median(about(10_000, survey.value)) < _WEAKEST_TOTAL:
        return "the field is an anomaly already"
    return ""


def _why_impossible(survey: Survey) -> str:
    if survey.crs is None or survey.crs.geodetic_crs is None:
        return f"the positions have no CRS, which {option('--crs')} can give"
    if survey.time is None or not survey.source.dated or np.isnat(survey.time).all():
        return f"the readings have no date, which {option('--date')} can give"
    return ""


def _subtract(survey: Survey) -> Survey:
    unit = nanoteslas_per_unit(survey) or 1
    seconds = _filled(seconds_of(survey.time))
    has_height = survey.height is not None and np.isfinite(survey.height).any()
    sea_level = np.broadcast_to(0.0, len(survey))
    height = filled_heights(survey, survey.height) if has_height else sea_level
    field = _strength(survey, height, seconds)

    first, last = (np.datetime64(int(t), "s").astype("datetime64[D]") for t in _limits(seconds))
    dates = f"{first}" if first == last else f"{first} to {last}"
    step = (
        f"Removed the main field of {dates} by IGRF-14: {field.min():.0f} to {field.max():.0f} nT"
    )
    column = survey.source.columns.get("height") or "the height"
    if not has_height:
        step += ", at sea level, as the readings have no heights."
    elif survey.source.height_kind == "clearance":
        step += f", with the ground taken to be at sea level, as {column} is a clearance."
    else:
        step += f", with {column} taken to be above the ellipsoid."
    corrected = subtracted(survey, "igrf", field / unit, step)
    if abs(left := unit * np.median(about(10_000, corrected.value))) > _FURTHEST:
        warn(
            f"The readings stand about {left:+,.0f} nT from the main field at their place and "
            "date. Check the CRS and the date, and whether a constant was added to an anomaly."
        )
    return corrected


def _filled(column: Floats) -> Floats:
    known = np.isfinite(column)
    return column if known.all() else np.where(known, column, np.median(about(1000, column[known])))


def _limits(column: Floats) -> tuple[float, float]:
    return float(column.min()), float(column.max())


def _strength(survey: Survey, height: Floats, seconds: Floats) -> Floats:
    """In nT, to a few hundredths. The model is far too slow to be run for every reading.

    It is run at a few places, two heights and each new year, and the readings take a polynomial in
    position and a straight line in height and time.
    """
    from geomagkrig.survey.crs import transform

    west, east, south, north = survey.region
    middle = (west + east) / 2, (south + north) / 2
    half = max(east - west, north - south, 1) / 2
    degree = min(2 + int(np.sqrt(half / 50e3)), 12)
    nodes = chebpts1(degree + 1)
    x, y = (axis.ravel() for axis in np.meshgrid(nodes, nodes))
    places = transform(middle[0] + half * x, middle[1] + half * y, survey.crs, "EPSG:4326")
    low, high = _limits(height)
    heights = np.array([[low], [high + 1]])
    first, last = (np.datetime64(int(t), "s") for t in _limits(seconds))
    years = np.arange(first.astype("datetime64[Y]"), last.astype("datetime64[Y]")) + 1
    dates = np.unique([first, *years.astype(first.dtype), last + 1])
    terms = chebvander2d(x, y, [degree, degree])
    # The last date is checked first, lest a wrong one make this run for centuries.
    fields = [np.linalg.norm(main_field(*places, heights, date), axis=0) for date in dates[::-1]]
    coefficients = np.array([np.linalg.solve(terms, field.T) for field in fields[::-1]])
    knots = seconds_of(dates)

    def of_batch(rows: slice) -> Floats:
        across = chebvander((survey.easting[rows] - middle[0]) / half, degree)
        along = chebvander((survey.northing[rows] - middle[1]) / half, degree)
        basis = (across[:, :, None] * along[:, None, :]).reshape(len(across), -1)
        rise, strength = (height[rows] - low) / (high + 1 - low), np.zeros(len(basis))
        place = np.interp(seconds[rows], knots, np.arange(len(knots)))
        for knot in range(int(place.min()), int(np.ceil(place.max())) + 1):
            below, above = (basis @ coefficients[knot]).T
            strength += (1 - np.abs(place - knot)).clip(0) * (below + rise * (above - below))
        return strength

    return join(map(of_batch, batches(len(survey), 1 << 15)))
