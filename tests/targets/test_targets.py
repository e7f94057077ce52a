import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from buried_objects import matched, site
from pyproj import Geod, Transformer

import geomagkrig as gk
from geomagkrig.cli import main
from geomagkrig.targets import listing, windows
from geomagkrig.targets.files import read_targets

MARKUP = '=1+1]]><b>&"\x01'


@pytest.fixture(autouse=True)
def few_patches(monkeypatch):
    monkeypatch.setattr(windows, "_PATCHES", (1.2,) * 5 + (2.5,))


def test_a_pair_and_a_single_object_are_measured_through_line_errors_and_heights():
    made = site(3, 3, pairs=1, lines=22, amplitudes=(40, 200), line_errors=True, relief=0.2)
    targets = gk.find_targets(made.survey, field=made.field)
    both = matched(made, targets)
    assert len(both) == len(targets) == 3
    assert targets["amplitude"].is_monotonic_decreasing
    for name in ("easting", "northing", "depth"):
        assert (abs(both[name] - both[f"{name}_true"]) < 3.5 * both[f"{name}_std"]).all()
        assert (both[f"{name}_std"] < 0.03 * both["depth"]).all()
    assert both["moment"].to_numpy() == pytest.approx(both["moment_true"], rel=0.08)
    for name in ("inclination", "declination"):
        assert both[name].to_numpy() == pytest.approx(both[f"{name}_true"], abs=6)


def test_ground_with_only_spikes_and_line_errors_gives_an_empty_list(tmp_path):
    survey = site(0, 0, lines=24, line_errors=True).survey
    targets = gk.find_targets(
        survey.with_values(survey.value + 80 * (np.arange(len(survey)) % 301 == 7))
    )
    assert (len(targets), list(targets)) == (0, listing.COLUMNS)
    targets.attrs["crs"] = "EPSG:32631"
    for name in ("t.csv", "t.kml", "t.geojson"):
        gk.write_targets(targets, tmp_path / name)
        assert read_targets(tmp_path / name)[["longitude", "latitude"]].empty


def test_a_slab_is_given_no_depth():
    targets = gk.find_targets(site(2, 1, lines=24, amplitudes=(40, 41), bodies="slab").survey)
    assert set(targets["flag"]) == {"extended"}
    assert targets[["depth", "depth_std", "moment"]].isna().all(axis=None)


def test_heights_that_are_wrong_are_set_aside():
    made = site(4, 1, lines=14, amplitudes=(80, 81))
    made.survey.height = np.random.default_rng(0).normal(0, made.spacing, len(made.survey))
    with pytest.warns(gk.GeomagkrigWarning, match="better without the survey's heights"):
        targets = gk.find_targets(made.survey)
    assert targets["depth"].tolist() == pytest.approx(made.objects["depth"].tolist(), rel=0.03)


def test_an_object_on_the_edge_of_a_tile_is_listed_once(monkeypatch):
    made = site(4, 1, lines=14, amplitudes=(80, 81))
    cut = made.objects["easting"].item()
    halves = [(-np.inf, cut, -np.inf, np.inf), (cut, np.inf, -np.inf, np.inf)]
    monkeypatch.setattr(listing, "_tiles", lambda survey, margin: halves)
    assert len(gk.find_targets(made.survey)) == 1


def test_tiles_share_out_the_readings(monkeypatch):
    monkeypatch.setattr(listing, "_TILE", 500)
    survey = site(0, 0, lines=30).survey
    inside = [
        listing._inside(b, 0, survey.easting, survey.northing) for b in listing._tiles(survey, 0)
    ]
    assert (np.sum(inside, axis=0) == 1).all()
    assert np.sum(inside, axis=1).max() <= 500


def test_the_command_turns_moments_to_true_north_and_replays_its_recipe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made, origin = site(4, 1, lines=14, amplitudes=(200, 201)), (700_000, 7_800_000)
    table = made.survey.to_dataframe()
    table[["easting", "northing"]] += np.array(origin)
    table.to_csv("s.csv", index=False)
    to_degrees = Transformer.from_crs(32631, 4326, always_xy=True)
    ends = [to_degrees.transform(origin[0], origin[1] + north) for north in (0, 10)]
    grid_north = Geod(ellps="WGS84").inv(*ends[0], *ends[1])[0]
    field = f"{made.field[0]}/{made.field[1] + grid_north}"
    words = ["--crs", "EPSG:32631", "--field", field, "--save-recipe", "r.toml"]
    assert main(["targets", "s.csv", "-o", "t.csv", *words]) == 0
    row = pd.read_csv("t.csv").iloc[0]
    assert row["declination"] == pytest.approx(made.objects["declination"][0] + grid_north, abs=1.5)
    assert main(["targets", "--recipe", "r.toml", "-o", "t.kml", "--crs", "local"]) == 2


def test_a_gradient_is_refused():
    survey = site(0, 0, lines=10).survey
    survey.units = "nT/m"
    with pytest.raises(gk.InputError, match="false depths"):
        gk.find_targets(survey)


def test_text_stays_text_and_places_stay_put_in_every_format(tmp_path):
    table = pd.DataFrame({"target": [MARKUP], "easting": [500_000.0], "northing": [0.0]})
    table = table.assign(depth=np.nan, flag="misfit", note=MARKUP)
    table.attrs["crs"] = "EPSG:32631"
    for name in ("t.csv", "t.kml", "t.geojson"):
        gk.write_targets(table, tmp_path / name)
        again = read_targets(tmp_path / name).iloc[0]
        assert (again["longitude"], again["latitude"], again["flag"]) == (3, 0, "misfit")
    assert pd.read_csv(tmp_path / "t.csv")["note"][0] == f"'{MARKUP}"
    kml = ElementTree.parse(tmp_path / "t.kml")
    assert kml.findtext(".//{*}Placemark/{*}name") == MARKUP[:-1] + "\ufffd"
    assert "&lt;b&gt;" in kml.findtext(".//{*}Data[@name='note']/{*}value")
    properties = json.loads((tmp_path / "t.geojson").read_text())["features"][0]["properties"]
    assert (properties["note"], properties["depth"]) == (MARKUP, None)


def test_a_sharp_dipole_on_real_ground_is_one_target(shared):
    survey = gk.read_survey(shared / "data/ground-half-metre.csv.xz", crs="local")
    near = (abs(survey.easting - 52) < 4) & (abs(survey.northing - 17) < 4.5)
    (row,) = gk.find_targets(survey.select(near)).query("amplitude > 10").itertuples()
    assert (row.easting, row.northing, row.depth) == pytest.approx((52.1, 16.2, 0.8), abs=0.2)
