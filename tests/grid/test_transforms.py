"""Derived maps against a dipole's closed form, and against Harmonica."""

import json
from functools import partial

import numpy as np
import pytest
import xarray as xr
from dipoles import as_grid, dipole, misfit, true_maps
from pyproj import CRS, Proj, Transformer

import geomagkrig as gk

pytestmark = pytest.mark.filterwarnings(
    "error::geomagkrig.GeomagkrigWarning", "error::RuntimeWarning"
)

EASTING, NORTHING = np.arange(-2000.0, 2000, 25), np.arange(-1810.0, 1800, 25)
X, Y = np.meshgrid(EASTING, NORTHING)
GRID = as_grid(dipole(X, Y), EASTING, NORTHING)


def transforms(field=(55, 8)):
    return {
        "rtp": partial(gk.reduce_to_pole, field=field),
        "vertical_derivative": gk.vertical_derivative,
        "horizontal_gradient": gk.horizontal_gradient,
        "tilt": gk.tilt,
        "analytic_signal": gk.analytic_signal,
        "upward_100": partial(gk.upward_continuation, height=100),
    }


def assert_maps_are_true(grid, x, y, field=(55, 8), limit=0.01):
    truths = true_maps(x, y, field=field)
    # Where there is no gradient, there is no angle.
    truths["tilt"][truths["analytic_signal"] < 0.02 * truths["analytic_signal"].max()] = np.nan
    for name, transform in transforms(field).items():
        assert misfit(transform(grid)["value"], truths[name]) < limit, name


@pytest.mark.parametrize("field", [(55, 8), (-53, 7), (-30, -25), (80, 170)])
@pytest.mark.parametrize("northward", [1, -1])
def test_each_map_of_a_dipole_is_right_to_one_per_cent(field, northward):
    y = Y[::northward]
    assert_maps_are_true(as_grid(dipole(X, y, field=field), EASTING, y[:, 0]), X, y, field)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("field", [(55, 8), (-40, -20)])
def test_harmonica_agrees_on_a_full_grid(field):
    import harmonica as hm

    layer = as_grid(dipole(X, Y, field=field), EASTING, NORTHING)["value"]
    theirs = {
        "rtp": hm.reduction_to_pole(layer, *field) + layer.mean(),
        "vertical_derivative": -hm.derivative_upward(layer),
        "horizontal_gradient": np.hypot(
            hm.derivative_easting(layer, method="fft"), hm.derivative_northing(layer, method="fft")
        ),
        "upward_100": hm.upward_continuation(layer, 100),
    }
    for name, expected in theirs.items():
        assert misfit(transforms(field)[name](layer), expected.values) < 0.01, name


def test_the_residual_is_the_field_minus_its_true_continuation():
    sloping = GRID.assign(value=GRID["value"] + 50_000 + 0.01 * X)
    truth = dipole(X, Y) - true_maps(X, Y)["upward_100"]
    assert misfit(gk.residual(sloping, 100)["value"], truth) < 0.01
    assert misfit(gk.derived_maps(sloping, "residual_100")["residual_100"], truth) < 0.01


def test_a_map_that_is_no_field_or_is_already_reduced_is_named():
    maps = gk.derived_maps(GRID, ["rtp", "tilt", "vertical_derivative"], field=(55, 8))
    higher = gk.upward_continuation(maps["rtp"], 50)
    assert json.loads(higher.attrs["transform"])["of"]["inclination"] == 55
    error = GRID["value"].assign_attrs(long_name="standard deviation of the error")
    for layer, cause in [(higher, "already"), (maps["tilt"], "tilt angle"), (error, "deviation")]:
        with pytest.warns(gk.GeomagkrigWarning, match=cause):
            gk.reduce_to_pole(layer, (55, 8))
    with pytest.warns(gk.GeomagkrigWarning, match="not a magnetic field"):
        gk.tilt(error)
    # These chains are in common use, and any warning here is an error.
    gk.horizontal_gradient(gk.tilt(maps["rtp"]))
    gk.reduce_to_pole(maps["vertical_derivative"], (55, 8))


def test_a_plane_keeps_its_share_of_each_map():
    plane = 50_000 + 0.03 * X - 0.04 * Y
    plane[(X > 0) & (Y > 0)] = np.nan
    expected = [plane, 0, 0.05, 0, 0.05, plane]
    for transform, truth in zip(transforms().values(), expected, strict=True):
        found = transform(as_grid(plane, EASTING, NORTHING))["value"]
        np.testing.assert_allclose(found, truth + 0 * plane, atol=1e-6)


def test_a_dipole_near_an_edge_on_a_slope():
    source = {"at": (1500, -200)}
    grid = as_grid(dipole(X, Y, **source) + 48_000 + 0.2 * X - 0.1 * Y, EASTING, NORTHING)
    truth = true_maps(X, Y, **source)["vertical_derivative"]
    assert misfit(gk.vertical_derivative(grid)["value"], truth) < 0.01


@pytest.mark.parametrize(
    ("blank", "limit"),
    [
        (np.hypot(X - 250, Y - 50) < 110, 0.02),
        ((X > 600) & (Y > -300) | (X < -1500), 0.01),
        (np.random.default_rng(0).random(X.shape) < 0.3, 0.03),
        (X % 200 >= 150, 0.06),
    ],
    ids=["hole", "notch", "speckle", "stripes"],
)
def test_blanks_stay_blank_and_leave_no_mark_around_them(blank, limit):
    found = gk.vertical_derivative(GRID.where(~blank))["value"]
    np.testing.assert_array_equal(found.isnull(), blank)
    assert misfit(found, true_maps(X, Y)["vertical_derivative"]) < limit


@pytest.mark.parametrize("crs", [32635, 4326, 3857, 3413, 2263, 2053])
def test_cells_are_measured_on_the_ground_and_declination_from_true_north(crs):
    """Grid north is 2°, 0°, 0° and 69° from true north; then feet, and axes to west and south."""
    longitude, latitude = {2263: (-74, 40.7), 2053: (29.5, -26)}.get(crs, (24.11, 56.86))
    local = CRS(proj="aeqd", lon_0=longitude, lat_0=latitude, datum="WGS84")
    to_grid = Transformer.from_crs(local, crs, always_xy=True)
    west, south, east, north = to_grid.transform_bounds(-2000, -2000, 2000, 2000)
    easting, northing = np.linspace(west, east, 180), np.linspace(south, north, 160)
    x, y = to_grid.transform(*np.meshgrid(easting, northing), direction="INVERSE")
    grid = as_grid(dipole(x, y), easting, northing, crs=f"EPSG:{crs}")
    assert_maps_are_true(grid, x, y, limit=0.03 if crs == 3413 else 0.01)


def test_the_igrf_gives_the_field_at_the_grids_place_and_date():
    x, y = Proj(32635)(24.11, 56.86)
    # NOAA's field there on that day; 10.646° is its declination from grid north.
    values = dipole(X, Y, field=(71.521, 10.646))
    grid = as_grid(values, EASTING + x, NORTHING + y, crs="EPSG:32635", date="2020-09-28")
    pole = gk.reduce_to_pole(grid)["value"]
    used = json.loads(pole.attrs["transform"])
    assert (used["inclination"], used["declination"]) == pytest.approx((71.521, 8.225), abs=0.01)
    assert misfit(pole, true_maps(X, Y)["rtp"]) < 0.002
    earlier = json.loads(gk.reduce_to_pole(grid, date="1950-01-01")["value"].attrs["transform"])
    assert earlier["declination"] < 4


@pytest.mark.parametrize("inclination", [10, -5, 0])
def test_near_the_equator_the_gain_is_limited_and_it_says_so(inclination):
    field, noise = (inclination, 0), np.random.default_rng(0).normal(size=X.shape)
    with pytest.warns(gk.GeomagkrigWarning, match="corrected as for 20°"):
        pole, loud = (
            gk.reduce_to_pole(as_grid(values, EASTING, NORTHING), field)["value"].values
            for values in (dipole(X, Y, field=field), noise)
        )
    assert np.hypot(X, Y).flat[pole.argmax()] < 30
    assert 120 < pole.max() < 200
    assert loud.std() < 4.5


def test_the_result_is_a_grid_like_the_one_given():
    grid = GRID.assign(std=GRID["value"] * 0 + 1).assign_attrs(history='["Levelled."]')
    result = gk.vertical_derivative(gk.vertical_derivative(grid))
    assert list(result) == ["value"]
    assert result["value"].attrs["units"] == "nT/m²"
    assert len(json.loads(result.attrs["history"])) == 3
    np.testing.assert_array_equal(grid["value"], dipole(X, Y))

    odd = GRID["value"].rename(easting="x", northing="y").isel(x=slice(None, None, -1)).T
    found = gk.reduce_to_pole(odd.chunk(x=50), (55, 8))
    assert found.dims == odd.dims
    np.testing.assert_array_equal(found.x, odd.x)
    np.testing.assert_allclose(found.T[:, ::-1], gk.reduce_to_pole(GRID, (55, 8))["value"])


def test_a_stack_of_realisations_is_transformed_one_by_one():
    stack = xr.concat([GRID, 2 * GRID], "realisation")
    first, second = gk.analytic_signal(stack)["value"]
    np.testing.assert_allclose(first, gk.analytic_signal(GRID)["value"])
    np.testing.assert_allclose(second, 2 * first, atol=1e-6)


def test_a_flat_grid_and_a_lone_value_give_numbers():
    for values in (0 * X + 7, np.where((X == 0) & (Y == -10), 7, np.nan)):
        for transform in transforms().values():
            found = transform(as_grid(values, EASTING, NORTHING))["value"]
            np.testing.assert_array_equal(np.isfinite(found), np.isfinite(values))


def test_degrees_that_may_be_misread_are_warned_of():
    with pytest.warns(gk.GeomagkrigWarning, match="If they are degrees"):
        gk.tilt(as_grid(X, 140 + EASTING / 1e5, NORTHING / 1e5))
    with pytest.warns(gk.GeomagkrigWarning, match="distorted"):
        gk.tilt(as_grid(X, EASTING / 200, 55 + NORTHING / 200, crs="EPSG:4326"))


HUGE = as_grid(np.broadcast_to(1.0, (9000, 8000)), np.arange(8000), np.arange(9000))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gk.reduce_to_pole(GRID), "place and date.* field="),
        (lambda: gk.reduce_to_pole(GRID.assign_attrs(crs="EPSG:3857")), "Give date="),
        (lambda: gk.reduce_to_pole(GRID.assign_attrs(crs="EPSG:3857"), date="May"), "2024-05-10"),
        (lambda: gk.reduce_to_pole(GRID, (120, 0)), "from -90 to 90"),
        (lambda: gk.reduce_to_pole(GRID, 55), "two angles"),
        (lambda: gk.upward_continuation(GRID, -50), "zero or more"),
        (lambda: gk.tilt(GRID * np.nan), "no values"),
        (lambda: gk.tilt(GRID.isel(northing=[0, 1])), "too narrow"),
        (lambda: gk.tilt(GRID.rename(value="a").assign(b=GRID["value"])), "no layer named value"),
        (lambda: gk.tilt(X), "got ndarray"),
        (lambda: gk.tilt(HUGE), "8,000 × 9,000 cells would need about .* GB"),
    ],
)
def test_what_cannot_be_transformed_is_named(call, cause):
    with pytest.raises(gk.InputError, match=cause):
        call()
