import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from flights import block, fly, traverses
from matplotlib.figure import Figure
from patterns import PATTERNS, flown
from pyproj import CRS

import geomagkrig as gk
from geomagkrig.report import figures
from geomagkrig.report.figures import _grids

#: Matplotlib would refuse to draw this if it took it for mathematics.
UNITS = r"$\nope{$"
X, Y = np.meshgrid(np.arange(5.0, 600, 10), np.arange(5.0, 400, 10))


def grid_of(value, **others):
    layers = {"value": value, "std": np.abs(value) / 9, **others}
    dims, attrs = ("northing", "easting"), {"units": UNITS}
    return xr.Dataset(
        {name: (dims, cells + 0 * X, attrs) for name, cells in layers.items()},
        {"easting": X[0], "northing": Y[:, 0]},
    )


def drawn(draw, *data, **options):
    ax = Figure(dpi=30).subplots()
    draw(ax, *data, **options)
    ax.figure.draw_without_rendering()
    return ax


@pytest.fixture(scope="module")
def inputs():
    survey = block(units=UNITS)
    experimental = gk.experimental_variogram(survey)
    fits = [gk.fit_variogram(experimental, fitter=name) for name in ("ls", "acfpso")]
    residuals = pd.DataFrame({"easting": X[0], "northing": X[0] % 70, "observed": X[0]})
    residuals = residuals.assign(predicted=X[0] * 1.1, error=X[0] * 0.1, std=30, method=UNITS)
    grid = grid_of(np.where(X > 100, X + Y, np.nan), strike=30, strike_strength=0.5)
    return survey, experimental, fits, residuals, grid


@pytest.mark.parametrize("name", figures.__all__)
def test_every_figure_draws_with_labels_and_literal_units(name, inputs):
    survey, experimental, fits, residuals, grid = inputs
    data, options = [grid], {}
    if name in ("tracks", "measured_contours", "variogram_map", "variogram_cloud"):
        data = [survey]
    elif name == "variogram":
        data = [experimental, fits]
    elif name in ("convergence", "aggregation_rate", "misfit_bars"):
        data = [fits]
    elif name.startswith(("residual", "predicted", "coverage")):
        data = [residuals]
    if name.startswith(("residual", "predicted", "misfit")):
        options = {"units": UNITS}
    ax = drawn(getattr(figures, name), *data, **options)
    assert ax.has_data()
    assert ax.get_xlabel()


def test_the_variogram_shows_each_curve_and_the_pairs(inputs):
    _, experimental, fits, *_ = inputs
    ax = drawn(figures.variogram, experimental, fits)
    lag, curve = ax.lines[2].get_data()
    assert curve == pytest.approx(fits[1].model(lag))
    assert [bar.get_height() for bar in ax.figure.axes[1].patches] == list(experimental.pairs)


def test_colours_take_equal_areas_however_skewed_the_field(monkeypatch):
    monkeypatch.setattr(_grids, "_illumination", lambda field, known, sun: 0 * field)
    linear, skewed = (
        drawn(figures.shaded_map, grid_of(value)).images[0].get_array()
        for value in (X + Y, np.exp((X + Y) / 100))
    )
    assert np.abs(linear - skewed).mean() < 0.01


@pytest.mark.parametrize(("sun", "lit"), [(90, (40, 80)), (270, (40, 40)), (0, (60, 60))])
def test_the_slope_that_faces_the_sun_is_the_brightest(sun, lit):
    hill = grid_of(np.exp(-((X - 300) ** 2 + (Y - 200) ** 2) / 2e4))
    brightness = drawn(figures.shaded_map, hill, sun=sun).images[0].get_array()[..., :3].sum(-1)
    assert max([(40, 80), (40, 40), (60, 60), (20, 60)], key=brightness.__getitem__) == lit


def test_a_map_is_north_up_on_cell_edges_with_clear_gaps():
    grid = grid_of(np.where((X > 300) & (Y > 200), np.nan, X))
    for stored in (grid, grid.isel(northing=slice(None, None, -1)).transpose()):
        image = drawn(figures.shaded_map, stored).images[0]
        assert (image.origin, image.get_extent()) == ("lower", [0, 600, 0, 400])
        opacity = image.get_array()[..., 3]
        assert (opacity.mean(), opacity[-1, -1]) == (0.75, 0)


def test_strike_marks_run_clockwise_from_north():
    ax = drawn(figures.strike_map, grid_of(X, strike=30, strike_strength=1))
    east, north = np.diff(ax.collections[0].get_segments(), axis=1).T
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(30)


def test_tracks_pick_out_ties_and_do_not_bridge_gaps():
    assert [len(c.get_segments()) for c in drawn(figures.tracks, block()).collections] == [11, 2]
    survey = fly(traverses([0, 100, 200]))
    broken = survey.select(np.abs(survey.northing - 500) > 100)
    assert len(drawn(figures.tracks, broken).collections[0].get_segments()) == 6


@pytest.mark.parametrize("draw", [figures.shaded_map, figures.error_map, figures.contour_map])
@pytest.mark.parametrize("constant", [0, 48_000])
def test_a_constant_field_draws(draw, constant):
    assert drawn(draw, grid_of(constant + 0 * X)).has_data()


def test_a_missing_or_empty_layer_is_named():
    with pytest.raises(gk.InputError, match="no layer 'strike'"):
        drawn(figures.strike_map, grid_of(X))
    with pytest.raises(gk.InputError, match="too empty"):
        drawn(figures.shaded_map, grid_of(X * np.nan))


def test_each_block_has_its_own_colour():
    regional, infill = PATTERNS["oblique infill"]
    blocks = drawn(figures.tracks, flown(regional + infill, step=50)).collections
    assert [block.get_label() for block in blocks] == ["Block 1 (16)", "Block 2 (19)"]
    assert (blocks[0].get_color() != blocks[1].get_color()).any()


def test_derived_maps_take_their_customary_colours():
    grid = grid_of(X, vertical_derivative=X, tilt=X / 100)
    grey = drawn(figures.layer_map, grid, "vertical_derivative").images[0].get_array()[..., :3]
    assert np.ptp(grey, axis=-1).max() < 0.01 < grey[0, -1, 0] - grey[0, 0, 0]
    assert drawn(figures.layer_map, grid, "tilt").images[0].get_clim() == (-90, 90)


def test_a_map_in_degrees_keeps_its_shape_on_the_ground():
    grid = grid_of(X).assign_coords(easting=X[0] / 1e4, northing=60 + Y[:, 0] / 1e4)
    grid["value"].attrs["crs"] = CRS(4326).to_wkt()
    ax = drawn(figures.shaded_map, grid)
    assert (ax.get_xlabel(), ax.get_aspect()) == ("Longitude (degree)", pytest.approx(2, rel=0.01))


def test_a_corridor_is_not_thinned_away():
    corridor = grid_of(X).isel(northing=slice(3)).interp(easting=np.linspace(5, 595, 1000))
    assert drawn(figures.shaded_map, corridor).has_data()


def test_pyplot_is_never_loaded():
    code = "import sys, geomagkrig.report.figures; sys.exit('matplotlib.pyplot' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
