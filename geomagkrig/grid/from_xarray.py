"""A user's xarray grid as the stream of windows that the writers take."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError
from geomagkrig.grid.lattice import Lattice, Window
from geomagkrig.grid.stream import COPIED_CRS, DIMS, GridStream, Layers, gdal_wkt
from geomagkrig.survey.crs import parse_crs

if TYPE_CHECKING:
    import xarray as xr

#: The attributes of a layer that are written with it.
LAYER_ATTRS = ("units", "long_name", "transform")
#: The attributes by which CF packs values into integers, and marks those that are missing.
PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_BAND_CELLS = 1 << 22
_DEGREES = [("latitude", "longitude"), ("lat", "lon")]


def as_stream(grid: xr.Dataset | xr.DataArray, crs: Any = None) -> GridStream:
    """Wrap a grid without computing it. `crs` overrules the one that the grid carries."""
    north, east = horizontal_dims(grid)
    dataset = _gridded_layers(grid, north, east)
    dataset = dataset.isel(ascending(dataset))
    lattice = _lattice(dataset[east].values, dataset[north].values, grid.attrs.get("cell"))
    lattice = placed(lattice, crs or _own_crs(grid), (north, east) in _DEGREES)

    def blocks() -> Iterator[tuple[Window, Layers]]:
        for rows in _bands(dataset, north, lattice):
            band = dataset.isel({north: rows}).compute()
            layers = {str(name): unpacked(layer) for name, layer in band.items()}
            yield (rows, slice(0, lattice.columns)), layers

    layers = {
        str(name): {key: str(layer.attrs[key]) for key in LAYER_ATTRS if key in layer.attrs}
        for name, layer in dataset.items()
    }
    attrs = {key: value for key, value in grid.attrs.items() if key != "crs"}
    return GridStream(lattice, layers, attrs | lattice.attrs, blocks)


def horizontal_dims(grid: xr.Dataset | xr.DataArray) -> tuple[str, str]:
    """The names of the grid's northward and eastward dimensions."""
    if not hasattr(grid, "coords"):
        raise InputError(f"A grid is an xarray Dataset or DataArray; got {type(grid).__name__}.")
    for north, east in (DIMS, ("y", "x"), *_DEGREES):
        if north in grid.indexes and east in grid.indexes:
            return north, east
    raise InputError(
        "A grid needs dimensions named northing and easting (or y and x, or latitude and "
        f"longitude); this one has {', '.join(map(str, grid.indexes)) or 'none with coordinates'}."
    )


def ascending(grid: xr.Dataset | xr.DataArray) -> dict[str, slice]:
    """The indices that make both coordinates increase, and that put them back."""
    rising = {dim: grid.indexes[dim].is_monotonic_increasing for dim in horizontal_dims(grid)}
    return {dim: slice(None, None, 1 if rises else -1) for dim, rises in rising.items()}


def _gridded_layers(grid: xr.Dataset | xr.DataArray, north: str, east: str) -> xr.Dataset:
    import xarray as xr

    if isinstance(grid, xr.DataArray):
        grid = grid.to_dataset(name="value" if grid.name is None else str(grid.name))
    names = [name for name, layer in grid.items() if {north, east} <= set(layer.dims)]
    if not names or 0 in (grid.sizes[north], grid.sizes[east]):
        raise InputError("The grid has no cells. If it is a slice, check the order of its limits.")
    layers = grid[names]
    others = [dim for dim in layers.dims if dim not in (north, east)]
    if deep := [str(dim) for dim in others if layers.sizes[dim] != 1]:
        raise InputError(f"A raster has two dimensions. Select one {deep[0]} with .sel or .isel.")
    return layers.squeeze(others, drop=True).transpose(north, east)


def _lattice(easting: np.ndarray, northing: np.ndarray, cell: float | None) -> Lattice:
    wide, high = (
        np.ptp(axis.astype(float)) / max(len(axis) - 1, 1) for axis in (easting, northing)
    )
    longer = wide if len(easting) >= len(northing) else high
    # Square cells are tried first, so that rounding in the coordinates does not make them oblong.
    for width, height in [(longer or cell, longer or cell), (wide, high)]:
        if width and height and width > 0:
            west, south = float(easting[0]) - width / 2, float(northing[0]) - height / 2
            lattice = Lattice(west, south, float(width), len(easting), len(northing), float(height))
            astray = np.r_[
                (lattice.easting - easting) / width, (lattice.northing - northing) / height
            ]
            if abs(astray).max() < 0.01:
                return lattice
    raise InputError(
        "The grid's coordinates must be evenly spaced. Resample it, for instance with .interp."
    )


def placed(lattice: Lattice, given: Any, named_as_degrees: bool = False) -> Lattice:
    """A lattice with this CRS, if its coordinates can be in it."""
    crs = parse_crs(given) if given is not None else CRS(4326) if named_as_degrees else None
    in_degrees = crs is not None and crs.is_geographic
    if crs is not None and named_as_degrees and not in_degrees:
        raise InputError(
            f"The grid's dimensions are named as degrees, but its CRS is {crs.name}. Rename them "
            "northing and easting, or give the right crs."
        )
    if crs is not None and in_degrees and abs(lattice.northing).max() > 90.001:
        raise InputError(
            f"{crs.name} is in degrees, but coordinates as large as the grid's must be in metres "
            "or feet. Give the right crs."
        )
    return replace(lattice, crs=crs)


def _bands(dataset: xr.Dataset, north: str, lattice: Lattice) -> list[slice]:
    """Bands of rows that follow Dask's chunks, if any, so that each is computed once."""
    chunks = next((layer.chunksizes[north] for layer in dataset.values() if layer.chunks), None)
    step = max(_BAND_CELLS // lattice.columns, 1)
    edges = np.cumsum([0, *chunks]) if chunks else [*range(0, lattice.rows, step), lattice.rows]
    return [slice(int(low), int(high)) for low, high in pairwise(edges) if high > low][::-1]


def unpacked(layer: xr.DataArray) -> Floats:
    """The layer's values, decoded as its attributes say if its reader left them as stored."""
    stored, attrs = layer.values, layer.attrs
    dummies = np.concatenate([np.ravel(attrs.get(key, [])) for key in PACKING[:2]]).astype(float)
    if stored.dtype.kind == "f":
        with np.errstate(over="ignore"):
            dummies = dummies.astype(stored.dtype)
    missing = np.isin(stored, dummies)
    if stored.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
        stored = stored.astype(f"u{stored.itemsize}")
    values = stored.astype(float) * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
    return np.where(missing, np.nan, values)


def _own_crs(grid: xr.Dataset | xr.DataArray) -> Any:
    """A CRS in a CF grid mapping such as rioxarray's, or in this package's attribute."""
    parts = [grid, *grid.coords.values(), *getattr(grid, "data_vars", {}).values()]
    others = [part.attrs for part in parts if part.attrs.get("comment") != COPIED_CRS]
    found = (attrs.get(key) for key in ("crs_wkt", "spatial_ref", "crs") for attrs in others)
    mappings = (CRS.from_cf(attrs) for attrs in others if "grid_mapping_name" in attrs)
    stated = None
    with suppress(CRSError, LookupError):
        stated = next(filter(None, chain(found, mappings)), None)
    # Our own copy is the fuller statement, unless the user has since made another.
    copy = next((p.attrs["crs_wkt"] for p in parts if p.attrs.get("comment") == COPIED_CRS), None)
    is_unchanged = copy and (stated is None or str(stated) == gdal_wkt(CRS(copy)))
    return copy if is_unchanged else stated
