"""A raster that is read at any point of a survey: a surface to continue to, or a covariate."""

from __future__ import annotations

import os
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from pyproj import CRS, Transformer

from geomagkrig._arrays import Floats
from geomagkrig.grid.from_xarray import as_stream
from geomagkrig.grid.lattice import Lattice


@dataclass(frozen=True)
class Raster:
    lattice: Lattice
    cells: Floats
    #: Of the points at which it is read. If either has no CRS, the two share their coordinates.
    survey_crs: CRS | None

    @classmethod
    def of(cls, source: Any, survey_crs: CRS | None, layer: str = "value") -> Raster:
        """From a path or an xarray grid: this layer if it has it, or else its first."""
        if isinstance(source, Raster):
            return source
        if isinstance(source, str | os.PathLike):
            # The readers stand above this folder, so a path is handed up to them by name.
            source = import_module("geomagkrig.io.rasters.reading").read_grid(source)
        grid = as_stream(source)
        name = next(each for each in (layer, "value", *grid.layers) if each in grid.layers)
        return cls(grid.lattice, grid.arrays()[name], survey_crs)

    def __call__(self, easting: Floats, northing: Floats) -> Floats:
        """Bilinear among the cells that have a value, and NaN where none of the four has."""
        lattice, x, y = self.lattice, np.asarray(easting), np.asarray(northing)
        if lattice.crs and self.survey_crs and lattice.crs != self.survey_crs:
            x, y = Transformer.from_crs(self.survey_crs, lattice.crs, always_xy=True).transform(
                x, y
            )
            if lattice.crs.is_geographic:
                x = lattice.west + (x - lattice.west) % 360
        column = np.nan_to_num((x - lattice.west) / lattice.cell - 0.5, nan=-9).clip(-9, 1e9)
        row = np.nan_to_num((y - lattice.south) / lattice.cell_north - 0.5, nan=-9).clip(-9, 1e9)
        total, weights = np.zeros((2, *x.shape))
        for i in np.floor(row).astype(int) + np.reshape([0, 1], (2,) + (1,) * x.ndim):
            for j in np.floor(column).astype(int) + np.reshape([0, 1], (2,) + (1,) * x.ndim):
                value = self.cells[i.clip(0, lattice.rows - 1), j.clip(0, lattice.columns - 1)]
                is_known = (i >= 0) & (i < lattice.rows) & (j >= 0) & (j < lattice.columns)
                weight = (1 - abs(row - i)) * (1 - abs(column - j)) * (is_known & ~np.isnan(value))
                total += weight * np.nan_to_num(value)
                weights += weight
        return total / np.where(weights > 1e-9, weights, np.nan)
