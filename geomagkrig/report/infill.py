"""Find the places where another line would help most."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pyproj import Transformer
from scipy import ndimage

from geomagkrig._arrays import Bools, Floats, about
from geomagkrig.report.figures._axes import fixed_point
from geomagkrig.report.maps import Overlay
from geomagkrig.report.page import Section
from geomagkrig.survey.survey import Survey

MOST_PLACES = 6
#: The search is made on at most this many cells a side.
_CELLS = 800
#: A gap counts as part of the survey if it is up to twice this many line spacings wide.
_BRIDGED = 3
_COLUMNS = ["easting", "northing", "value", "std"]


def find_places(survey: Survey, overlay: Overlay) -> pd.DataFrame:
    """Cells where the error times the slope of the field is greatest, from the greatest down.

    They lie well apart, on the steeper half of the ground, and between readings: the error is
    always great beyond the last line. A grid with no errors has none.
    """
    if "std" not in overlay.grid:
        return pd.DataFrame(columns=_COLUMNS)
    found = sorted(
        (place for area in overlay.areas for place in _peaks(survey, area)), reverse=True
    )
    return pd.DataFrame([place[1:] for place in found[:MOST_PLACES]], columns=_COLUMNS, dtype=float)


def _peaks(survey: Survey, overlay: Overlay) -> list[list[float]]:
    """The score of each of an area's best places, and then its `_COLUMNS`."""
    grid = overlay.grid[["value", "std"]]
    grid = grid.thin(min(-(-max(grid["value"].shape) // _CELLS), min(grid["value"].shape) // 3))
    thinned = Overlay(survey, grid)
    value, std = (grid[name].to_numpy().astype(float) for name in ("value", "std"))
    gaps = [survey.geometry.spacing, *(block.spacing for block in survey.geometry.blocks)]
    closest, widest = np.array([np.nanmin(gaps), np.nanmax(gaps)]) / thinned.lattice.metres

    slope = np.sqrt(_smoothed(np.hypot(*np.gradient(value)) ** 2, closest / 2))
    eligible = np.isfinite(slope + std) & _between_readings(survey, thinned, _BRIDGED * widest)
    if eligible.any():
        eligible &= slope >= np.median(slope[eligible])
    score = np.where(eligible, slope * std, 0)
    apart = max(2 * closest, np.sqrt(np.isfinite(value).sum()) / 10)
    rows, columns = np.ogrid[: len(value), : value.shape[1]]
    places: list[list[float]] = []
    while len(places) < MOST_PLACES and score.any():
        row, column = at = np.unravel_index(score.argmax(), score.shape)
        east, north = float(grid.easting[column]), float(grid.northing[row])
        places.append([score[at], east, north, value[at], std[at]])
        score[np.hypot(rows - row, columns - column) < apart] = 0
    return places


def infill_section(places: pd.DataFrame, overlay: Overlay) -> Section:
    crs, units = overlay.lattice.crs, overlay.grid["value"].attrs.get("units", "nT")
    columns = {}
    if not overlay.in_degrees:
        style = "{:.0f}" if overlay.lattice.cell >= 5 else "{:.2f}"
        columns = {name.title(): places[name].map(style.format) for name in ("easting", "northing")}
    if crs is not None and crs.geodetic_crs is not None:
        to_degrees = Transformer.from_crs(crs, 4326, always_xy=True)
        degrees = to_degrees.transform(places["easting"].tolist(), places["northing"].tolist())
        for name, angles in zip(["Longitude", "Latitude"], degrees, strict=True):
            columns[f"{name} (WGS 84)"] = [f"{angle:.6f}" for angle in angles]
    in_units = fixed_point(places["std"].min())
    columns[f"Field ({units})"] = places["value"].map(in_units)
    columns[f"Standard deviation ({units})"] = places["std"].map(in_units)
    table = pd.DataFrame(columns).set_axis(pd.RangeIndex(1, len(places) + 1, name="Place"))
    note = (
        "These places are numbered on the maps. They lie between the readings, on the more active "
        "half of the ground, and are ranked by the standard deviation times the slope of the field "
        "around them. A line over one would show whether its anomaly has the shape that is drawn."
    )
    return Section("Where another line would help most", table=table, notes=[note])


def _smoothed(cells: Floats, sigma: float) -> Floats:
    """A Gaussian mean of the cells that are not blank."""
    known = np.isfinite(cells)
    total, weight = (
        ndimage.gaussian_filter(each, min(sigma, 50))
        for each in (np.where(known, cells, 0), 1.0 * known)
    )
    return total / np.where(weight > 0, weight, np.nan)


def _between_readings(survey: Survey, overlay: Overlay, radius: float) -> Bools:
    """The cells that no empty circle of this radius, in cells, can cover."""
    radius = float(np.clip(radius, 2, _CELLS / 2))
    pad = int(2 * radius) + 2
    shape = np.add(overlay.grid["value"].shape, 2 * pad)
    points = about(400_000, survey.easting) + 1j * np.asarray(about(400_000, survey.northing))
    cells = np.rint(overlay.cells(np.asarray(points))).T + pad
    empty = np.ones(shape, bool)
    empty[*cells[((cells >= 0) & (cells < shape)).all(axis=1)].astype(int).T] = False
    near = ndimage.distance_transform_edt(empty) <= radius
    return (ndimage.distance_transform_edt(near) > radius)[pad:-pad, pad:-pad]
