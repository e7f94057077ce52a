"""Dates, zones and midnight, and the clocks of real files."""

import numpy as np
import pandas as pd
import pytest
from survey_files import UTM, made_table, read, write

from geomagkrig import GeomagkrigWarning, InputError, read_survey

TABLE = made_table()
#: Across midnight, on a date whose day cannot be a month.
TRUE = pd.Series(pd.date_range("2023-06-14 23:58:30", periods=len(TABLE), freq="1500ms"))
SECONDS = (TRUE - TRUE.dt.normalize()).dt.total_seconds()
UNIX = (TRUE - pd.Timestamp("1970")).dt.total_seconds()
spelled = TRUE.dt.strftime
HHMMSS = spelled("%H%M%S.%f").astype(float)


def assert_times(survey, expected=TRUE):
    error = (survey.time - expected.to_numpy()) / np.timedelta64(1, "ms")
    assert np.abs(error).max() < 1


@pytest.mark.parametrize(
    ("columns", "utc"),
    [
        ({"time": spelled("%Y-%m-%dT%H:%M:%S.%f")}, False),
        ({"time": spelled("%Y-%m-%dT%H:%M:%S.%fZ")}, True),
        ({"Date": spelled("%d.%m.%Y"), "UTC": spelled("%H:%M:%S.%f")}, True),
        ({"date": spelled("%Y%m%d"), "Time (UTC+0)": HHMMSS}, True),
        ({"date": spelled("%Y%m%d"), "GPS local time": spelled("%H:%M:%S.%f")}, False),
        ({"date": spelled("%y%m%d"), "time": SECONDS / 3600}, False),
        ({"time": UNIX}, True),
        ({"time": UNIX / 86400 + 25569}, False),
    ],
)
def test_the_zone_is_known_only_if_the_file_shows_it(columns, utc):
    survey = read_survey(TABLE.assign(**columns), crs="local")
    assert_times(survey)
    assert (survey.source.utc, survey.source.dated) == (utc, True)


@pytest.mark.parametrize("clock", [spelled("%H:%M:%S.%f"), HHMMSS, SECONDS])
@pytest.mark.parametrize("chunk", [50, 2**20])
def test_undated_clocks_run_across_midnight(tmp_path, set_chunk, clock, chunk):
    set_chunk(chunk)
    text = TABLE.assign(time=clock).to_csv(index=False)
    survey = read(tmp_path, text)
    assert_times(survey, TRUE - (pd.Timestamp("2023-06-14") - pd.Timestamp("1970")))
    assert not survey.source.dated
    survey = read(tmp_path, text, date="2023-06-14")
    assert_times(survey)
    assert survey.source.dated


def test_midnight_among_shuffled_rows_and_between_files(tmp_path):
    table = TABLE.assign(time=spelled("%H:%M:%S.%f"))
    shuffled = table.sample(frac=1, random_state=0)
    assert_times(read_survey(shuffled, crs=UTM, date="2023-06-14"), TRUE[shuffled.index])
    assert_times(read_survey([table[:60], table[60:]], crs=UTM, date="2023-06-14"))


def test_day_and_month_are_told_apart_or_the_doubt_is_noted():
    table = TABLE.assign(date="05/04/2019", time="10:00:00")
    survey = read_survey(table, crs=UTM)
    assert str(survey.time[0]).startswith("2019-04-05") and "05/04/2019" in survey.source.notes[0]
    assert str(read_survey(table, crs=UTM, date="2019-05-04").time[0]).startswith("2019-05-04")
    table.loc[60:, "date"] = "05/05/2019"
    assert str(read_survey(table, crs=UTM).time[0]).startswith("2019-05-04")
    with pytest.warns(GeomagkrigWarning, match="dates of its own"):
        read_survey(table, crs=UTM, date="2001-01-01")


def test_an_unreadable_time_stops_nothing_unless_it_was_asked_for(tmp_path):
    text = TABLE.assign(time="morning", date="wet").to_csv(index=False)
    assert read(tmp_path, text).time is None
    with pytest.raises(InputError, match="no times that can be read"):
        read(tmp_path, text, time="time")
    with pytest.raises(InputError, match="YYYY-MM-DD"):
        read(tmp_path, text, date="last June")
    clock = spelled("%Y-%m-%d %H:%M:%S").mask(TRUE.index == 7, "??")
    survey = read(tmp_path, TABLE.assign(when=clock).to_csv(index=False), time="when")
    assert np.flatnonzero(np.isnat(survey.time)).tolist() == [7]


def test_a_gem_header_gives_the_date_and_the_zone(tmp_path):
    rows = TABLE.assign(time=(TRUE + pd.Timedelta("1h")).dt.strftime("%H%M%S.%f"))
    text = "/Gem Systems GSM-19W v7.0 9 VII 2018\n/ID 1 file 01survey.wm  15 VI 23\n/UTC+01\n"
    text += "/X Y nT time\n" + rows[["easting", "northing", "tmi", "time"]].to_csv(
        sep=" ", header=False, index=False
    )
    survey = read_survey(write(tmp_path, text), crs=UTM)
    assert_times(survey)
    assert survey.source.utc


def test_a_survey_reads_back_from_its_dataframe():
    table = TABLE.assign(time=TRUE.dt.tz_localize("UTC"), station=50_000.0 + TABLE.index)
    survey = read_survey(table.rename(columns={"tmi": "F (pT)"}), crs=UTM, base_column="station")
    np.testing.assert_array_equal(survey.columns["base"], table.station)
    again = read_survey(survey.to_dataframe())
    assert (again.crs, again.units, again.source.utc) == (survey.crs, "pT", True)
    np.testing.assert_array_equal(again.value, survey.value)
    assert_times(again)


@pytest.mark.filterwarnings("ignore:The positions were taken")
@pytest.mark.parametrize(
    ("name", "first", "last", "utc"),
    [
        ("aseg_gdf2_compact_defn.dat", "2000-05-26T16:49:39.108", "2000-05-26T16:51:23.688", False),
        ("aseg_gdf2_ground_tabs.dat", "1970-01-01T15:19:32", "1970-01-01T16:38:15", False),
        ("cerritos_rover.csv", "2019-03-26T12:02:04", "2019-04-05T13:50:53", False),
        ("cerritos_corrected.csv", "2019-03-26T12:02:04", "2019-04-05T13:50:53", False),
        ("gem_gsm19_commas.txt", "2019-12-12T21:31:20", "2019-12-12T21:39:39", True),
        ("gem_gsm19_walk.txt", "2019-12-09T18:06:12", "2019-12-09T18:45:48", True),
        ("geometrics_magarrow.csv", "2020-09-28T13:37:53", "2020-09-28T13:37:53.013", True),
        ("geosoft_xyz_ground.xyz", "2007-01-24T00:11:51", "2007-01-24T00:22:42", False),
        ("sensys_magdrone_r3.csv", "2020-10-23T10:10:36.398", "2020-10-23T10:10:36.602", True),
        ("usgs_airborne.csv", "2021-01-20T17:14:42", "2021-01-22T18:09:33", False),
    ],
)
def test_real_clocks(shared, name, first, last, utc):
    survey = read_survey(shared / "formats" / name)
    assert list(survey.time[[0, -1]]) == [np.datetime64(first), np.datetime64(last)]
    assert survey.source.utc == utc
