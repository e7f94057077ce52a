"""The sensor's height is used where it helps, against fields that are known at every height."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import rasterio
from dipoles import as_grid
from forward_model import combine, dipole, dyke, fly
from interpolate.cases import centres, rms, scatter

import geomagkrig as gk
from geomagkrig.cli import main
from geomagkrig.survey.survey import revised

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")
BODIES = np.random.default_rng(5).uniform((0, 0, 80, -2e6), (1400, 1400, 200, 2e6), (16, 4))
FIELD = combine(
    dyke(700, 700, strike=65, depth=90), *(dipole(e, n, depth=d, moment=m) for e, n, d, m in BODIES)
)
TRACKS = fly(FIELD, lines=15, length=1400, step=14, height=0, height_variation=1)
X, Y, LINE, WANDER = TRACKS.easting, TRACKS.northing, TRACKS.line, TRACKS.height
AT = scatter(400, 200, 1200)


def flown(height, logged=None, **columns):
    value = FIELD(X, Y, height) + np.random.default_rng(0).normal(0, 0.1, len(X))
    survey = gk.Survey(
        X, Y, value, line=LINE, height=0 * X + (height if logged is None else logged)
    )
    return revised(survey, **columns)


def error_and_coverage(kriging, true_height, **given):
    value, std = kriging.predict(*AT, return_std=True, **given)
    error = value - FIELD(*AT, true_height)
    return rms(error), np.mean(np.abs(error) < 1.96 * std)


@cache
def level_error():
    return error_and_coverage(gk.Kriging().fit(flown(50)), 50)[0]


def blind(survey):
    with warnings.catch_warnings(action="ignore"):
        return gk.Kriging(surface="flown").fit(survey)


@pytest.mark.parametrize("departure", [15 * WANDER, 50.0 * (LINE == 7)], ids=["wander", "one line"])
def test_lines_that_stray_cost_little_more_than_level_ones(departure):
    survey = flown(50 + departure)
    error, coverage = error_and_coverage(gk.Kriging().fit(survey), 50, height=50)
    assert error < min(1.5 * level_error(), 0.5 * error_and_coverage(blind(survey), 50)[0])
    assert coverage > 0.9


def test_the_grid_lies_on_a_surface_that_passes_by_a_high_line_and_names_it():
    kriging = gk.Kriging().fit(flown(50 + 50.0 * (LINE == 7)))
    grid = kriging.grid(50, layers="surface")
    np.testing.assert_allclose(grid["surface"], 50, atol=0.5)
    assert rms(grid["value"].values - FIELD(*centres(grid), 50)) < 2 * level_error()
    assert "line 7 (+50 m)" in kriging.summary()["Heights"]
    assert grid.attrs["surface"].startswith("smooth")


def test_wrong_heights_change_nothing():
    survey = flown(50, logged=50 + 15 * WANDER)
    found = gk.Kriging().fit(survey).predict(*AT, height=50)
    np.testing.assert_allclose(found, blind(survey).predict(*AT), atol=1e-9)


def test_a_clearance_is_used_where_the_altitude_is_worse():
    true = 50 + 15 * WANDER
    kriging = gk.Kriging().fit(flown(true, true + 25 * np.sin(Y / 170 + 2 * LINE), clearance=true))
    assert "clearance" in kriging.summary()["Heights"]
    assert error_and_coverage(kriging, 50, clearance=50)[0] < 1.5 * level_error()


@pytest.mark.parametrize(
    "options", [{}, {"model": "cauchy", "fitter": "likelihood", "fix": {"nugget": 0.01}}]
)
def test_a_drape_is_continued_to_a_level(options):
    kriging = gk.Kriging(surface=130, **options).fit(flown(70 + 30 * np.sin(X / 300 + Y / 400)))
    error, coverage = error_and_coverage(kriging, 130)
    assert error < 0.03 * FIELD(*AT, 130).std()
    assert coverage > 0.9


def test_going_down_is_warned_of_and_widens_the_error_map():
    with pytest.warns(gk.GeomagkrigWarning, match="up to 50 m below the survey.*magnifies"):
        low = gk.Kriging(surface=0).fit(flown(50))
    error, coverage = error_and_coverage(low, 0)
    assert error < 0.4 * rms(FIELD(*AT, 0) - FIELD(*AT, 50))
    assert coverage > 0.9
    with pytest.warns(gk.GeomagkrigWarning, match="no estimate"):
        _, std = gk.Kriging().fit(flown(50)).predict(*AT, height=-400, return_std=True)
    assert std.min() > FIELD(*AT, 50).std()


def test_a_raster_is_the_surface_and_blanks_what_it_misses():
    axis = np.arange(-100.0, 1500, 100)
    ramp = np.where(axis < 1000, 60 + axis / 20, np.nan) + 0 * axis[:, None]
    with pytest.warns(gk.GeomagkrigWarning, match="has no height at"):
        kriging = gk.Kriging(surface=as_grid(ramp, axis, axis)).fit(flown(50))
    grid = kriging.grid(100, region=(200, 1400, 200, 1200), layers="surface")
    (x, y), value = centres(grid), grid["value"].values
    np.testing.assert_allclose(grid["surface"].values[x < 900], 60 + x[x < 900] / 20)
    assert rms((value - FIELD(x, y, 60 + x / 20))[x < 900]) < 0.02 * np.nanstd(value)
    assert np.isnan(value[x > 1000]).all()


def test_chunks_and_simulations_follow_the_surface(set_chunk):
    survey = flown(50 + 15 * WANDER)
    kriging = gk.Kriging(surface=90).fit(survey)
    grid = kriging.grid(100)
    np.testing.assert_allclose(kriging.grid(100, chunks=4)["value"], grid["value"], atol=1e-9)
    errors = (kriging.simulate(30, 100)["value"] - grid["value"]) / grid["std"]
    assert 0.3 < rms(errors) < 1.2
    set_chunk(300)
    np.testing.assert_allclose(
        gk.Kriging(surface=90).fit(survey).grid(100)["value"], grid["value"], atol=1e-3
    )


def test_stacked_sensors_are_not_averaged_to_a_height_between_them():
    table = pd.DataFrame({"line": LINE, "easting": X, "northing": Y, "height": 50.0})
    table = table.assign(low=FIELD(X, Y, 50), high=FIELD(X, Y, 80))
    kriging = gk.Kriging().fit(gk.read_survey(table, crs="local", sensors="low:0:0,high:0:30"))
    assert error_and_coverage(kriging, 50, height=50)[0] < 1.5 * level_error()
    assert "repeat" not in kriging.summary()["Used"]


def test_the_shell_predicts_at_the_points_heights_and_writes_the_surface(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flown(50 + 15 * WANDER).to_dataframe().to_csv("survey.csv", index=False)
    pd.DataFrame({"easting": AT[0], "northing": AT[1], "alt (ft)": 100 / 0.3048}).to_csv("at.csv")
    assert (
        main(["predict", "survey.csv", "--crs", "local", "--at", "at.csv", "-o", "out.csv", "-q"])
        == 0
    )
    assert rms(pd.read_csv("out.csv").prediction - FIELD(*AT, 100)) < level_error()
    assert (
        main(
            [
                "grid",
                "survey.csv",
                "--crs",
                "local",
                "-o",
                "g.tif",
                "--surface",
                "100",
                "--layers",
                "surface,tilt",
                "-q",
            ]
        )
        == 0
    )
    with rasterio.open("g_surface.tif") as surface, rasterio.open("g_tilt.tif") as tilt:
        assert surface.read(1, masked=True).mean() == 100
        assert tilt.tags()["surface"] == "100 m"
    assert (
        main(
            [
                "grid",
                "survey.csv",
                "--crs",
                "local",
                "-o",
                "g_surface.tif",
                "--surface",
                "g_surface.tif",
            ]
        )
        == 2
    )


def test_a_surface_needs_heights():
    with pytest.raises(gk.InputError, match="needs the sensor's height"):
        gk.Kriging(surface=100).fit(revised(flown(50), height=None))


def test_far_from_the_readings_a_height_keeps_the_level_and_the_error():
    survey = flown(50 + 15 * WANDER)
    kriging = gk.Kriging().fit(revised(survey, value=survey.value + 50_000))
    at = np.geomspace(1500, 1e6, 200), 700
    value, std = kriging.predict(*at, height=90, return_std=True)
    assert (np.abs(value - 50_000 - FIELD(*np.broadcast_arrays(*at), 90)) < 3 * std).all()
    assert np.abs(value - 50_000).max() < np.abs(survey.value).max()


@pytest.mark.parametrize(("low", "high"), [(250, 250), (55, 95)], ids=["far above", "a ramp"])
def test_a_continued_field_has_no_seams(low, high):
    along = np.linspace(300, 1100, 321)
    at = along, 700 + along / 8, np.linspace(low, high, len(along))
    found = gk.Kriging().fit(flown(50)).predict(*at[:2], height=at[2])
    error, true = np.diff([found - FIELD(*at), FIELD(*at)], 2)
    assert np.abs(error).max() < 0.8 * np.abs(true).max()


def test_the_error_of_a_derivative_fades_upwards():
    kriging, name = gk.Kriging(surface=150).fit(flown(50)), "vertical_derivative"
    grid = kriging.grid(25, layers=name, realisations=12).isel(
        easting=slice(12, -12), northing=slice(12, -12)
    )
    true = FIELD(*centres(grid), 149.5) - FIELD(*centres(grid), 150.5)
    assert 0.15 < rms((grid[name].values - true) / grid[f"{name}_std"].values) < 1.3
