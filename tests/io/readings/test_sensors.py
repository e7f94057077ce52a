"""Several sensors on one carrier, against a field whose value is known at every place."""

import numpy as np
import pandas as pd
import pytest

from geomagkrig import GeomagkrigWarning, InputError, read_survey, write_survey

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

LINE, STEP = np.divmod(np.arange(8 * 61), 61)
SIDE_BY_SIDE, STACKED = "mag1:-1:0,mag2:1:0", "mag1:0:1.5,mag2:0:1"


def field(place, height):
    return 48_000 + 0.3 * place.real + 0.7 * place.imag - 2 * height + np.sin(place.real / 30)


def walk(sensors, azimuth=0):
    """Lines 10 m apart, walked up and down, with each sensor's reading at its true place."""
    ahead = np.exp(1j * np.radians(90 - azimuth))
    place = ahead * (2 * np.where(LINE % 2, 60 - STEP, STEP) - 10j * LINE)
    right = -1j * ahead * np.where(LINE % 2, -1, 1)
    table = pd.DataFrame({"line": LINE + 1, "x": place.real, "y": place.imag, "alt": 100.0})
    for name, across, up in (sensor.split(":") for sensor in sensors.split(",")):
        table[name] = field(place + float(across) * right, 100 + float(up))
    return table


def read(table, **options):
    return read_survey(table, crs="local", **options)


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("sensors", [SIDE_BY_SIDE, STACKED, "a:-2:0,b:0:0.5,c:2:0"])
def test_each_reading_is_at_its_own_place(sensors, labelled):
    table = walk(sensors, azimuth=35)
    survey = read(table if labelled else table.drop(columns="line"), sensors=sensors)
    count = sensors.count(",") + 1
    assert (len(survey), len(survey.line_names)) == (count * len(table), count * 8)
    true = field(survey.easting + 1j * survey.northing, survey.height)
    np.testing.assert_allclose(survey.value, true, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(survey.columns["sensor"], np.arange(len(survey)) // 488 + 1)


@pytest.mark.parametrize("ending", ["csv", "xyz", "parquet"])
def test_sensors_read_back(tmp_path, ending):
    survey = read(walk(STACKED).drop(columns="alt"), sensors={"mag1": (0, 1.5), "mag2": (0, 1)})
    write_survey(survey, path := tmp_path / f"both.{ending}")
    again = read_survey(path)
    assert list(again.line_names) == list(survey.line_names) and set(again.height) == {1, 1.5}
    np.testing.assert_array_equal(again.columns["sensor"], survey.columns["sensor"])


def test_one_sensors_fault_costs_only_its_own_reading(set_chunk):
    set_chunk(100)
    table = walk(SIDE_BY_SIDE)
    table.loc[[5, 6], "mag1"], table.loc[[6, 7], "mag2"], table.loc[9, "x"] = 0, np.nan, np.nan
    survey = read(table, sensors=SIDE_BY_SIDE)
    assert survey.source.dropped == {"failed reading": 3, "no position": 2, "no value": 1}
    assert len(survey) == 2 * len(table) - 6
    true = field(survey.easting + 1j * survey.northing, 100)
    np.testing.assert_allclose(survey.value, true, rtol=0, atol=1e-6)


@pytest.mark.parametrize("sensors", [STACKED, "mag2:0:1,mag1:0:1.5"])
def test_the_vertical_gradient_is_lower_minus_upper(sensors):
    survey = read(walk(STACKED), sensors=sensors, gradient=True)
    np.testing.assert_allclose(survey.value, 2)
    assert (survey.units, set(survey.height), len(survey)) == ("nT/m", {101.25}, 488)


def test_sensors_given_upside_down_are_doubted():
    table = walk(STACKED).assign(mag1=np.sin(STEP / 3), mag2=2 * np.sin(STEP / 3))
    read(table, sensors=STACKED)
    with pytest.warns(GeomagkrigWarning, match="mag2 is given as the upper"):
        read(table, sensors="mag1:0:0,mag2:0:0.5")


@pytest.mark.parametrize("azimuth", [0, 180, 90, 270])
def test_the_gradient_across_the_lines_has_one_sense(azimuth):
    survey = read(walk(SIDE_BY_SIDE, azimuth), sensors=SIDE_BY_SIDE, gradient=True)
    true = 0.7 if azimuth % 180 else 0.3 + np.cos(survey.easting / 30) / 30
    np.testing.assert_allclose(survey.value, true, atol=1e-4)


def test_a_tie_line_measures_another_gradient_and_is_counted():
    tie = walk(SIDE_BY_SIDE, 90)[:61].assign(line=99, y=50.0)
    survey = read(pd.concat([walk(SIDE_BY_SIDE), tie]), sensors=SIDE_BY_SIDE, gradient=True)
    assert survey.source.dropped == {"across the lines": 61}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensors": "mag1,mag2"}, "to the right"),
        ({"sensors": "mag1:0:0,mag2:nan:0"}, "to the right"),
        ({"sensors": "mag1:0:0,mag2:0:0"}, "one place"),
        ({"sensors": "mag1:0:0,MAG1:0:1"}, "twice"),
        ({"sensors": "mag1:0:0,mag3:0:1"}, "no column 'mag3'"),
        ({"sensors": STACKED, "value": "mag1"}, "not both"),
        ({"gradient": True}, "exactly two"),
        ({"sensors": "mag1:0:0,mag2:1:1", "gradient": True}, "both ways"),
    ],
)
def test_unusable_sensors_are_named(options, message):
    with pytest.raises(InputError, match=message):
        read(walk(STACKED), **options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda mag, noise: mag + 150 * noise, "noise"),
        (lambda mag, noise: mag[0], "stuck"),
        (lambda mag, noise: mag[np.minimum(mag.index, 100)].to_numpy(), "stuck"),
    ],
)
def test_a_failing_sensor_is_named_and_the_other_taken(spoil, message):
    table, noise = walk(STACKED), np.random.default_rng(0).normal(size=(3, 488))
    table[["mag1", "mag2"]] += noise[:2].T * [0.5, 0.2]
    assert "mag1:RIGHT:UP,mag2:RIGHT:UP" in read(table).source.notes[-1]
    table["mag1"] = spoil(table.mag1, noise[2])
    with pytest.warns(GeomagkrigWarning, match=f"mag1 .*{message}"):
        np.testing.assert_array_equal(read(table).value, table.mag2)
    with pytest.warns(GeomagkrigWarning, match=f"mag1 .*{message}"):
        read(table, sensors=STACKED)


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning")
@pytest.mark.parametrize(
    ("name", "sensors"),
    [
        ("geometrics_g858.stn", "sensor 1:0:1,sensor 2:0:0"),
        ("sensys_magdrone_r3.csv", "B1:-.5:0,B2:.5:0"),
    ],
)
def test_real_instruments(shared, name, sensors):
    one, both = (read_survey(shared / "formats" / name, sensors=s) for s in (None, sensors))
    assert any("sensors=" in note for note in one.source.notes)
    np.testing.assert_array_equal(both.value[both.columns["sensor"] == 1], one.value)
    assert len(both) + sum(both.source.dropped.values()) == 2 * len(one)


def test_a_sensor_that_sticks_or_dies_is_named_whichever_is_chosen():
    table = walk(STACKED)
    stuck = table.assign(mag1=table.mag1.where(LINE < 3, 48_000))
    for given, options in (stuck, {"value": "mag1"}), (stuck.drop(columns="mag2"), {}):
        with pytest.warns(GeomagkrigWarning, match="mag1 is stuck"):
            assert read(given, **options).source.columns["value"] == "mag1"
    np.testing.assert_array_equal(read(stuck, value="mag2").value, table.mag2)
    with pytest.warns(GeomagkrigWarning, match="mag1 has 183 usable readings"):
        survey = read(table.assign(mag1=table.mag1.where(LINE < 3, 0)))
    np.testing.assert_array_equal(survey.value, table.mag2)


def test_a_bare_height_is_a_clearance_if_the_terrain_shows_it():
    table = walk("mag:0:0").assign(height=60.0 + STEP / 9)
    survey = read(table.assign(dem=table.alt - table.height))
    np.testing.assert_array_equal(survey.columns["clearance"], table.height)
    assert set(survey.height) == {100} and "clearance" not in read(table.assign(dem=7)).columns


def test_a_modelled_field_that_is_constant_along_a_line_is_no_stuck_sensor():
    table = walk("mag:0:0")
    assert len(read(table.assign(mag=48_000 + np.sin(table.x / 30) * np.cos(table.y / 25)))) == 488
