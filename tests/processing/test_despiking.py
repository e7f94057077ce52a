import numpy as np
import pandas as pd
import pytest
from forward_model import combine, dipole, dyke, fly

from geomagkrig import GeomagkrigWarning, Survey, despike, read_survey
from geomagkrig.processing.checks import warn_of_faults

FIELD = combine(dipole(400, 900), dyke(500, 1500, strike=50))


def spiked(survey, rows, size):
    value = survey.value.copy()
    value[rows] += size
    return survey.with_values(value)


@pytest.mark.parametrize("noise", [0, 1])
def test_exactly_the_spikes_are_dropped_and_counted(noise):
    clean = fly(FIELD, lines=10, step=5, ties=2, wander=3, noise=noise)
    steepest = np.argmax(np.abs(np.diff(clean.value[:500])))
    rows = [0, steepest, 1201, 1500, 1501, 2200, 2201, 2202, 3000, 3003, len(clean) - 40]
    result = despike(spiked(clean, rows, [90, -90, 40, 300, 250, -99, -99, -99, 500, -500, -5e4]))
    np.testing.assert_array_equal(result.value, np.delete(clean.value, rows))
    assert result.source.dropped == {"spikes": len(rows)}


@pytest.mark.parametrize("depth", [0.3, 0.5, 1])
@pytest.mark.parametrize("north", [10, 10.1])
def test_a_dipole_as_shallow_as_the_sample_spacing_is_kept(depth, north):
    field = dipole(2, north, depth=depth, moment=1)
    survey = fly(field, lines=9, spacing=0.5, length=20, step=0.25, height=0, noise=0.2)
    assert despike(survey) is survey


def test_steps_gaps_and_whole_numbers_are_not_spikes():
    survey = fly(FIELD, step=5, noise=0.2)
    survey = survey.with_values(np.rint(survey.value) + 200 * (survey.northing > 2000))
    sparse = survey.select(np.random.default_rng(0).random(len(survey)) < 0.2)
    assert despike(survey) is survey
    assert despike(sparse) is sparse


@pytest.mark.parametrize(("slope", "lines"), [(0, 8), (0, 3), (0.6, 8), (-2, 8)])
def test_a_thin_dyke_stays_and_a_lone_spike_goes(slope, lines):
    survey = fly(lambda e, n, h: 100 * np.sin(e / 300) * np.cos(n / 250), lines=8, step=20)
    across = survey.northing - 1600 - slope * survey.easting
    on_dyke = np.flatnonzero((np.abs(across) < 10) & (survey.line < lines))
    assert len(on_dyke) == lines
    with_dyke, lone = spiked(survey, on_dyke, 90), [20, on_dyke[2] + 9]
    np.testing.assert_array_equal(
        despike(spiked(with_dyke, lone, 90)).value, np.delete(with_dyke.value, lone)
    )
    assert len(despike(spiked(survey, on_dyke, -48_000))) == len(survey) - lines


def test_many_spikes_seldom_bear_each_other_out():
    clean = fly(FIELD, lines=12, step=5, noise=0.5)
    rows = np.random.default_rng(0).choice(np.arange(5, len(clean), 9), len(clean) // 100, False)
    assert len(clean) - len(despike(spiked(clean, rows, 300))) > 0.96 * len(rows)


def test_raglan_keeps_the_peak_that_its_neighbours_share(shared):
    survey = read_survey(shared / "formats/ubc_raglan_obs.mag", crs="local")
    assert despike(survey) is survey


def test_scattered_points():
    x, y = np.random.default_rng(0).uniform(0, 2000, (2, 3000))
    clean = Survey(x, y, FIELD(x, y, 50))
    result = despike(spiked(clean, [5, 700], 5000))
    np.testing.assert_array_equal(result.value, np.delete(clean.value, [5, 700]))


@pytest.mark.parametrize("name", ["ground-half-metre", "ground-5m"])
def test_walked_surveys_keep_their_extremes(shared, name):
    table = pd.read_csv(shared / f"data/{name}.csv.xz")
    survey = Survey(table.easting, table.northing, table.value, line=table.line)
    result = despike(survey)
    assert len(survey) - len(result) <= 2
    assert np.ptp(result.value) == np.ptp(survey.value)


def walked(noise):
    field = lambda e, n, h: 48_000 + 20 * np.sin(e / 3) * np.cos(n / 4)  # noqa: E731
    return fly(field, lines=20, spacing=1, length=25, step=0.25, noise=noise)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [0, 0.3, 20])
@pytest.mark.parametrize(("first", "count"), [(540, 4), (540, 10), (0, 6), (94, 7), (2015, 5)])
def test_a_dropout_is_warned_of_and_dropped(noise, first, count):
    clean, rows = walked(noise), np.arange(first, first + count)
    warn_of_faults(clean, ties=True)
    spoiled = spiked(clean, rows, -20_000 + 3000 * np.sin(rows))
    with pytest.warns(GeomagkrigWarning, match="loses lock.*gk.despike"):
        warn_of_faults(spoiled, ties=True)
    np.testing.assert_array_equal(despike(spoiled).value, np.delete(clean.value, rows))


def test_sound_readings_between_two_dropouts_or_two_spikes_stay():
    clean, rows = walked(0.3), np.r_[520:525, 531:536, 840, 847, 1230, 1232]
    result = despike(spiked(clean, rows, -20_000))
    np.testing.assert_array_equal(result.value, np.delete(clean.value, rows))


def test_a_strong_shallow_source_is_not_taken_for_a_dropout(recwarn):
    field = dipole(10, 12, depth=0.5, moment=5)
    survey = fly(field, lines=20, spacing=1, length=25, step=0.25, height=0, noise=0.2)
    warn_of_faults(survey, ties=True)
    assert np.ptp(survey.value) > 3000 and not recwarn and despike(survey) is survey


def test_scattered_points_in_bands(set_chunk):
    set_chunk(1000)
    x, y = np.random.default_rng(0).uniform(0, 2000, (2, 3000))
    clean = Survey(x, y, np.sin(x / 300) + np.cos(y / 200))
    result = despike(spiked(clean, [0, 1700, 2999], 500))
    np.testing.assert_array_equal(result.value, np.delete(clean.value, [0, 1700, 2999]))
