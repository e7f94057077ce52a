"""Levelling of the faults that fieldwork leaves, and the error map of what is left."""

import numpy as np
import pytest
from forward_model import combine, dipole, dyke, fly

import geomagkrig as gk
from geomagkrig.processing.levelling import level_if_needed
from geomagkrig.survey.survey import revised

pytestmark = pytest.mark.filterwarnings("error")

GROUND = combine(dipole(500, 600), dipole(1100, 1500, depth=150), dyke(800, 900, strike=60))


def flown(field=GROUND, **options):
    survey = fly(field, **{"lines": 16, "length": 2000, "wander": 3, "noise": 0.2} | options)
    seconds = np.arange(len(survey)) + 30 * survey.line_index
    return revised(survey, time=np.datetime64("2024-05-20T08", "ns") + seconds.astype("m8[s]"))


def left_of(error, survey):
    """The RMS of an error that is left by cleaning, and the history."""
    cleaned = level_if_needed(survey.with_values(survey.value + error))[0]
    return np.std(cleaned.value - survey.value), " ".join(cleaned.history)


def test_a_step_is_removed_and_named_with_no_clock_or_ties():
    survey = revised(flown(), time=None)
    left, said = left_of(25.0 * (survey.line > 9), survey)
    assert left < 0.3 and "nT from line 9 to line 10" in said


def test_files_that_abut_end_to_end_come_to_one_level():
    whole = flown()
    survey = whole.select(np.argsort(whole.northing > 1000, kind="stable"))
    north = survey.northing > 1000
    assert left_of(100.0 * north, revised(survey, time=None, recording=1.0 + north))[0] < 0.3


def test_corrections_follow_the_recording_and_not_its_labels():
    survey = flown(ties=3)
    rows, heading = np.arange(len(survey)), survey.geometry.heading[survey.line_index]
    error = 15 * np.sin(rows / 900) + 4 * np.cos(np.radians(heading))
    broken = revised(survey, line=survey.line_index * 100 + rows // 130)
    levelled = gk.level(broken.with_values(survey.value + error))[0]
    assert np.std(levelled.value - survey.value) < 0.4
    assert np.abs(np.diff(levelled.columns["level"])[np.diff(survey.line) == 0]).max() < 0.1


def test_each_sensor_gets_its_own_level():
    pair = [flown(lambda e, n, h, right=right: GROUND(e + right, n, h)) for right in (0, 30)]
    east = np.append(pair[0].easting, pair[1].easting + 30)
    north, time = np.tile(pair[0].northing, 2), np.tile(pair[0].time, 2)
    sensor = np.repeat([1.0, 2.0], len(pair[0]))
    survey = gk.Survey(east, north, np.append(pair[0].value, pair[1].value), time=time)
    survey = revised(survey, line=np.tile(pair[0].line, 2) + 100 * sensor, sensor=sensor)
    left, said = left_of(40 * sensor, survey)
    assert left < 0.2 and "between the sensors" in said


def test_a_dyke_under_one_line_stays_if_ties_confirm_it():
    survey = flown(combine(GROUND, dyke(700, 0, strike=0, depth=-25, width=5)), ties=4)
    offsets = np.random.default_rng(0).normal(0, 3, 20)
    assert left_of(offsets[survey.line_index], survey)[0] < 0.3


def test_dykes_along_the_lines_stay_without_ties():
    places = np.random.default_rng(0).uniform(0, 1500, 6)
    survey = flown(combine(*(dyke(x, 1000, strike=1, depth=40) for x in places)))
    assert left_of(0, survey)[0] < 0.5


def test_a_line_flown_high_has_no_offset():
    survey = flown()
    height = 50 + 60.0 * (survey.line == 7)
    value = survey.value + GROUND(survey.easting, survey.northing, height)
    value -= GROUND(survey.easting, survey.northing, 50)
    levelled = gk.level(revised(survey, value=value, height=height))[0]
    assert np.abs(levelled.columns["level"]).max() < 0.5


def test_lines_that_all_run_one_way_are_not_tilted():
    east, north = np.mgrid[0:2400:200, 0:2400:8].reshape(2, -1)
    noise = np.random.default_rng(0).normal(0, 0.2, len(east))
    survey = gk.Survey(east, north, GROUND(east, north, 50) + noise, line=east)
    assert np.abs(gk.level(survey)[0].columns["level"]).max() < 0.5


def test_a_step_that_is_left_is_warned_of_and_widens_the_error_map_and_the_realisations():
    sound = flown()
    with pytest.warns(gk.GeomagkrigWarning, match="a step of .* from line 5 to line 6.*gk.level"):
        fitted = gk.Kriging().fit(sound.with_values(sound.value + 40.0 * (sound.line > 5)))
    # About the mean of the survey, the first six lines are 25 nT low and the rest 15 nT high.
    std = fitted.predict([100, 1400], 1900, return_std=True)[1]
    np.testing.assert_allclose(std, [25, 15], rtol=0.25)
    fields = fitted.simulate(50, cell=200, region=(0, 200, 1800, 2000))
    assert float(fields["value"].std("realisation").mean()) == pytest.approx(25, rel=0.3)
