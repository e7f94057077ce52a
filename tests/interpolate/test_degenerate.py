"""Surveys that make a plain solve singular, or leave it nothing to fit."""

import warnings

import numpy as np
import pytest
from interpolate.cases import (
    centres,
    fit,
    join,
    labelled_or_not,
    lines,
    methods,
    plain_kriging,
    rms,
    sample,
    scatter,
    square,
    waves,
)

from geomagkrig import GeomagkrigWarning, InputError, Kriging, Survey, VariogramModel

pytestmark = pytest.mark.filterwarnings(
    "ignore::geomagkrig.GeomagkrigWarning", "error::RuntimeWarning"
)


@methods()
@pytest.mark.parametrize("line", [None, [1, 1, 2, 1]])
def test_a_repeated_position_is_merged_and_counted(method, line):
    fitted = fit(method, Survey([0, 0, 100, 0], [0, 0, 0, 100], [10, 12, 20, 30], line=line))
    assert fitted.predict(0, 0) == pytest.approx(11)
    assert "1 merged" in fitted.summary()["Used"]
    assert np.isfinite(fitted.grid().value).all()


@labelled_or_not
@pytest.mark.parametrize("thin", [None, 0])
def test_a_tie_through_exact_positions_of_the_lines_leaves_no_holes(method, labelled, thin):
    x = np.arange(0.0, 401, 10)
    tie = sample(x, 0 * x + 200, noise=1, line=0 * x if labelled else None)
    survey = join(square(400, noise=1, labelled=labelled), tie)
    grid = fit(method, survey, thin=thin).grid()
    assert np.isfinite(grid.to_dataarray()).all()
    assert rms(grid.value - waves(*centres(grid))) < (10 if method == "idw" else 3)


def test_a_gaussian_model_with_no_nugget_is_steadied_and_says_so(labelled):
    survey = lines([0, 100, 200], np.arange(0, 196, 5), noise=1, labelled=labelled)
    model = VariogramModel("gaussian", partial_sill=2500, range=200)
    assert np.abs(plain_kriging(model, survey, scatter(500, 0, 195))[0]).max() > 200
    for thin in (None, 0):
        with pytest.warns(GeomagkrigWarning, match="nugget was raised"):
            grid = Kriging(variogram=model, thin=thin).fit(survey).grid(5)
        assert -30 < grid.value.min() < grid.value.max() < 90


@labelled_or_not
def test_three_noisy_lines_stay_near_their_span(method, labelled):
    survey = lines([0, 100, 200], np.arange(0, 196, 5), noise=1, labelled=labelled)
    grid = fit(method, survey).grid(5)
    assert -30 < grid.value.min() < grid.value.max() < 90


@methods("default", "classical")
@pytest.mark.parametrize("thin", [None, 0])
def test_std_at_the_samples_is_finite_and_not_negative(method, labelled, thin):
    survey = square(600, noise=1, labelled=labelled)
    fitted = fit(method, survey, thin=thin)
    value, std = fitted.predict(survey.easting, survey.northing, return_std=True)
    assert ((std >= 0) & (std < 5)).all()
    assert rms(value - survey.value) < 2


@labelled_or_not
@pytest.mark.parametrize(
    ("x", "y", "cause"),
    [
        ([], [], "no (rows|samples)"),
        ([5], [5], "one (row|sample)"),
        ([5] * 10, [5] * 10, "one position"),
        (np.arange(50) * 3, np.arange(50) * 4, "straight line"),
    ],
)
def test_a_survey_with_no_area_is_refused_by_name(method, labelled, x, y, cause):
    survey = Survey(x, y, np.arange(len(x)), line=np.zeros(len(x)) if labelled else None)
    with pytest.raises(InputError, match=cause):
        fit(method, survey).grid()  # Classical kriging can still predict along a straight line.


@labelled_or_not
@pytest.mark.parametrize(("side", "level"), [(200, 0.0), (1400, 50_000.1)])
def test_a_constant_comes_back_everywhere(method, labelled, side, level):
    grid = fit(method, square(side, lambda x, y: 0 * x + level, labelled=labelled)).grid(50)
    np.testing.assert_allclose(grid.value, level, rtol=0, atol=1e-6)
    if "std" in grid:
        assert (grid["std"] < 1e-3).all()


@methods()
@pytest.mark.parametrize("count", [3, 4, 8, 101])
def test_a_handful_of_points_gives_a_sane_grid(method, count):
    survey = sample(*scatter(count, 0, 500, seed=count), noise=1)
    fitted = fit(method, survey)
    assert np.isfinite(fitted.grid(blank=np.inf).to_dataarray()).all()
    between = fitted.predict(*((p + np.roll(p, 1)) / 2 for p in (survey.easting, survey.northing)))
    assert (np.abs(between - survey.value.mean()) < 1.5 * np.ptp(survey.value)).all()
    assert rms(fitted.predict(survey.easting, survey.northing) - survey.value) < 3


@methods()
def test_dense_lines_need_no_thinning(method):
    survey, targets = lines([0, 100, 200], np.arange(0, 700, 2), noise=1), scatter(20, 0, 200)
    fitted = fit(method, survey, thin=0)
    assert fitted.summary()["Used"].startswith("1,050 of 1,050")
    assert rms(fitted.predict(*targets) - waves(*targets)) < (15 if method == "idw" else 4)


@methods()
def test_one_anomaly_on_dead_flat_ground_leaves_it_flat(method):
    def bump(x, y):
        return np.round(100 * np.exp(-((x - 300) ** 2 + (y - 300) ** 2) / 2e4), 1)

    grid = fit(method, square(1500, bump)).grid(50)
    assert np.isfinite(grid.to_dataarray()).all()
    assert np.abs(grid.value.sel(easting=slice(1000, None))).max() < 0.5
    assert grid.value.max() > 80


def test_a_model_of_pure_nugget_gives_the_mean():
    survey = sample(*scatter(40, 0, 500))
    model = VariogramModel("spherical", partial_sill=0, range=100, nugget=4)
    value, std = Kriging(variogram=model).fit(survey).predict(250, 250, return_std=True)
    assert (value, std**2) == pytest.approx((survey.value.mean(), 4 * (1 + 1 / 40)))


@methods("default", "classical")
def test_white_noise_is_said_to_have_no_structure(method, labelled):
    survey = square(1200, lambda x, y: 0 * x, noise=10, labelled=labelled)
    with pytest.warns(GeomagkrigWarning, match="no spatial structure"):
        fitted = fit(method, survey)
    assert rms(fitted.predict(*scatter(300, 0, 1200))) < 4
    if method == "classical":
        assert fitted.fit_.on_bounds


@labelled_or_not
def test_an_ordinary_survey_raises_no_warning(method, labelled):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(method, square(noise=1, labelled=labelled)).grid(100)
