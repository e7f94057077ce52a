"""One survey, written with every spelling of time, gives the same instants back."""

import numpy as np
import pandas as pd
import pytest

from geomagkrig import GeomagkrigWarning, InputError, read_base, read_survey

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

WEEK = 604_800


def clock(start="2022-03-09 10:00", every=15, count=248):
    return pd.Series(pd.Timestamp(start) + pd.to_timedelta(np.arange(count) * every, "s"))


def walked(count, **columns):
    row = np.arange(count)
    place = {"line": row // 31, "easting": 100.0 * (row // 31), "northing": 20.0 * (row % 31)}
    return pd.DataFrame(place | {"mag": 48_000 + np.sin(row)} | columns)


def times_of(count, date=None, **columns):
    return read_survey(walked(count, **columns), crs="local", date=date).time


def assert_same(found, true, within=0.0011):
    assert np.abs((found - np.asarray(true)) / np.timedelta64(1, "s")).max() < within


def seconds(true):
    return (true - true.dt.normalize()).dt.total_seconds()


def unix(true):
    return (true - pd.Timestamp("1970")).dt.total_seconds()


def gps(true):
    leaps = np.where(true < "2015-07", 16, np.where(true < "2017", 17, 18))
    return (true - pd.Timestamp("1980-01-06")).dt.total_seconds() + leaps


def spelled(pattern, hours=0):
    return lambda true: (true + pd.Timedelta(hours=hours)).dt.strftime(pattern)


def packed(true):
    return spelled("%H%M%S.%f")(true).astype(float)


#: By name, the columns that give the whole instant.
WHOLE = {
    "ISO": {"time": spelled("%Y-%m-%dT%H:%M:%S.%f")},
    "ISO, ragged": {"time": lambda true: true.map(pd.Timestamp.isoformat) + "Z"},
    "ISO, packed": {"time": spelled("%Y%m%dT%H%M%S.%fZ")},
    "zone": {"time": spelled("%Y-%m-%d %H:%M:%S.%f+09:30", 9.5)},
    "typed zone": {"time": lambda true: true.dt.tz_localize("UTC").dt.tz_convert("Etc/GMT+5")},
    "American": {"Timestamp": spelled("%m/%d/%Y %I:%M:%S.%f %p")},
    "under Date": {"Date": spelled("%d-%b-%y %H:%M:%S.%f")},
    "months by name": {"time": spelled("%a, %d %B %Y %H:%M:%S.%f GMT+0000 (UTC)")},
    "points": {"time": spelled("%d.%m.%Y %H.%M.%S,%f")},
    "run together": {"time": spelled("%Y%m%d%H%M%S.%f")},
    "parts": {
        **{part: spelled(f"%{part[0]}") for part in ("year", "month", "day")},
        **{"hour": spelled("%H"), "minute": spelled("%M"), "second": spelled("%S.%f")},
    },
    "Unix": {"time": unix},
    "Unix ms": {"timestamp": lambda true: (unix(true) * 1e3).round()},
    "Unix from a GPS": {"gps_time": unix, "date": spelled("%Y-%m-%d")},
    "GPS": {"gps_time": gps, "date": spelled("%Y-%m-%d")},
    "GPS week": {"gps_week": lambda t: gps(t) // WEEK, "gps_seconds": lambda t: gps(t) % WEEK},
    "GPS week and date": {
        "gps_week": lambda true: gps(true) // WEEK,
        "gps_sow": lambda true: gps(true) % WEEK,
        "date": spelled("%Y-%m-%d"),
    },
    "wrapped week": {
        "week": lambda true: gps(true) // WEEK % 1024,
        "TOW (ms)": lambda true: gps(true) % WEEK * 1e3,
        "date": spelled("%Y-%m-%d"),
    },
    "no week": {"gps_sow": lambda true: gps(true) % WEEK, "date": spelled("%Y-%m-%d")},
    "spreadsheet": {"time": lambda true: unix(true) / 86_400 + 25_569},
    "day with a fraction": {
        "year": spelled("%Y"),
        "doy": lambda t: t.dt.day_of_year + seconds(t) / 86_400,
    },
    "MJD": {"mjd": lambda true: unix(true) / 86_400 + 40_587},
    "UTC+8": {"date": spelled("%Y-%m-%d", 8), "Time (UTC+8)": spelled("%H:%M:%S.%f", 8)},
    "gmt-5": {"date": spelled("%Y-%m-%d", -5), "time_gmt-5": spelled("%H%M%S.%f", -5)},
    "UTC+9:30": {"Local time (UTC+9:30)": spelled("%Y-%m-%d %H:%M:%S.%f", 9.5)},
}
#: Times of day, each of which may go with any of the dates.
CLOCKS = {
    "face": {"UTC": spelled("%H:%M:%S.%f")},
    "AM and PM": {"time": spelled("%I:%M:%S.%f %p")},
    "points alone": {"time": spelled("%H.%M.%S.%f")},
    "letters": {"time": spelled("%Hh%Mm%S.%fs")},
    "hhmmss": {"time": packed},
    "hhmmss and week": {"time": packed, "gps_week": lambda true: gps(true) // WEEK},
    "hhmmssfff": {"time": lambda true: (packed(true) * 1e3).round()},
    "hh.mmss": {"time": lambda true: (packed(true) / 1e4).round(7)},
    "seconds": {"time": seconds},
    "milliseconds": {"time_ms": lambda true: seconds(true) * 1e3},
    "hours": {"time": lambda true: seconds(true) / 3600},
    "fraction of a day": {"time": lambda true: seconds(true) / 86_400},
    "timedelta": {"time": lambda true: true - true.dt.normalize()},
    "timedelta in ms": {"time": lambda true: (true - true.dt.normalize()).dt.as_unit("ms")},
    "datetime.time": {"time": lambda true: true.dt.time},
}
DATES = [
    {},
    {"Date": spelled("%d.%m.%Y")},
    {"date": spelled("%Y%m%d")},
    {"date": spelled("%d%m%Y")},
    {"date": lambda true: f"{true[0]:%Y/%m/%d}"},
    {"date_ddmmyy": lambda true: spelled("%d%m%y")(true).astype(int)},
    {"Date (MM/DD/YY)": spelled("%m/%d/%y")},
    {"yymmdd": spelled("%y%m%d")},
    {"year": spelled("%Y"), "doy": spelled("%j")},
]


def random_clock(rng):
    """From 2013 to 2026, on a day that cannot be a month. One in three runs across midnight."""
    every = rng.choice([0.5, 1, 2, 5, 15, 20, 60])
    count = int(rng.integers(250, 400))
    second = 86_400 - every * rng.integers(1, count) if rng.random() < 1 / 3 else rng.integers(8e4)
    day = pd.Timestamp(*map(int, rng.integers([2013, 1, 14], [2027, 13, 27])))
    return clock(day + pd.Timedelta(seconds=second), every, count)


def check(tmp_path, rng, spelling, is_dated=True):
    true = random_clock(rng)
    source = walked(len(true), **{name: spell(true) for name, spell in spelling.items()})
    if rng.random() < 0.5 and not source.select_dtypes("timedelta").size:
        source.to_csv(source := tmp_path / "log.csv", index=False)
    survey = read_survey(source, crs="local", date=None if is_dated else true[0].date())
    assert_same(survey.time, true, 0.003)
    assert survey.source.dated and survey.source.columns["value"] == "mag"


@pytest.mark.parametrize("name", WHOLE)
def test_whole_instants(tmp_path, name, repeats=2):
    for seed in range(repeats):
        check(tmp_path, np.random.default_rng([seed, *name.encode()]), WHOLE[name])


@pytest.mark.parametrize("name", CLOCKS)
def test_times_of_day(tmp_path, name, repeats=3):
    for seed in range(repeats):
        rng = np.random.default_rng([seed, *name.encode()])
        date = DATES[rng.integers(len(DATES))]
        check(tmp_path, rng, CLOCKS[name] | date, bool(date))


@pytest.mark.parametrize("every", [1, 10, 60, 300, 360])
def test_a_base_in_days_or_hours_that_were_cut_short(every):
    true = clock("2022-03-09 08:00", every, 21_600 // every + 1)
    counts = (unix(true) / 86_400 + 25_569).round(6)
    assert_same(read_base(pd.DataFrame({"time": counts, "mag": 47_900.0})).time, true)
    spellings = [(seconds(true) / 86_400).round(6), seconds(true) / 3600, seconds(true)]
    spellings += [(seconds(true) / 3600).round(3)] * (every > 1)
    spellings += [packed(true) / 100, packed(true) / 1e4, spelled("%H%M")(true)] * (every >= 60)
    for numbers in spellings:
        record = read_base(pd.DataFrame({"time": numbers, "mag": 47_900.0}))
        np.testing.assert_allclose(record.seconds, seconds(true), rtol=0, atol=1e-3)


def test_six_digits_that_could_be_two_dates_are_noted():
    survey = read_survey(walked(248, time="10:00:00", date="090322"), crs="local")
    assert "090322 was taken for 2009-03-22" in survey.source.notes[0]


def test_hours_and_minutes_alone():
    true = clock()
    found = times_of(248, "2022-03-09", time=spelled("%H%M")(true).astype(int))
    assert_same(found, true.dt.floor("min"))


def test_minutes_and_seconds_are_told_from_hours_and_minutes_by_the_pace():
    true = clock("2022-03-09 00:03", 2, 500)
    walk = {
        "easting": 0.0,
        "northing": 1.2 * np.arange(500),
        "time": packed(true).map("{:.2f}".format),
    }
    assert_same(times_of(500, "2022-03-09", **walk), true)


@pytest.mark.parametrize("day", ["2022-03-06", "2022-03-07", "2022-03-09"])
def test_a_week_and_its_seconds_count_whatever_stands_beside_them(day):
    true = clock(f"{day} 10:00")
    week = {"gps_week": 2200, "gps_sow": gps(true) % WEEK}
    assert_same(times_of(248, **week, date=None, Date="2001-01-01", time="12:00:00"), true)


def test_two_readings_that_fit_are_named_and_a_date_decides():
    true = clock("2015-06-10 10:00")
    with pytest.warns(GeomagkrigWarning, match="GPS time or Unix time.*date="):
        times_of(248, gps_time=unix(true))
    assert_same(times_of(248, "2015-06-10", gps_time=unix(true)), true)
    assert_same(times_of(248, gps_time=unix(clock())), clock())
    with pytest.warns(GeomagkrigWarning, match="could be .*hhmm"):
        times_of(160, time=spelled("%H%M")(clock(count=160)).astype(int))


@pytest.mark.parametrize("every", [0.001, 0.02, 0.1, 1, 10])
@pytest.mark.parametrize("start", [0, 44_629])
def test_plain_seconds_stay_seconds(start, every):
    true = start + every * np.arange(3000)
    found = times_of(3000, time=true, easting=0.0, northing=np.arange(3000.0))
    assert_same(found, pd.to_datetime(true, unit="s"))


@pytest.mark.parametrize("spell", [spelled("%I:%M:%S"), spelled("%I%M%S"), spelled("%F %I:%M:%S")])
def test_a_12_hour_clock_runs_on_into_the_afternoon(spell):
    true = clock("2022-03-09 12:30")
    assert_same(times_of(248, "2022-03-09", time=spell(true)), true)
    true[120:] += pd.Timedelta("1h")
    with pytest.warns(GeomagkrigWarning, match="12-hour clock"):
        assert_same(times_of(248, "2022-03-09", time=spell(true)), true)


@pytest.mark.parametrize("row", [100, 240])
def test_a_clock_that_is_put_back_an_hour(row):
    true = clock()
    wrong = true.mask(true.index >= row, true - pd.Timedelta("1h"))
    with pytest.warns(GeomagkrigWarning, match=f"goes back from {true[row - 1]}"):
        assert_same(times_of(248, time=wrong), true)
    with pytest.warns(GeomagkrigWarning, match=f"goes back from {true[row - 1]}"):
        assert_same(read_base(walked(248, time=wrong)[["time", "mag"]]).time, true)


def test_a_second_download_of_the_base_is_no_fault_but_a_second_day_is():
    table = walked(300, time=spelled("%X")(clock(every=60, count=300)))[["time", "mag"]]
    assert len(read_base(pd.concat([table[:200], table[140:]]))) == 300
    with pytest.warns(GeomagkrigWarning, match="same hours.*several days"):
        read_base(pd.concat([table, table.assign(mag=table.mag + 24)]))


@pytest.mark.parametrize("start", ["10:00", "23:30", "00:00"])
@pytest.mark.parametrize("spell", [packed, spelled("%X")])
def test_a_time_of_zero_is_midnight_only_where_the_clock_runs_through_it(start, spell):
    true = clock(f"2022-03-09 {start}")
    lost = true.index.isin([*range(10, 20), 125, 247, *[0] * (start != "00:00")])
    found = times_of(248, "2022-03-09", time=spell(true.mask(lost, true.dt.normalize())))
    np.testing.assert_array_equal(found, true.mask(lost))


def test_dummies_and_the_dates_of_an_unset_clock_are_no_times():
    true, lost = clock(), np.arange(248) < 5
    for time in true.mask(lost, pd.Timestamp(0)), seconds(true).mask(lost, 99_999):
        np.testing.assert_array_equal(times_of(248, "2022-03-09", time=time), true.mask(lost))


def test_a_clock_without_its_hours_is_named():
    true = clock("1970-01-01 00:41:07", 0.5, 3000)
    with pytest.warns(GeomagkrigWarning, match="only minutes and seconds"):
        assert_same(times_of(3000, time=spelled("%M:%S.%f")(true).str[:7]), true)


def test_each_undated_file_can_have_its_date():
    days = [walked(248, time=spelled("%X")(clock()))] * 2
    with pytest.warns(GeomagkrigWarning, match="10:00:00 to 11:01:45 twice.*date for each file"):
        read_survey(days, crs="local", date="2022-03-09")
    true = pd.concat([clock("2022-03-10 10:00"), clock()])
    for dates in ("2022-03-10,2022-03-09", [true.iloc[0].date(), "2022-03-09"]):
        assert_same(read_survey(days, crs="local", date=dates).time, true)
        base = read_base([day[["time", "mag"]] for day in days], date=dates)
        assert_same(base.time, true.sort_values())
    with pytest.raises(InputError, match="3 dates for 2 files"):
        read_survey(days, crs="local", date=["2022-03-09"] * 3)


@pytest.mark.parametrize("spelling", ["{}", "+{:02}:00", "UTC+{}", "+{:02}00"])
def test_a_column_of_utc_offsets_counts_row_by_row(spelling):
    hours = np.where(np.arange(248) < 100, 11, 10)
    local = clock() + pd.to_timedelta(hours, "h")
    assert_same(times_of(248, time=local, utc_offset=list(map(spelling.format, hours))), clock())


def test_milliseconds_of_the_first_minutes_of_a_gps_week():
    true = clock("2023-01-01 00:05", every=1)
    assert_same(times_of(248, week=gps(true) // WEEK, tow_ms=gps(true) % WEEK * 1000), true)


def test_a_short_year_comes_first_if_the_days_then_follow_on_and_is_otherwise_noted():
    def read(true):
        columns = {"date": true.dt.strftime("%y/%m/%d"), "time": true.dt.strftime("%H:%M:%S")}
        return read_survey(walked(248, **columns), crs="local")

    assert_same(read(true := clock("2022-03-13 23:30")).time, true)
    assert "22/03/09 was taken for 2009-03-22" in read(clock()).source.notes[0]


def test_gps_time_is_not_silently_misread_once_the_horizon_has_passed(monkeypatch):
    true = clock("2032-03-09 10:00")
    monkeypatch.setattr("time.time", lambda: 1.8e9)
    earlier = times_of(248, gps_time=gps(true))
    monkeypatch.setattr("time.time", lambda: 2.3e9)
    with pytest.warns(GeomagkrigWarning, match="Unix time or GPS time"):
        assert_same(times_of(248, gps_time=gps(true)), earlier)
    assert_same(times_of(248, "2032-03-09", gps_time=gps(true)), true)


def test_no_times_are_made_up_after_a_clock_has_stopped_being_logged():
    times = times_of(248, time=clock().astype(str).where(np.arange(248) < 120, ""))
    assert np.isnat(times).sum() == 128
