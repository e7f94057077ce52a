"""What the default learns from the survey: its model, its line errors and its own coverage."""

import json
import re
from functools import cache

import numpy as np
import pytest
from interpolate.cases import centres, rms, scatter, semivariances
from patterns import GEOLOGY, block, flown
from scipy.ndimage import map_coordinates

from geomagkrig import RBF, GeomagkrigWarning, Kriging, VariogramModel
from geomagkrig.survey.lines.thinning import thin

SIDE, DEPTH = 5000, 100
PLACES = scatter(3000, 400, SIDE - 400)


@cache
def random_dipoles():
    """The field of a layer of random dipoles, whose covariance is known, and has no strike."""
    waves = 2 * np.pi * np.hypot(np.fft.fftfreq(500, 10)[:, None], np.fft.rfftfreq(500, 10))
    white = np.fft.rfft2(np.random.default_rng(3).normal(size=(500, 500)))
    nodes = np.fft.irfft2(white * np.exp(-DEPTH * waves))
    nodes *= 100 / nodes.std()
    return lambda x, y, height=0: map_coordinates(nodes, [x / 10, y / 10], mode="grid-wrap")


@cache
def stationary():
    survey = flown(block(0, SIDE, SIDE, 200), field=random_dipoles())
    return survey, Kriging().fit(survey)


def coverage(fitted, places, truth):
    value, std = fitted.predict(*places, return_std=True)
    return np.mean(np.abs(value - truth) < 1.96 * std)


def test_a_stationary_isotropic_field_gets_such_a_model():
    survey, fitted = stationary()
    assert json.loads(fitted.stream().attrs["parameters"])["amplitude"] == "constant"
    assert fitted.variogram_.name == "dipoles"
    assert fitted.variogram_.range == pytest.approx(2 * DEPTH, rel=0.15)
    layers, truth = fitted.predict_layers(*PLACES), random_dipoles()(*PLACES)
    assert layers["strike_strength"].mean() < 0.05
    assert rms(layers["value"] - truth) < rms(RBF().fit(survey).predict(*PLACES) - truth)
    assert 0.93 < coverage(fitted, PLACES, truth) < 0.98


def test_tiles_leave_no_ripple_in_the_third_differences():
    grid = stationary()[1].grid(25, region=(2000, 3200, 400, SIDE - 400))

    def ripple(values):
        roughness = np.abs(np.diff(values, 3, axis=0)).mean(axis=1)
        periods = np.linspace(0.7, 4, 100)[:, None] * 200 / 25
        waves = np.exp(2j * np.pi * np.arange(len(roughness)) / periods)
        return 2 * np.abs(waves @ (roughness / roughness.mean() - 1)).max() / len(roughness)

    # One system of all the samples has no tiles, and the same ripple by chance.
    means = thin(stationary()[0], 200 / 6)
    known, cells = np.array([means.easting, means.northing]), np.reshape(centres(grid), (2, -1))
    model = VariogramModel("dipoles", partial_sill=1e4, range=2 * DEPTH, nugget=0.01)
    weights = np.linalg.solve(1e4 - semivariances(model, known, known) + 0.01, means.value)
    whole = np.hstack(
        [weights @ (1e4 - semivariances(model, known, some)) for some in np.split(cells, 12, 1)]
    )
    assert ripple(grid.value.values) < ripple(whole.reshape(grid.value.shape)) + 0.01


def test_the_error_holds_on_withheld_stretches_of_line():
    survey = flown(block(0, 3000, 3000, 150))
    withheld = (survey.northing + 370 * survey.line) % 700 < 90
    fitted, test = Kriging().fit(survey.select(~withheld)), survey.select(withheld)
    assert 0.9 < coverage(fitted, (test.easting, test.northing), test.value) < 0.98
    stated = json.loads(fitted.stream().attrs["parameters"])["coverage"]
    assert 0.88 < stated < 0.99
    held = re.search(r"held (\d+)%", fitted.summary()["Error map"])
    assert int(held[1]) == pytest.approx(100 * stated, abs=0.51)


def test_an_unlevelled_survey_gives_a_sane_grid_and_a_wider_error():
    level = flown(block(0, 3000, 3000, 60))
    offsets = np.random.default_rng(0).normal(0, 8, 51)
    survey = level.with_values(level.value + offsets[level.line])
    kept, test = survey.select(survey.line % 3 > 0), survey.select(survey.line % 3 == 0)
    with pytest.warns(GeomagkrigWarning, match="not level"):
        fitted, spline = Kriging().fit(kept), RBF().fit(kept)
    places = scatter(1000, 200, 2800)
    error, splines = (each.predict(*places) - GEOLOGY(*places, 50) for each in (fitted, spline))
    assert rms(error) < 0.85 * rms(splines)
    assert coverage(fitted, (test.easting[::5], test.northing[::5]), test.value[::5]) > 0.9
    assert np.median(fitted.predict(*places, return_std=True)[1]) > 5
