"""A grid that is computed a window at a time, so that it need never be whole in memory."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from geomagkrig._arrays import Floats
from geomagkrig.grid.lattice import Lattice, Window

if TYPE_CHECKING:
    import xarray as xr

#: Arrays of one shape by name: always "value"; for kriging "std", and perhaps the strike.
Layers = dict[str, Floats]
DIMS = ("northing", "easting")
#: Marks the grid mapping on `easting` as a copy of attrs["crs"], which a user may change.
COPIED_CRS = "The grid mapping is a copy of the attribute crs"
#: The long name and units of what an estimator may give. "{}" stands for the units of the field.
SOLVED = {
    "value": ("magnetic field", "{}"),
    "std": ("standard deviation of the error", "{}"),
    "surface": ("height of the surface on which the grid lies", "m"),
    "strike": ("strike, clockwise from north", "degree"),
    "strike_strength": ("strength of the strike, from 0 to 1", "1"),
}
FURTHER_LAYERS = tuple(SOLVED)[1:]


def describe_layers(names: Iterable[str], units: str) -> dict[str, dict[str, str]]:
    return {
        name: {"long_name": SOLVED[name][0], "units": SOLVED[name][1].format(units)}
        for name in names
    }


def describe_axes(crs: CRS | None) -> dict[str, dict[str, str]]:
    """The CF attributes of each coordinate. They keep their names in a grid of degrees."""
    if crs is not None and crs.is_geographic:
        axes = [("latitude", "degrees_north"), ("longitude", "degrees_east")]
    else:
        factor = 1 if crs is None else crs.axis_info[0].unit_conversion_factor
        units = "m" if factor == 1 else "ft" if factor == 0.3048 else f"{factor} m"
        axes = [("projection_y_coordinate", units), ("projection_x_coordinate", units)]
    return {
        dim: {"units": units, "axis": axis, "standard_name": standard}
        for dim, axis, (standard, units) in zip(DIMS, "YX", axes, strict=True)
    }


def describe_crs(crs: CRS) -> dict[str, Any]:
    """The attributes of a CF grid mapping, with the WKT under GMT's name for it too."""
    with warnings.catch_warnings(action="ignore"):  # What CF cannot say is still in the WKT.
        description = crs.to_cf()
    return description | {"spatial_ref": description["crs_wkt"]}


def gdal_wkt(crs: CRS) -> str:
    """WKT 1 if that can describe the CRS, since GDAL reads no other from a variable's `crs`."""
    with suppress(CRSError):
        return crs.to_wkt("WKT1_GDAL") or crs.to_wkt()
    return crs.to_wkt()


@dataclass(frozen=True)
class GridStream:
    lattice: Lattice
    #: Each layer's attributes: "units", "long_name" and, if it is derived, "transform".
    layers: dict[str, dict[str, str]]
    #: "method", "parameters" (JSON text), "cell" and, if known, "crs" (WKT), "date" and "history".
    attrs: dict[str, Any]
    #: Starts the work. Windows come in any order and cover the lattice once; NaN is nodata.
    blocks: Callable[[], Iterator[tuple[Window, Layers]]]

    @property
    def crs(self) -> CRS | None:
        return CRS(self.attrs["crs"]) if "crs" in self.attrs else None

    def arrays(self) -> Layers:
        """Do the work, and return each layer whole."""
        shape = self.lattice.rows, self.lattice.columns
        whole: Layers = {name: np.empty(shape) for name in self.layers}
        for window, layers in self.blocks():
            if window == self.lattice.whole:
                whole = {name: layers[name] for name in self.layers}
                continue
            for name, array in whole.items():
                array[window] = layers[name]
        return whole

    def previewed(self, most_cells: int) -> tuple[GridStream, GridStream]:
        """This grid, and a copy of it that fills as it is solved.

        The copy keeps every second cell, or third, if that is needed to stay within `most_cells`.
        """
        fine = self.lattice
        step = math.ceil(math.sqrt(fine.rows * fine.columns / most_cells))
        wide, high = step * fine.cell, step * fine.cell_north
        west, south = fine.west - (wide - fine.cell) / 2, fine.south - (high - fine.cell_north) / 2
        rows, columns = -(-fine.rows // step), -(-fine.columns // step)
        coarse = Lattice(west, south, wide, columns, rows, high, fine.crs, fine.survey_crs)
        kept: Layers = {name: np.empty((rows, columns), np.float32) for name in self.layers}

        def blocks() -> Iterator[tuple[Window, Layers]]:
            for window, layers in self.blocks():
                source = tuple(slice(-span.start % step, None, step) for span in window)
                target = tuple(
                    slice(-(-span.start // step), -(-span.stop // step)) for span in window
                )
                for name, array in kept.items():
                    array[target] = layers[name][source]
                yield window, layers

        preview = replace(self, lattice=coarse, blocks=lambda: iter([(coarse.whole, kept)]))
        return replace(self, blocks=blocks), preview

    def to_dataset(self) -> xr.Dataset:
        return self.label(self.arrays())

    def label(self, arrays: dict[str, Any]) -> xr.Dataset:
        """Wrap whole layers, computed or lazy, with this grid's coordinates and attributes."""
        import xarray as xr

        crs, placed = self.crs, {}
        axes: dict[str, dict[str, Any]] = describe_axes(crs)
        if crs is not None:
            # Each layer carries the CRS, and `easting` keeps it where attributes are dropped. There
            # is no `grid_mapping`: Verde refuses a scalar coordinate to hold one, and rioxarray
            # overwrites whichever coordinate is named there.
            placed = {"crs": gdal_wkt(crs)}
            axes["easting"] |= describe_crs(crs) | {"comment": COPIED_CRS}
        coords = {dim: (dim, getattr(self.lattice, dim), attrs) for dim, attrs in axes.items()}
        layers = {name: (DIMS, arrays[name], attrs | placed) for name, attrs in self.layers.items()}
        return xr.Dataset(layers, coords, dict(self.attrs))
