"""Read the points at which to predict, and add the predictions to their table."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
from pyproj import CRS

from geomagkrig._arrays import Floats
from geomagkrig._files import PathLike
from geomagkrig.errors import InputError, option, warn
from geomagkrig.grid.stream import Layers
from geomagkrig.interpolate.estimator import Estimator
from geomagkrig.interpolate.kriging import Kriging
from geomagkrig.io.formats.opening import open_table
from geomagkrig.io.readings import coordinates
from geomagkrig.io.readings.columns import choose_pair, hemisphere_columns
from geomagkrig.io.readings.dummies import dummy_positions
from geomagkrig.io.text.names import split_unit
from geomagkrig.io.text.numbers import parse_coordinate, parse_hemisphere, to_numbers
from geomagkrig.io.text.table import Table
from geomagkrig.survey.crs import (
    check_not_degrees,
    could_be_degrees,
    look_like_degrees,
    parse_crs,
    transform,
)
from geomagkrig.survey.survey import Survey, require_survey

#: Points within this many widths of a survey are near enough to be meant for it.
_NEAR = 5

#: A CRS, and the unit that a column states.
_Frame = tuple[CRS | None, str]


def predict_at(
    at: PathLike | pd.DataFrame,
    survey: Survey,
    estimator: Estimator | None = None,
    *,
    at_x: str | None = None,
    at_y: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """A table of points with the field predicted at each, as `geomagkrig predict` writes it.

    Parameters
    ----------
    at
        A file or a DataFrame of positions, in the coordinates of the survey's files or in degrees.
    survey
        The readings.
    estimator
        By default `Kriging()`. It is fitted to the survey, unless it has been already.
    at_x, at_y
        The columns of the positions, if they are not recognised.
    decimal, encoding
        As for `read_survey`.

    Returns
    -------
    pandas.DataFrame
        The table's own columns as text, then `prediction` and, for kriging, `std`.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> import pandas as pd
    >>> collars = pd.DataFrame({"hole": ["A1"], "easting": [501_050], "northing": [4_201_200]})
    >>> list(gk.predict_at(collars, gk.example_survey(), gk.IDW()))
    ['hole', 'easting', 'northing', 'prediction']
    """
    require_survey(survey)
    rows, *position = read_points(at, survey, x=at_x, y=at_y, decimal=decimal, encoding=encoding)
    estimator = Kriging() if estimator is None else estimator
    if not estimator.__sklearn_is_fitted__():
        estimator.fit(survey)
    return with_predictions(rows, estimator.predict_layers(*position))


def read_points(
    path: PathLike | pd.DataFrame,
    survey: Survey,
    *,
    x: str | None = None,
    y: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[pd.DataFrame, Floats, Floats]:
    """Every row of a table as text, and its easting and northing in the survey's metres.

    Positions are in the CRS of the survey's files, unless they only reach the survey as degrees
    or as metres of its grid. They are NaN where they cannot be read.
    """
    with open_table(path, decimal=decimal, encoding=encoding) as table:
        pair = _position_columns(table, survey, x, y)
        batches = list(table.read(list(table.head), {}))
        if not any(len(batch.malformed) for batch in batches):
            raise InputError("The table has no rows: it holds no points.")
        cells = {name: pa.concat_arrays([b.cells[name] for b in batches]) for name in table.head}
        east, north = np.array(
            [to_numbers(cells[n], table.mark(n), parse_coordinate) for n in pair]
        )
        for axis, name in hemisphere_columns(table, pair).items():
            angle = east if axis == "x" else north
            negative = to_numbers(cells[name], ".", parse_hemisphere) < 0
            angle[negative] = -np.abs(angle[negative])
        unreadable = np.concatenate([b.malformed for b in batches]) | dummy_positions(east, north)
        east[unreadable] = north[unreadable] = np.nan
        if table.is_in_degrees(pair[0]):
            coordinates.to_signed_degrees(east, north, pair, table.notes)
        if not unreadable.all():
            east, north = _place(east, north, _frames(east, north, table, pair[0], survey), survey)
    for note in table.notes:
        warn(f"Points: {note}")
    if count := np.count_nonzero(np.isnan(east + north)):
        warn(f"{count:,} of {len(east):,} points have no readable position, and get no prediction.")
    rows = pa.table({name: column.fill_null("") for name, column in cells.items()})
    return rows.to_pandas(), east, north


def _position_columns(
    table: Table, survey: Survey, x: str | None, y: str | None
) -> tuple[str, str]:
    """The columns named, or else those that the survey used, or else those recognised."""
    own = [survey.source.columns.get(axis, "") for axis in "xy"]
    if not (x or y or table.geometry) and all(
        name in table.head and not name.isdecimal() for name in own
    ):
        x, y = own
    crs = table.crs if table.geometry else survey.source.crs or survey.crs
    return choose_pair(table, x, y, crs, is_local=crs is None, prefix="--at-")


def _frames(x: Floats, y: Floats, table: Table, column: str, survey: Survey) -> list[_Frame]:
    """What the positions could be in, the likeliest first."""
    own, own_column = survey.source.crs or survey.crs, survey.source.columns.get("x", "")
    unit = table.unit(column)
    frames = [(own, unit or split_unit(own_column)[1]), (survey.crs, unit)]
    may_be_degrees = could_be_degrees(x, y)
    in_degrees = may_be_degrees and table.is_in_degrees(column)
    if own is None:
        if (in_degrees and column != own_column) or (
            look_like_degrees(x, y) and not _is_near(x, y, survey)
        ):
            raise InputError(
                f"The points are in degrees, but the survey has no CRS. Give it {option('--crs')}."
            )
        check_not_degrees(x, y, None, survey.region)
        return frames
    frames.append((own.geodetic_crs, unit))
    if table.crs and parse_crs(table.crs):
        frames.insert(0, (parse_crs(table.crs), unit))
    return [
        (crs, unit)
        for crs, unit in frames
        if crs and (may_be_degrees if crs.is_geographic else not in_degrees)
    ]


def _place(x: Floats, y: Floats, frames: list[_Frame], survey: Survey) -> tuple[Floats, Floats]:
    """Positions in the survey's metres, by the first frame that brings any of them near it."""
    placed = []
    for crs, unit in frames:
        with suppress(InputError):
            placed.append(_convert(x, y, unit, crs, survey))
            if _is_near(*placed[-1], survey):
                return placed[-1]
    remedy = "Check that they are in the survey's CRS, and that x and y are not swapped."
    if not placed or np.isnan(placed[0]).all():
        raise InputError(f"The points cannot be brought to the survey's CRS. {remedy}")
    warn(f"None of the points lies near the survey. {remedy}")
    return placed[0]


def _convert(
    x: Floats, y: Floats, unit: str, crs: CRS | None, survey: Survey
) -> tuple[Floats, Floats]:
    factor = coordinates.unit_factor(unit, crs)
    x, y = x * factor, y * factor
    if crs is not None and crs.is_geographic:
        unfixed = coordinates.no_fix(x, y, crs)
        x[unfixed] = y[unfixed] = np.nan
    return transform(x, y, crs or "local", survey.crs or "local")


def _is_near(x: Floats, y: Floats, survey: Survey) -> bool:
    west, east, south, north = survey.region
    distance = np.hypot(x - np.clip(x, west, east), y - np.clip(y, south, north))
    return bool((distance <= _NEAR * np.hypot(east - west, north - south)).any())


_COLUMNS = {"value": "prediction", "std": "std"}


def with_predictions(rows: pd.DataFrame, layers: Layers) -> pd.DataFrame:
    """`rows` plus `prediction` and any `std`. Older columns of those names are kept, renamed."""
    for column in _COLUMNS.values():
        if column in rows:
            spare = column
            while spare in rows:
                spare += "_input"
            warn(f"The points already have a column {column}. It is kept as {spare}.")
            rows = rows.rename(columns={column: spare})
    return rows.assign(**{new: layers[name] for name, new in _COLUMNS.items() if name in layers})
