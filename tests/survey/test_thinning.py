import numpy as np
import pandas as pd
import pytest
from forward_model import dipole, fly

from geomagkrig import InputError, Survey
from geomagkrig.survey.lines.thinning import merge_repeats, thin

FIELD = dipole(400, 600)


def table_of(survey):
    return np.column_stack([survey.easting, survey.northing, survey.value, survey.height])


@pytest.mark.parametrize("interleaved", [False, True])
def test_means_equal_a_groupby_from_each_lines_start(interleaved):
    survey = fly(FIELD, lines=30, length=2000, step=1, height_variation=3, noise=1)
    if interleaved:
        survey = survey.select(np.argsort(np.arange(len(survey)) % 2001, kind="stable"))
    table = pd.DataFrame(table_of(survey))
    bins = table.groupby(survey.line).cumcount() // 25
    expected = table.groupby([survey.line, bins]).mean()
    thinned = thin(survey, 25)
    np.testing.assert_allclose(table_of(thinned), expected, atol=1e-9)
    np.testing.assert_array_equal(thinned.line, expected.index.get_level_values(0))


@pytest.mark.parametrize("scattered", [False, True])
def test_result_moves_and_turns_with_the_survey(scattered):
    survey = fly(FIELD, lines=8, length=1000, step=2.5, ties=2, noise=1)
    points = survey.easting + 1j * survey.northing
    if scattered:
        points = np.random.default_rng(0).uniform(0, 500, (len(survey), 2)) @ [1, 1j]
    turn, shift = np.exp(2.1j), 5e5 + 7e6j
    here, there = (
        thin(Survey(p.real, p.imag, survey.value), 12.5) for p in (points, points * turn + shift)
    )
    assert len(here) < len(survey) / 2
    np.testing.assert_allclose(there.value, here.value, atol=1e-9)
    np.testing.assert_allclose(
        there.easting, ((here.easting + 1j * here.northing) * turn + shift).real
    )


def test_lines_are_never_mixed_however_long_the_bins():
    survey = fly(FIELD, azimuth=30, ties=2, wander=8)
    thinned = thin(survey.with_values(survey.line_index), 500)
    np.testing.assert_array_equal(thinned.value, thinned.line)


def test_two_passes_under_one_label_stay_apart():
    flown = fly(FIELD, azimuth=30, wander=3)
    label = np.where(flown.line == 5, 4, flown.line)
    thinned = thin(Survey(flown.easting, flown.northing, flown.line, line=label), 150)
    assert set(thinned.value) == set(range(25))


def test_no_mean_falls_in_a_gap():
    survey = fly(FIELD, step=2)
    thinned = thin(survey.select(np.abs(survey.northing - 1510) > 15), 25)
    assert np.abs(thinned.northing - 1510).min() > 15


def test_scattered_blocks_keep_a_plane_and_stay_scattered():
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, 5000))
    thinned = thin(Survey(x, y, x + 10 * y), 50)
    assert len(thinned) == pytest.approx(400, rel=0.2)
    np.testing.assert_allclose(thinned.value, thinned.easting + 10 * thinned.northing)
    assert thinned.geometry.line is None


def test_crs_units_and_known_heights_survive():
    height = [np.nan, 4, 6, np.nan, np.nan]
    survey = Survey([0, 1, 2, 10, 11], [0] * 5, [1] * 5, height=height, crs=32754, units="pT")
    thinned = thin(survey, 5)
    np.testing.assert_array_equal(thinned.height, [5, np.nan])
    assert (thinned.crs, thinned.units) == (survey.crs, "pT")


def test_zero_keeps_every_sample_and_a_negative_distance_is_refused():
    survey = fly(FIELD, lines=3)
    np.testing.assert_array_equal(thin(survey, 0).value, survey.value)
    with pytest.raises(InputError, match="thinning distance"):
        thin(survey, -1)


def test_a_repeat_merges_to_its_mean():
    survey = Survey([0, 0, 100, 0], [0, 0, 0, 100], [10, 12, 20, 30])
    merged, removed = merge_repeats(survey)
    assert (list(merged.value), removed) == ([11, 20, 30], 1)
    assert list(survey.value) == [10, 12, 20, 30]


def test_merging_equals_a_groupby():
    rng = np.random.default_rng(0)
    x, y = rng.integers(0, 30, (2, 1000)) * 0.1 + [[5e5], [7e6]]
    survey = Survey(x, y, rng.normal(size=1000), height=rng.normal(size=1000))
    expected = pd.DataFrame(table_of(survey)).groupby([0, 1], sort=False).mean().reset_index()
    merged, removed = merge_repeats(survey)
    np.testing.assert_allclose(table_of(merged), expected, atol=1e-12)
    assert removed == 1000 - len(expected)
    assert merge_repeats(merged) == (merged, 0)


def pipe(easting, northing, height):
    return 500 * np.exp(-((easting - 200) ** 2 + (northing - 503) ** 2) / 200)


def test_bins_are_cut_only_on_a_sharp_anomaly():
    survey = fly(pipe, lines=5, length=1000, step=1, noise=0.5)
    even, sharp = thin(survey, 20), thin(survey, 20, blur=1)
    added = ~np.isin(sharp.easting + 1j * sharp.northing, even.easting + 1j * even.northing)
    assert added.any()
    assert np.hypot(sharp.easting[added] - 200, sharp.northing[added] - 503).max() < 70
    before, after = (np.abs(s.value - pipe(s.easting, s.northing, 0)).max() for s in (even, sharp))
    assert after < before / 3


def test_noise_alone_cuts_no_bin():
    survey = fly(lambda e, n, h: 0 * e, lines=5, length=1000, step=1, noise=20)
    assert len(thin(survey, 20, blur=0.01)) == len(thin(survey, 20))


def test_a_reflight_is_averaged_with_its_line_only_by_track():
    once = fly(FIELD, lines=5, length=1000, step=5)
    columns = [once.easting, once.northing, once.value, once.line]
    x, y, value, line = np.hstack([columns, np.add(columns, [[2], [0], [3], [100]])])
    twice, alone = Survey(x, y, value, line=line), thin(once, 20)
    assert len(thin(twice, 20)) == 2 * len(alone)
    together = thin(twice, 20, by_track=True)
    np.testing.assert_allclose(together.easting, alone.easting + 1)
    np.testing.assert_allclose(together.value, alone.value + 1.5)
