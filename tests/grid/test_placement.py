"""Cells in another CRS, or on another raster's edges, hold what is predicted at their centres."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from pyproj import CRS, Transformer
from rasterio.transform import Affine
from scipy.spatial import KDTree

import geomagkrig as gk
from geomagkrig.grid.placement import choose_lattice, from_grid_north


def fitted(longitude=140.7, latitude=-22, crs=32754):
    x0, y0 = Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, latitude)
    y, x = (axis.ravel() for axis in np.meshgrid(range(-300, 301, 20), range(-300, 301, 100)))
    survey = gk.Survey(x0 + x, y0 + y, np.sin(x / 250) + np.cos(y / 180), crs=crs)
    return survey, gk.IDW(thin=0).fit(survey)


SURVEY, IDW = fitted()


def assert_holds_the_predictions(grid, survey=SURVEY, estimator=IDW, blank=70):
    to_metres = Transformer.from_crs(grid.attrs["crs"], survey.crs, always_xy=True)
    x, y = to_metres.transform(*np.meshgrid(grid.easting, grid.northing))
    near = KDTree(np.c_[survey.easting, survey.northing]).query(np.dstack([x, y]))[0] < blank
    assert near.sum() > 100
    np.testing.assert_allclose(
        grid["value"], np.where(near, estimator.predict(x, y), np.nan), atol=1e-6
    )


@pytest.mark.parametrize(
    ("cell", "degrees"), [(None, 0.000225), (50, 0.00045), ("0.0002d", 0.0002), ("1s", 1 / 3600)]
)
def test_cells_of_degrees(cell, degrees):
    grid = IDW.grid(cell, to_crs="EPSG:4326", blank=70)
    assert grid.attrs["cell"] == pytest.approx(degrees)
    assert grid.easting.attrs["units"] == "degrees_east"
    assert_holds_the_predictions(grid)


def test_degrees_run_on_across_the_180th_meridian():
    survey, estimator = fitted(180, -17, 32760)
    grid = estimator.grid(to_crs=4326, blank=70)
    assert 179.99 < grid.easting[0] < 180 < grid.easting[-1] < 180.01
    assert_holds_the_predictions(grid, survey, estimator)


@pytest.mark.parametrize(("code", "cell"), [(32754, 30), (20254, 30), (4283, 3e-4)])
def test_like_takes_any_crs_cell_and_edges(tmp_path, code, cell):
    x, y = Transformer.from_crs(4326, code, always_xy=True).transform(140.7, -22)
    place = Affine(cell, 0, x - 17.3 * cell, 0, -0.7 * cell, y + 9.1 * cell)
    profile = {"width": 41, "height": 33, "count": 1, "dtype": "uint8"}
    rasterio.open(tmp_path / "a.tif", "w", crs=CRS(code), transform=place, **profile).close()
    grid = IDW.grid(like=tmp_path / "a.tif", blank=70)
    assert_holds_the_predictions(grid)
    with rasterio.open(gk.write_grid(grid, tmp_path / "b.tif")[0]) as raster:
        assert (raster.shape, raster.crs.to_epsg()) == ((33, 41), code)
        assert raster.transform[:6] == pytest.approx(place[:6], rel=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("blank", [None, np.inf])
def test_a_region_may_be_in_degrees(blank):
    grid = IDW.grid(25, region=(140.699, 140.701, -22.001, -21.999), blank=blank)
    assert grid["value"].count() == grid["value"].size == pytest.approx(9 * 10, abs=10)
    assert grid.easting.mean() == pytest.approx(SURVEY.easting.mean(), abs=25)


def test_a_region_that_misses_the_survey_is_named():
    with pytest.warns(gk.GeomagkrigWarning, match="region= lies outside the survey"):
        assert not IDW.grid(25, region=(150, 151, -22, -21))["value"].count()


def test_a_lazy_grid_may_be_like_a_dataset():
    grid = IDW.grid(50, to_crs=4326)
    xr.testing.assert_allclose(IDW.grid(like=grid, chunks=8).compute(), grid)


def test_a_strike_is_measured_from_the_north_of_its_own_grid():
    survey, _ = fitted(24.11, 56.86, 32635)
    lattice = choose_lattice(survey.region, survey.crs, 25, to_crs=4326)
    # True north lies 2.421° clockwise from the UTM zone's north there.
    turned = from_grid_north({"strike": np.array([1.0, 90])}, lattice)["strike"]
    np.testing.assert_allclose(turned, [178.579, 87.579], atol=0.01)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cell": "3s"}, "is an angle"),
        ({"cell": "wide"}, "number of metres"),
        ({"to_crs": "EPSG:4978"}, "not a CRS for maps"),
        ({"like": IDW.grid(100), "cell": 10}, "sets the cell"),
        ({"like": fitted(141)[1].grid(100)}, "misses the survey"),
    ],
)
def test_cells_that_cannot_be_had_are_named(options, cause):
    with pytest.raises(gk.InputError, match=cause):
        IDW.grid(**options)


def test_a_preview_keeps_cells_in_their_places():
    stream, preview = IDW.stream(7).previewed(1000)
    whole, small = stream.to_dataset(), preview.to_dataset()
    assert 500 < small["value"].size <= 1000
    xr.testing.assert_allclose(small, whole.thin(3))


def test_a_datum_with_no_known_shift_is_warned_of():
    with pytest.warns(gk.GeomagkrigWarning, match="ballpark"):
        IDW.stream(to_crs="+proj=longlat +ellps=intl")
