"""Write a grid's layers as they are computed: all of the files, or none."""

from __future__ import annotations

import json
import math
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from pyproj import CRS
from pyproj.exceptions import CRSError
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError

from geomagkrig._files import PathLike, as_os_error, check_outputs, staged, together
from geomagkrig._progress import progress
from geomagkrig.errors import InputError, option, require_choice, warn
from geomagkrig.grid.filters import history
from geomagkrig.grid.from_xarray import as_stream
from geomagkrig.grid.lattice import Window
from geomagkrig.grid.stream import FURTHER_LAYERS, GridStream, Layers
from geomagkrig.io.rasters.draft import TILE, Draft, north_up
from geomagkrig.io.rasters.geosoft import GEOSOFT_DUMMY, write_geosoft
from geomagkrig.io.rasters.gxf import write_gxf
from geomagkrig.io.rasters.netcdf import write_netcdf
from geomagkrig.io.rasters.reading import read_tags
from geomagkrig.io.rasters.stored import (
    appended,
    companions,
    is_companion,
    layer_path,
    provenance,
)

if TYPE_CHECKING:
    import xarray as xr

DUMMY = -99999.0
SURFER_BLANK = 1.701410009187828e38
NETCDF = ".nc"
# Left alone, GDAL's cache grows to 5% of the machine's memory.
_GDAL_SETTINGS = {"GDAL_CACHEMAX": 64 << 20, "GDAL_PAM_ENABLED": "YES"}
_COLOURS = 255  # The last entry of the palette is kept for nodata.
_SAMPLE_CELLS = 1_000_000


@dataclass(frozen=True)
class Format:
    write: Callable[[Draft, Path], None]
    nodata: float
    #: Extensions of the files that go with it.
    sidecars: tuple[str, ...] = ()
    #: The same, for those whose names continue the raster's.
    endings: tuple[str, ...] = ()

    def files(self, path: Path) -> list[Path]:
        """The raster, then every file that GDAL or a GIS would read as a part of it."""
        caches = [appended(path, end) for end in (".aux.xml", ".ovr", ".msk", *self.endings)]
        return [path, *map(path.with_suffix, self.sidecars), *caches]


def _write_png(draft: Draft, path: Path) -> None:
    """Give each colour an equal area, since a few strong anomalies would take a linear scale."""
    from matplotlib import colormaps

    limits = _equal_area_limits(draft)
    kind = draft.tags["layer"].rpartition("_")[2]
    name = {"std": "magma", "strike": "twilight"}.get(kind, "turbo")
    palette = colormaps[name](np.linspace(0, 1, _COLOURS), bytes=True).tolist()
    picture = Draft(
        draft.path.with_suffix(".colours.tif"),
        draft.lattice,
        crs=draft.crs,
        nodata=_COLOURS,
        tags=draft.tags | {"colour_limits": json.dumps([float(f"{x:.7g}") for x in limits])},
        dtype="uint8",
    )
    with picture:
        picture.raster.write_colormap(1, dict(enumerate([*palette, (255, 255, 255, 0)])))
        for window, strip in draft.strips():
            colour = np.searchsorted(limits[1:-1], strip)
            picture.write(window, np.where(np.isnan(strip), np.nan, colour))
    picture.copy(path, "PNG")
    place = north_up(draft.lattice)
    world = place.a, 0, 0, place.e, place.c + place.a / 2, place.f + place.e / 2
    path.with_suffix(".pgw").write_text("".join(f"{number}\n" for number in world))


def _equal_area_limits(draft: Draft) -> np.ndarray:
    step = math.ceil(draft.lattice.rows * draft.lattice.columns / _SAMPLE_CELLS)
    sample = np.concatenate([strip[~np.isnan(strip)][::step].copy() for _, strip in draft.strips()])
    return np.quantile(sample if sample.size else [0], np.linspace(0, 1, _COLOURS + 1))


def _write_geotiff(draft: Draft, path: Path) -> None:
    draft.copy(
        path,
        "COG",
        blocksize=TILE,
        compress="deflate",
        predictor="floating_point",
        level=1,  # Higher levels take twice as long to save a few per cent.
        # The mean of azimuths 179° and 1° is not 90°.
        overview_resampling="nearest" if draft.tags["layer"] == "strike" else "average",
        bigtiff="if_safer",
        num_threads="all_cpus",
    )


def _write_surfer(draft: Draft, path: Path) -> None:
    if min(draft.lattice.rows, draft.lattice.columns) < 2:
        raise InputError(
            f"A Surfer grid needs two rows and two columns. Choose a smaller {option('--cell')}."
        )
    # GDAL 3.12.2's own copy to this format takes the number of columns for that of the rows.
    draft.copy_by_strips(path, "GS7BG")


def _write_er_mapper(draft: Draft, path: Path) -> None:
    draft.copy(path, "ERS")
    if draft.crs:
        # The header can name only the projections that ER Mapper knows; GDAL also looks here.
        sidecar = appended(path, ".aux.xml")
        extras = ElementTree.parse(sidecar)
        ElementTree.SubElement(extras.getroot(), "SRS").text = draft.crs
        extras.write(sidecar, encoding="utf-8")


def _write_esri_ascii(draft: Draft, path: Path) -> None:
    if draft.lattice.cell != draft.lattice.cell_north:
        warn(f"The cells are not square, so GDAL will open {path.name} but ArcGIS will not.")
    draft.copy(path, "AAIGrid", significant_digits=9)  # Nine give every float32 back exactly.


def _write_prj(crs: str, path: Path) -> None:
    """In ESRI's dialect, which most programs read, if it has a name for the projection."""
    with suppress(CRSError):
        crs = CRS(crs).to_wkt("WKT1_ESRI") or crs
    path.write_text(crs, encoding="utf-8")


GEOTIFF = Format(_write_geotiff, math.nan)
#: Two programs use the extension .grd. Either's grid replaces the sidecars of both.
GRD_FORMATS = {
    "surfer": Format(_write_surfer, SURFER_BLANK, (".prj",), (".xml", ".gi")),
    "geosoft": Format(write_geosoft, GEOSOFT_DUMMY, (".prj",), (".xml", ".gi")),
}
FORMATS = {
    ".tif": GEOTIFF,
    ".tiff": GEOTIFF,
    ".grd": GRD_FORMATS["surfer"],
    ".gxf": Format(write_gxf, DUMMY, (".prj",)),
    ".ers": Format(_write_er_mapper, DUMMY, ("",)),
    ".asc": Format(_write_esri_ascii, DUMMY, (".prj",)),
    ".png": Format(_write_png, math.nan, (".pgw",)),
}


def write_grid(
    grid: xr.Dataset | xr.DataArray | GridStream,
    path: PathLike,
    *,
    layers: str | Iterable[str] = (),
    crs: Any = None,
    format: str | None = None,
) -> list[Path]:
    """Write a grid in the format that the extension names, whole or not at all.

    Parameters
    ----------
    grid
        From an estimator's `grid` or `stream`; or any xarray grid that is evenly spaced on
        northing and easting, y and x, or latitude and longitude. Lazy grids are computed a part at
        a time, and values that are still packed as CF describes are decoded.
    path
        OUT.tif (cloud-optimised GeoTIFF), .nc (CF netCDF), .grd (Surfer 7), .gxf (Geosoft),
        .ers (ER Mapper), .asc (ESRI ASCII) or .png. The layer "value", or else the first, goes
        to OUT and "std" to OUT_std. A netCDF file holds every layer.
    layers
        Further layers to write, such as "strike", each to OUT_NAME.
    crs
        The CRS of an xarray grid that has lost its own, as many operations make it do.
    format
        "geosoft" makes OUT.grd an Oasis montaj grid. By default it is "surfer".

    Returns
    -------
    list of Path
        The rasters written, without their sidecars.

    Examples
    --------
    >>> import tempfile
    >>> import geomagkrig as gk
    >>> grid = gk.IDW().fit(gk.example_survey()).grid(100)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in gk.write_grid(grid, f"{folder}/tmi.grd", format="geosoft")]
    ['tmi.grd']
    """
    target, raster_format = Path(path), _format_of(path, format)
    stream = grid if isinstance(grid, GridStream) else as_stream(grid, crs)
    if crs is not None and stream is grid:
        raise InputError("A stream has its survey's CRS. Give crs to read_survey instead.")
    if crs is None and stream is not grid and not {"crs", "method"} & set(stream.attrs):
        warn(f"The grid carries no CRS, so {target} has none. Pass crs=, or crs='local'.")
    names = _chosen_layers(stream, [layers] if isinstance(layers, str) else list(layers))
    if raster_format is None:
        names = list(dict.fromkeys([*names, *stream.layers]))
    stream = replace(stream, layers={name: stream.layers[name] for name in names})
    if names[0] != "value" and {*names} <= {names[0], f"{names[0]}_std"}:
        stream = replace(
            stream, attrs=stream.attrs | history(stream.attrs, stream.layers[names[0]])
        )
    rasters = _raster_paths(target, names[1:])
    check_outputs(grid_files(target, names[1:]), ())

    with rasterio.Env(**_GDAL_SETTINGS), together() as batch:
        with staged(target) as stand_in, as_os_error(RasterioError, CPLE_BaseError):
            if raster_format is None:
                write_netcdf(stream, _watched_blocks(stream), stand_in)
                return rasters
            _write_rasters(stream, raster_format, _raster_paths(stand_in, names[1:]))
            fresh = [file.name for file in stand_in.parent.iterdir()]
        batch.remove(_find_leftovers(raster_format, rasters, fresh))
    return rasters


def grid_files(path: PathLike, layers: Sequence[str], format: str | None = None) -> list[Path]:
    """Every file that writing `layers` beside the main one may replace or remove."""
    raster_format, rasters = _format_of(path, format), _raster_paths(Path(path), layers)
    if raster_format is None:
        return rasters
    rasters = list(dict.fromkeys([*rasters, *_written_with(rasters[0])]))
    return [file for raster in rasters for file in raster_format.files(raster)]


def _find_leftovers(
    raster_format: Format, rasters: list[Path], fresh: Collection[str]
) -> list[Path]:
    """The files to remove once `rasters` are replaced by the files named in `fresh`.

    Only what provably belongs to a raster being replaced is listed; the rest draws a warning.
    """
    main, earlier = rasters[0], _written_with(rasters[0])
    stale: list[Path] = []
    doubtful: list[Path] = []
    for raster in rasters:
        parts = [p for p in raster_format.files(raster) if p.is_file() and p.name not in fresh]
        # With no older raster of this name, OUT.prj may be a shapefile's.
        (stale if raster.exists() else doubtful).extend(parts)
    usual = [layer_path(main, layer) for layer in FURTHER_LAYERS]
    errors = [layer_path(raster, "std") for raster in rasters]
    for twin in dict.fromkeys([*earlier, *usual, *errors]):
        if twin.is_file() and twin not in rasters:
            if twin in earlier:
                warn(f"Removed {twin}, which belonged to the earlier {main.name}.")
                stale += [part for part in raster_format.files(twin) if part.is_file()]
            else:
                doubtful.append(twin)
    for file in doubtful:
        warn(f"{file} is older and may be taken for a part of {main.name}. Delete it if it is not.")
    return stale


def _written_with(main: Path) -> list[Path]:
    """The rasters beside this one whose tags show that they are its other layers."""
    tags = read_tags(main)
    twins = {name: layer_path(main, name) for name in companions(tags)}
    return [twin for name, twin in twins.items() if is_companion(tags, read_tags(twin), name)]


def _format_of(path: PathLike, format: str | None) -> Format | None:
    """The format that holds one layer a file, or None for netCDF."""
    if str(path).encode(errors="replace").decode() != str(path):
        raise InputError(f"Cannot write {str(path)!r}: GDAL needs a name in UTF-8. Choose another.")
    extension = Path(path).suffix.lower()
    require_choice("grid file extension", extension, [*FORMATS, NETCDF])
    if format is None:
        return FORMATS.get(extension)
    require_choice("format", format, GRD_FORMATS)
    if extension != ".grd":
        raise InputError(
            f"{option('--format')} chooses a kind of .grd, and {path} is not one. Rename it."
        )
    return GRD_FORMATS[format]


def _raster_paths(main: Path, layers: Sequence[str]) -> list[Path]:
    if main.suffix.lower() == NETCDF:
        return [main]
    return [main, *(layer_path(main, name) for name in layers)]


def _chosen_layers(grid: GridStream, further: list[str]) -> list[str]:
    for name in further:
        require_choice("layer", name, grid.layers)
    usual = ["value", "std"] if "value" in grid.layers else grid.layers
    with_errors = (layer for name in further for layer in (name, f"{name}_std"))
    return [name for name in dict.fromkeys([*usual, *with_errors]) if name in grid.layers]


def _write_rasters(grid: GridStream, raster_format: Format, paths: list[Path]) -> None:
    crs = grid.attrs.get("crs")
    tags = provenance(grid) | {"layers": ",".join(grid.layers)}
    with tempfile.TemporaryDirectory(dir=paths[0].parent) as scratch:
        drafts = {
            name: Draft(
                Path(scratch, f"{name}.tif"),
                grid.lattice,
                crs=crs,
                nodata=raster_format.nodata,
                tags=tags | attrs | {"layer": name},
            )
            for name, attrs in grid.layers.items()
        }
        with ExitStack() as filling:
            for draft in drafts.values():
                filling.enter_context(draft)
            for window, layers in _watched_blocks(grid):
                for name, draft in drafts.items():
                    draft.write(window, layers[name])
        with progress("Writing", len(paths), "file") as advance:
            for draft, path in zip(drafts.values(), paths, strict=True):
                raster_format.write(draft, path)
                if crs and ".prj" in raster_format.sidecars:
                    _write_prj(crs, path.with_suffix(".prj"))
                advance(1)


def _watched_blocks(grid: GridStream) -> Iterator[tuple[Window, Layers]]:
    """The grid's blocks, and a warning at their end if they held no value."""
    main, empty = next(iter(grid.layers)), True
    for window, layers in grid.blocks():
        empty = empty and not np.isfinite(layers[main]).any()
        yield window, layers
    if empty:
        warn(
            f"Every cell of the grid is nodata. Check {option('--region')}, {option('--clip')} "
            f"and {option('--blank')}."
        )
