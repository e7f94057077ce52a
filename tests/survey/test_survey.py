import warnings

import numpy as np
import pytest

import geomagkrig
from geomagkrig import GeomagkrigWarning, InputError, Survey, despike, level
from geomagkrig.processing.levelling import check_levels
from geomagkrig.survey.lines.thinning import merge_repeats, thin
from geomagkrig.survey.lines.tracks import split_track
from geomagkrig.survey.survey import revised


def test_select_keeps_only_the_labels_in_use():
    survey = Survey([0, 1, 2], [0, 0, 0], [5, 6, 7], line=["a", "b", "c"]).select([2, 0])
    assert (list(survey.line), list(survey.line_index)) == (["c", "a"], [0, 1])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Survey([0, 1], [0], [1, 2]), "northing has 1"),
        (lambda: Survey([0], [0], [np.nan]), "missing or infinite"),
        (lambda: Survey([0], [0], [1], crs=4326), "holds metres"),
        (lambda: Survey([0], [0], [1]).with_values([1, 2]), "value has 2"),
    ],
)
def test_bad_columns_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def odd_survey(seed):
    """Few samples, repeats, stubs of lines and meaningless labels, in every combination."""
    rng = np.random.default_rng(seed)
    size = rng.choice([0, 1, 2, 3, 5, 8, 13, 30, 100, 400])
    row, per_line = np.arange(size), rng.integers(1, 40)
    line, station = np.divmod(row, per_line)
    layouts = [
        rng.integers(0, 4, (size, 2)) @ [1, 1j],
        np.cumsum(np.exp(1j * np.cumsum(rng.normal(0, rng.random(), size)))),
        np.cumsum(1j ** np.cumsum(rng.random(size) < 0.1)),
        line * rng.uniform(0, 5) + 1j * station,
        line * 5 + 1j * np.where(line % 2, per_line - station, station),
        np.where(line % 3, line * 3 + 1j * station, station + 1j * line),
    ]
    points = layouts[rng.integers(6)] + rng.choice([0, 0, 0.01, 0.5]) * rng.normal(size=size)
    labels = [None, line, np.zeros(size), rng.integers(0, 3, size)][rng.integers(4)]
    value = rng.choice([0, 1]) * rng.normal(size=size) + rng.choice([0, 5]) * (line % 2)
    survey = Survey(points.real, points.imag, value, line=labels)
    return survey.select(rng.permutation(size) if rng.random() < 0.2 else row)


@pytest.mark.parametrize("seed", range(60))
def test_every_step_accounts_for_every_sample_of_an_odd_survey(seed):
    survey = odd_survey(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", GeomagkrigWarning)
        assert not survey.geometry.spacing <= 0
        check_levels(survey, ties=False)
        assert len(level(survey)[0]) == len(survey)
        assert bool(len(survey)) <= len(thin(survey, 2)) <= len(survey)
        merged, removed = merge_repeats(survey)
        assert len(merged) + removed == len(survey)
        for result in despike(survey), split_track(survey):
            assert len(result) + sum(result.source.dropped.values()) == len(survey)


def test_what_lies_under_a_mask_is_not_read():
    column = np.ma.masked_equal([1, -9999, 3], -9999)
    with pytest.raises(InputError, match="value holds 1 missing"):
        Survey([0, 1, 2], [0, 1, 2], column)
    survey = Survey([0, 1, 2], [0, 1, 2], np.ma.array([4, 5, 6]), height=column)
    np.testing.assert_array_equal([survey.value, survey.height], [[4, 5, 6], [1, np.nan, 3]])


@pytest.mark.parametrize("function", ["level", "despike", "experimental_variogram", "compare"])
def test_a_table_is_sent_to_read_survey(function):
    with pytest.raises(InputError, match="Make one with read_survey"):
        getattr(geomagkrig, function)({"x": [0, 1], "y": [0, 1], "value": [2, 3]})


def test_any_column_follows_a_selection_and_no_step_changes_its_survey():
    times = ["2024-03-01T23:59:59+02:00", "2024-03-02T00:00:01+02:00", None]
    survey = Survey([0, 1, 2], [0, 5, 9], [7, 8, 9], line=["a", "b", "b"], time=times)
    changed = revised(survey, "Did something.", value=[1, 2, 3], diurnal=[6, 6, 6])
    assert (list(survey.value), survey.history, "diurnal" in survey.columns) == (
        [7, 8, 9],
        (),
        False,
    )
    picked = changed.select([1, 2])
    table = picked.to_dataframe()
    assert list(table) == ["line", "easting", "northing", "value", "time", "diurnal"]
    assert str(table.time[0]) == "2024-03-01 22:00:01+00:00"
    assert table.time.isna().tolist() == [False, True]
    assert picked.history == ("Did something.",)


def test_assigning_a_column_changes_that_survey_alone_and_its_geometry_with_it():
    x, y = np.mgrid[0:500:100, 0:500:10].reshape(2, -1)
    survey = Survey(x, y, y, line=x)
    twin = survey.with_values(x)
    assert survey.geometry.spacing == pytest.approx(100)
    survey.easting = 2 * survey.easting
    assert (survey.geometry.spacing, twin.geometry.spacing) == pytest.approx((200, 100))
