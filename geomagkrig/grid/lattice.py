"""The cells of a raster, and the box that they fill."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, option, require_positive

MAX_CELLS = 4_000_000_000
#: Rows and columns of a lattice. Rows count from the south, as northings do.
Window = tuple[slice, slice]
#: West, east, south and north.
Region = tuple[float, float, float, float]
#: Metres. Stands for a position that the survey's projection cannot reach.
_FAR_AWAY = 1e8


@dataclass(frozen=True)
class Lattice:
    """Cells counted from the raster's outer south-west corner, in the units of its CRS."""

    west: float
    south: float
    #: A cell's side from west to east.
    cell: float
    columns: int
    rows: int
    #: A cell's side from south to north, which by default is the same.
    cell_north: float = 0.0
    crs: CRS | None = field(default=None, compare=False)
    #: The CRS in which the cells are solved, if it is not their own.
    survey_crs: CRS | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "cell_north", self.cell_north or self.cell)

    @classmethod
    def covering(cls, region: Sequence[float], cell: float, crs: CRS | None = None) -> Lattice:
        """The fewest square cells with edges on whole multiples of `cell` that cover a region."""
        require_positive("cell size", cell)
        return cls(0.0, 0.0, cell, 1, 1, crs=crs).over(region)

    def over(self, region: Sequence[float]) -> Lattice:
        """The fewest cells that line up with these and cover W, E, S, N."""
        west, east, south, north = checked_region(region)
        wide, high = (east - west) / self.cell, (north - south) / self.cell_north
        if max(wide, 1) * max(high, 1) > MAX_CELLS:
            raise InputError(
                f"Cells of {self.cell_in_words} would make a grid of {wide:,.0f} × {high:,.0f} "
                f"cells ({4 * wide * high / 1e9:,.0f} GB a layer); the limit is "
                f"{MAX_CELLS:,} cells. Choose a larger {option('--cell')} or a smaller "
                f"{option('--region')}."
            )
        rows = _span(south - self.south, north - self.south, self.cell_north)
        return self.part((rows, _span(west - self.west, east - self.west, self.cell)))

    def part(self, window: Window) -> Lattice:
        """The cells of a window, which may reach beyond this lattice."""
        rows, columns = window
        return replace(
            self,
            west=self.west + columns.start * self.cell,
            south=self.south + rows.start * self.cell_north,
            columns=columns.stop - columns.start,
            rows=rows.stop - rows.start,
        )

    def window_of(self, part: Lattice) -> Window:
        """The inverse of `part`."""
        row = round((part.south - self.south) / self.cell_north)
        column = round((part.west - self.west) / self.cell)
        return slice(row, row + part.rows), slice(column, column + part.columns)

    @property
    def whole(self) -> Window:
        return slice(0, self.rows), slice(0, self.columns)

    @property
    def easting(self) -> Floats:
        return self.west + self.cell * (np.arange(self.columns) + 0.5)

    @property
    def northing(self) -> Floats:
        return self.south + self.cell_north * (np.arange(self.rows) + 0.5)

    @property
    def region(self) -> Region:
        east, north = self.west + self.cell * self.columns, self.south + self.cell_north * self.rows
        return self.west, east, self.south, north

    @property
    def attrs(self) -> dict[str, Any]:
        """What a grid on these cells says of them."""
        return {"cell": self.cell} | ({} if self.crs is None else {"crs": self.crs.to_wkt()})

    @property
    def in_words(self) -> str:
        size = f"{self.columns:,} × {self.rows:,}"
        return f"{size} cells of {self.cell_in_words} over {limits(self.region)}"

    @property
    def cell_in_words(self) -> str:
        sides = " × ".join(dict.fromkeys(f"{side:g}" for side in (self.cell, self.cell_north)))
        unit = "metre" if self.crs is None else self.crs.axis_info[0].unit_name
        return sides + {"metre": " m", "degree": "°"}.get(unit, f" ({unit})")

    @cached_property
    def steps(self) -> Floats:
        """The survey's metres from the middle cell to the next column, and to the next row.

        Each is a column of the matrix, with its easting above its northing.
        """
        if self.survey_crs is None:
            return np.diag([self.cell, self.cell_north])
        row, column = self.rows // 2, self.columns // 2
        corner = np.array(self.centres((slice(row, row + 2), slice(column, column + 2))))
        return np.column_stack([corner[:, 0, 1], corner[:, 1, 0]]) - corner[:, 0, :1]

    @property
    def metres(self) -> float:
        """The side of a typical cell on the ground."""
        sides = np.hypot(*self.steps)
        return float(sides[0] if sides[0] == sides[1] else np.sqrt(sides.prod()))

    def centres(self, window: Window) -> tuple[Floats, Floats]:
        """Easting and northing of each cell of a window, in the survey's metres."""
        rows, columns = (np.arange(span.start, span.stop) + 0.5 for span in window)
        x, y = np.meshgrid(self.west + self.cell * columns, self.south + self.cell_north * rows)
        if self.survey_crs is None:
            return x, y
        x, y = np.nan_to_num(self._to_survey.transform(x, y), nan=_FAR_AWAY, posinf=_FAR_AWAY)
        return x, y

    def windows(self, size: int) -> Iterator[Window]:
        """Squares of `size` cells from the north-west corner, the order that rasters store."""
        for top in range(self.rows, 0, -size):
            for left in range(0, self.columns, size):
                yield slice(max(top - size, 0), top), slice(left, min(left + size, self.columns))

    @cached_property
    def _to_survey(self) -> Transformer:
        return Transformer.from_crs(self.crs, self.survey_crs, always_xy=True)


def box_around(region: Sequence[float], source: CRS | None, target: CRS | None) -> Region | None:
    """The box in `target` that holds a region of `source`, or None if it has no place there.

    Across the 180th meridian, longitudes run on past 180°.
    """
    west, east, south, north = region
    if source is None or target is None or source == target:
        return west, east, south, north
    try:
        convert = Transformer.from_crs(source, target, always_xy=True)
        west, south, east, north = box = convert.transform_bounds(west, south, east, north)
    except ProjError:
        return None
    if target.is_geographic and east < west:
        east += 360
    return (west, east, south, north) if all(map(math.isfinite, box)) else None


def beside(region: Region, other: Region, crs: CRS | None) -> Region:
    """A region with its longitudes counted as those of `other` are: from 0°, or from -180°."""
    west, east, south, north = region
    if crs is None or not crs.is_geographic:
        return region
    shift = 360 * round((other[0] + other[1] - west - east) / 720)
    return west + shift, east + shift, south, north


def gap(first: Region, second: Region) -> float:
    """How far apart two regions are along either axis. It is negative if they overlap."""
    west, east, south, north = first
    left, right, bottom, top = second
    return max(west - right, left - east, south - top, bottom - north)


def limits(region: Region) -> str:
    return "/".join(f"{limit:.9g}" for limit in region)


def checked_region(region: Sequence[float]) -> Region:
    if np.shape(region) != (4,):
        raise InputError(f"A region is four numbers, W/E/S/N; got {region!r}.")
    west, east, south, north = region
    if not (np.isfinite(region).all() and west < east and south < north):
        raise InputError(
            "A region is W/E/S/N with west below east and south below north; "
            f"got {west:g}/{east:g}/{south:g}/{north:g}."
        )
    return west, east, south, north


def _span(low: float, high: float, cell: float) -> slice:
    # A limit within rounding of an edge is on it, wherever the origin lies.
    first = math.floor(low / cell + 1e-6)
    return slice(first, max(math.ceil(high / cell - 1e-6), first + 1))
