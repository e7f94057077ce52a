"""Tables that carry their own geometry and CRS."""

import json
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from pyproj import Transformer
from survey_files import assert_holds, made_table, read, write

from geomagkrig import GeomagkrigWarning, InputError, read_survey
from geomagkrig.io.formats.geometry import coordinates, polygons
from geomagkrig.io.points import read_points

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")
pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

TABLE = made_table()
POINTS = geopandas.points_from_xy(TABLE.easting, TABLE.northing, TABLE.height)
BARE = geopandas.GeoDataFrame(TABLE[["line", "tmi"]], geometry=POINTS, crs=28355)


def saved(frame, form, folder):
    if form == "frame":
        return frame
    path = folder / f"survey.{form}"
    if form in ("parquet", "geoarrow"):
        frame.to_parquet(path, geometry_encoding="WKB" if form == "parquet" else form)
    else:
        pytest.importorskip("pyogrio")
        frame.to_file(path)
    return path


@pytest.mark.parametrize("form", ["frame", "parquet", "geoarrow", "gpkg", "shp", "shp.zip"])
def test_the_geometry_and_its_crs_are_used(tmp_path, form):
    survey = read_survey(saved(BARE, form, tmp_path))
    assert_holds(survey, TABLE)
    assert (survey.crs, len(survey.line_names)) == ("EPSG:28355", 4)
    np.testing.assert_array_equal(survey.height, TABLE.height)


@pytest.mark.parametrize("form", ["frame", "parquet", "gpkg"])
def test_an_old_datum_is_shifted_and_stale_columns_are_not_used(tmp_path, form):
    old = BARE.assign(easting=TABLE.easting + 500, northing=TABLE.northing).to_crs(4202)
    old = old.assign(lon=old.geometry.x, lat=old.geometry.y)
    survey = read_survey(saved(old, form, tmp_path))
    expected = Transformer.from_crs(4202, survey.crs, always_xy=True).transform(old.lon, old.lat)
    np.testing.assert_allclose([survey.easting, survey.northing], expected, rtol=0, atol=1e-6)
    assert np.abs(survey.easting - TABLE.easting).max() < 10


def test_a_crs_for_other_columns_still_chooses_them():
    frame = BARE.assign(easting=TABLE.easting, northing=TABLE.northing).to_crs(4326)
    assert_holds(read_survey(frame, crs="EPSG:28355"), TABLE)


def test_missing_geometries_are_counted():
    frame = BARE.copy()
    frame.loc[3, "geometry"], frame.loc[4, "geometry"] = None, POINTS[4].buffer(1)
    assert_holds(read_survey(frame), TABLE.drop([3, 4]), {"no position": 2})


def test_points_to_predict_at_bring_their_crs(tmp_path):
    _, *found, _ = read_points(saved(BARE.to_crs(28354), "parquet", tmp_path), read_survey(BARE))
    np.testing.assert_allclose(found, [TABLE.easting, TABLE.northing], rtol=0, atol=1e-3)


def test_the_layer_with_a_field_is_read(tmp_path):
    path = saved(BARE[["geometry"]], "gpkg", tmp_path)
    BARE.to_file(path, layer="day1")
    assert_holds(read_survey(path), TABLE)
    BARE[:30].to_file(path, layer="day2")
    with pytest.warns(GeomagkrigWarning, match="not day2"):
        read_survey(path)
    assert_holds(read_survey(path, sheet="day2"), TABLE[:30])


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [(b"SQLite format 3\0", "pyogrio", "vector"), (b"!CBD\0\0\0\0", "pygdb", "gdb")],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"geomagkrig\[{extra}\]"):
        read_survey(write(tmp_path, start))


def test_parquet_with_two_columns_of_one_name(tmp_path):
    table = pa.Table.from_pandas(TABLE).append_column("tmi", pa.array(TABLE.tmi + 1))
    pyarrow.parquet.write_table(table, path := tmp_path / "twice.parquet")
    survey = read(tmp_path, path.read_bytes())
    assert_holds(survey, TABLE)
    assert "tmi.2" in survey.source.notes[0]


@pytest.mark.parametrize("columns", [{"Höhe": 1.0}, {"remark": "Gelände"}])
def test_a_shapefile_that_does_not_state_its_encoding(tmp_path, columns):
    pytest.importorskip("pyogrio")
    BARE.assign(**columns).to_file(tmp_path / "survey.shp", encoding="cp1252")
    (tmp_path / "survey.cpg").unlink()
    assert_holds(read_survey(tmp_path / "survey.shp"), TABLE)


@pytest.mark.parametrize("zone", [None, "UTC", "Etc/GMT-8"])
def test_times_in_a_geopackage_have_only_the_zone_that_they_state(tmp_path, zone):
    time = pd.date_range("2021-06-03 10:00", periods=len(BARE), freq="s", tz=zone)
    survey = read_survey(saved(BARE.assign(time=time), "gpkg", tmp_path))
    assert survey.source.utc == bool(zone)
    np.testing.assert_array_equal(survey.time, time.tz_convert(None) if zone else time)


@pytest.mark.parametrize("form", ["frame", "parquet", "geoarrow", "gpkg", "shp"])
def test_multipoints(tmp_path, form):
    single = [shapely.MultiPoint([point]) for point in POINTS]
    assert_holds(read_survey(saved(BARE.set_geometry(single, crs=28355), form, tmp_path)), TABLE)
    several = BARE.set_geometry([shapely.MultiPoint(POINTS[:3].tolist()), *single[1:]], crs=28355)
    with pytest.raises(InputError, match="MultiPoint holds 3 points"):
        read_survey(saved(several, form, tmp_path))


@pytest.mark.parametrize("crs", ["EPSG:28355", BARE.crs.to_json_dict()], ids=["code", "projjson"])
def test_parquets_own_geometry_type(tmp_path, crs):
    class Wkb(pa.ExtensionType):
        def __arrow_ext_serialize__(self):
            return json.dumps({"crs": crs}).encode()

        @classmethod
        def __arrow_ext_deserialize__(cls, storage, serialised):
            return cls(storage, "geoarrow.wkb")

    cells = Wkb(pa.binary(), "geoarrow.wkb").wrap_array(pa.array(shapely.to_wkb(POINTS)))
    table = pa.table({"tmi": TABLE.tmi, "shape": cells})
    pyarrow.parquet.write_table(table, path := tmp_path / "survey.parquet", store_schema=False)
    if "Geometry" not in str(pyarrow.parquet.ParquetFile(path).schema):
        pytest.skip("this PyArrow lacks the type")
    survey = read_survey(path)
    assert_holds(survey, TABLE)
    assert survey.crs == "EPSG:28355"


@pytest.mark.parametrize("options", [{"byte_order": 0}, {"flavor": "iso"}, {"include_srid": True}])
def test_every_spelling_of_well_known_binary(options):
    point = shapely.set_srid(shapely.Point(1, 2, 3), 4326)
    ring = shapely.force_3d(shapely.box(0, 0, 2, 1))
    both = shapely.GeometryCollection([point, ring.boundary, shapely.MultiPolygon([ring])])
    cells = shapely.to_wkb([point, both], **options)
    np.testing.assert_array_equal(coordinates(pa.array(cells)).T, [[1, 2, 3], [np.nan] * 3])
    assert [shapely.Polygon(*rings).area for rings in polygons(cells[1])] == [2]
