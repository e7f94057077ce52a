import json

import numpy as np
import pandas as pd
import pytest
from flights import block, fly, traverses
from patterns import PATTERNS, flown
from pyproj import Transformer

import geomagkrig as gk
from geomagkrig.cli import main
from geomagkrig.report import corrections, maps, pictures
from geomagkrig.report.facts import survey_facts, time_span
from geomagkrig.report.maps import Overlay, find_places, infill_section
from geomagkrig.survey.survey import Source, revised

ORIGIN = 500_000 + 7_000_000j


def plotted(monkeypatch, module):
    """The data of each picture that a module asks for, by caption. Nothing is drawn."""
    asked = {}
    monkeypatch.setattr(
        module, "picture", lambda caption, size, draw, *data, **_: asked.update({caption: data})
    )
    return asked


def placed(survey, value):
    east, north = survey.easting + ORIGIN.real, survey.northing + ORIGIN.imag
    return gk.Survey(east, north, value, line=survey.line, crs="EPSG:32754")


@pytest.mark.parametrize("to_crs", [None, "EPSG:4326", "EPSG:3857"])
def test_the_first_place_is_in_the_gap_over_active_ground(to_crs):
    lines = fly(traverses(set(range(0, 2001, 100)) - {500, 1500}, north=2000), step=50)
    body = 100 * np.exp(-(np.abs(lines.easting + 1j * lines.northing - (1500 + 600j)) ** 2) / 9e4)
    survey = placed(lines, body + 0.002 * lines.northing)
    model = gk.VariogramModel("matern32", partial_sill=100, range=400, nugget=0.01)
    grid = gk.Kriging(variogram=model).fit(survey).grid(40, to_crs=to_crs, blank=np.inf)
    overlay = Overlay(survey, grid)
    first = infill_section(find_places(survey, overlay), overlay).table.iloc[0]
    to_metres = Transformer.from_crs(4326, survey.crs, always_xy=True)
    degrees = float(first["Longitude (WGS 84)"]), float(first["Latitude (WGS 84)"])
    place = complex(*to_metres.transform(*degrees)) - ORIGIN
    assert place.real == pytest.approx(1500, abs=50)
    assert place.imag == pytest.approx(600, abs=300)


def test_no_place_lies_beyond_the_lines_however_great_the_error_there():
    survey = block(azimuth=40).select(block().line <= 10)
    grid = gk.IDW().fit(survey).grid(20, blank=np.inf)
    east, north = np.meshgrid(grid.easting, grid.northing)
    turned = (east + 1j * north) * np.exp(1j * np.radians(40))
    grid["std"] = grid["value"].copy(data=np.exp(np.abs(turned - (500 + 500j)) / 50))
    places = find_places(survey, Overlay(survey, grid))
    turned = (places.easting + 1j * places.northing).to_numpy() * np.exp(1j * np.radians(40))
    assert len(turned) == 6
    assert np.abs(np.r_[turned.real, turned.imag] - 500).max() < 520


def test_sites_far_apart_are_mapped_apart():
    survey = fly(traverses(range(0, 501, 100), north=500) + traverses([9000, 9100], 9000, 9500))
    grid = gk.IDW().fit(survey).grid(50)
    areas = [area.grid["value"] for area in Overlay(survey, grid).areas]
    assert [area.size < 200 for area in areas] == [True, True]
    assert sum(area.count() for area in areas) == grid["value"].count()


@pytest.mark.parametrize("to_crs", [None, "EPSG:4326"])
def test_a_profile_reads_the_grid_itself_under_the_line(monkeypatch, to_crs):
    asked, survey = plotted(monkeypatch, pictures), placed(block(), block().value)
    rbf = gk.RBF().fit(survey)
    grid = rbf.grid(20, to_crs=to_crs)
    grid["value"] += 7
    pictures.profiles_section(survey, rbf, Overlay(survey, grid))
    assert len(asked) == 4
    for _, readings, curve, *_ in asked.values():
        assert np.nanmedian(curve - readings) == pytest.approx(7, abs=0.3)


def test_crossover_misfits_are_given_as_logged_and_as_corrected(monkeypatch):
    asked, survey = plotted(monkeypatch, maps), block()
    assert corrections.corrections_section(survey) is None
    levelled, _ = gk.level(survey.with_values(survey.value + 20 * (survey.line > 10)))
    section = corrections.corrections_section(levelled)
    count, before, after = map(float, section.table.loc["At crossovers"])
    assert (count, before, after) == (22, pytest.approx(20, abs=0.5), pytest.approx(0, abs=0.5))
    assert section.steps == levelled.history
    assert asked["The level errors that were subtracted."][3] == pytest.approx(
        levelled.columns["level"]
    )


@pytest.mark.parametrize("days", [1, 3])
def test_the_base_record_is_drawn_over_one_day_or_several(days):
    survey = block()
    seconds = np.arange(len(survey)) + 86_400 * (survey.line % days)
    time = np.datetime64("2024-05-01T09:00", "ns") + seconds.astype("timedelta64[s]")
    survey = revised(survey, "Corrected.", time=time, diurnal=np.sin(seconds / 100))
    captions = [each.caption for each in corrections.corrections_section(survey).pictures]
    assert [caption.split()[1] for caption in captions] == ["base", "diurnal"]


def test_the_summary_and_the_json_describe_each_block(tmp_path, capsys):
    regional, infill = PATTERNS["oblique infill"]
    survey = flown(regional + infill, step=25)
    assert survey_facts(survey)["Layout"].splitlines()[1:] == [
        "Block 1: 16 lines 200 m apart at 0°",
        "Block 2: 19 lines 50 m apart at 50°",
    ]
    time = pd.date_range("2024-05-01 23:00", periods=len(survey), freq="s", tz="UTC")
    survey.to_dataframe().assign(time=time).to_csv(tmp_path / "s.csv", index=False)
    main(["info", str(tmp_path / "s.csv"), "--crs", "local", "--json"])
    info = json.loads(capsys.readouterr().out)
    assert info["blocks"] == [
        pytest.approx({"lines": 16, "line_spacing": 200, "line_azimuth": 0}, abs=0.01),
        pytest.approx({"lines": 19, "line_spacing": 50, "line_azimuth": 50}, abs=0.01),
    ]
    assert info["line_spacing"] == info["blocks"][0]["line_spacing"]
    assert (info["start_time"], pd.Timestamp(info["end_time"])) == (
        "2024-05-01T23:00:00Z",
        time[-1],
    )


def test_ship_tracks_are_given_no_direction():
    ships = flown(np.vstack(PATTERNS["ship tracks"]), step=25)
    assert survey_facts(ships)["Layout"].startswith("25 tracks in all directions, about")


def test_a_time_span_claims_no_date_or_zone_that_is_not_known():
    times = np.array(["1970-01-01T10:30", "NaT", "1970-01-01T09:00"], "datetime64[ns]")
    survey = gk.Survey([0, 1, 0], [0, 0, 1], [0, 0, 0], time=times, source=Source(dated=False))
    assert time_span(survey) == ("09:00:00", "10:30:00")
    assert survey_facts(revised(survey, time=["2024-05-01"] * 3, source=Source()))["Time"] == (
        "2024-05-01"
    )
