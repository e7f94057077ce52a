"""Other programs' rasters: axes, units and blanks as CF and GXF define them, and damaged files."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from pyproj import CRS, Transformer
from rasterio.transform import Affine

import geomagkrig as gk

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

STEPS = np.arange(40) + 0.5
X, Y = 350_000 + 25 * STEPS, 7_100_000 + 25 * STEPS
HILL = 100 * np.exp(-((STEPS - 18) ** 2 + (STEPS[:, None] - 22) ** 2) / 128)
CORNER = (STEPS < 10) & (STEPS[:, None] < 10)
UTM = CRS(32755).to_cf()
NO_WKT = {key: value for key, value in UTM.items() if key != "crs_wkt"}


@pytest.fixture
def netcdf(tmp_path):
    """Saves cells exactly as they are given, and reads them back."""

    def read(x=X, y=Y, *, axes=({}, {}), names="xy", cells=HILL, attrs=(), mapping=None, crs=None):
        coords = {n: (n, axis, about) for n, axis, about in zip(names, (x, y), axes, strict=True)}
        grid = xr.Dataset({"z": (tuple(names)[::-1], cells, dict(attrs))}, coords)
        if mapping:
            grid["projection"] = (), 0, mapping
        grid.to_netcdf(tmp_path / "a.nc", encoding={"z": {"_FillValue": None}})
        return gk.read_grid(tmp_path / "a.nc", crs=crs)

    return read


def assert_in_place(grid, x=X, y=Y):
    np.testing.assert_allclose([grid.easting, grid.northing], [x, y], rtol=1e-11)
    np.testing.assert_allclose(grid["value"], HILL, rtol=1e-6)


@pytest.mark.parametrize(
    ("names", "key", "words"),
    [
        ("xy", "units", ("degrees_east", "degrees_north")),
        (("Longitude", "Latitude"), "long_name", "ab"),
        ("yx", "units", ("degree_E", "degreesN")),
        ("ij", "standard_name", ("longitude", "latitude")),
    ],
)
def test_an_axis_is_in_degrees_if_it_says_so_whatever_its_name(netcdf, names, key, words):
    x, y = 145 + STEPS / 4000, -26 + STEPS / 4000
    grid = netcdf(x, y, names=names, axes=[{key: word} for word in words])
    assert_in_place(grid, x, y)
    assert CRS(grid.attrs["crs"]).to_epsg() == 4326


@pytest.mark.parametrize("mapping", [None, UTM], ids=["local", "utm"])
@pytest.mark.parametrize(
    ("unit", "size"),
    [("kilometers", 1e3), ("Kilometre", 1e3), ("feet", 0.3048), ("US_survey_foot", 1200 / 3937)],
)
def test_any_length_is_converted(netcdf, unit, size, mapping):
    assert_in_place(netcdf(X / size, Y / size, axes=[{"units": unit}] * 2, mapping=mapping))


def test_feet_stay_feet_in_a_crs_of_feet_and_an_unknown_unit_is_named(netcdf):
    assert_in_place(netcdf(axes=[{"units": "ft"}] * 2, crs="EPSG:2263"))
    with pytest.warns(gk.GeomagkrigWarning, match="'cubits'"):
        netcdf(axes=[{"units": "cubits"}] * 2)


@pytest.mark.parametrize("origin", [(500, 10_000), (500_000, 10_000_000)])
def test_a_false_origin_is_in_the_units_of_the_axes(netcdf, origin):
    mapping = NO_WKT | dict(zip(("false_easting", "false_northing"), origin, strict=True))
    grid = netcdf(X / 1000, Y / 1000, axes=[{"units": "km"}] * 2, mapping=mapping)
    to_utm = Transformer.from_crs(grid.attrs["crs"], 32755, always_xy=True)
    assert to_utm.transform(grid.easting[0], grid.northing[0]) == pytest.approx((X[0], Y[0]))


@pytest.mark.parametrize("cell", [12.5, 2.4, 0.25, 100 / 3])
def test_single_precision_axes_are_even_to_within_their_rounding(netcdf, cell):
    x, y = 350_000 + cell * STEPS, 7_100_000 + cell * STEPS
    grid = netcdf(x.astype("f4"), y.astype("f4"), mapping=UTM)
    np.testing.assert_allclose([grid.easting, grid.northing], [x, y], rtol=0, atol=0.02)
    assert np.ptp(grid.easting.values) == pytest.approx(np.ptp(grid.northing.values))


def test_uneven_axes_are_refused(netcdf):
    with pytest.raises(gk.InputError, match=r"a\.nc.*evenly spaced"):
        netcdf((X + STEPS**2).astype("f4"))


@pytest.mark.parametrize(
    ("kind", "blank", "attrs"),
    [
        ("f4", -32_000, {"valid_range": np.float32([-5000, 5000])}),
        ("f8", -32_000, {"valid_min": -5000}),
        ("i2", 30_000, {"valid_max": np.int16(20_000), "scale_factor": 0.1}),
        ("i2", 30_000, {"valid_range": [-500.0, 500.0], "scale_factor": 0.1}),
        ("i2", -32_767, {"scale_factor": 0.1}),
        ("i1", -127, {}),
        ("u2", 65_535, {}),
        ("i4", -2_147_483_647, {"scale_factor": 1e-3}),
    ],
)
def test_cells_that_are_invalid_or_unwritten_are_blank(netcdf, tmp_path, kind, blank, attrs):
    cells = np.where(CORNER, blank, HILL / attrs.get("scale_factor", 1)).astype(kind)
    expected = np.where(CORNER, np.nan, HILL)
    np.testing.assert_allclose(netcdf(cells=cells, attrs=attrs)["value"], expected, atol=1)
    with xr.open_dataset(tmp_path / "a.nc") as opened:
        np.testing.assert_allclose(gk.upward_continuation(opened["z"], 0), expected, atol=1)
        assert gk.tilt(opened["z"] + 5e4).count() == HILL.size


def test_each_step_of_a_further_dimension_is_a_band(tmp_path):
    axes = {"x": ("x", X / 1000, {"units": "km"}), "y": ("y", Y / 1000, {"units": "km"})}
    xr.Dataset({"z": (("time", "y", "x"), [HILL, -HILL])}, axes).to_netcdf(tmp_path / "a.nc")
    grid = gk.read_grid(tmp_path / "a.nc")
    assert_in_place(grid)
    np.testing.assert_array_equal(grid["band_2"], -HILL)


def by_gdal(path, cells, driver="GTiff", crs=32755):
    place = {"transform": Affine(25, 0, 350_000, 0, -25, 7_101_000), "crs": CRS(crs)}
    with rasterio.open(path, "w", driver, 40, 40, 1, dtype=cells.dtype, **place) as raster:
        raster.write(cells[::-1], 1)
    return path


@pytest.mark.parametrize(
    ("field", "dummy"),
    [(HILL, -99_999), (HILL, -9999.9), (HILL, -32_768), (HILL + 5e4, 0), (-200 * HILL, -9999)],
    ids=["usual", "fraction", "short", "zero", "within the range"],
)
def test_a_dummy_with_no_tag_is_blanked_and_named(tmp_path, field, dummy):
    path = by_gdal(tmp_path / "a.tif", np.where(CORNER, dummy, field).astype("f4"))
    with pytest.warns(gk.GeomagkrigWarning, match=f"100 cells of exactly {dummy}"):
        np.testing.assert_array_equal(gk.read_grid(path)["value"].isnull(), CORNER)


@pytest.mark.parametrize(
    "cells",
    [np.rint(HILL / 9) - 10_003, np.minimum(400 * HILL, 32_767), 500 * CORNER, np.maximum(HILL, 9)],
    ids=["passes through", "saturates", "a mask", "a floor"],
)
def test_a_field_that_reaches_such_a_number_is_kept(tmp_path, cells):
    assert gk.read_grid(by_gdal(tmp_path / "a.tif", cells.astype("i2")))["value"].count() == 1600


def test_a_sites_own_grid_in_feet_comes_in_metres(tmp_path):
    site = 'LOCAL_CS["mine",UNIT["foot",0.3048],AXIS["X",EAST],AXIS["Y",NORTH]]'
    assert_in_place(
        gk.read_grid(by_gdal(tmp_path / "a.tif", HILL, crs=site)), X * 0.3048, Y * 0.3048
    )


@pytest.mark.parametrize("name", ["a.gxf", "a.ers", "a.nc", "a.img"])
@pytest.mark.parametrize("lost", [3, 200, 4000])
def test_no_cell_is_made_up_for_a_file_that_is_cut_short(tmp_path, name, lost):
    path, grid = tmp_path / name, xr.Dataset({"value": (("y", "x"), HILL)}, {"x": X, "y": Y})
    if name == "a.nc":
        grid.to_netcdf(path, format="NETCDF3_CLASSIC")
    elif name == "a.img":
        by_gdal(path, HILL, "ENVI")
    else:
        gk.write_grid(grid, path, crs=32755)
    assert_in_place(gk.read_grid(path))
    cells = path.with_suffix("") if name == "a.ers" else path
    cells.write_bytes(cells.read_bytes()[:-lost])
    with pytest.raises(gk.InputError, match=f"Cannot read .*{name}"):
        gk.read_grid(path)


def gxf(path, cells, **labels):
    labels = {"POINTS": 3, "ROWS": 2, "PTSEPARATION": 10, "RWSEPARATION": 20} | labels
    header = "".join(f"#{label}\n{text}\n" for label, text in labels.items())
    path.write_text(f"A comment\n{header}#XORIGIN\n100\n#YORIGIN\n200\n#GRID\n{cells}\n")
    return path


@pytest.mark.parametrize(
    ("sense", "stored"),
    [
        *{1: "123456", -2: "456123", 3: "654321", -4: "321654"}.items(),
        *{-1: "142536", 2: "415263", -3: "635241", 4: "362514"}.items(),
    ],
)
def test_a_gxf_starts_at_any_corner_but_its_origin_is_the_south_west(tmp_path, sense, stored):
    columns = {"POINTS": 2, "ROWS": 3, "PTSEPARATION": 20, "RWSEPARATION": 10}
    layout = columns if sense in (-1, 2, -3, 4) else {}
    grid = gk.read_grid(gxf(tmp_path / "a.gxf", " ".join(stored), SENSE=sense, **layout))
    assert grid["value"].values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert ([*grid.easting], [*grid.northing]) == ([100, 110, 120], [200, 220])


def test_a_gxf_is_scaled_turned_and_blanked_as_its_header_says(tmp_path):
    labels = {"DUMMY": -99, "TRANSFORM": '0.5,50,"nT"', "UNIT_LENGTH": '"km",1000'}
    grid = gk.read_grid(gxf(tmp_path / "a.gxf", "2,4,-9\n6 -99.0 8", **labels))
    np.testing.assert_array_equal(grid["value"], [[51, 52, 45.5], [53, np.nan, 54]])
    assert [*grid.northing] == [200_000, 220_000]
    grid = gk.read_grid(gxf(tmp_path / "a.gxf", "1 2 3\n4 5 6", ROTATION=180))
    assert grid["value"].sel(easting=80, northing=180, method="nearest") == 6


PACKED = '%&!!&%\n""%(%)'


def test_a_compressed_gxf_reads_as_gdal_reads_it(tmp_path):
    path = gxf(tmp_path / "a.gxf", PACKED, GTYPE=2, TRANSFORM="0.1 50")
    with rasterio.open(path) as raster:
        theirs = raster.read(1)[::-1]
    np.testing.assert_array_equal(gk.read_grid(path)["value"].fillna(np.float32(-1e12)), theirs)


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(("cells", "digits"), [("1 2 3\n4 5 6", 0), (PACKED, 2)])
def test_a_mangled_gxf_gives_a_grid_or_an_input_error(tmp_path, cells, digits):
    labels = {"GTYPE": digits, "SENSE": 1, "ROTATION": 0, "TRANSFORM": "1 0", "UNIT_LENGTH": "m,1"}
    path, random, refused = tmp_path / "a.gxf", np.random.default_rng(0), 0
    sound = gxf(path, cells, **labels).read_bytes()
    pieces = [b"", b"\n", b"#", b'"', b"~", b"-", b"0", b"9999999", b"e300", b"nan", b"\xff", b"."]
    for _ in range(300):
        content = bytearray(sound)
        for place in random.integers(len(sound), size=random.integers(1, 4)):
            content[place : place + random.integers(2)] = pieces[random.integers(len(pieces))]
        path.write_bytes(content)
        try:
            assert gk.read_grid(path, crs="local")["value"].size < 500
        except gk.InputError:
            refused += 1
    assert 50 < refused < 280
