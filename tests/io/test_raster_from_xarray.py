"""Grids that a user has sliced, derived, reopened or made elsewhere."""

import numpy as np
import pytest
import rasterio
import rioxarray
import verde
import xarray as xr
from made_grids import made_stream, plane, read_raster

import geomagkrig as gk

CHANGES = {
    "whole": lambda grid: grid,
    "with no attributes": lambda grid: grid["value"].drop_attrs(deep=False),
    "one layer": lambda grid: grid["value"],
    "sliced": lambda grid: grid.isel(easting=slice(3, 8), northing=slice(2, None)),
    "strided": lambda grid: grid.isel(easting=slice(1, None, 2), northing=slice(None, None, 2)),
    "oblong": lambda grid: grid.isel(easting=slice(None, None, 2)),
    "one row": lambda grid: grid.isel(northing=[4]),
    "one cell": lambda grid: grid.isel(northing=[4], easting=[2]),
    "flipped": lambda grid: grid.isel(northing=slice(None, None, -1)),
    "transposed": lambda grid: grid.transpose(),
    "renamed": lambda grid: grid.rename(easting="x", northing="y", value="tmi"),
    "misnamed": lambda grid: grid.rename(easting="lon", northing="lat"),
    "coarsened": lambda grid: grid.coarsen(easting=2, northing=2, boundary="trim").mean(),
    "lazy": lambda grid: grid.chunk(northing=4, easting=5),
    "with a time": lambda grid: grid.expand_dims(time=[0]).assign(note=1),
}


@pytest.fixture
def grid():
    return made_stream().to_dataset()


def assert_is_the_plane(path):
    easting, northing, value = read_raster(path)
    np.testing.assert_array_equal(value, plane(easting, northing))
    with rasterio.open(path) as raster:
        assert raster.crs.to_epsg() == 32754


@pytest.mark.parametrize("change", CHANGES)
def test_each_cell_keeps_its_place(tmp_path, grid, change):
    assert_is_the_plane(gk.write_grid(CHANGES[change](grid), tmp_path / "a.tif")[0])


def test_each_chunk_of_a_lazy_grid_is_computed_once(tmp_path, grid):
    computed = []

    def counted(chunk):
        computed.append(chunk.shape)
        return chunk

    lazy = grid.chunk(northing=3, easting=7)
    shared = lazy["value"].data.map_blocks(counted, meta=np.empty((0, 0)))
    gk.write_grid(lazy.copy(data={"value": shared, "std": shared + 1}), tmp_path / "a.tif")
    assert len(computed) == 3 * 2


def test_a_reopened_raster_converts_to_another_format(tmp_path, grid):
    grid["value"][0, 0] = np.nan
    gk.write_grid(grid, tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as reopened:
        gk.write_grid(reopened, tmp_path / "b.ers")
    with rioxarray.open_rasterio(tmp_path / "b.ers") as reopened:
        gk.write_grid(reopened, tmp_path / "c.tif")
    np.testing.assert_array_equal(read_raster(tmp_path / "c.tif")[2][::-1], grid["value"])
    with rasterio.open(tmp_path / "c.tif") as raster:
        assert raster.crs.to_epsg() == 32754


def test_a_lost_crs_is_warned_of_and_can_be_given(tmp_path, grid):
    bare = xr.DataArray(
        grid["value"].values, {name: grid[name].values for name in grid["value"].dims}
    )
    with pytest.warns(gk.GeomagkrigWarning, match="carries no CRS"):
        gk.write_grid(bare, tmp_path / "a.tif")
    assert_is_the_plane(gk.write_grid(bare, tmp_path / "a.tif", crs=grid.attrs["crs"])[0])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda grid: grid.isel(easting=[0, 1, 5]), "evenly spaced"),
        (lambda grid: grid.sel(easting=slice(9e5, 0)), "no cells"),
        (lambda grid: grid.rename(easting="i").drop_vars("i"), "northing and easting"),
        (lambda grid: grid.expand_dims(height=[50, 80]), "Select one height"),
        (lambda grid: grid.assign_attrs(crs="EPSG:4326"), "must be in metres"),
        (lambda grid: grid["value"].values, "got ndarray"),
    ],
)
def test_what_is_no_raster_is_refused(tmp_path, grid, change, cause):
    with pytest.raises(gk.InputError, match=cause):
        gk.write_grid(change(grid), tmp_path / "a.tif")


@pytest.mark.parametrize("dummy", ["_FillValue", "missing_value"])
def test_a_packed_layer_is_written_decoded(tmp_path, grid, dummy):
    grid["value"][0, 0] = np.nan
    packing = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 1000.0, dummy: -32767}
    grid.to_netcdf(tmp_path / "a.nc", encoding={"value": packing})
    with xr.open_dataset(tmp_path / "a.nc", mask_and_scale=False) as packed:
        assert packed["value"].dtype == "int16"
        gk.write_grid(packed["value"], tmp_path / "a.tif")
    np.testing.assert_array_equal(read_raster(tmp_path / "a.tif")[2][::-1], grid["value"])


def test_a_slice_that_xarray_saves_keeps_its_crs(tmp_path, grid):
    grid["value"].isel(easting=slice(3, 9), northing=slice(None, None, 2)).to_netcdf(
        tmp_path / "a.nc"
    )
    assert_is_the_plane(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as reopened:
        assert reopened.rio.crs.to_epsg() == 32754


def test_verde_and_rioxarray_both_take_a_grid(grid):
    table = verde.grid_to_table(grid)
    np.testing.assert_array_equal(table["value"], plane(table.easting, table.northing))
    moved = verde.project_grid(grid["value"], lambda x, y: (x + 1e3, y), antialias=False)
    assert moved.easting[0] == grid.easting[0] + 1e3
    part = grid["value"].rio.set_spatial_dims("easting", "northing")
    part = part.rio.clip_box(450_050, 7_550_050, 450_150, 7_550_100)
    assert (part.rio.crs.to_epsg(), part.shape) == (32754, (2, 4))


def test_the_crs_that_was_set_last_is_the_one_written(tmp_path, grid):
    changed = [grid.assign_attrs(crs="EPSG:28354"), grid.rio.write_crs(28354)["value"]]
    for name, each in zip("ab", changed, strict=True):
        with rasterio.open(gk.write_grid(each, tmp_path / f"{name}.tif")[0]) as raster:
            assert raster.crs.to_epsg() == 28354
