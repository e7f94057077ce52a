import numpy as np
import pandas as pd
import pytest
from pyproj import Geod, Transformer
from survey_files import UTM, assert_holds, made_table, read

from geomagkrig import GeomagkrigWarning, InputError, read_survey

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

TABLE = made_table()
LON, LAT = Transformer.from_crs(UTM, 4326, always_xy=True).transform(TABLE.easting, TABLE.northing)
DEGREES = pd.DataFrame({"lat": LAT, "lon": LON, "tmi": TABLE.tmi, "line": TABLE.line})


def test_degrees_go_to_their_utm_zone():
    survey = read_survey(DEGREES)
    assert_holds(survey, TABLE, atol=1e-6)
    assert (survey.crs.to_epsg(), survey.source.crs.to_epsg()) == (32754, 4326)
    assert read_survey(DEGREES, to_crs="EPSG:32753").crs.to_epsg() == 32753


@pytest.mark.parametrize("longitude", [10, 180])
def test_a_circle_at_60_north_stays_round_even_over_the_date_line(longitude):
    centre = np.full(36, longitude), np.full(36, 60)
    lon, lat, _ = Geod(ellps="WGS84").fwd(*centre, np.arange(0, 360, 10), np.full(36, 250))
    survey = read_survey(pd.DataFrame({"longitude": lon, "latitude": lat, "mag": 1.0}))
    offsets = survey.easting + 1j * survey.northing
    np.testing.assert_allclose(abs(offsets - offsets.mean()), np.full(36, 250), rtol=1e-3)


def test_feet_give_the_same_positions_as_metres():
    feet = TABLE.assign(easting=TABLE.easting * 3937 / 1200, northing=TABLE.northing * 3937 / 1200)
    assert_holds(read_survey(feet, crs="EPSG:2263"), TABLE, atol=1e-6)
    named = feet.rename(columns={"easting": "X (ft)", "northing": "Y (ft)", "height": "alt_ft"})
    survey = read_survey(named, crs="EPSG:2263")
    assert_holds(survey, TABLE, atol=1e-6)
    np.testing.assert_allclose(survey.height, TABLE.height * 0.3048)


def test_kilometres_in_a_units_row(tmp_path):
    survey = read(tmp_path, "x,y,mag\nkm,km,µT\n1.5,2,48.1\n1.6,2,48.2\n")
    assert (list(survey.easting), survey.units) == ([1500, 1600], "µT")


def test_metres_without_a_crs_are_warned_of():
    with pytest.warns(GeomagkrigWarning, match="raster will have none"):
        assert read_survey(TABLE).crs is None
    assert read_survey(TABLE, crs="local").crs is None


@pytest.mark.parametrize(
    "comment", ["# EPSG:32754, from EPSG:4326", "/ WGS 84 / UTM zone 54S", "CRS,EPSG:32754"]
)
def test_a_crs_stated_above_the_header(tmp_path, comment):
    text = f"{comment}\n{TABLE.to_csv(index=False)}"
    assert read(tmp_path, text, crs=None).crs.to_epsg() == 32754
    assert read(tmp_path, text, crs="EPSG:28354").crs.to_epsg() == 28354


def test_small_x_and_y_are_never_taken_for_either_in_silence():
    degrees = DEGREES.rename(columns={"lon": "x", "lat": "y"})
    with pytest.warns(GeomagkrigWarning, match="taken for WGS 84"):
        assert_holds(read_survey(degrees), TABLE, atol=1e-6)
    plot = degrees.assign(x=(TABLE.easting - 469_900) / 10, y=(TABLE.northing - 7_579_900) / 10)
    with pytest.warns(GeomagkrigWarning, match="taken for metres.*if they are degrees"):
        assert read_survey(plot).crs is None
    assert read_survey(degrees, crs="local").crs is None


@pytest.mark.parametrize(
    ("table", "crs", "message"),
    [
        (DEGREES.rename(columns={"lat": "lon", "lon": "lat"}), None, "swapped"),
        (DEGREES, UTM, "to_crs="),
        (TABLE, "EPSG:4326", "not degrees"),
        (TABLE.rename(columns={"easting": "lon", "northing": "lat"}), None, "not degrees"),
        (TABLE, "EPSG:99999", "not a known CRS"),
    ],
)
def test_positions_that_contradict_their_crs(table, crs, message):
    with pytest.raises(InputError, match=message):
        read_survey(table, crs=crs)


@pytest.mark.parametrize(("table", "crs"), [(DEGREES, None), (TABLE, UTM), (TABLE, "local")])
@pytest.mark.parametrize("number", [0, -9999.99])
def test_a_row_without_a_fix_is_dropped(table, crs, number):
    table = table.copy()
    table.loc[7, table.columns.intersection(["lat", "lon", "easting", "northing"])] = number
    assert_holds(read_survey(table, crs=crs), TABLE.drop(7), {"no position": 1}, atol=1e-6)


@pytest.mark.parametrize("lines", [[0, 999], [0, 333, 666, 999]])
def test_a_local_grid_keeps_its_origin_and_its_line_999(lines):
    x, y = np.meshgrid(lines, np.arange(0, 1000 if len(lines) > 2 else 200, 9))
    table = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "z": 1.0})
    assert len(read_survey(table, crs="local")) == len(table)


def test_a_wild_fix_is_dropped_and_a_second_block_is_not():
    table = TABLE.copy()
    table.loc[60:, "easting"] += 20_000
    assert len(read_survey(table, crs=UTM)) == len(table)
    table.loc[7, "northing"] = 758_001.2
    with pytest.warns(GeomagkrigWarning, match="758001.2"):
        assert_holds(read_survey(table, crs=UTM), table.drop(7), {"far from the survey": 1})


def test_distant_sites_are_kept_with_a_warning():
    with pytest.warns(GeomagkrigWarning, match="300 km apart"):
        survey = read_survey(
            TABLE.assign(northing=TABLE.northing + 3e5 * (TABLE.index > 59)), crs=UTM
        )
    assert len(survey) == len(TABLE)


def test_hemispheres_in_columns_of_their_own():
    table = DEGREES.assign(lat=-DEGREES.lat, ns="S", ew="E")[["lat", "ns", "lon", "ew", "tmi"]]
    assert_holds(read_survey(table), TABLE, atol=1e-6)


def test_a_northing_called_x_and_an_old_datum_are_warned_of():
    with pytest.warns(GeomagkrigWarning, match="only if they are swapped"):
        read_survey(TABLE.rename(columns={"easting": "Y", "northing": "X"}), crs=UTM)
    with pytest.warns(GeomagkrigWarning, match="metres off AGD66"):
        read_survey(DEGREES.rename(columns={"lon": "LON_AGD66", "lat": "LAT_AGD66"}))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lat,NS,lon,EW,mag", "2430.{0}0,S,07015.{1}0,W,5"),
        ("lat,lon,mag", "-2430.{0}0,-7015.{1}0,5"),
        ("Latitude (°S),Longitude (°W),mag", "{2},{3},5"),
        ("Lat (S),Long_deg_W,mag", "{2},{3},5"),
        ("Latitude (N),Longitude (E),mag", "-{2},-{3},5"),
        ("Y_Lat,X_Long,mag", "-{2},-{3},5"),
    ],
)
def test_minutes_and_hemispheres_in_names_give_the_same_place(tmp_path, header, row):
    places = [(i, j, 24.5 + i / 600, 70.25 + j / 600) for i in range(5) for j in range(5)]
    text = "\n".join([header, *(row.format(*place) for place in places), ""])
    survey = read(tmp_path, text, crs=None)
    _, _, south, west = np.transpose(places)
    expected = Transformer.from_crs(4326, 32719, always_xy=True).transform(-west, -south)
    np.testing.assert_allclose([survey.easting, survey.northing], expected, rtol=0, atol=1e-3)


def test_an_s_on_both_names_is_no_hemisphere():
    table = pd.DataFrame({"lon_s": LON, "lat_s": -LAT, "mag": TABLE.tmi})
    assert read_survey(table).crs.to_epsg() == 32654


def test_metres_under_the_names_of_degrees_are_not_taken_for_minutes(tmp_path):
    rows = "".join(f"{1000 + 10 * i},{2000 + 10 * j},5\n" for i in range(6) for j in range(6))
    with pytest.raises(InputError, match="not degrees"):
        read(tmp_path, "lon,lat,mag\n" + rows, crs=None)
