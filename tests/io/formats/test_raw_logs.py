"""Logs as they come off the instrument: fast, noisy, and with positions only now and then."""

import instrument_logs as logs
import numpy as np
import pandas as pd
import pytest
from survey_files import made_table, read

from geomagkrig import GeomagkrigWarning, InputError, Survey, read_survey
from geomagkrig.survey.lines.movement import require_movement
from geomagkrig.survey.lines.tracks import split_track

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")


def seconds_of(survey):
    return (survey.time - logs.START.to_datetime64()) / np.timedelta64(1, "s")


@pytest.mark.parametrize(("jitter", "fix_rate", "azimuth"), [(0.3, 1, 0), (0.2, 5, 40)])
def test_a_raw_magarrow_log_gives_its_lines_free_of_hum(tmp_path, jitter, fix_rate, azimuth):
    log = logs.magarrow(jitter=jitter, fix_rate=fix_rate, azimuth=azimuth)
    log.loc[20_020:20_050, ["Mag", " MagValid"]] = 0
    log.loc[30_033, "Mag"] -= 20_000
    survey = read(tmp_path, log.to_csv(index=False), crs=None)
    assert len(survey.line_names) == 5 and 520 < len(survey) < 620
    assert len(survey) + sum(survey.source.dropped.values()) == len(log)
    true = logs.track(seconds_of(survey), azimuth=azimuth)
    assert np.abs(survey.easting + 1j * survey.northing - logs.CORNER - true).mean() < 2 * jitter
    # Striding would leave 15 nT of hum, and block means 0.3.
    error = np.abs(survey.value - logs.field(true))
    assert np.median(error) < 0.01 and error.max() < 1


@pytest.mark.parametrize("clock", ["mm:ss.s", "hh:mm:ss"])
def test_a_magarrow_log_whose_clock_a_spreadsheet_has_cut(tmp_path, clock):
    log = logs.magarrow(legs=3).drop(range(300))
    true = pd.Series(logs.START + pd.to_timedelta(log.index, "ms"), log.index)
    sentence = "$GNGGA,%H%M%S.000,5130.0,N,00007.0,W,2,12,0.79,8.366,M,23.853,M,,*7E"
    log["GgaSentence"] = true[log.Time.notna()].dt.strftime(sentence)
    text = true.astype(str).str
    log = log.assign(Date=text[:10], Time=text[14:21] if clock == "mm:ss.s" else text[11:19])
    log[["Latitude", "Longitude"]] = log[["Latitude", "Longitude"]].interpolate().bfill()
    survey = read(tmp_path, log.to_csv(index=False), crs=None)
    assert len(survey.line_names) == 3 and 300 < len(survey) < 400
    error = survey.value - logs.field(logs.track(seconds_of(survey), legs=3))
    assert np.median(np.abs(error)) < 0.01


def test_a_log_longer_than_a_chunk_reads_as_a_short_one(tmp_path, set_chunk):
    text = logs.magarrow(legs=3, fix_rate=5).to_csv(index=False)
    whole = read(tmp_path, text, crs=None)
    set_chunk(9000)
    chunked = read(tmp_path, text, crs=None)
    assert chunked.source == whole.source
    for name, column in whole.columns.items():
        np.testing.assert_array_equal(chunked.columns[name], column)


def test_a_log_that_lacks_fixes_for_a_while_and_loses_rows(tmp_path):
    log = logs.magarrow(legs=3)
    has_no_fix = (log.index < 2000) | ((log.index > 18_000) & (log.index < 26_000))
    log.loc[has_no_fix, ["Date", "Time", "Latitude", "Longitude"]] = np.nan
    with pytest.warns(GeomagkrigWarning, match="cannot be used"):
        survey = read(tmp_path, log.drop(range(5100, 5600)).to_csv(index=False), crs=None)
    assert survey.source.dropped["no position"] == 2000 + 7999
    true = logs.field(logs.track(seconds_of(survey), legs=3))
    assert np.quantile(np.abs(survey.value - true), 0.95) < 0.1


def test_a_clock_that_only_seems_fast_decimates_nothing():
    table = made_table(samples=500).assign(time=lambda rows: rows.index / 1000)
    assert len(read_survey(table, crs="local")) == len(table)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("jitter", "fix_rate", "route"),
    [
        (0.5, 5, {}),
        (1, 1, {"length": 200, "spacing": 20}),
        (0.3, 1, {"legs": 12, "length": 50, "spacing": 2, "speed": 1}),
        (0.15, 5, {"legs": 20, "length": 30, "spacing": 1, "speed": 1}),
    ],
)
def test_lines_are_found_through_jitter_that_interpolation_hides(jitter, fix_rate, route, seed):
    seconds = np.arange(0, logs.duration(**route), 0.1)
    at_fix = np.arange(0, seconds[-1] + 1, 1 / fix_rate)
    noise = np.random.default_rng(seed).normal(0, jitter, (len(at_fix), 2)) @ [1, 1j]
    points = np.interp(seconds, at_fix, logs.track(at_fix, azimuth=37 * seed, **route) + noise)
    split = split_track(Survey(points.real, points.imag, seconds))
    assert len(split.line_names) == route.get("legs", 5)
    assert len(split) > 0.7 * len(seconds)


def test_g858_readings_are_placed_by_the_fixes_and_timed_by_the_gps(tmp_path):
    survey = read(tmp_path, logs.g858(), crs=None, date="2023-06-14")
    assert (survey.crs, len(survey.line_names), survey.source.utc) == (logs.UTM, 5, True)
    true = logs.track(seconds_of(survey))
    np.testing.assert_allclose(survey.easting + 1j * survey.northing - logs.CORNER, true, atol=0.1)
    np.testing.assert_allclose(survey.value, logs.field(true), rtol=0, atol=1e-3)
    with pytest.raises(InputError, match="has no positions"):
        read(tmp_path, logs.g858(with_fixes=False))


def standing(seed, memory):
    """Ten minutes in one place. With memory, the fixes drift slowly and do not merely jitter."""
    rng = np.random.default_rng(seed)
    wander = rng.normal(size=(2, 600 + memory - 1))
    x, y = (np.convolve(axis, np.ones(memory), "valid") * 0.3 / memory**0.5 for axis in wander)
    field = 50_000 + np.cumsum(rng.normal(0, 0.05, 600))
    return pd.DataFrame({"easting": 470_000 + x, "northing": 7_580_000 + y, "mag": field})


@pytest.mark.parametrize("memory", [1, 30, 200])
@pytest.mark.parametrize("seed", range(4))
def test_a_log_made_standing_still_is_said_to_be_one(seed, memory):
    survey = read_survey(standing(seed, memory), crs="EPSG:32754")
    assert "stationary or base record" in survey.source.notes[0]
    with pytest.raises(InputError, match="stationary or base record"):
        require_movement(survey)


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_plot_of_three_metres_is_a_survey(is_shuffled):
    x, y = np.mgrid[:3:0.25, :3:0.1].reshape(2, -1)
    rows = np.random.default_rng(0).permutation(len(x)) if is_shuffled else slice(None)
    plot = Survey(470_000 + x, 7_580_000 + y, np.sin(2 * x) * y, crs="EPSG:32754").select(rows)
    require_movement(plot)


def test_a_base_record_among_the_files_is_named():
    with pytest.warns(GeomagkrigWarning, match="stationary or base record"):
        read_survey([made_table().rename(columns={"tmi": "mag"}), standing(0, 1)], crs="local")


@pytest.mark.parametrize(
    "text",
    [
        "/Gem Systems GSM-19\n/ID 1 file 01survey.b 05 IX 18\n115014.0 48484.12 99\n",
        "*  0 273 101530   12 483215\n*  0 273 101540   13?483217\n   0 273 101550   14 483216\n",
        " Format  IAGA-2002 |\nDATE TIME DOY BOUF |\n2024-05-10 18:00:00 131 50000.1",
        "date,time,nT,sq\n26/03/2019,110822,40133.95,99\n26/03/2019,110842,40133.97,99\n",
    ],
    ids=["GEM", "G-856", "IAGA-2002", "CSV"],
)
def test_a_base_record_is_said_to_be_one(tmp_path, text):
    with pytest.raises(InputError, match=r"a base record.*not a survey"):
        read(tmp_path, text)
