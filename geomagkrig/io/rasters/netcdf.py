"""Every layer in one CF netCDF file, with what GMT and GDAL each need to place it."""

from __future__ import annotations

import os
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.transform import Affine

from geomagkrig._files import as_os_error
from geomagkrig.errors import InputError
from geomagkrig.grid.from_xarray import as_stream, horizontal_dims, layer_names
from geomagkrig.grid.lattice import Window
from geomagkrig.grid.stream import DIMS, GridStream, Layers, describe_axes, describe_crs
from geomagkrig.io.rasters.draft import TILE, widened
from geomagkrig.io.rasters.stored import StoredRaster, band_names, provenance

_NEEDS_ASCII = os.name == "nt"


def is_netcdf(start: bytes) -> bool:
    return start.startswith((b"CDF", b"\x89HDF"))


def open_netcdf(path: Path, crs: Any = None) -> StoredRaster | None:
    """The file's layers; or None if it is not laid out as a grid is, so that GDAL should try."""
    try:
        with _dataset(path) as dataset:
            if dataset is None:
                return None
            grid, tags = as_stream(dataset, crs), {k: str(v) for k, v in dataset.attrs.items()}
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from None
    except (OSError, RuntimeError, ValueError):
        return None

    def read() -> Layers:
        try:
            _require_whole(path)
            with _dataset(path) as dataset, warnings.catch_warnings(action="ignore"):
                return as_stream(dataset, crs).arrays()
        except (OSError, RuntimeError) as error:
            raise InputError(f"Cannot read {path}: {error}. It may be damaged.") from None

    lattice = grid.lattice
    place = Affine(lattice.cell, 0, lattice.west, 0, lattice.cell_north, lattice.south)
    shape = lattice.rows, lattice.columns
    return StoredRaster(path, shape, place, lattice.crs, tags, grid.layers, read)


@contextmanager
def _dataset(path: Path) -> Iterator[Any]:
    """The file as a Dataset of flat layers, still packed; or None if it has no map's axes."""
    import xarray as xr

    with (
        _plainly_named(path) as name,
        xr.open_dataset(name, engine="netcdf4", decode_cf=False) as stored,
    ):
        axes = xr.decode_cf(stored.coords.to_dataset(), decode_times=False, decode_timedelta=False)
        grid, names = stored.assign_coords(axes.coords), []
        with suppress(InputError):
            dims, names = horizontal_dims(grid), layer_names(grid)
        if not names:
            yield None
            return
        first = grid[names[0]]
        steps = {dim: range(size) for dim, size in first.sizes.items() if dim not in dims}
        if len(names) == 1 or any(len(step) > 1 for step in steps.values()):
            # As GDAL has it, each step of a further dimension is a band.
            places = (dict(zip(steps, place, strict=True)) for place in product(*steps.values()))
            bands = (first.isel(place, drop=True) for place in places)
            grid = grid.drop_vars(names).assign(dict(zip(band_names(), bands, strict=False)))
        else:
            grid = grid.drop_vars([name for name in names if grid[name].size != first.size])
        if grid.attrs.get("node_offset") == 1 and "actual_range" in grid[dims[1]].attrs:
            # A lone cell has no neighbour to show its size.
            grid.attrs["cell"] = np.ptp(grid[dims[1]].actual_range) / grid.sizes[dims[1]]
        yield grid


def _require_whole(path: Path) -> None:
    """The netCDF library makes up zeros for whatever a classic file has lost. SciPy does not."""
    with path.open("rb") as file:
        if file.read(4) in (b"CDF\1", b"CDF\2"):
            from scipy.io import netcdf_file

            file.seek(0)
            try:
                netcdf_file(file, mmap=False).close()
            except (ValueError, TypeError, LookupError):
                raise InputError(f"Cannot read {path}: it is cut short. Copy it afresh.") from None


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


def write_netcdf(grid: GridStream, blocks: Iterable[tuple[Window, Layers]], path: Path) -> None:
    import netCDF4

    # netCDF4 reports a failed write as a bare RuntimeError. Solving a block may raise one too.
    writing = partial(as_os_error, RuntimeError)
    with _plainly_named(path) as plain, ExitStack() as closing:
        file = netCDF4.Dataset(plain, "w")
        closing.callback(writing()(file.close))
        with writing():
            _define(file, grid)
        extremes: dict[str, list[float]] = {name: [] for name in grid.layers}
        for window, layers in blocks:
            for name in grid.layers:
                cells = layers[name].astype(np.float32)
                with writing():
                    file[name][window] = cells
                extremes[name] = widened(extremes[name], cells)
        for name, found in extremes.items():
            if found:  # GMT takes its colour scale from this, not from the cells.
                file[name].actual_range = np.array(found, dtype=np.float32)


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
