"""Open a raster as a grid: any that we write, any that GDAL reads, and Geosoft's."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import rasterio
from pyproj import CRS
from pyproj.exceptions import CRSError
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from geomagkrig._files import PathLike
from geomagkrig.errors import InputError, option, require_choice, warn
from geomagkrig.grid.from_xarray import LAYER_ATTRS
from geomagkrig.grid.lattice import Lattice
from geomagkrig.grid.stream import Layers
from geomagkrig.io.rasters.geosoft import is_geosoft, open_geosoft
from geomagkrig.io.rasters.gxf import is_gxf, open_gxf
from geomagkrig.io.rasters.netcdf import is_netcdf, open_netcdf
from geomagkrig.io.rasters.stored import (
    TAG_FORMAT,
    StoredRaster,
    band_names,
    companions,
    is_companion,
    layer_path,
    read_aux,
)
from geomagkrig.survey.crs import parse_crs

if TYPE_CHECKING:
    import xarray as xr


def read_grid(
    path: PathLike, *, crs: Any = None, layers: str | Iterable[str] | None = None
) -> xr.Dataset:
    """Open a raster as the Dataset that was written, with the layers that were written beside it.

    Parameters
    ----------
    path
        A file from `write_grid`, any raster that GDAL reads, or a Geosoft .grd. A rotated raster
        is resampled to north-up cells, with a warning.
    crs
        The CRS of a raster that states none, or states it wrongly.
    layers
        Which of the rasters that were written beside it to open, such as "std". By default all.

    Returns
    -------
    xarray.Dataset
        On ascending (northing, easting), with NaN for nodata. The file that is named gives
        `value`, and each OUT_NAME that was written with it gives NAME, such as `std`. The
        variables of a netCDF file keep their names, and further bands are `band_2` and so on.

    Examples
    --------
    >>> import tempfile
    >>> import geomagkrig as gk
    >>> grid = gk.IDW().fit(gk.example_survey()).grid(100)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     written = gk.write_grid(grid, f"{folder}/tmi.tif")
    ...     again = gk.read_grid(written[0])
    >>> again.attrs["method"], again["value"].attrs["units"], again.attrs["cell"]
    ('idw', 'nT', 100.0)
    """
    main = open_raster(Path(path), crs)
    grid = main.stream()
    arrays, described, written = grid.arrays(), dict(grid.layers), companions(main.tags)
    for name in written if layers is None else [layers] if isinstance(layers, str) else layers:
        require_choice("layer", name, (*grid.layers, *written))
        if name in written and (twin := layer_path(main.path, name)).is_file():
            other = open_raster(twin, crs)
            if is_companion(main.tags, other.tags, name) and other.lattice == grid.lattice:
                arrays[name] = other.stream().arrays()["value"]
                described[name] = other.layers["value"]
            else:
                warn(f"{twin} was not written with {main.path.name}, so it was left out.")
    return replace(grid, layers=described).label(arrays)


def read_lattice(path: PathLike) -> Lattice:
    """A raster's CRS, cell and edges."""
    raster = open_raster(Path(path))
    if raster.rotated:
        raise InputError(
            f"{path} is rotated, and our grids are north-up. Name another in {option('--like')}."
        )
    return raster.lattice


def read_tags(path: Path) -> dict[str, str]:
    """A raster's tags, or none if it cannot be opened."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        return open_raster(path, "local").tags if path.is_file() else {}
    return {}


def open_raster(path: Path, crs: Any = None) -> StoredRaster:
    """One file alone. Its cells are not read until they are asked for."""
    try:
        with BytesIO() if path.is_dir() else path.open("rb") as file:
            start = file.read(1024)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if is_geosoft(start):
        raster = open_geosoft(path, placed=crs is not None)
    elif is_gxf(path, start):
        raster = open_gxf(path, _gxf_crs(path) if crs is None else None)
    else:
        raster = (is_netcdf(start) and open_netcdf(path, crs)) or _open_by_gdal(path)
    if raster.tags.get("geomagkrig_tag_format", TAG_FORMAT) != TAG_FORMAT:
        warn(f"{path} is from a later release, whose tags may mean other things. Upgrade.")
    return raster if crs is None else replace(raster, crs=parse_crs(crs))


def _open_by_gdal(path: Path) -> StoredRaster:
    with _dataset(path) as raster:
        tags = raster.tags()
        if raster.transform.is_identity:
            warn(f"{path} does not say where it lies, so its cells are taken to be 1 m from 0, 0.")
        names = list(islice(band_names(), raster.count))
        layers = {
            name: {key: text for key, text in [("units", units), ("long_name", title)] if text}
            for name, units, title in zip(names, raster.units, raster.descriptions, strict=True)
        }
        layers["value"] |= {key: tags[key] for key in LAYER_ATTRS if key in tags}
        shape, transform, own = raster.shape, raster.transform, _wkt_of(raster)
        is_picture = bool({ColorInterp.red, ColorInterp.palette} & {*raster.colorinterp})
    beside = _stated_beside(path) if path.suffix.lower() == ".grd" else []
    crs = _first_known([*beside[:1], own, *beside[1:]])
    # A site's own grid has no place on the Earth, but it has a unit.
    metres = CRS(own).axis_info[0].unit_conversion_factor if own and crs is None else None

    def read() -> Layers:
        # In one big read, GDAL would make up zeros for the cells that a file has lost.
        with rasterio.Env(GDAL_ONE_BIG_READ="NO"), _dataset(path) as raster:
            _require_whole(raster, path)
            bands = raster.read(masked=True).astype(float).filled(np.nan)
            bands = (bands.T * raster.scales + raster.offsets).T
        if "colour_limits" in tags:
            warn(f"{path} is a picture, so each value is only the middle of its colour's range.")
            limits = np.array(json.loads(tags["colour_limits"]))
            bands = np.interp(bands + 0.5, np.arange(len(limits)), limits)
        elif is_picture:
            warn(f"{path} is a picture, so its numbers are colours and not the field.")
        return dict(zip(names, bands, strict=True))

    return StoredRaster(path, shape, transform, crs, tags, layers, read, metres, not is_picture)


@contextmanager
def _dataset(path: Path) -> Iterator[Any]:
    """The raster in GDAL; or the first, if the file is a container of several."""
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            raster = rasterio.open(path)
            if not raster.count and raster.subdatasets:
                with raster:
                    first = raster.subdatasets[0]
                raster = rasterio.open(first)
        with raster:
            if not raster.count:
                raise InputError(f"{path} holds no raster.")
            yield raster
    except (RasterioError, CPLE_BaseError, UnicodeError) as error:
        reason = str(error.__cause__ or error).rstrip(".")
        raise InputError(
            f"Cannot read {path} as a raster: {reason}. It may be damaged. If it holds survey "
            "lines, grid them first with `geomagkrig grid`."
        ) from None


def _require_whole(raster: Any, path: Path) -> None:
    """GDAL takes an ENVI file that is cut short to end in zeros."""
    if raster.driver == "ENVI" and not (header := raster.tags(ns="ENVI")).get("file_compression"):
        size = raster.count * raster.width * raster.height * np.dtype(raster.dtypes[0]).itemsize
        if path.stat().st_size < size + int(header.get("header_offset", 0)):
            raise InputError(f"Cannot read {path}: it is cut short. Copy it afresh.")


def _wkt_of(raster: Any) -> str | None:
    return raster.crs.to_wkt(version="WKT2_2019") if raster.crs else None


def _stated_beside(path: Path) -> list[str | None]:
    """The CRS in our own sidecar, then in a .prj, which GDAL does not seek for every format."""
    files = [file for end in (".prj", ".PRJ") if (file := path.with_suffix(end)).is_file()]
    return [read_aux(path)[1], *(file.read_text("utf-8-sig", "replace") for file in files)]


def _gxf_crs(path: Path) -> CRS | None:
    """A GXF header can say less than its sidecars."""
    if crs := _first_known(_stated_beside(path)):
        return crs
    with suppress(InputError), _dataset(path) as raster:
        return _first_known([_wkt_of(raster)])
    return None


def _first_known(stated: list[str | None]) -> CRS | None:
    for text in filter(None, stated):
        with suppress(CRSError):
            if (crs := CRS(text)).is_projected or crs.is_geographic:
                return _registered(crs)
    return None


def _registered(crs: CRS) -> CRS:
    """EPSG's own statement of a CRS that a format has kept in its dialect, if there is one."""
    # ESRI's dialect puts longitude first, which makes PROJ doubt a match.
    matches = [] if crs.is_bound else crs.list_authority("EPSG", 25 if crs.is_geographic else 90)
    known = (CRS.from_epsg(match.code) for match in matches)
    return next((k for k in known if k.is_projected or k.equals(crs, ignore_axis_order=True)), crs)
