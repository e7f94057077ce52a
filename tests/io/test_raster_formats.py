"""Every format, as other software reads it."""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from made_grids import CELL, SOUTH, WEST, gdal_name, made_stream, plane, read_raster
from pyproj import CRS, Geod, Transformer

import geomagkrig as gk

NUMERIC = [".tif", ".nc", ".grd", ".gxf", ".ers", ".asc"]
EVERY = [*NUMERIC, ".png"]


def run(program, *words, **options):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    return subprocess.check_output([program, *map(str, words)], text=True, **options)


def with_gap(easting, northing):
    """From -50 to 50 with true zeros, and a gap in the south-west."""
    values = 50.0 * ((easting - WEST) // CELL % 3 - 1)
    return np.where((easting < WEST + 100) & (northing < SOUTH + 50), np.nan, values)


@pytest.mark.parametrize("extension", NUMERIC)
def test_a_plane_reads_back_with_no_shift_or_flip(tmp_path, extension):
    written = gk.write_grid(made_stream(), tmp_path / f"a{extension}")
    easting, northing, value = read_raster(written[0])
    np.testing.assert_array_equal(value, plane(easting, northing))
    assert value.shape == (9, 13)
    assert value[0, -1] == value.max()
    np.testing.assert_array_equal(read_raster(written[-1], "std")[2], value + 1)


@pytest.mark.parametrize("extension", EVERY)
def test_zeros_are_data_and_a_gap_is_nodata(tmp_path, extension):
    path = gk.write_grid(made_stream(with_gap), tmp_path / f"a{extension}")[0]
    easting, northing, value = read_raster(path)
    np.testing.assert_array_equal(np.isnan(value), np.isnan(with_gap(easting, northing)))
    if extension != ".png":
        np.testing.assert_array_equal(value, with_gap(easting, northing))


@pytest.mark.parametrize("extension", NUMERIC)
def test_every_bit_of_a_float32_survives(tmp_path, extension):
    def awkward(easting, northing):
        return np.sin(easting * northing) * 10.0 ** (easting % 17 - 8)

    path = gk.write_grid(made_stream(awkward), tmp_path / f"a{extension}")[0]
    easting, northing, value = read_raster(path)
    np.testing.assert_array_equal(np.float32(value), np.float32(awkward(easting, northing)))


@pytest.mark.parametrize("extension", EVERY)
@pytest.mark.parametrize("crs", ["EPSG:28355+5711", "EPSG:3112", "EPSG:3577", None])
def test_the_crs_puts_the_grid_in_the_same_place(tmp_path, extension, crs):
    path = gk.write_grid(made_stream(crs=crs, layers=["value"]), tmp_path / f"a{extension}")[0]
    with rasterio.open(gdal_name(path)) as raster:
        if crs is None:
            assert not (raster.crs and raster.crs.is_projected)
            return
        found = CRS(raster.crs.to_wkt())
    moved = Transformer.from_crs(crs, found, always_xy=True).transform(WEST, 1e6)
    assert moved == pytest.approx((WEST, 1e6), abs=0.01)


@pytest.mark.parametrize("extension", EVERY)
def test_gdalinfo_reports_crs_extent_and_nodata(tmp_path, extension):
    path = gk.write_grid(made_stream(), tmp_path / f"a{extension}")[0]
    info = json.loads(run("gdalinfo", "-json", gdal_name(path)))
    assert info["geoTransform"] == [WEST, CELL, 0, SOUTH + 9 * CELL, 0, -CELL]
    assert "UTM zone 54S" in info["coordinateSystem"]["wkt"]
    assert "noDataValue" in info["bands"][0]


@pytest.mark.parametrize("extension", [".nc", ".tif", ".grd"])
def test_gmt_places_every_cell(tmp_path, extension):
    path = gk.write_grid(made_stream(), tmp_path / f"a{extension}")[0]
    easting, northing, value = np.loadtxt(run("gmt", "grd2xyz", path, cwd=tmp_path).splitlines()).T
    assert len(value) == 13 * 9
    np.testing.assert_array_equal(value, plane(easting, northing))
    stated = run("gmt", "grdinfo", "-Cn", path, cwd=tmp_path).split()[4:6]
    assert list(map(float, stated)) == [value.min(), value.max()]


def test_a_geotiff_is_cloud_optimised_and_records_how_it_was_made(tmp_path):
    gk.write_grid(made_stream(columns=600, rows=300), tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a_std.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert (raster.dtypes, raster.compression.name) == (("float32",), "deflate")
        assert (raster.block_shapes, raster.overviews(1)) == ([(256, 256)], [2, 4])
        assert (raster.units, raster.crs.to_epsg()) == (("nT",), 32754)
        tags = raster.tags()
    assert (tags["method"], tags["layer"]) == ("kriging", "std")
    assert json.loads(tags["parameters"]) == {"range": 200}
    assert (tags["geomagkrig_version"], tags["geomagkrig_tag_format"]) == (gk.__version__, "1")
    with rioxarray.open_rasterio(tmp_path / "a.tif") as grid:
        np.testing.assert_array_equal(grid[0], plane(grid.x, grid.y).T)


def test_netcdf_holds_every_layer_and_others_only_those_asked_for(tmp_path):
    stream = made_stream(layers=("value", "std", "strike"))
    assert gk.write_grid(stream, tmp_path / "a.nc") == [tmp_path / "a.nc"]
    with xr.open_dataset(tmp_path / "a.nc", decode_coords="all") as grid:
        assert list(grid) == ["value", "std", "strike"]
        assert grid.rio.crs.to_epsg() == 32754
    assert [p.name for p in gk.write_grid(stream, tmp_path / "b.tif")] == ["b.tif", "b_std.tif"]
    assert gk.write_grid(stream, tmp_path / "c.tif", layers="strike")[2].name == "c_strike.tif"
    with pytest.raises(gk.InputError, match="Unknown layer 'dip'"):
        gk.write_grid(stream, tmp_path / "d.tif", layers=["dip"])


def test_a_projection_that_esri_cannot_name_still_gets_a_prj(tmp_path):
    gk.write_grid(made_stream(crs="EPSG:3139"), tmp_path / "a.grd")
    assert CRS((tmp_path / "a.prj").read_text("utf-8")).to_epsg() == 3139


def test_gxf_lines_are_no_longer_than_the_format_allows(tmp_path):
    gk.write_grid(made_stream(lambda e, n: -1e-20 / e, crs="EPSG:3112"), tmp_path / "a.gxf")
    assert max(map(len, (tmp_path / "a.gxf").read_text().splitlines())) <= 80


def test_png_colours_take_equal_areas_and_the_world_file_alone_places_it(tmp_path):
    def peaked(easting, northing):
        return np.exp(plane(easting, northing) / 1000)

    gk.write_grid(made_stream(peaked, columns=60, rows=50), tmp_path / "a.png")
    with rasterio.open(tmp_path / "a.png") as raster:
        limits = np.array(json.loads(raster.tags()["colour_limits"]))
        assert raster.colormap(1)[255][3] == 0
    (tmp_path / "a.png.aux.xml").unlink()
    easting, northing, colour = read_raster(tmp_path / "a.png")
    assert np.median(colour) == pytest.approx(127, abs=2)
    value, colour = peaked(easting, northing), colour.astype(int)
    assert (limits[colour] <= value * 1.00001).all()
    assert (value <= limits[colour + 1] * 1.00001).all()


@pytest.mark.parametrize("extension", [".tif", ".nc", ".gxf", ".ers", ".asc", ".png"])
def test_a_grid_of_one_cell_and_no_value_is_written_with_a_warning(tmp_path, extension):
    stream = made_stream(lambda e, n: e * np.nan, columns=1, rows=1)
    with pytest.warns(gk.GeomagkrigWarning, match="Every cell"):
        assert gk.write_grid(stream, tmp_path / f"a{extension}")[0].stat().st_size


@pytest.mark.parametrize("name", ["A.TIF", "A.ERS", "A.ASC", "v1.2 é#?!.tif", "v1.2 é.ers"])
def test_names_as_people_write_them(tmp_path, name):
    easting, northing, value = read_raster(gk.write_grid(made_stream(), tmp_path / name)[0])
    np.testing.assert_array_equal(value, plane(easting, northing))


#: Longitude and latitude of a place in each CRS, whose datums lie 20 to 200 m from WGS 84.
OLD_DATUMS = {20255: (147, -35), 27700: (-2, 53), 31467: (9, 50), 28992: (5, 52), 4230: (3, 45)}


def peak_at(code):
    """A grid whose highest cell is centred on that place."""
    x, y = Transformer.from_crs(4326, code, always_xy=True).transform(*OLD_DATUMS[code])
    stream, cell = made_stream(crs=f"EPSG:{code}", layers=["value"]), 1e-4 if code == 4230 else 25
    lattice = replace(
        stream.lattice, west=x - 3.5 * cell, south=y - 6.5 * cell, cell=cell, cell_north=cell
    )
    distance = np.hypot(*np.meshgrid(np.arange(13) - 3, np.arange(9) - 6))
    blocks = [(lattice.whole, {"value": -distance})]
    return replace(stream, lattice=lattice, blocks=lambda: iter(blocks)), (x, y)


def metres_astray(crs, x, y, code):
    found = Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    return Geod(ellps="WGS84").inv(*found, *OLD_DATUMS[code])[2]


@pytest.mark.parametrize("code", OLD_DATUMS)
def test_gdal_finds_a_peak_within_a_metre_on_an_old_datum(tmp_path, code):
    for extension in EVERY:
        path = gk.write_grid(peak_at(code)[0], tmp_path / f"{extension[1:]}{extension}")[0]
        easting, northing, value = read_raster(path)
        with rasterio.open(gdal_name(path)) as raster:
            peak = easting.flat[value.argmax()], northing.flat[value.argmax()]
            assert metres_astray(raster.crs.to_wkt(), *peak, code) < 1, extension


@pytest.mark.parametrize("code", OLD_DATUMS)
def test_the_numbers_in_a_gxf_header_place_it_without_any_name(tmp_path, code):
    stream, peak = peak_at(code)
    text = gk.write_grid(stream, tmp_path / "a.gxf")[0].read_text()
    assert max(map(len, text.splitlines())) <= 80
    shift = text.replace("\\\n", "").partition("#MAP_DATUM_TRANSFORM\n")[2].splitlines()[0]
    with pytest.warns(UserWarning, match="lose important"):
        nameless = CRS(code).to_proj4().partition("+towgs84")[0]
    assert metres_astray(nameless, *peak, code) > 20
    numbers = shift.rpartition('",')[2]
    assert metres_astray(f"{nameless} +towgs84={numbers}", *peak, code) < 1


def test_a_value_that_begins_as_the_dummy_does_is_not_taken_for_it(tmp_path):
    path = gk.write_grid(made_stream(lambda e, n: 0 * e - 99), tmp_path / "a.gxf")[0]
    assert (read_raster(path)[2] == -99).all()
