import numpy as np
import pandas as pd
import pytest
from patterns import block, flown

from geomagkrig import (
    GeomagkrigWarning,
    InputError,
    read_base,
    read_survey,
    remove_diurnal,
    write_survey,
)
from geomagkrig.survey.survey import Source, revised

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

START = pd.Timestamp("2023-06-14 22:30")
TRUTH = flown(block(0, 2000, 3000, 100) + block(-50 + 2700j, 2400, 2100, 800, 90))
#: The survey crosses midnight, and ends after 2.2 hours.
SECONDS = np.arange(len(TRUTH)) + 30.0 * TRUTH.line
TWO_LINES = np.isin(TRUTH.line, [0, 10])


def variation(seconds):
    return 15 * np.sin(seconds / 2300) + 4 * np.sin(seconds / 410) + 3 * np.sin(seconds / 1010)


def rover(zone=None, seconds=SECONDS):
    time = (START + pd.to_timedelta(seconds, "s")).tz_localize(zone)
    return revised(TRUTH, value=TRUTH.value + variation(seconds), time=time)


def station(first=-600, last=9000, *, ahead=0, zone=None, every=10):
    seconds = np.arange(first, last, every)
    time = (START + pd.to_timedelta(seconds + 3600 * ahead, "s")).tz_localize(zone)
    return pd.DataFrame({"time": time, "nT": 50_000 + variation(seconds)})


def assert_corrected(result, keep=slice(None)):
    assert np.ptp(result.value - TRUTH.value[keep]) < 0.1
    np.testing.assert_allclose(
        result.value + result.columns["diurnal"], result.columns["raw"], atol=1e-5
    )


def test_the_variation_goes_and_the_base_is_despiked():
    table = station()
    table.loc[[100, 300, 301, 302, 500], "nT"] += [40, -90, -80, -95, 3]
    table.loc[[200, 201], "nT"] = [0, 99_999]
    result = remove_diurnal(rover(), read_base(table))
    assert_corrected(result)
    assert "5 of the base's readings" in result.history[0]
    with pytest.raises(InputError, match="already"):
        remove_diurnal(result, read_base(table))


def test_days_share_one_datum():
    seconds = SECONDS + 3 * 86_400 * (TRUTH.line > 10)
    days = [station(259_000, 269_000, every=20), station(-100, 4000)]
    assert_corrected(remove_diurnal(rover(seconds=seconds), read_base(days)))


def test_readings_past_the_ends_and_in_a_gap_are_dropped_and_counted():
    base = read_base([station(100, 3001), station(3700, 7901)])
    with pytest.warns(GeomagkrigWarning, match="from 2023.*from 2023.*other 10%, 739 readings"):
        result = remove_diurnal(rover(), base)
    covered = (np.abs(SECONDS - 1550) <= 1450) | (np.abs(SECONDS - 5800) <= 2100)
    assert_corrected(result, covered)
    assert result.source.dropped == {"not covered by the base record": (~covered).sum()}


def test_uncovered_readings_can_be_kept_as_they_are():
    result = remove_diurnal(rover(), read_base(station(0, 2001)), keep_uncovered=True)
    assert np.ptp((result.value - TRUTH.value)[SECONDS <= 2000]) < 0.1
    np.testing.assert_array_equal(result.value[SECONDS > 2000], rover().value[SECONDS > 2000])
    assert not result.source.dropped and "kept uncorrected" in result.history[0]
    with pytest.raises(InputError, match="only 0%"):
        remove_diurnal(rover(), read_base(station(-9000, -8000)), keep_uncovered=True)


def test_a_base_that_was_moved_overnight_is_named_and_a_usual_change_is_not():
    later, second = TRUTH.line > 10, station(86_000, 96_000)
    survey = rover(seconds=SECONDS + 86_400 * later)
    base = read_base([station(), second.assign(nT=second.nT + 24)])
    assert_corrected(remove_diurnal(survey.with_values(survey.value + 24 * later), base))
    with pytest.warns(GeomagkrigWarning, match=r"steps by \+1\d\d nT.*base was moved"):
        remove_diurnal(survey, read_base([station(), second.assign(nT=second.nT + 120)]))


def test_a_base_that_sticks_is_named():
    table = station()
    with pytest.warns(GeomagkrigWarning, match="one value from 2023-06-15 00:00:00"):
        remove_diurnal(rover(), read_base(table.assign(nT=table.nT[:601]).ffill()))


def days_corrected_apart(folder, step, ending, datums=(None, None)):
    """The second day's field is higher by the step, at rover and base."""
    paths = [folder / f"{day}.{ending}" for day in (1, 2)]
    for day, (path, datum) in enumerate(zip(paths, datums, strict=True)):
        part, table = rover().select(TRUTH.line == 10 * day), station(every=20)
        base = read_base(table.assign(nT=table.nT + step * day))
        part = remove_diurnal(part.with_values(part.value + step * day), base, base_datum=datum)
        write_survey(part, path)
    return paths


@pytest.mark.parametrize("ending", ["csv", "xyz", "parquet"])
def test_days_that_were_corrected_apart_come_to_one_datum(tmp_path, ending):
    joined = read_survey(days_corrected_apart(tmp_path, 22, ending))
    assert_corrected(joined, TWO_LINES)
    assert "one base datum" in joined.history[-1]
    write_survey(joined, tmp_path / "both.csv")
    assert_corrected(read_survey(tmp_path / "both.csv"), TWO_LINES)


def test_a_datum_can_be_given_and_those_of_two_sites_are_left(tmp_path):
    for datums in (50_000, 50_000), (None, 50_000):
        joined = read_survey(days_corrected_apart(tmp_path, 22, "csv", datums))
        np.testing.assert_allclose(joined.value, TRUTH.value[TWO_LINES], atol=0.05)
    with pytest.warns(GeomagkrigWarning, match=r"120\.0 nT apart.*base_datum"):
        read_survey(days_corrected_apart(tmp_path, 120, "csv"))
    with pytest.warns(GeomagkrigWarning, match="base reads about 50,0"):
        remove_diurnal(rover(), read_base(station()), base_datum=50)


@pytest.mark.parametrize("name", ["F (uT)", "mag"])
@pytest.mark.parametrize("units", ["nT", "µT"])
def test_microteslas_at_either_end(name, units):
    size, table = 1000 if units == "µT" else 1, station()
    survey = revised(rover(), value=rover().value / size, units=units)
    base = read_base(pd.DataFrame({"time": table.time, name: table.nT / 1000}))
    assert np.ptp(size * remove_diurnal(survey, base).value - TRUTH.value) < 0.1


def test_a_variation_of_the_size_of_microteslas_stays_in_nt():
    table = station()
    assert_corrected(remove_diurnal(rover(), read_base(table.assign(nT=table.nT - 49_952))))


def test_a_clock_that_shows_the_same_hours_twice_is_named():
    base, row = read_base(station()), np.flatnonzero(TRUTH.line == 12)[40]
    reset = SECONDS - 420 * (np.arange(len(TRUTH)) >= row)
    with pytest.warns(GeomagkrigWarning, match="goes back from .* within a line"):
        remove_diurnal(rover(seconds=reset), base)
    second_day = TRUTH.line > 10
    clock = 81_000 + SECONDS - second_day * SECONDS[second_day][0]
    survey = revised(rover(), time=clock.astype("datetime64[s]"), source=Source(dated=False))
    with pytest.warns(GeomagkrigWarning, match="no dates, and has the hours from 22:30:00"):
        remove_diurnal(survey, base)


def test_another_time_zone_is_an_error_with_both_spans_and_can_be_stated():
    base = read_base(station(ahead=10))
    spans = "2023-06-15 08:20:00 to 10:59:50.*2023-06-14 22:30:00 to 2023-06-15 00:.*with 10"
    with pytest.raises(InputError, match=spans):
        remove_diurnal(rover(), base)
    assert_corrected(remove_diurnal(rover(), base, base_offset=10))


def test_the_lines_show_the_zone_of_a_record_that_runs_all_day():
    with pytest.warns(GeomagkrigWarning, match="much better with base_offset= ?-3 "):
        remove_diurnal(rover(), read_base(station(-40_000, 40_000, ahead=-3)))
    assert_corrected(remove_diurnal(rover(), read_base(station(-40_000, 40_000, zone="UTC"))))


def test_a_zone_that_only_one_clock_states_is_doubted_if_the_lines_cannot_tell():
    few, base = rover().select(slice(40)), read_base(station(-40_000, 40_000, zone="UTC"))
    with pytest.warns(GeomagkrigWarning, match="base record keeps UTC"):
        remove_diurnal(few, base)
    assert_corrected(remove_diurnal(few, base, base_offset=0), slice(40))


def test_correcting_corrected_readings_is_warned_of():
    with pytest.warns(GeomagkrigWarning, match="corrected already"):
        remove_diurnal(rover().with_values(TRUTH.value), read_base(station()))


def test_either_clock_may_lack_a_date():
    table = station()
    undated = read_base(table.assign(time=table.time.dt.strftime("%H:%M:%S")))
    assert_corrected(remove_diurnal(rover(), undated))
    clock = np.datetime64("1970-01-01T22:30", "ns") + (SECONDS * 1e9).astype(int)
    survey = revised(rover(), time=clock, source=Source(dated=False))
    assert_corrected(remove_diurnal(survey, read_base(table)))
    with pytest.raises(InputError, match="several days"):
        remove_diurnal(survey, read_base(station(-600, 200_000, every=60)))


def test_a_storm_is_warned_of_and_not_taken_for_spikes():
    table = station()
    storm = np.cumsum(np.random.default_rng(0).normal(0, 3, len(table)))
    table["nT"] += storm
    survey = rover()
    survey = survey.with_values(survey.value + np.interp(SECONDS, np.arange(-600, 9000, 10), storm))
    with pytest.warns(GeomagkrigWarning, match="magnetic storm"):
        assert_corrected(remove_diurnal(survey, read_base(table)))


@pytest.mark.parametrize("timed", [False, True])
def test_a_base_column_with_blanks_and_spikes(timed):
    table = rover().to_dataframe().assign(station_nT=50_000 + variation(SECONDS))
    table.loc[[50, 51, 700], "station_nT"] = [np.nan, 0, 50_300]
    table = table if timed else table.drop(columns="time")
    survey = read_survey(table, value="value", base_column="station_nT")
    assert_corrected(remove_diurnal(survey))


def test_what_is_missing_is_named():
    with pytest.raises(InputError, match="time of each reading"):
        remove_diurnal(TRUTH, read_base(station()))
    with pytest.raises(InputError, match="no base readings"):
        remove_diurnal(rover())
    with pytest.raises(InputError, match="read_base"):
        remove_diurnal(rover(), "base.csv")


def test_a_real_survey_agrees_with_its_owner_but_for_one_spike(shared):
    folder = shared / "formats"
    base = read_base(folder / "cerritos_base.csv")
    ours = remove_diurnal(read_survey(folder / "cerritos_rover.csv"), base)
    theirs = pd.read_csv(folder / "cerritos_corrected.csv")
    # The owner takes a datum for each day.
    apart = ours.value - (theirs.diurnal_var_corr - theirs.base_magfield_mean).to_numpy()
    apart = np.abs(apart - np.median(apart))
    assert list(theirs.sta_time[apart > 0.5]) == ["12:04:21"]
