import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer
from survey_files import UTM, made_table, write

from geomagkrig import GeomagkrigWarning, InputError, Survey, read_survey
from geomagkrig.io.points import read_points

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

TABLE = made_table()
METRES = TABLE[["easting", "northing"]].to_numpy().T
DEGREES = Transformer.from_crs(UTM, 4326, always_xy=True).transform(*METRES)
SURVEY = Survey(*METRES, TABLE.tmi, crs=UTM)


def frame(positions, names):
    return pd.DataFrame(dict(zip(names, positions, strict=True)))


def test_rows_keep_their_order_and_their_text(tmp_path):
    text = 'id;x;y;note\n007;470010,5;7580020;"a; ""b"""\n;;;\n#2;470020;7580030;=1\n3;?;7580040\n'
    with pytest.warns(GeomagkrigWarning, match="2 of 4 points"):
        rows, easting, *_ = read_points(write(tmp_path, text), SURVEY)
    assert rows.to_dict("list") == {
        "id": ["007", "", "#2", "3"],
        "x": ["470010,5", "", "470020", "?"],
        "y": ["7580020", "", "7580030", "7580040"],
        "note": ['a; "b"', "", "=1", ""],
    }
    np.testing.assert_array_equal(easting, [470010.5, np.nan, 470020, np.nan])


@pytest.mark.parametrize("survey_in", [METRES, DEGREES], ids=["metres", "degrees"])
@pytest.mark.parametrize(
    ("positions", "names"),
    [(METRES, "xy"), (DEGREES, "xy"), (DEGREES, ["lon", "lat"]), (METRES / 1e3, ["x_km", "y_km"])],
)
def test_points_come_to_the_surveys_metres(survey_in, positions, names):
    crs = UTM if survey_in is METRES else 4326
    survey = read_survey(frame(survey_in, "xy").assign(mag=1.0), crs=crs)
    _, *found, _ = read_points(frame(positions, names), survey)
    np.testing.assert_allclose(found, METRES, rtol=0, atol=1e-6)


def test_points_are_in_the_feet_of_the_surveys_file():
    feet = frame(METRES * 3937 / 1200, "xy")
    _, *found, _ = read_points(feet, read_survey(feet.assign(mag=1.0), crs="EPSG:2263"))
    np.testing.assert_allclose(found, METRES, rtol=0, atol=1e-6)


@pytest.mark.parametrize("text", ["470010 7580020", "470010,7580020\n", "p,q\n470010,7580020\n"])
def test_one_point_without_known_names(tmp_path, text):
    rows, *found, _ = read_points(write(tmp_path, text), SURVEY)
    assert (len(rows), np.ravel(found).tolist()) == (1, [470010, 7580020])


def test_points_that_miss_the_survey():
    with pytest.warns(GeomagkrigWarning, match="near the survey"):
        read_points(frame(METRES, "yx"), SURVEY)
    with pytest.raises(InputError, match="swapped"):
        read_points(frame(DEGREES, ["lat", "lon"]), SURVEY)
    with pytest.raises(InputError, match="survey has no CRS"):
        read_points(frame(DEGREES, ["lon", "lat"]), Survey(*METRES, TABLE.tmi))
    with pytest.raises(InputError, match="at_x="):
        read_points(TABLE[["line", "height", "tmi"]], SURVEY)


def test_points_take_their_hemisphere_from_the_next_column():
    rows = {"lat": [2430.1, 2430.2, 2430.3], "ns": "S", "lon": [7015.1, 7015.3, 7015.2], "ew": "W"}
    table = pd.DataFrame(rows).assign(mag=5.0)
    survey = read_survey(table)
    with pytest.warns(GeomagkrigWarning, match="degrees and minutes"):
        _, *position, _ = read_points(table, survey)
    np.testing.assert_allclose(position, [survey.easting, survey.northing], rtol=0, atol=1e-6)
