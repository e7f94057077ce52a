"""Choose a survey's lattice: from a cell and a region, in another CRS, or like another grid."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np
from pyproj import CRS

from geomagkrig.errors import InputError, option, require_positive, warn
from geomagkrig.grid.from_xarray import as_stream
from geomagkrig.grid.lattice import Lattice, Region, beside, box_around, checked_region, gap, limits
from geomagkrig.grid.stream import Layers
from geomagkrig.survey.crs import check_datum_shift, is_metric, parse_crs

#: Along a meridian of the mean Earth. One figure for all latitudes lets map sheets line up.
METRES_PER_DEGREE = 111_195.0
#: GMT's letters for the units of a cell, in degrees and in metres.
_ANGLES = {"d": 1.0, "m": 1 / 60, "s": 1 / 3600}
_LENGTHS = {"e": 1.0, "k": 1000.0}


def choose_lattice(
    extent: Region,
    survey_crs: CRS | None,
    default_cell: float,
    *,
    cell: float | str | None = None,
    region: Sequence[float] | None = None,
    like: Any = None,
    to_crs: Any = None,
    blank: float = 0.0,
) -> Lattice:
    """The cells for a survey that spans `extent`. `Estimator.grid` describes the options."""

    def in_grid(region: Sequence[float], crs: CRS | None) -> Region:
        given = checked_region(region)
        if box := locate_region(given, crs, extent, survey_crs, blank):
            return box
        warn(misses_survey(extent))
        return given

    if like is None:
        crs = _target_crs(to_crs, survey_crs)
        side = _side(default_cell if cell is None else cell, crs)
        box = extent_in(crs, extent, survey_crs) if region is None else in_grid(region, crs)
        lattice = Lattice.covering(box, side, crs)
    elif cell is not None or to_crs is not None:
        raise InputError(
            f"{option('--like')} sets the cell and the CRS. Leave out {option('--cell')} and "
            f"{option('--to-crs')}."
        )
    else:
        lattice = _borrowed(_lattice_of(like), extent, survey_crs)
        if region is not None:
            box = in_grid(region, lattice.crs)
            lattice = lattice.over(beside(box, lattice.region, lattice.crs))
    if survey_crs is None or lattice.crs == survey_crs:
        return lattice
    x, y = np.reshape(extent, (2, 2))
    check_datum_shift(x, y, survey_crs, lattice.crs or survey_crs, is_asked_for=True)
    return replace(lattice, survey_crs=survey_crs)


def locate_region(
    region: Region, crs: CRS | None, extent: Region, survey_crs: CRS | None, blank: float
) -> Region | None:
    """A region in the grid's `crs`, whether it is given in that, the survey's metres or degrees.

    None if, however it is read, it lies further than `blank` from the survey's `extent`.
    """
    systems = crs, survey_crs, survey_crs and survey_crs.geodetic_crs
    for reach, given in product((0, blank), systems):
        survey = beside(extent_in(given, extent, survey_crs), region, given)
        unit = METRES_PER_DEGREE if given is not None and given.is_geographic else 1
        if gap(region, survey) * unit <= reach and (box := box_around(region, given, crs)):
            return box
    return None


def misses_survey(extent: Region) -> str:
    return (
        f"{option('--region')} lies outside the survey, which spans {limits(extent)}. Give "
        "W/E/S/N in those metres, or in degrees if the survey has a CRS."
    )


def extent_in(crs: CRS | None, extent: Region, survey_crs: CRS | None) -> Region:
    """The box around a survey in the coordinates of its grid."""
    if crs is None or survey_crs is None:
        return extent
    if box := box_around(extent, survey_crs, crs):
        return box
    raise InputError(
        f"The survey has no place in {crs.name}. Check {option('--crs')} and {option('--to-crs')}."
    )


def from_grid_north(layers: Layers, lattice: Lattice) -> Layers:
    """The layers, with the strike measured from the lattice's north and not from the survey's."""
    if lattice.survey_crs is None or "strike" not in layers:
        return layers
    north = math.degrees(math.atan2(*lattice.steps[:, 1]))
    return layers | {"strike": (layers["strike"] - north) % 180}


def _target_crs(to_crs: Any, survey_crs: CRS | None) -> CRS | None:
    crs = None if to_crs is None else parse_crs(to_crs)
    if crs is None:
        return survey_crs
    if survey_crs is None:
        raise InputError(
            f"Positions with no CRS cannot be converted to {crs.name}. Say which CRS they are in "
            f"with {option('--crs')}."
        )
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(
            f"{crs.name} is not a CRS for maps. Choose another for {option('--to-crs')}."
        )
    return crs


def _side(cell: float | str, crs: CRS | None) -> float:
    """A cell's side in the units of `crs`."""
    size, unit = _size_and_unit(cell)
    factor = 1.0 if crs is None else crs.axis_info[0].unit_conversion_factor
    if crs is not None and crs.is_geographic:
        if unit in _LENGTHS:
            size, unit = float(f"{size * _LENGTHS[unit] / METRES_PER_DEGREE:.3g}"), "d"
        return size * _ANGLES[unit] * round(math.radians(1) / factor, 12)
    if unit in _ANGLES:
        raise InputError(
            f"A {option('--cell')} of '{cell}' is an angle, since d, m and s mean degrees, "
            "minutes and seconds of arc. For metres give a plain number; for cells of degrees "
            f"add {option('--to-crs EPSG:4326')}."
        )
    return size * _LENGTHS[unit] / factor


def _size_and_unit(cell: float | str) -> tuple[float, str]:
    has_unit = isinstance(cell, str) and cell[-1:] in _ANGLES | _LENGTHS
    number, unit = (str(cell)[:-1], str(cell)[-1]) if has_unit else (cell, "e")
    try:
        size = float(number)
    except (TypeError, ValueError):
        raise InputError(
            f"{option('--cell')} is a number of metres, or an angle such as 0.001d or 3s; got "
            f"{cell!r}."
        ) from None
    require_positive("cell size", size)
    return size, unit


def _lattice_of(like: Any) -> Lattice:
    if isinstance(like, Lattice):
        return like
    if isinstance(like, str | os.PathLike):
        # The readers stand above this folder, so a path is handed up to them by name.
        return import_module("geomagkrig.io.rasters.reading").read_lattice(like)
    return as_stream(like).lattice


def _borrowed(lattice: Lattice, extent: Region, survey_crs: CRS | None) -> Lattice:
    """Another grid's cells. If it or the survey has no CRS, the two share their coordinates."""
    crs = lattice.crs or survey_crs
    if survey_crs is None and crs is not None and not is_metric(crs):
        raise InputError(
            f"The {option('--like')} grid is in {crs.name}. Give the survey's CRS with "
            f"{option('--crs')}."
        )
    box = beside(extent_in(crs, extent, survey_crs), lattice.region, crs)
    if gap(lattice.region, box) > 0:
        raise InputError(
            f"The {option('--like')} grid spans {limits(lattice.region)} (W/E/S/N) and misses the "
            f"survey, which spans {limits(box)}. Check the CRS of each; {option('--crs')} gives "
            "the survey's."
        )
    return replace(lattice, crs=crs, survey_crs=None).over(lattice.region)
