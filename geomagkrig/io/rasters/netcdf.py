"""Every layer in one CF netCDF file, with what GMT and GDAL each need to place it."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rasterio.transform import Affine

from geomagkrig.errors import InputError
from geomagkrig.grid.from_xarray import as_stream, horizontal_dims
from geomagkrig.grid.lattice import Window
from geomagkrig.grid.stream import DIMS, GridStream, Layers, describe_axes, describe_crs
from geomagkrig.io.rasters.draft import TILE, widened
from geomagkrig.io.rasters.stored import StoredRaster, provenance

if TYPE_CHECKING:
    import xarray as xr

_NEEDS_ASCII = os.name == "nt"


def is_netcdf(start: bytes) -> bool:
    return start.startswith((b"CDF", b"\x89HDF"))


def open_netcdf(path: Path) -> StoredRaster | None:
    """The file's layers; or None if it is not laid out as a grid is, so that GDAL should try."""
    try:
        with _dataset(path) as dataset:
            grid, tags = as_stream(dataset), {k: str(v) for k, v in dataset.attrs.items()}
    except (OSError, RuntimeError, ValueError):
        return None

    def read() -> Layers:
        try:
            with _dataset(path) as dataset:
                return as_stream(dataset).arrays()
        except (OSError, RuntimeError) as error:
            raise InputError(f"Cannot read {path}: {error}. It may be damaged.") from None

    lattice = grid.lattice
    place = Affine(lattice.cell, 0, lattice.west, 0, lattice.cell_north, lattice.south)
    shape = lattice.rows, lattice.columns
    return StoredRaster(path, shape, place, lattice.crs, tags, grid.layers, read)


@contextmanager
def _dataset(path: Path) -> Iterator[xr.Dataset]:
    import xarray as xr

    with (
        _plainly_named(path) as name,
        xr.open_dataset(name, engine="netcdf4", decode_times=False) as dataset,
    ):
        dims = horizontal_dims(dataset)
        names = [name for name in dataset.data_vars if set(dims) <= set(dataset[name].dims)]
        grid = dataset.rename({names[0]: "value"} if len(names) == 1 else {})
        for dim in dims:
            if grid[dim].attrs.get("units") == "km":
                grid = grid.assign_coords({dim: 1000 * grid[dim].values.astype(float)})
        if grid.attrs.get("node_offset") == 1 and "actual_range" in grid[dims[1]].attrs:
            # A lone cell has no neighbour to show its size.
            grid.attrs["cell"] = np.ptp(grid[dims[1]].actual_range) / grid.sizes[dims[1]]
        yield grid


def write_netcdf(grid: GridStream, blocks: Iterable[tuple[Window, Layers]], path: Path) -> None:
    with _plainly_named(path) as name:
        _write(grid, blocks, name)


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """A stand-in for a file, to read or to make, if the netCDF library cannot take its name.

    On Windows it takes only ASCII, which the user's own temporary folder need not be either.
    """
    if not _NEEDS_ASCII or str(path.absolute()).isascii():
        yield path
        return
    places = tempfile.gettempdir(), os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA")
    place = next((place for place in places if place and place.isascii()), None)
    with tempfile.TemporaryDirectory(dir=place) as folder:
        stand_in, is_read = Path(folder, "grid.nc"), path.exists()
        if is_read:
            shutil.copyfile(path, stand_in)
        yield stand_in
        if not is_read:
            shutil.copyfile(stand_in, path)


def _write(grid: GridStream, blocks: Iterable[tuple[Window, Layers]], path: Path) -> None:
    import netCDF4

    file = netCDF4.Dataset(path, "w")
    try:
        with _as_os_error():
            _define(file, grid)
        extremes: dict[str, list[float]] = {name: [] for name in grid.layers}
        for window, layers in blocks:
            for name in grid.layers:
                cells = layers[name].astype(np.float32)
                with _as_os_error():
                    file[name][window] = cells
                extremes[name] = widened(extremes[name], cells)
        for name, found in extremes.items():
            if found:  # GMT takes its colour scale from this, not from the cells.
                file[name].actual_range = np.array(found, dtype=np.float32)
    finally:
        with _as_os_error():
            file.close()


def _define(file: Any, grid: GridStream) -> None:
    lattice = grid.lattice
    # node_offset, and an actual_range that runs to the cells' edges, are GMT's pixel registration.
    _annotate(file, {"Conventions": "CF-1.8", "node_offset": np.int32(1), **provenance(grid)})
    west, east, south, north = lattice.region
    for (name, attrs), edges in zip(
        describe_axes(grid.crs).items(), [(south, north), (west, east)], strict=True
    ):
        centres = getattr(lattice, name)
        file.createDimension(name, len(centres))
        coordinate = file.createVariable(name, "f8", (name,))
        coordinate[:] = centres
        _annotate(coordinate, attrs | {"long_name": name, "actual_range": np.array(edges, float)})
    mapping = {}
    if grid.crs is not None:
        _annotate(file.createVariable("grid_mapping", "i4"), describe_crs(grid.crs))
        mapping = {"grid_mapping": "grid_mapping"}
    for name, attrs in grid.layers.items():
        layer = file.createVariable(
            name,
            "f4",
            DIMS,
            fill_value=np.nan,
            compression="zlib",
            complevel=1,
            chunksizes=(min(lattice.rows, TILE), min(lattice.columns, TILE)),
        )
        _annotate(layer, attrs | mapping)


def _annotate(owner: Any, attrs: dict[str, Any]) -> None:
    # As bytes, or one ° would make the text a netCDF-4 string, on which GMT fails.
    owner.setncatts({k: v.encode() if isinstance(v, str) else v for k, v in attrs.items()})


@contextmanager
def _as_os_error() -> Iterator[None]:
    """netCDF4 reports a failed write as a bare RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(str(error)) from error
