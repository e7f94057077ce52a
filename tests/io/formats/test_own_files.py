import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyproj import CRS
from survey_files import UTM, made_table

from geomagkrig import GeomagkrigWarning, Survey, read_survey, write_survey
from geomagkrig.survey.survey import revised, subtracted

pytestmark = pytest.mark.filterwarnings("error::geomagkrig.GeomagkrigWarning")

TABLE = made_table()
LABELS = {1010: "day one.csv:10", 1020: "north", 1030: "Tie 3", 1040: "4"}
UNLISTED = CRS("+proj=tmerc +lon_0=141.3 +x_0=470000 +y_0=10000000 +datum=WGS84")


@pytest.mark.parametrize("ending", ["csv", "xyz", "parquet"])
@pytest.mark.parametrize(("crs", "units"), [(UTM, "nT"), (UNLISTED, "pT"), (None, "nT/m")])
def test_a_corrected_survey_reads_back_whole(tmp_path, ending, crs, units):
    time = pd.date_range("2023-06-14 23:59", periods=len(TABLE), freq="1100ms", tz="UTC")
    line = TABLE.line.map(LABELS)
    raw = Survey(
        TABLE.easting, TABLE.northing, TABLE.tmi, line=line, time=time, crs=crs, units=units
    )
    step = "Removed the diurnal variation, from a base at EPSG:4326, 141, -22."
    survey = revised(raw, step, raw=raw.value, diurnal=TABLE.height, value=raw.value - TABLE.height)
    write_survey(survey, path := tmp_path / f"survey.{ending}")

    again = read_survey(path)
    assert (again.crs, again.units, again.source.utc) == (survey.crs, units, True)
    assert (len(again.history), len(again.line_names), again.source.notes) == (1, 4, ())
    assert again.columns.keys() == survey.columns.keys()
    np.testing.assert_array_equal(again.time, survey.time)
    for name in survey.columns.keys() - {"time"}:
        np.testing.assert_allclose(again.columns[name], survey.columns[name], rtol=0, atol=1e-6)
    uncorrected = read_survey(path, value="raw")
    assert not uncorrected.history and "diurnal" not in uncorrected.columns


@pytest.mark.parametrize("ending", ["csv", "xyz", "parquet"])
@pytest.mark.parametrize(
    ("names", "kind"),
    [(["radalt"], "clearance"), (["radalt", "gps_alt"], "altitude"), (["height"], "")],
)
def test_heights_and_recordings_keep_their_meaning(tmp_path, ending, names, kind):
    table = TABLE.drop(columns="height").assign(**{n: 80.0 + i for i, n in enumerate(names)})
    survey = read_survey([table[table.line < 1030], table[table.line >= 1030]], crs=UTM)
    write_survey(survey, path := tmp_path / f"survey.{ending}")
    for read in (survey, read_survey(path), read_survey(path, value="raw")):
        assert read.source.height_kind == kind and set(read.height) == {79 + len(names)}
        assert set(read.columns.get("clearance", [])) == ({80} if names[1:] else set())
        np.testing.assert_array_equal(read.columns["recording"], 1 + (TABLE.line >= 1030))
    more = read_survey([path, table.assign(value=table.tmi).drop(columns="tmi")], crs=UTM)
    assert set(more.columns["recording"]) == {1, 2, 3}


@pytest.mark.parametrize("ending", ["csv", "xyz", "parquet"])
def test_covariates_are_kept_and_fill_no_other_role(tmp_path, ending):
    ground = np.where(TABLE.index == 3, -99999, 1e-7 * TABLE.index)
    table = TABLE.assign(**{"Mag final": ground, "gps_alt": TABLE.tmi})
    survey = read_survey([table[:60], table[60:]], crs=UTM, covariates=["mag final", "gps_alt"])
    write_survey(survey, path := tmp_path / f"survey.{ending}")
    for read in (survey, read_survey(path, covariates="mag final")):
        np.testing.assert_array_equal(
            read.columns["mag final"], np.where(ground < 0, np.nan, ground)
        )
        np.testing.assert_array_equal(read.columns["gps_alt"], read.value)
        np.testing.assert_array_equal(read.height, TABLE.height)
        assert read.source.columns["covariate gps_alt"] == "gps_alt"


RELEASED = Path(__file__).parents[2] / "release/1.1.0/corrected.csv"


def test_the_base_datum_is_found_in_a_file_of_an_earlier_release(tmp_path):
    other = tmp_path / "other.csv"
    other.write_text(RELEASED.read_text().replace("datum of 50006.7", "datum of 50028.7"))
    first, second = np.split(read_survey([RELEASED, other]).value, 2)
    np.testing.assert_allclose(first - second, 22)


def test_an_editor_may_recase_the_header_and_drop_the_last_line_end(tmp_path):
    value = np.append(48_000 + np.sin(np.arange(len(TABLE) - 1)) * 9, 48_000)
    survey = Survey(TABLE.easting, TABLE.northing, value, height=TABLE.height)
    write_survey(revised(survey, "Changed.", raw=value + 5), path := tmp_path / "survey.csv")
    text = re.sub("(?m)^line,.*", lambda header: header[0].upper(), path.read_text())
    path.write_text(text.rstrip())
    again = read_survey(path)
    assert "VALUE" in text and again.history == ("Changed.",)
    np.testing.assert_allclose(again.columns["raw"], value + 5, rtol=0, atol=1e-6)


def test_a_field_in_tesla_keeps_its_digits(tmp_path):
    survey = Survey(TABLE.easting, TABLE.northing, TABLE.tmi / 1e9, units="T")
    write_survey(survey, tmp_path / "survey.csv")
    np.testing.assert_allclose(read_survey(tmp_path / "survey.csv").value, survey.value, atol=1e-15)


def test_files_that_were_corrected_differently_are_named(tmp_path):
    raw = Survey(TABLE.easting, TABLE.northing, 48_000 + TABLE.height)
    write_survey(raw, tmp_path / "raw.csv")
    anomaly = subtracted(raw, "igrf", raw.value * 0 + 48_000, "Removed the main field.")
    write_survey(anomaly, tmp_path / "anomaly.csv")
    with pytest.warns(GeomagkrigWarning, match="main field was removed .* not from .*raw.csv"):
        read_survey([tmp_path / "anomaly.csv", tmp_path / "raw.csv"])
