"""Rasters written through GDAL and read back, because on a full disk it can fail in silence."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from numpy.typing import NDArray
from rasterio.transform import Affine
from rasterio.windows import Window as RasterWindow

from geomagkrig._arrays import Floats
from geomagkrig.errors import is_in_shell
from geomagkrig.grid.lattice import Lattice, Window

TILE = 256
_STRIP_CELLS = 1 << 20


def north_up(lattice: Lattice) -> Affine:
    """The transform from a raster's column and row, counted from its north-west, to its CRS."""
    west, _, _, north = lattice.region
    return Affine(lattice.cell, 0, west, 0, -lattice.cell_north, north)


def widened(extremes: list[float], cells: Floats) -> list[float]:
    """The least and greatest of `extremes` and the finite cells; empty while there are none."""
    finite = cells[np.isfinite(cells)]
    if not finite.size:
        return extremes
    return [min([float(finite.min()), *extremes]), max([float(finite.max()), *extremes])]


class Draft:
    """One layer in a scratch GeoTIFF, which takes windows in any order and feeds every format.

    Fill it inside a `with` block; read or copy it afterwards.
    """

    def __init__(
        self,
        path: Path,
        lattice: Lattice,
        *,
        crs: str | None,
        nodata: float,
        tags: dict[str, str],
        dtype: str = "float32",
    ) -> None:
        self.path, self.lattice, self.crs = path, lattice, crs
        self.nodata, self.tags, self.dtype = nodata, tags, dtype
        self._checksum = 0
        self._extremes: list[float] = []

    def __enter__(self) -> "Draft":
        self.raster = rasterio.open(
            self.path,
            "w",
            driver="GTiff",
            width=self.lattice.columns,
            height=self.lattice.rows,
            count=1,
            dtype=self.dtype,
            nodata=self.nodata,
            crs=self.crs,
            transform=north_up(self.lattice),
            tiled=True,
            blockxsize=TILE,
            blockysize=TILE,
            # Or closing after Ctrl-C would first fill every tile that is still unwritten.
            sparse_ok=True,
        )
        self.raster.update_tags(**self.tags)
        self.raster.set_band_unit(1, self.tags.get("units", ""))
        self.raster.set_band_description(1, self.tags.get("long_name", ""))
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if self._extremes:  # Without these, GMT and QGIS estimate the range from an overview.
            least, most = self._extremes
            self.raster.update_tags(1, STATISTICS_MINIMUM=least, STATISTICS_MAXIMUM=most)
        with _libtiff_silenced():
            self.raster.close()
        if failure is None:
            self._verify(self.path)

    def write(self, window: Window, values: Floats) -> None:
        """Store one window of the lattice, rows from the south; NaN becomes nodata."""
        rows, columns = window
        cells = values[::-1].astype(np.float32)
        self._extremes = widened(self._extremes, cells)
        cells[~np.isfinite(cells)] = self.nodata
        place = RasterWindow(columns.start, self.lattice.rows - rows.stop, *cells.shape[::-1])
        with _libtiff_silenced():
            self.raster.write(cells.astype(self.dtype, copy=False), 1, window=place)
        self._checksum += _checksum(cells)

    def strips(self) -> Iterator[tuple[Window, Floats]]:
        """The layer in bands from the south, as `write` takes them."""
        with rasterio.open(self.path) as raster:
            for place in reversed(_strips(raster)):
                south = raster.height - place.row_off - place.height
                window = slice(south, south + place.height), slice(0, raster.width)
                yield window, raster.read(1, window=place, masked=True).filled(np.nan)[::-1]

    def copy(self, path: Path, driver: str, **options: Any) -> None:
        with _libtiff_silenced():
            rasterio.shutil.copy(self.path, path, driver=driver, **options)
        self._verify(path)

    def copy_by_strips(self, path: Path, driver: str) -> None:
        with (
            rasterio.open(self.path) as source,
            rasterio.open(path, "w", **source.meta | {"driver": driver}) as raster,
        ):
            raster.update_tags(**self.tags)
            raster.units, raster.descriptions = source.units, source.descriptions
            for place in _strips(source):
                raster.write(source.read(1, window=place), 1, window=place)
        self._verify(path)

    def _verify(self, path: Path) -> None:
        with rasterio.open(path) as raster:
            strips = (raster.read(1, window=at, out_dtype="float32") for at in _strips(raster))
            whole = sum(map(_checksum, strips)) == self._checksum
            if not (whole and "geomagkrig_tag_format" in raster.tags()):
                raise OSError("the file does not read back as it was written")


@contextmanager
def _libtiff_silenced() -> Iterator[None]:
    """On a full disk, libtiff prints a line for each tile, past Python and past GDAL.

    Only a command, which has the process to itself, may turn the standard error aside for that.
    """
    with ExitStack() as restore:
        if is_in_shell():
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                restore.callback(os.close, kept := os.dup(2))
                restore.callback(os.dup2, kept, 2)
                os.dup2(nowhere.fileno(), 2)
        yield


def _strips(raster: Any) -> list[RasterWindow]:
    step = max(_STRIP_CELLS // (raster.width * TILE), 1) * TILE
    return [
        RasterWindow(0, top, raster.width, min(step, raster.height - top))
        for top in range(0, raster.height, step)
    ]


def _checksum(cells: NDArray[np.float32]) -> int:
    """The sum of the cells' bits: exact, and the same however they are cut into windows."""
    return int(cells.view(np.uint32).sum(dtype=np.uint64))
