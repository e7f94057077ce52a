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
from geomagkrig.io.readings.dummies import dummy_positions, dummy_values
from geomagkrig.io.text.names import height_kind, role_columns, split_unit, squash
from geomagkrig.io.text.numbers import parse_coordinate, parse_hemisphere, parse_number, to_numbers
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
#: The survey's columns that reading turns into metres.
_HEIGHTS = ("height", "clearance")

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
        If it has heights, each point is predicted at its own, unless the estimator names a
        `surface`. If the trend follows a column, the table needs that column too.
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
    estimator = Kriging() if estimator is None else estimator
    dialect = {"decimal": decimal, "encoding": encoding}
    rows, east, north, given = read_points(
        at, survey, x=at_x, y=at_y, estimator=estimator, **dialect
    )
    if not estimator.__sklearn_is_fitted__():
        estimator.fit(survey)
    return with_predictions(rows, estimator.predict_layers(east, north, **given))


def read_points(
    path: PathLike | pd.DataFrame,
    survey: Survey,
    *,
    x: str | None = None,
    y: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    estimator: Estimator | None = None,
) -> tuple[pd.DataFrame, Floats, Floats, Layers]:
    """Every row of a table as text, its position in the survey's metres, and what else is needed.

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
        given = {}
        for role, name in _further_columns(table, survey, estimator, pair).items():
            numbers = to_numbers(cells[name], table.mark(name), parse_number)
            numbers[dummy_values(numbers)] = np.nan
            is_height = role != "covariate" or getattr(estimator, "_covariate", "") in _HEIGHTS
            in_metres = coordinates.unit_factor(table.unit(name), None) if is_height else 1
            given[role] = numbers * in_metres
    for note in table.notes:
        warn(f"Points: {note}")
    if count := np.count_nonzero(np.isnan(east + north)):
        warn(f"{count:,} of {len(east):,} points have no readable position, and get no prediction.")
    rows = pa.table({name: column.fill_null("") for name, column in cells.items()})
    return rows.to_pandas(), east, north, given


def _further_columns(
    table: Table, survey: Survey, estimator: Estimator | None, pair: tuple[str, str]
) -> dict[str, str]:
    """The columns of the covariate, the height and the clearance, as far as they will be used."""
    if not isinstance(estimator, Kriging):
        return {}
    if covariate := estimator._covariate:
        names = squash(covariate), squash(survey.source.columns.get(covariate, covariate))
        found = [name for each in names for name in table.head if squash(name) == each]
        return {"covariate": found[0]} if found else {}
    if estimator.surface is not None or survey.height is None or not estimator._models_line_errors:
        return {}
    own, kind = survey.source.columns, survey.source.height_kind
    heights = role_columns([name for name in table.head if name not in pair], "height")
    alike = [name for name in heights if {height_kind(name), kind} != {"altitude", "clearance"}]
    clearances = [name for name in heights if height_kind(name) == "clearance"]
    columns = {"clearance": clearances[0]} if clearances and "clearance" in survey.columns else {}
    if own.get("height") in table.head and not own["height"].isdecimal():
        return columns | {"height": own["height"]}
    if heights and not (alike or columns):
        warn(
            f"The points' {heights[0]} is not a{'n' * (kind == 'altitude')} {kind}, as the "
            "survey's heights are, so it is not used. They are predicted on the grid's surface."
        )
    return columns | ({"height": alike[0]} if alike else {})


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
