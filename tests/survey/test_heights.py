import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from geomagkrig import Survey
from geomagkrig.survey.heights import filled_heights

LINE, STATION = np.divmod(np.arange(800), 100)
EAST, NORTH = 50.0 * LINE, 5.0 * np.where(LINE % 2, 99 - STATION, STATION)
NOISE = np.random.default_rng(0).normal(0, 0.3, 800)
HILLS = 30 * np.sin(EAST / 200) * np.cos(NORTH / 150)


def with_height(height, rows=slice(None)):
    return Survey(EAST[rows], NORTH[rows], NOISE[rows], height=height[rows])


@pytest.mark.parametrize("level", [45, 1450])
@pytest.mark.parametrize("dummy", [0, -9999, 99999, -1e32])
@pytest.mark.parametrize(
    "rows",
    [np.r_[130:136], np.r_[0:4, 797:800], np.r_[40:42, 43:45, 96:103], np.r_[300:360]],
    ids=["six", "at the ends", "in bursts", "half a line"],
)
def test_dummies_count_as_missing_and_are_filled(level, dummy, rows):
    true = level + HILLS + NOISE
    given = true.copy()
    given[rows] = dummy
    survey = with_height(given)
    assert_array_equal(np.flatnonzero(np.isnan(survey.height)), rows)
    assert survey.source.notes[0].startswith(f"{len(rows)} of the heights")
    assert given[rows[0]] == dummy
    assert_allclose(filled_heights(survey, survey.height), true, atol=8 if len(rows) > 20 else 2)


def test_spikes_go_and_the_readings_between_them_stay():
    given, rows = 80 + HILLS + NOISE, [210, 213, 214, 650]
    given[rows] += [3000, 3000, 2800, -60]
    assert_array_equal(np.flatnonzero(np.isnan(with_height(given).height)), rows)


def test_zeros_far_below_all_else_go_in_any_number_and_order(set_chunk):
    set_chunk(100)
    given = np.where(LINE < 5, 0, 1450 + HILLS)
    order = np.random.default_rng(0).permutation(800)
    survey = with_height(given, order)
    assert_array_equal(np.isnan(survey.height), LINE[order] < 5)
    assert_allclose(filled_heights(survey, survey.height), 1450, atol=30)


SOUND = {
    "beach": (0.1 * (NORTH - 20)).clip(0),
    "steep shore": (NORTH - 20).clip(0),
    "cliff": np.where(NORTH < 200, 0, 60 + HILLS),
    "whole metres": np.rint(HILLS / 10 + NOISE),
    "sea level": 0 * NORTH,
    "two flights": np.where(LINE % 2, 30.0, 300.0),
    "through 999": np.rint(999 + HILLS),
    "deep tow": HILLS - 4000,
    "satellite": 450e3 + HILLS,
}


@pytest.mark.parametrize("name", SOUND)
def test_true_heights_stay(name):
    for rows in slice(None), np.random.default_rng(0).permutation(800):
        survey = with_height(SOUND[name], rows)
        assert_array_equal(survey.height, SOUND[name][rows])
        assert not survey.source.notes
