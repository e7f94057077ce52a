"""Positions that would land in the wrong place, or at the wrong scale, if taken as they stand."""

import numpy as np
import pandas as pd
import pytest
from pyproj import CRS, Geod, Transformer
from survey_files import UTM, made_table, read

from geomagkrig import GeomagkrigWarning, InputError, Survey, read_survey
from geomagkrig.io.points import read_points
from geomagkrig.survey.crs import check_not_degrees

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

TABLE = made_table()
EAST, NORTH = TABLE.easting - 470_000, TABLE.northing - 7_580_000


def titled(folder, title, northing=7_580_000):
    text = TABLE.assign(northing=NORTH + northing).to_csv(index=False)
    return read(folder, f"# {title}\n{text}", crs=None)


@pytest.mark.parametrize(
    ("title", "code"),
    [
        ("UTM Zone 54 South, WGS84", 32754),
        ("WGS84 UTM 54K", 32754),
        ("WGS 1984 UTM Zone 33N", 32633),
        ("NAD27 UTM zone 17 site A", 26717),
        ("GDA94 MGA Zone 55 Northing, Easting", 28355),
        ("Datum: AGD66\n# Projection: AMG zone 55", 20255),
        (f"CRS: {CRS(20255).to_wkt()}", 20255),
        ("+proj=utm +zone=54 +south +datum=WGS84", 32754),
    ],
    ids=lambda given: str(given)[:20],
)
def test_a_crs_in_words(tmp_path, title, code):
    assert titled(tmp_path, title).crs.to_epsg() == code


@pytest.mark.parametrize(
    "title", ["WGS84 UTM Zone 55 Northing, Easting", "WGS84 UTM zone 17 site A"]
)
def test_a_word_is_no_hemisphere(tmp_path, title):
    with pytest.warns(GeomagkrigWarning, match="no CRS"):
        assert titled(tmp_path, title).crs is None


@pytest.mark.parametrize(
    ("title", "code"), [("WGS 84 UTM 52S, MGRS", 32652), ("WGS84 UTM 52S", 32752)]
)
def test_s_may_be_a_band(tmp_path, title, code):
    with pytest.warns(GeomagkrigWarning, match="band S"):
        assert titled(tmp_path, title, 3_900_000).crs.to_epsg() == code
    assert titled(tmp_path, title).crs.to_epsg() == 32752


def test_a_northing_called_x_is_swapped_by_the_crs():
    true = EAST + 6_350_000, NORTH + 5_600_000
    for x, y in (true, true[::-1]):
        survey = read_survey(pd.DataFrame({"X": x, "Y": y, "mag": TABLE.tmi}), crs=28406)
        np.testing.assert_array_equal([survey.easting, survey.northing], true)
    both_fit = pd.DataFrame({"X": EAST + 500_000, "Y": NORTH + 450_000, "mag": TABLE.tmi})
    with pytest.warns(GeomagkrigWarning, match="calls the northing X"):
        read_survey(both_fit, crs=2180)
    read_survey(both_fit, crs=2180, x="Y", y="X")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("crs", "place"), [(2053, (28.5, -26)), (5513, (15, 50)), (3857, (10, 60))]
)
def test_mirrored_and_stretched_projections_become_true_metres(crs, place, order):
    azimuth, distance = np.degrees(np.arctan2(EAST, NORTH)), np.hypot(EAST, NORTH)
    lon, lat, _ = Geod(ellps="WGS84").fwd(*np.tile(place, (len(TABLE), 1)).T, azimuth, distance)
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    columns = {"x": x, "y": y} if order == 1 or crs == 3857 else {"x": y, "y": x}
    survey = read_survey(pd.DataFrame(columns | {"mag": TABLE.tmi}), crs=crs)
    expected = Transformer.from_crs(4326, survey.crs, always_xy=True).transform(lon, lat)
    np.testing.assert_allclose([survey.easting, survey.northing], expected, rtol=0, atol=0.1)
    assert "UTM" in survey.crs.name and "converted" in survey.source.notes[-1]


def test_an_unfit_target_is_named():
    north = TABLE.assign(northing=NORTH + 6_650_000)
    with pytest.warns(GeomagkrigWarning, match=r"multiplies lengths at the survey by 2\.0"):
        read_survey(north, crs=32632, to_crs=3857)
    with pytest.raises(InputError, match="east and north"):
        read_survey(TABLE, crs=32735, to_crs=2053)


def test_a_ballpark_shift_is_named_and_a_known_one_is_not():
    with pytest.warns(GeomagkrigWarning, match="ballpark"):
        read_survey(TABLE, crs="+proj=utm +zone=54 +south +ellps=intl", to_crs=UTM)
    with pytest.warns(GeomagkrigWarning, match="ballpark"):  # NAD27 is not known in Australia
        read_survey(
            pd.DataFrame({"lon": 141 + EAST / 1e5, "lat": -22 + NORTH / 1e5, "mag": 1}), crs=4267
        )
    read_survey(TABLE, crs=20254, to_crs=28354)


DEGREES = np.array(
    Transformer.from_crs(UTM, 4326, always_xy=True).transform(TABLE.easting, TABLE.northing)
)


def test_degrees_are_not_taken_for_metres():
    region = Survey(TABLE.easting, TABLE.northing, TABLE.tmi).region
    for given in (DEGREES, DEGREES[::-1]):
        with pytest.raises(InputError, match="longitude and latitude"):
            check_not_degrees(*given, CRS(UTM))
        with pytest.raises(InputError, match="longitude and latitude"):
            check_not_degrees(*given[:, :1], CRS(UTM), region)
    with pytest.warns(GeomagkrigWarning, match="longitude and latitude"):
        check_not_degrees(*DEGREES, None, region)
    check_not_degrees(EAST / 10, NORTH / 10, CRS(UTM))
    check_not_degrees(np.zeros(1), np.zeros(1), CRS(UTM), region)
    check_not_degrees(np.array([20.125]), np.array([30.456]), None, (0, 50, 0, 50))


def test_points_in_degrees_for_a_local_survey():
    points = pd.DataFrame({"X": DEGREES[0], "Y": DEGREES[1]})
    with pytest.raises(InputError, match="in degrees"):
        read_points(points, Survey(TABLE.easting, TABLE.northing, TABLE.tmi))
    with pytest.warns(GeomagkrigWarning, match="longitude and latitude"):
        read_points(points, Survey(EAST, NORTH, TABLE.tmi))


@pytest.mark.parametrize("name", ["Mag_Latitude", "MagLat", "geomag_lon", "Magnetic Longitude (°)"])
def test_magnetic_coordinates_are_neither_field_nor_position(name):
    table = pd.DataFrame({name: NORTH, "Longitude": DEGREES[0], "Latitude": DEGREES[1]})
    columns = read_survey(table.assign(F=TABLE.tmi)).source.columns
    assert columns == {"x": "Longitude", "y": "Latitude", "value": "F"}


@pytest.mark.parametrize("name", ["SRTM_Height", "Height_DTM", "Elev_DEM", "elevation_topo"])
def test_terrain_is_never_the_sensors_height(name):
    table = TABLE.rename(columns={"height": name})
    assert read_survey(table, crs=UTM).height is None
    assert read_survey(table.assign(radalt=50), crs=UTM).source.columns["height"] == "radalt"


@pytest.mark.parametrize(
    ("name", "units"),
    [
        ("mag (picotesla)", "pT"),
        ("mag [mT]", "mT"),
        ("mag_mT", "mT"),
        ("B (T)", "T"),
        ("mag (gauss)", "G"),
        ("mag (nT/km)", "nT/km"),
        ("mag_nT/km", "nT/km"),
        ("grad_nT_per_m", "nT/m"),
        ("grad (pT m-1)", "pT/m"),
        ("mag_m", "nT"),
    ],
)
def test_the_label_is_true_of_the_values(name, units):
    table = TABLE.drop(columns="tmi").assign(**{name: 5e-5 + TABLE.tmi * 1e-9})
    survey = read_survey(table, crs=UTM)
    assert survey.units == units
    np.testing.assert_array_equal(survey.value, table[name])
