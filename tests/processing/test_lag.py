import numpy as np
import pandas as pd
import pytest
from patterns import PATTERNS, block, flown

from geomagkrig import GeomagkrigWarning, InputError, Survey, remove_lag
from geomagkrig.processing.checks import warn_of_faults
from geomagkrig.survey.survey import revised

pytestmark = pytest.mark.filterwarnings("error")

LINES = block(0, 3000, 3000, 100)


def lag_of(survey):
    """Along the direction in which each line's rows run."""
    forwards = np.exp(1j * np.radians(90 - survey.geometry.heading))[survey.geometry.line]
    return np.median(((survey.columns["lag_dx"] + 1j * survey.columns["lag_dy"]) / forwards).real)


@pytest.mark.parametrize("lag", [8, -15, 130])
def test_herringbone_is_warned_of_and_removed_despite_line_errors(lag):
    survey = flown(LINES, lag=lag)
    with pytest.warns(GeomagkrigWarning) as caught:
        warn_of_faults(survey, ties=True)
    assert "herringbone in the grid. Remove it with gk.remove_lag" in str(caught[-1].message)
    warn_of_faults(remove_lag(survey), ties=True)
    errors = np.random.default_rng(0).normal(0, 10, 31)[survey.line] * (1 + survey.northing / 3000)
    moved = remove_lag(survey.with_values(survey.value + errors))
    assert lag_of(moved) == pytest.approx(lag, abs=1.5)
    np.testing.assert_allclose(moved.northing + moved.columns["lag_dy"], survey.northing, atol=1e-9)


@pytest.mark.parametrize("name", PATTERNS)
def test_lag_is_found_in_any_pattern_and_not_invented(name):
    tracks = [*PATTERNS[name][0], *PATTERNS[name][1]]
    assert lag_of(remove_lag(flown(tracks, lag=12))) == pytest.approx(12, abs=1)
    untouched = remove_lag(flown(tracks))
    assert untouched.history == () and "No lag" in untouched.source.notes[0]


def test_stacked_sensors_show_their_lag():
    one = flown(LINES, lag=10)
    rows, sensor = np.tile(np.arange(len(one)), 2), np.repeat([1, 2], len(one))
    both = revised(one.select(rows), line=one.line[rows] + 100 * sensor, sensor=sensor)
    assert lag_of(remove_lag(both.with_values(both.value / sensor))) == pytest.approx(10, abs=1)


def test_lines_need_not_alternate():
    racetrack = [ends[:: (-1) ** (i + i // 4)] for i, ends in enumerate(LINES)]
    assert lag_of(remove_lag(flown(racetrack, lag=30))) == pytest.approx(30, abs=4)


def test_times_give_the_direction_of_a_sorted_file():
    survey = flown(LINES, lag=10)
    survey.time = np.datetime64("2024-01-01", "ns") + np.arange(len(survey)) // 4 * 10**9
    order = np.lexsort([survey.northing, survey.line])
    moved = remove_lag(survey.select(order))
    southward = survey.line[order] % 2
    np.testing.assert_allclose(moved.columns["lag_dy"], 10 - 20 * southward, atol=1)


def test_a_given_lag_is_applied_and_doubted_if_the_lines_disagree():
    survey = flown(LINES, lag=10)
    np.testing.assert_allclose(np.abs(remove_lag(survey, 10).northing - survey.northing), 10)
    with pytest.warns(GeomagkrigWarning, match="They suggest (9|10)"):
        remove_lag(survey, -10)


def test_a_lag_out_of_proportion_to_the_lines_is_named():
    survey = flown(LINES[:3])
    for metres in (5000, -1e300):
        with pytest.raises(InputError, match=r"out of proportion.* 3,000 m long.*gk.remove_lag"):
            remove_lag(survey, metres)
    with pytest.warns(GeomagkrigWarning, match="out of proportion"):
        remove_lag(survey, 1000)


def test_what_cannot_show_a_direction_is_not_moved():
    one_way = flown([ends[:: (-1) ** i] for i, ends in enumerate(LINES)], lag=10)
    with pytest.warns(GeomagkrigWarning, match="No lag could be measured"):
        assert remove_lag(one_way) is one_way
    shuffled = one_way.select(np.random.default_rng(0).permutation(len(one_way)))
    for survey in (shuffled, Survey(*np.random.default_rng(0).random((3, 99)))):
        with pytest.raises(InputError, match="direction of travel"):
            remove_lag(survey, 5)
    with pytest.raises(InputError, match="'auto' or a number"):
        remove_lag(one_way, "some")


@pytest.mark.parametrize(("name", "lag"), [("ground-half-metre", 0.43), ("ground-5m", 0.36)])
def test_walked_surveys_have_a_lag(shared, name, lag):
    table = pd.read_csv(shared / f"data/{name}.csv.xz")
    survey = Survey(table.easting, table.northing, table.value, line=table.line)
    assert lag_of(remove_lag(survey)) == pytest.approx(lag, abs=0.06)
