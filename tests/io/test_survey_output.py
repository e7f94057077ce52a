import csv

import numpy as np
import pandas as pd
import pytest
from patterns import block, flown
from pyproj import Transformer

import geomagkrig as gk
from geomagkrig.survey.survey import Source, revised

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

LINES = flown(block(5e5 + 6e6j, 500, 300, 100))
TIMES = np.datetime64("2024-05-01T23:59", "ns") + np.arange(len(LINES)) * 1_250_000_000


@pytest.mark.parametrize("ending", ["csv", "xyz", "parquet"])
@pytest.mark.parametrize(
    ("crs", "units", "source"),
    [
        ("EPSG:32633", "nT", Source(utc=True)),
        (None, "nT/m", Source()),
        ("+proj=tmerc +lon_0=11.5 +x_0=400000 +ellps=GRS80", "pT", Source(dated=False)),
    ],
)
def test_what_is_written_reads_back(tmp_path, monkeypatch, ending, crs, units, source):
    monkeypatch.setattr("geomagkrig.io.formats.own_files._BATCH", 50)
    time = TIMES if source.dated else TIMES - np.timedelta64(19_844, "D")
    height = np.where(LINES.line == 2, np.nan, 80.5)
    place = LINES.easting, LINES.northing, LINES.value + 5 * (LINES.line % 2)
    options = {"height": height, "time": time, "crs": crs, "units": units, "source": source}
    survey = gk.level(gk.Survey(*place, line=LINES.line + 10, **options))[0]
    gk.write_survey(survey, tmp_path / f"out.{ending}")
    read = gk.read_survey(tmp_path / f"out.{ending}")
    for name in ("easting", "northing", "value", "height"):
        np.testing.assert_allclose(read.columns[name], survey.columns[name], rtol=0, atol=1e-4)
    np.testing.assert_array_equal(read.time, time)
    np.testing.assert_array_equal(read.line.astype(int), survey.line)
    assert (read.crs, read.units) == (survey.crs, units)
    assert (read.source.utc, read.source.dated) == (source.utc, source.dated)


@pytest.mark.parametrize("ending", ["csv", "xyz", "parquet"])
def test_scattered_points_stay_scattered(tmp_path, ending):
    survey = gk.Survey(*np.random.default_rng(0).uniform(0, 1000, (3, 200)))
    gk.write_survey(survey, tmp_path / f"out.{ending}")
    read = gk.read_survey(tmp_path / f"out.{ending}")
    assert len(read) == 200 and read.geometry.line is None


def test_a_spreadsheet_runs_no_label_or_comment(tmp_path):
    labels = np.array(["=1+1", 'a,"b"', "#3", "-4", "@x", "L 5"])[LINES.line]
    gk.write_survey(revised(LINES, "Took a,=b\n+c.", line=labels), tmp_path / "out.csv")
    with (tmp_path / "out.csv").open() as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell.strip()[0] in "=+@"]
    table = pd.read_csv(tmp_path / "out.csv", skiprows=3)
    assert list(table.line.unique()) == ["'=1+1", 'a,"b"', "#3", "-4", "'@x", "L 5"]


def test_no_input_is_overwritten_and_no_format_is_guessed(tmp_path):
    gk.write_survey(LINES, tmp_path / "in.csv")
    with pytest.raises(gk.InputError, match="overwrite"):
        gk.write_survey(gk.read_survey(tmp_path / "in.csv"), tmp_path / "in.csv")
    with pytest.raises(gk.InputError, match="ends in"):
        gk.write_survey(LINES, tmp_path / "out.xlsx")


def observed(**changes):
    place = LINES.easting - 150_000, LINES.northing, LINES.value
    survey = gk.Survey(*place, line=LINES.line, height=80 + LINES.line, time=TIMES, crs=32633)
    return revised(survey, **changes)


def test_observations_hold_the_field_from_the_grids_north(tmp_path):
    survey, path = observed(), tmp_path / "survey.obs"
    gk.write_survey(survey, path, field=(-55, 8, 57_000))
    header, rows = np.loadtxt(path, max_rows=2), np.loadtxt(path, skiprows=3)
    # West of the central meridian, true north lies to the east of the grid's.
    lon, lat = Transformer.from_crs(32633, 4326, always_xy=True).transform(*rows[:, :2].mean(0))
    declination = 8 + (15 - lon) * np.sin(np.radians(lat))
    np.testing.assert_allclose(header, [[-55, declination, 57e3], [-55, declination, 1]], atol=0.01)
    columns = survey.easting, survey.northing, survey.height, survey.value
    np.testing.assert_allclose(rows[:, :4].T, columns, rtol=0, atol=1e-4)
    assert (rows[:, 4] > 0.02 * abs(rows[:, 3])).all()
    assert len(gk.read_survey(path, crs=32633)) == len(survey)


def test_observations_of_a_total_field_are_thinned_anomalies(tmp_path):
    survey, path = observed(value=50_400 + LINES.value / 1000), tmp_path / "survey.obs"
    igrf = gk.remove_igrf(survey)
    with pytest.warns(gk.GeomagkrigWarning, match="total field"):
        gk.write_survey(survey, path, thin=100)
    (inclination, _, strength), rows = np.loadtxt(path, max_rows=1), np.loadtxt(path, skiprows=3)
    assert 68 < inclination < 70 and strength == pytest.approx(igrf.columns["igrf"].mean(), abs=1)
    assert len(rows) < len(survey) / 3 and abs(rows[:, 3].mean() - igrf.value.mean()) < 5


@pytest.mark.parametrize(
    ("name", "changes", "options", "message"),
    [
        ("a.obs", {"time": None}, {}, "field="),
        ("a.obs", {"units": "nT/m"}, {}, "total field"),
        ("a.obs", {}, {"field": "-55/8/57"}, "third part"),
        ("a.csv", {}, {"thin": 5}, "only for"),
    ],
)
def test_observations_that_cannot_be_written_leave_nothing(
    tmp_path, name, changes, options, message
):
    with pytest.raises(gk.InputError, match=message):
        gk.write_survey(observed(**changes), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_simpeg_reads_the_observations(tmp_path):
    utils = pytest.importorskip("simpeg.utils.io_utils")
    survey = observed(crs=None)
    gk.write_survey(survey, tmp_path / "survey.obs", field="-55/8/57000")
    data = utils.read_mag3d_ubc(tmp_path / "survey.obs")
    source = data.survey.source_field
    assert (source.inclination, source.declination, source.amplitude) == (-55, 8, 57_000)
    places = np.column_stack([survey.easting, survey.northing, survey.height])
    np.testing.assert_allclose(data.survey.receiver_locations, places, rtol=0, atol=1e-4)
    np.testing.assert_allclose(data.dobs, survey.value, rtol=0, atol=1e-4)
    assert (data.standard_deviation > 0).all()


@pytest.mark.parametrize("ending", ["csv", "xyz", "parquet"])
def test_every_label_reads_back(tmp_path, ending):
    names = [
        "L 1",
        "L_1",
        "Test 1",
        "#5",
        "5",
        "5.0",
        "NA",
        "Total",
        "=a",
        "'b",
        "%1",
        "/",
        "",
        "é;,",
    ]
    line = np.array(names)[np.arange(len(LINES)) * len(names) // len(LINES)]
    gk.write_survey(revised(LINES, line=line), tmp_path / f"out.{ending}")
    assert list(gk.read_survey(tmp_path / f"out.{ending}").line) == list(line)
