"""Variograms in several directions and of residuals, and what they say of strike and slope."""

import numpy as np
import pytest
from forward_model import fly

import geomagkrig as gk
from geomagkrig.survey.survey import revised
from geomagkrig.variogram import pairs

pytestmark = pytest.mark.filterwarnings("error")

X, Y, NOISE, GRAVITY = np.random.default_rng(0).uniform(0, 1000, (4, 200))
BINS = {"max_lag": 400, "lags": 6}


def test_several_directions_are_each_direction_in_turn():
    survey, towards = gk.Survey(X, Y, NOISE), [0, 30, 100]
    together = gk.experimental_variogram(survey, azimuth=towards, **BINS)
    for azimuth in towards:
        alone = gk.experimental_variogram(survey, azimuth=azimuth, **BINS)
        for key in ("lags", "semivariance", "pairs"):
            own = getattr(together, key)[together.azimuth == azimuth]
            np.testing.assert_allclose(own, getattr(alone, key))
    with pytest.raises(gk.InputError, match="a direction twice"):
        gk.experimental_variogram(survey, azimuth=[0, 180])


@pytest.mark.parametrize(
    ("trend", "terms"),
    [("linear", [X, Y]), ("quadratic", [X, Y, X * X, X * Y, Y * Y]), ("gravity", [GRAVITY])],
)
def test_a_trend_leaves_the_least_squares_residuals(trend, terms, set_chunk):
    value, design = NOISE + 3 * X + X * Y / 200 + GRAVITY, np.transpose([np.ones(200), *terms])
    residuals = value - design @ np.linalg.lstsq(design, value)[0]
    expected = gk.experimental_variogram(gk.Survey(X, Y, residuals), **BINS)
    set_chunk(64)
    survey = revised(gk.Survey(X + 500_000, Y + 7_000_000, value + 50_000), gravity=GRAVITY)
    found = gk.experimental_variogram(survey, trend=trend, **BINS)
    np.testing.assert_allclose(found.semivariance, expected.semivariance, rtol=1e-8)


@pytest.mark.parametrize(
    ("column", "message"),
    [(None, "Unknown trend"), (0 * X, "same everywhere"), (np.append(X[1:], np.nan), "at 1 of")],
)
def test_an_unusable_covariate_is_named(column, message):
    with pytest.raises(gk.InputError, match=message):
        gk.experimental_variogram(revised(gk.Survey(X, Y, NOISE), gravity=column), trend="gravity")


def test_all_pairs_draws_no_sample(monkeypatch):
    survey = gk.Survey(X, Y, NOISE)
    exact = gk.experimental_variogram(survey, **BINS)
    for name in ("_MOST_SAMPLES", "_MOST_EXACT", "_DRAWN"):
        monkeypatch.setattr(pairs, name, 150)
    assert gk.experimental_variogram(survey, **BINS).sampled
    found = gk.experimental_variogram(survey, all_pairs=True, **BINS)
    np.testing.assert_array_equal(found.semivariance, exact.semivariance)
    assert not found.sampled


@pytest.mark.parametrize("flown", [0, 90])
def test_drifting_lines_over_quiet_ground_do_not_outvote_a_ridge(flown):
    def ridge(x, y, height):
        return 100 * np.exp(-(((y - x) / 170) ** 2))

    survey = fly(ridge, lines=16, spacing=200, step=30, azimuth=flown, noise=0.2)
    phase = np.random.default_rng(0).uniform(0, 7, 16)[survey.line]
    survey = survey.with_values(survey.value + 2 * np.sin(np.arange(len(survey)) / 10 + phase))
    model = gk.Kriging(fitter="ls", model="cauchy", anisotropy="global").fit(survey).variogram_
    assert (model.azimuth, model.ratio) == pytest.approx((45, 4.5), abs=3)


def test_the_strike_on_osborne_is_not_the_direction_of_flight(shared):
    survey = gk.read_survey(shared / "data" / "osborne-magnetic.csv.xz")
    x, y = survey.easting / 1000, survey.northing / 1000
    window = survey.select((abs(x - 470) < 3) & (abs(y - 7585) < 3))
    assert 45 <= gk.experimental_variogram(window, anisotropy="global").anisotropy[0] <= 65
    # Here a joint fit to the short lags as well would give 90:10.
    window = survey.select((abs(x - 469) < 3) & (abs(y - 7565) < 3))
    measured = gk.experimental_variogram(window, azimuth=[0, 45, 90, 135])
    with pytest.warns(gk.GeomagkrigWarning, match="regional slope"):
        model = gk.fit_variogram(measured, "matern32", anisotropy="global").model
    assert abs(model.azimuth - 90) > 30


def test_a_regional_slope_is_named_and_a_trend_removes_it():
    level = fly(lambda x, y, h: 40 * np.sin(x / 150) * np.cos(y / 200), step=40, noise=1)
    sloping = level.with_values(level.value + level.easting)
    with pytest.warns(gk.GeomagkrigWarning, match="1 nT/m, rising towards 90°.*trend='linear'"):
        gk.fit_variogram(gk.experimental_variogram(sloping))
    first = gk.fit_variogram(gk.experimental_variogram(level))
    second = gk.fit_variogram(gk.experimental_variogram(sloping, trend="linear"))
    assert second.model.range == pytest.approx(first.model.range, rel=0.02)
