"""The options that say where a grid's cells lie, checked before the long work starts."""

from __future__ import annotations

import math
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from geomagkrig.cli.arguments import number
from geomagkrig.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS

    from geomagkrig.grid.lattice import Lattice, Region
    from geomagkrig.survey.survey import Survey

#: More cells than this between two lines are taken for a slip, if the grid is also large.
_MOST_CELLS_PER_SPACING, _MANY_CELLS = 250, 1_000_000


def add_options(add: Callable[..., Any]) -> None:
    add(
        "--cell",
        type=_cell,
        metavar="METRES",
        help="the width of a cell (default: a round number near a quarter of the line spacing). "
        "With --to-crs EPSG:4326 it may be an angle, as in GMT: 0.001d or 3s",
    )
    add(
        "--region",
        type=_region,
        metavar="W/E/S/N",
        help="limits in the grid's metres or in degrees, widened to whole cells "
        "(default: the survey's)",
    )
    add(
        "--like",
        metavar="RASTER",
        help="line up with this raster, by taking its CRS, cell and edges",
    )
    add(
        "--blank",
        type=_distance,
        metavar="METRES",
        help="cells further than this from a sample are nodata; inf fills them all "
        "(default: from the line spacing)",
    )


@dataclass(frozen=True)
class Cells:
    """What was asked of the cells, under the names that `Estimator.stream` gives it."""

    cell: float | str | None
    region: Region | None
    like: Lattice | None
    to_crs: CRS | None

    @classmethod
    def take_from(cls, arguments: Namespace) -> Cells:
        """A --to-crs that is not in metres is taken from the reading, and left to the cells."""
        from geomagkrig.io.rasters.reading import read_lattice
        from geomagkrig.survey.crs import is_metric, parse_crs

        if arguments.like and (arguments.cell or arguments.to_crs):
            raise InputError("--like sets the cell and the CRS. Leave out --cell and --to-crs.")
        crs = parse_crs(arguments.to_crs) if arguments.to_crs else None
        if crs is not None and not is_metric(crs):
            arguments.to_crs = None
        else:
            crs = None
        like = read_lattice(arguments.like) if arguments.like else None
        return cls(arguments.cell, arguments.region, like, crs)

    def checked(self, survey: Survey, blank: float | None) -> tuple[Cells, Lattice]:
        """With the region in the grid's coordinates; and the lattice, if at a guessed cell."""
        from geomagkrig.grid.placement import choose_lattice
        from geomagkrig.survey.survey import require_area

        require_area(survey)
        cells = replace(self, region=self.region and self._in_grid(self.region, survey, blank or 0))
        lattice = choose_lattice(
            survey.region, survey.crs, survey.geometry.spacing / 2, **vars(cells)
        )
        if self.cell or self.like:
            _require_sensible_cell(lattice, survey, "--like" if self.like else "--cell")
        return cells, lattice

    def _in_grid(self, region: Region, survey: Survey, blank: float) -> Region:
        """--region may be in the grid's coordinates, the survey's metres, or degrees."""
        from geomagkrig.grid.lattice import beside, box_around, gap, limits
        from geomagkrig.grid.placement import extent_in

        crs = (self.like.crs if self.like else self.to_crs) or survey.crs
        for given in (crs, survey.crs, survey.crs and survey.crs.geodetic_crs):
            extent = beside(extent_in(given, survey.region, survey.crs), region, given)
            reach = 0 if given is not None and given.is_geographic else blank
            if gap(region, extent) <= reach and (box := box_around(region, given, crs)):
                return beside(box, self.like.region, crs) if self.like else box
        raise InputError(
            f"--region lies outside the survey, which spans {limits(survey.region)}. Give "
            "W/E/S/N in those metres, or in degrees if the survey has a CRS."
        )


def _require_sensible_cell(lattice: Lattice, survey: Survey, option: str) -> None:
    (west, east, south, north), spacing = survey.region, survey.geometry.spacing
    cell = f"{option} gives cells of {lattice.cell_in_words}"
    remedy = f"A quarter of the line spacing is {spacing / 4:.3g} m."
    if lattice.metres > max(east - west, north - south):
        raise InputError(
            f"{cell}, larger than the whole survey of {east - west:,.0f} × {north - south:,.0f} m. "
            + remedy
        )
    # Cells beyond the survey are blank, and cost little.
    solved = min(
        lattice.rows * lattice.columns, (east - west) * (north - south) / lattice.metres**2
    )
    if spacing / lattice.metres > _MOST_CELLS_PER_SPACING and solved > _MANY_CELLS:
        raise InputError(
            f"{cell}: {lattice.columns:,} × {lattice.rows:,} of them, and "
            f"{spacing / lattice.metres:,.0f} from one line to the next, which can show nothing "
            f"more. {remedy} For a close look at one place, add a small --region."
        )


def _cell(text: str) -> float | str:
    """Metres; or text, if it ends in one of GMT's units."""
    has_unit = text.endswith(tuple("dmsek"))
    size = number(float)(text[:-1] if has_unit else text)
    return text if has_unit else size


def _region(text: str) -> tuple[float, ...]:
    try:
        west, east, south, north = map(float, text.split("/"))
    except ValueError:
        raise ArgumentTypeError(f"give four numbers, as in 0/3000/-500/500; got {text!r}") from None
    if not (-math.inf < west < east < math.inf and -math.inf < south < north < math.inf):
        raise ArgumentTypeError(f"the order is W/E/S/N, with W below E and S below N; got {text}")
    return west, east, south, north


def _distance(text: str) -> float:
    return math.inf if text.lower() == "inf" else number(float)(text)
