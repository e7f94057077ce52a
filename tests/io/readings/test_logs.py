"""Continuous logs: positions between fixes, and lines without labels."""

import numpy as np
import pandas as pd
import pytest
from forward_model import dipole
from scipy.interpolate import griddata

from geomagkrig import read_survey

FIELD = dipole(30, 60, depth=10, moment=3e4)
EAST, NORTH = 470_000, 7_580_000


def steady_run(start=0.0):
    """Two minutes at 10 Hz and 5 m/s."""
    seconds = np.arange(1201) / 10
    return pd.DataFrame(
        {
            "time": start + seconds,
            "x": EAST + 3 * seconds,
            "y": NORTH + 4 * seconds,
            "alt": 50 + seconds,
            "mag": 1.0,
        }
    )


def as_clock(seconds, style):
    return [style.format(int(s // 3600 % 24), int(s // 60 % 60), s % 60) for s in seconds.round(1)]


@pytest.mark.parametrize("gap", [0, np.nan, "held"])
@pytest.mark.parametrize("style", ["{:02}:{:02}:{:04.1f}", "{:02}{:02}{:04.1f}"])
def test_positions_between_fixes_are_filled_even_past_midnight(gap, style):
    true = steady_run(start=86_340.5)
    log = true.assign(time=as_clock(true.time, style))
    log.loc[log.index % 10 > 0, ["x", "y", "alt"]] = np.nan if gap == "held" else gap
    if gap == "held":
        log[["x", "y"]] = log[["x", "y"]].ffill()
    survey = read_survey(log, crs="local")
    found = [survey.easting, survey.northing, survey.height]
    np.testing.assert_allclose(found, true[["x", "y", "alt"]].T, rtol=0, atol=1e-6)


@pytest.mark.parametrize("tick", [1, 60])
def test_held_fixes_are_interpolated_however_coarse_the_clock(tick):
    row = np.arange(7500)
    leg, along = row // 1250, row % 1250
    seconds = 36_000.4 + row / 50 + 2.3 * leg
    north = np.where(leg % 2, 200 - along * 0.16, along * 0.16)
    log = pd.DataFrame({"line": leg, "x": 20.0 * leg, "y": north[row // 10 * 10], "mag": north})
    log["time"] = as_clock(seconds // tick * tick, "{:02}:{:02}:{:02.0f}")
    survey = read_survey(log, crs="local")
    assert np.abs(survey.northing - north)[along <= 1240].max() < 0.01


def test_steady_fixes_are_filled_without_a_clock():
    true = steady_run().drop(columns="time")
    log = true.assign(x=true.x.where(true.index % 5 == 0))
    np.testing.assert_allclose(read_survey(log, crs="local").easting, true.x)


def test_no_path_is_invented_where_the_gps_was_lost():
    log = steady_run()
    log.loc[(log.index % 10 > 0) | ((log.index > 300) & (log.index < 500)), "x"] = np.nan
    assert read_survey(log, crs="local").source.dropped == {"no position": 199}


def test_repeated_readings_at_stations_stay_there():
    stations = steady_run().assign(time=lambda log: log.index * 5.0)
    stations[["x", "y"]] = stations[["x", "y"]].where(stations.index.to_series() % 3 == 0).ffill()
    np.testing.assert_array_equal(read_survey(stations, crs="local").easting, stations.x)


def drone_flight():
    """Eight lines 10 m apart, with the approach and the turns, on which the field is 30 nT off."""
    corners = [-50 - 40j]
    for i in range(8):
        ends = (10 * i + np.array([0, 120j]))[:: (-1) ** i]
        corners += [*ends, ends[1] + 5 + 5j * (-1) ** i]
    distance = np.append(0, np.cumsum(np.abs(np.diff(corners))))
    travelled = np.arange(0, distance[-1], 0.4)
    track, leg = np.interp(travelled, distance, corners), np.searchsorted(distance, travelled)
    line = np.where(leg % 3 == 2, leg // 3, np.nan)
    mag = FIELD(track.real, track.imag, 20) + 30 * np.isnan(line)
    return pd.DataFrame({"x": EAST + track.real, "y": NORTH + track.imag, "mag": mag, "line": line})


def test_a_flight_without_labels_grids_as_well_as_its_labelled_lines():
    flight = drone_flight()
    log = flight.drop(columns="line")
    x, y = np.meshgrid(np.arange(1, 70, 2), np.arange(1, 120, 2))

    def error(survey):
        grid = griddata((survey.easting - EAST, survey.northing - NORTH), survey.value, (x, y))
        return np.sqrt(np.nanmean((grid - FIELD(x, y, 20)) ** 2))

    split, whole = (read_survey(log, crs="local", keep_turns=keep) for keep in (False, True))
    assert len(split.line_names) == 8
    assert len(split) + sum(split.source.dropped.values()) == len(whole) == len(log)
    assert error(split) < 1.05 * error(read_survey(flight.dropna(), crs="local")) < error(whole)


def test_each_sensor_and_each_file_is_a_log_of_its_own():
    log = drone_flight().assign(line=0)
    interleaved = pd.concat([log.assign(sensor=1), log.assign(sensor=2, x=log.x + 1)]).sort_index()
    for sources in (interleaved, [log, log.assign(x=log.x + 80)]):
        survey = read_survey(sources, crs="local")
        assert len(set(survey.line_names)) == 16
        assert len(survey) + sum(survey.source.dropped.values()) == 2 * len(log)
