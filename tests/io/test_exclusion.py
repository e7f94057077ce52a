from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pyproj import Transformer

from geomagkrig import GeomagkrigWarning, InputError, Survey
from geomagkrig.io.exclusion import exclude
from geomagkrig.survey.survey import Source, revised

pytestmark = pytest.mark.filterwarnings("error")

ROW = np.arange(120)
EAST, NORTH = 350_000 + 100.0 * (ROW // 30), 7_100_000 + 20.0 * (ROW % 30)


def survey_of(labels=None, start="2022-03-09T23:00", minutes=1, **source):
    """Four lines of 30 readings, whose values are their rows."""
    line = None if labels is None else np.repeat(labels, 30)
    time = np.datetime64(start, "ns") + ROW * np.timedelta64(minutes, "m")
    return Survey(EAST, NORTH, ROW, line=line, time=time, crs=32755, source=Source(**source))


@pytest.mark.parametrize(
    ("labels", "given", "gone"),
    [
        ([1010, 1020, 1030, 1040], "1010, 1025-1040", [0, 2, 3]),
        ([1010.0, 1020.0, 1020.1, 1040.0], [1020, 1040], [1, 3]),
        (["001010", "001020", "001030", "001040"], 1020, [1]),
        (["L10", "L20", "T20", "L30"], "l20-L30", [1, 3]),
        (["L-1", "1-3", "2", "north"], "1-3,north", [1, 3]),
        (["a1.csv:1", "a1.csv:2", "b-2.csv:1", "3"], "b-2.csv:1-2,2-3", [1, 2, 3]),
        (None, "0,2", [0, 2]),
    ],
)
def test_lines_are_named_as_their_users_write_them(labels, given, gone):
    left = exclude(survey_of(labels), lines=given)
    assert_array_equal(left.value, ROW[~np.isin(ROW // 30, gone)])
    assert left.source.dropped == {"excluded lines": 30 * len(gone)}


def test_a_line_goes_with_all_its_sensors_unless_one_is_named():
    survey = revised(survey_of(["7/1", "8/1", "7/2", "8/2"]), sensor=1 + ROW // 60)
    assert list(exclude(survey, lines=7).line_names) == ["8/1", "8/2"]
    assert list(exclude(survey, lines="7/2").line_names) == ["7/1", "8/1", "8/2"]


@pytest.mark.parametrize(
    ("given", "gone"),
    [
        ("23:10/23:20", np.r_[10:21]),
        ("23:50/0:05", np.r_[50:66]),
        ("2022-03-09T23:50/00:05", np.r_[50:66]),
        ("2022-03-10 08:00+08:00/2022-03-10T00:30Z", np.r_[60:91]),
        ("2022-03-09/2022-03-09", np.r_[0:60]),
        (["/23:05", "00:50/"], np.r_[0:6, 110:120]),
        ((datetime(2022, 3, 10), np.datetime64("2022-03-10T00:02", "ns")), np.r_[60:63]),
    ],
)
def test_spans_of_time(given, gone):
    assert_array_equal(exclude(survey_of(utc=True), time=given).value, np.delete(ROW, gone))


def test_polygons_in_degrees_with_a_hole_and_each_reading_counted_once():
    def ring(west, east, south, north):
        x, y = np.array([[west, east, east, west], [south, south, north, north]])
        to_degrees = Transformer.from_crs(32755, 4326, always_xy=True).transform
        return np.column_stack(to_degrees(350_000 + x, 7_100_000 + y)).tolist()

    area = {"type": "Polygon", "coordinates": [ring(-50, 250, 90, 210), ring(50, 150, 130, 170)]}
    left = exclude(survey_of([1, 2, 3, 4]), area, lines=1)
    assert_array_equal(left.value, np.delete(ROW, np.r_[0:30, 35, 36, 39, 40, 65:71]))
    assert left.source.dropped == {"excluded lines": 30, "excluded areas": 10}
    assert left.history[1] == "Excluded 10 readings inside the polygons."
    with pytest.warns(GeomagkrigWarning, match="No reading lies inside"):
        assert len(exclude(left, area)) == len(left)


@pytest.mark.parametrize(
    ("options", "given", "cause"),
    [
        ({"labels": [1, 2, 3, 4]}, {"lines": "2,7"}, "no line 7 .* 1, 2, 3, 4"),
        ({"labels": ["a:1", "a:2", "b:1", "b:2"]}, {"lines": 1}, "any of the lines a:1, b:1"),
        ({"labels": [1, 2, 3, 4]}, {"lines": "1-4"}, "No reading is left"),
        ({}, {"time": "23:10"}, "no span of time"),
        ({}, {"time": "9 March/10 March"}, "no span of time"),
        ({}, {"time": "23:20/23:10"}, "ends before it starts"),
        ({}, {"time": "07:10+08:00/07:20+08:00"}, "zone .* is not known"),
        ({"minutes": 30}, {"time": "10:00/11:00"}, "several days"),
        ({"dated": False}, {"time": "2022-03-09T23:10/23:20"}, "no dates"),
    ],
)
def test_what_cannot_be_excluded_is_named(options, given, cause):
    with pytest.raises(InputError, match=cause):
        exclude(survey_of(**options), **given)


def test_a_span_that_misses_the_survey_is_warned_of():
    with pytest.warns(GeomagkrigWarning, match="from 2022-03-09 23:00:00 to 2022-03-10 00:59"):
        assert len(exclude(survey_of(), time="10:00/11:00")) == 120
