import tracemalloc
import warnings

import numpy as np
import pytest
import skgstat
from scipy.spatial.distance import pdist

import geomagkrig as gk
from geomagkrig.variogram import pairs as module
from geomagkrig.variogram.bins import warn_of_no_structure
from geomagkrig.variogram.experimental import ESTIMATORS


def waves(x, y):
    return 100 * np.sin(x / 100) * np.sin(y / 100)


def scattered(count, seed=0, size=1000.0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, size, (2, count))
    return gk.Survey(x, y, waves(x, y) + rng.normal(size=count))


def flown(lines, samples, length, field=waves):
    x, y = np.meshgrid(100.0 * np.arange(lines), np.linspace(0, length, samples), indexing="ij")
    return gk.Survey(x, y, field(x, y), line=x)


def positions(survey):
    return np.column_stack([survey.easting, survey.northing])


def by_brute_force(lag, difference, edges):
    pairs, lags, squares = (
        np.histogram(lag[lag < edges[-1]], edges, weights=weights[lag < edges[-1]])[0]
        for weights in (np.ones_like(lag), lag, difference**2)
    )
    filled = pairs > 0
    return lags[filled] / pairs[filled], squares[filled] / pairs[filled] / 2, pairs[filled]


def assert_measures(experimental, lags, semivariance, pairs):
    np.testing.assert_array_equal(experimental.pairs, pairs)
    np.testing.assert_allclose(experimental.lags, lags, rtol=1e-8)
    np.testing.assert_allclose(experimental.semivariance, semivariance, rtol=1e-10)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_equals_scikit_gstat_on_the_same_bins(estimator):
    survey = scattered(400)
    ours = gk.experimental_variogram(survey, max_lag=300, lags=12, estimator=estimator)
    theirs = skgstat.Variogram(
        positions(survey), survey.value, maxlag=300, n_lags=12, estimator=estimator, fit_method=None
    )
    np.testing.assert_allclose(ours.semivariance, theirs.experimental, rtol=1e-10)
    np.testing.assert_array_equal(ours.pairs, theirs.bin_count)
    brought = gk.ExperimentalVariogram.from_skgstat(theirs)
    assert_measures(brought, ours.lags, ours.semivariance, ours.pairs)
    assert repr(brought) == repr(ours)
    assert not ours.sampled


def test_a_direction_from_scikit_gstat_becomes_an_azimuth():
    survey = scattered(200)
    theirs = skgstat.DirectionalVariogram(
        positions(survey),
        survey.value,
        azimuth=-60,
        tolerance=40,
        directional_model="compass",
        bin_func=[100, 200, 300],
    )
    brought = gk.ExperimentalVariogram.from_skgstat(theirs)
    ours = gk.experimental_variogram(
        survey, lags=[0, 100, 200, 300], azimuth=brought.azimuth, tolerance=20
    )
    assert_measures(brought, ours.lags, ours.semivariance, ours.pairs)


@pytest.mark.parametrize("seed", range(25))
def test_no_pair_is_lost_or_counted_twice(seed):
    """On a coarse lattice far from the origin: repeats, and lags exactly on the edges."""
    rng = np.random.default_rng(seed)
    x, y = rng.integers(0, rng.integers(2, 40, (2, 1)), (2, 150)) * 2.5 + [[5e5], [7e6]]
    survey = gk.Survey(x, y, rng.normal(size=150))
    edges = np.sort(rng.choice(30, 6, replace=False)) * 2.5 * (0.2 if seed % 2 else 1)
    edges[0] = 0
    expected = by_brute_force(pdist(positions(survey)), pdist(survey.value[:, None]), edges)
    assert_measures(gk.experimental_variogram(survey, lags=edges), *expected)


def test_a_plane_is_flat_along_its_contours():
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, 1500))
    survey = gk.Survey(x, y, x * np.sin(np.radians(30)) + y * np.cos(np.radians(30)))
    uphill, downhill, level = (
        gk.experimental_variogram(survey, max_lag=200, azimuth=a, tolerance=2)
        for a in (30, 210, 120)
    )
    np.testing.assert_allclose(uphill.semivariance[3:], uphill.lags[3:] ** 2 / 2, rtol=0.02)
    np.testing.assert_array_equal(uphill.pairs, downhill.pairs)
    assert level.semivariance[-1] < 1e-3 * uphill.semivariance[-1]


def test_anisotropy_stretches_lags_across_the_azimuth():
    survey = scattered(300)
    east, north, angle = survey.easting, survey.northing, np.radians(30)
    along = east * np.sin(angle) + north * np.cos(angle)
    across = east * np.cos(angle) - north * np.sin(angle)
    edges = np.linspace(50, 500, 8)
    expected = by_brute_force(
        pdist(np.column_stack([along, 3 * across])), pdist(survey.value[:, None]), edges
    )
    assert_measures(gk.experimental_variogram(survey, lags=edges, anisotropy=(30, 3)), *expected)


@pytest.mark.parametrize("estimator", ["matheron", "dowd"])
def test_a_sample_of_pairs_is_unbiased_and_seeded(monkeypatch, estimator):
    survey = flown(10, 300, 1000, lambda x, y: waves(x, y) * (1 + 5 * (x < 250)))
    options = {"max_lag": 250, "lags": 5, "estimator": estimator}
    exact = gk.experimental_variogram(survey, **options)
    monkeypatch.setattr(module, "_MOST_SAMPLES", 2000)
    monkeypatch.setattr(module, "_MOST_EXACT", 30_000)
    monkeypatch.setattr(module, "_DRAWN", 30_000)
    drawn = [gk.experimental_variogram(survey, seed=seed, **options) for seed in (*range(60), 0)]
    ratios = np.array([each.semivariance for each in drawn]) / exact.semivariance
    np.testing.assert_allclose(ratios.mean(axis=0), 1, atol=0.025)
    np.testing.assert_array_equal(ratios[0], ratios[-1])
    assert np.all(ratios[0] != ratios[1])
    assert "random sample" in repr(drawn[0])
    assert "random sample" not in repr(exact)


def test_a_large_survey_takes_little_memory_and_resolves_the_short_lags():
    survey = flown(100, 1200, 10_000)
    assert survey.geometry.spacing == pytest.approx(100)
    tracemalloc.start()
    experimental = gk.experimental_variogram(survey)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6  # all pairs would take 58 GB
    assert experimental.max_lag == pytest.approx(200)
    # Along a line the waves' semivariance is 2500 (1 − cos(h / 100)).
    short = experimental.lags < 95
    expected = 2500 * (1 - np.cos(experimental.lags[short] / 100))
    np.testing.assert_allclose(experimental.semivariance[short], expected, rtol=0.04)


@pytest.mark.parametrize("count", [4, 10, 50, 2000])
def test_scattered_points_get_usable_bins(count):
    assert len(gk.experimental_variogram(scattered(count)).lags) >= min(count - 1, 6)


def test_one_profile_has_a_variogram():
    assert len(gk.experimental_variogram(flown(1, 200, 1000)).lags) == 20


@pytest.mark.parametrize("count", [30, 300, 3000])
@pytest.mark.parametrize("seed", range(4))
def test_white_noise_has_no_structure(count, seed):
    survey = scattered(count, seed)
    survey.value = np.random.default_rng(seed).normal(size=count)
    with pytest.warns(gk.GeomagkrigWarning, match="no spatial structure"):
        assert warn_of_no_structure(gk.experimental_variogram(survey))


@pytest.mark.parametrize("field", ["waves", "noisy trend", "constant"])
def test_a_field_is_not_taken_for_noise(field):
    noise = np.random.default_rng(0).normal(size=(30, 100))
    fields = {
        "waves": lambda x, y: waves(x, y) + 30 * noise,
        "noisy trend": lambda x, y: x / 1000 + noise,
        "constant": lambda x, y: 0 * x + 50_000.1,
    }
    with warnings.catch_warnings(action="error"):
        experimental = gk.experimental_variogram(flown(30, 100, 3000, fields[field]))
        assert not warn_of_no_structure(experimental)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_lag": -1}, "largest lag"),
        ({"max_lag": 1e-3}, "longer max_lag"),
        ({"max_lag": 1e-300}, "longer max_lag"),
        ({"lags": 0}, "number of lags"),
        ({"lags": 2.5}, "whole number"),
        ({"lags": [0, 20, 10]}, "rise"),
        ({"lags": [0, 10], "max_lag": 10}, "not both"),
        ({"estimator": "mean"}, "matheron"),
        ({"azimuth": 0, "tolerance": 0}, "tolerance"),
        ({"anisotropy": (0, 0.5)}, "ratio"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.experimental_variogram(scattered(50), **options)


@pytest.mark.parametrize(("count", "message"), [(0, "has 0"), (1, "has 1"), (10, "positions")])
def test_too_little_data_is_named(count, message):
    with pytest.raises(gk.InputError, match=message):
        gk.experimental_variogram(gk.Survey(np.zeros(count), np.zeros(count), np.arange(count)))
