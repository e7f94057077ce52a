"""Infill, ties, blocks in other directions and ship tracks: every reading counts for its worth."""

import warnings
from functools import cache

import numpy as np
import pytest
from interpolate.cases import centres, fit, join, methods, rms, scatter
from patterns import GEOLOGY, PATTERNS, block, flown, ship_tracks

from geomagkrig import IDW, RBF, GeomagkrigWarning, Kriging, Survey

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
#: Places well inside the second part of each pattern.
INSIDE = {
    "parallel infill": scatter(300, 1200, 1900),
    "oblique infill": scatter(300, 1400, 1750) + np.array([[100], [-150]]),
    "abutting blocks": scatter(300, 1800, 2800),
}


@cache
def whole(pattern, method="default"):
    first, second = PATTERNS[pattern]
    with warnings.catch_warnings(action="ignore", category=GeomagkrigWarning):
        return fit(method, flown([*first, *second]))


def error_of(fitted, places):
    return rms(fitted.predict(*places) - GEOLOGY(*places, 50))


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("parallel infill", [(200, 0), (50, 0)]),
        ("oblique infill", [(200, 0), (50, 50)]),
        ("abutting blocks", [(75, 90), (100, 0)]),
        ("ship tracks", []),
    ],
)
def test_each_block_is_measured(pattern, expected):
    first, second = PATTERNS[pattern]
    geometry = flown([*first, *second]).geometry
    found = [(block.spacing, round(block.azimuth) % 180) for block in geometry.blocks]
    assert np.array(found) == pytest.approx(np.array(expected), rel=0.05)
    assert geometry.tie_lines == 0


def test_a_small_block_is_found_among_ship_tracks():
    geometry = flown([*ship_tracks(15), *block(1000 + 1200j, 1000, 1000, 40, 20)]).geometry
    assert (geometry.spacing, geometry.azimuth) == pytest.approx((40, 20), abs=3)


@pytest.mark.parametrize("pattern", INSIDE)
@methods("default", "rbf", "idw")
def test_the_rest_of_a_survey_does_a_fine_block_no_harm(pattern, method):
    alone = fit(method, flown(PATTERNS[pattern][1]))
    # Against new readings, which have the noise of the old.
    both, one = (
        np.hypot(error_of(each, INSIDE[pattern]), 0.2) for each in (whole(pattern, method), alone)
    )
    # A spline passes through the noise of every line that it is given.
    assert both < (1.1 if method == "rbf" else 1.05) * one


@pytest.mark.parametrize("pattern", INSIDE)
def test_no_cell_between_lines_is_blank_and_the_cell_suits_the_finest_block(pattern):
    fitted = whole(pattern)
    assert np.isfinite(fitted.grid(60, region=(0, 2940, 0, 3000)).value).all()
    assert fitted.stream().lattice.cell in (10, 20)
    assert ("Cell" in fitted.summary()) == ("infill" in pattern)


def test_no_layer_steps_where_two_zones_meet():
    along = np.arange(600, 1300, 0.1)
    layers = whole("parallel infill").predict_layers(along, 1507)
    for name in "value", "std":
        rise = np.diff(layers[name])
        assert np.abs(np.diff(rise)).max() < 0.05 * np.abs(rise).max(), name


def test_zones_give_the_same_grid_on_any_threads_and_in_any_blocks():
    fitted = whole("oblique infill")
    grid = fitted.grid(50)
    first, second = PATTERNS["oblique infill"]
    assert Kriging(threads=1).fit(flown([*first, *second])).grid(50).identical(grid)
    np.testing.assert_allclose(fitted.predict(*centres(grid)), grid.value, atol=1e-6)


def test_ship_tracks_beat_the_spline_and_their_error_holds():
    places, fitted = scatter(1500, 800, 2200), whole("ship tracks")
    value, std = fitted.predict(*places, return_std=True)
    assert error_of(fitted, places) < 0.95 * error_of(whole("ship tracks", "rbf"), places)
    assert 0.9 < np.mean(np.abs(value - GEOLOGY(*places, 50)) < 1.96 * std) < 0.995


@pytest.mark.parametrize(
    "extra",
    [block(1500j, 0, 3000, 1, 90), block(1380 + 1200j, 240, 600, 40)],
    ids=["tie", "infill"],
)
def test_a_body_between_two_traverses_is_kept(extra):
    def field(x, y, height):
        body = 100 * np.exp(-0.5 * (np.hypot(x - 1500, y - 1500) / 24) ** 2)
        return body + 40 * np.sin((x - 1500) / 700) * np.cos(y / 900)

    survey = flown([*block(150, 2700, 3000, 300), *extra], field=field, step=6)
    value, std = Kriging().fit(survey).predict(1500, 1500, return_std=True)
    assert value > 95
    assert abs(value - 100) < 3 * std


@methods("default", "rbf")
def test_tracks_at_other_levels_cause_no_overshoot_and_a_warning(method):
    survey = flown(ship_tracks(20), field=lambda x, y, height: 0.01 * x)
    offsets = np.random.default_rng(0).normal(0, 10, 20)
    survey = survey.with_values(survey.value + offsets[survey.line])
    with pytest.warns(GeomagkrigWarning, match="not level.*gk.level"):
        fitted = fit(method, survey)
    value = fitted.predict(*scatter(2000, 900, 2100))
    overshoot = max(survey.value.min() - value.min(), value.max() - survey.value.max())
    assert overshoot < (0.1 if method == "rbf" else 0) * np.ptp(survey.value)


def test_a_second_pass_beside_a_line_at_another_level_does_not_ring():
    survey, again = flown(block(0, 3000, 3000, 200)), flown(block(1425 + 500j, 0, 2000, 1))
    places = scatter(500, 1200, 1700)
    beside = Kriging().fit(join(survey, again.with_values(again.value + 15)))
    assert error_of(beside, places) < 1.1 * error_of(Kriging().fit(survey), places)


def test_a_dense_cluster_among_scattered_points_is_resolved():
    x, y = np.hstack([scatter(700, 0, 3000), scatter(1200, 1400, 1700, seed=2)])

    def field(x, y):
        return 40 * np.sin(x / 400) + 20 * np.exp(-((x - 1550) ** 2 + (y - 1550) ** 2) / 800)

    fitted = Kriging().fit(
        Survey(x, y, field(x, y) + np.random.default_rng(0).normal(0, 0.2, 1900))
    )
    for places in scatter(300, 1480, 1620, seed=3), scatter(300, 200, 1200, seed=4):
        assert rms(fitted.predict(*places) - field(*places)) < 0.4
    assert np.isfinite(fitted.grid(60).value).mean() > 0.99


def test_an_anomaly_that_thinning_loses_is_warned_of_with_its_place():
    survey = flown(
        block(0, 1000, 1000, 100), field=lambda x, y, height: 5 * np.sin(y / 200), step=2
    )
    bump = 300 * np.exp(-((survey.easting - 400) ** 2 + (survey.northing - 620) ** 2) / 200)
    survey = survey.with_values(survey.value + bump)
    with pytest.warns(GeomagkrigWarning, match="misses.*easting 400, northing 620"):
        IDW(thin=100).fit(survey)
    with warnings.catch_warnings(action="error"):
        Kriging().fit(survey)


def test_a_grid_that_overshoots_the_readings_is_warned_of():
    x, y = np.hstack([scatter(60, 0, 1000), [[500, 500.5], [500, 500]]])
    fitted = RBF().fit(Survey(x, y, np.append(np.zeros(60), [-10, 10])))
    with pytest.warns(GeomagkrigWarning, match=r"reaches.*easting [45]\d\d") as warned:
        fitted.grid(10)
    assert "gk." not in str(warned[0].message)
