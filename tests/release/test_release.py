"""Every release's promises are kept: its interface holds, and its files open."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from pyproj import CRS
from release.interface import TABLES, broken_promises, describe, names, output

import geomagkrig as gk

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
RASTERS = sorted(raster for release in RELEASES for raster in release.glob("*/tmi.*"))
RASTERS = [raster for raster in RASTERS if raster.name == f"tmi.{raster.parent.name}"]
GEOSOFT = [release / "geosoft/tmi.grd" for release in RELEASES[1:]]
SURVEYS = [release / f"corrected{ending}" for release in RELEASES[1:] for ending in TABLES]
#: Verde could not take a grid of 1.1.0 because of this scalar coordinate. The CRS is now on
#: `easting` and in each layer's `crs`, where GDAL and rioxarray find it.
WITHDRAWN = r"\(\): no longer has (spatial_ref on|the attribute (spatial_ref\.|\w+\.grid_mapping))"


def each(name, paths):
    return pytest.mark.parametrize(
        name, paths, ids=lambda path: path.relative_to(Path(__file__).parent).as_posix()
    )


def load(path):
    return json.loads(path.read_text(encoding="utf-8"))


def test_each_release_is_on_record():
    assert [release.name for release in RELEASES[:2]] == ["1.0.0", "1.1.0"]
    assert len(RASTERS) == 6 * len(RELEASES)


def test_every_recorded_fact_still_holds(tmp_path):
    present = describe(tmp_path)
    for release in RELEASES:
        broken = broken_promises(load(release / "interface.json"), present)
        broken = [fact for fact in broken if not re.search(WITHDRAWN, fact)]
        assert not broken, "\n".join([f"Since {release.name}:", *broken])


@pytest.mark.parametrize(
    ("changed", "kept"),
    [
        (lambda survey, width=3, *, seed=0, more=None: None, True),
        (lambda survey=None, width=3, seed=0: None, True),
        (lambda survey, width=3: None, False),
        (lambda survey, width=4, *, seed=0: None, False),
        (lambda readings, width=3, *, seed=0: None, False),
        (lambda survey, more=None, width=3, *, seed=0: None, False),
        (lambda survey, *, width=3, seed=0: None, False),
        (lambda survey, width=3, *, seed=0, more: None, False),
    ],
)
def test_additions_pass_and_changes_fail(changed, kept):
    def facts(function):
        module = type("Module", (), {"__all__": ["step"], "step": function})
        return {"gk.step": [fact for subject, fact in names(module) if subject == "gk.step"]}

    recorded = facts(lambda survey, width=3, *, seed=0: None)
    assert (not broken_promises(recorded, facts(changed))) == kept


@each("release", RELEASES)
def test_its_model_file_gives_the_same_curve(release):
    curve = load(release / "contents.json")["model"]
    model = gk.VariogramModel.load(release / "model.json")
    np.testing.assert_allclose(model(curve["lags"], curve["azimuth"]), curve["semivariance"])


@each("path", RASTERS)
def test_gdal_opens_its_raster(path):
    held = load(path.parents[1] / "contents.json")
    with rasterio.open(f"netcdf:{path}:value" if path.suffix == ".nc" else path) as raster:
        value = raster.read(1, masked=True).filled(np.nan)
        corner = raster.xy(0, 0)
    np.testing.assert_allclose(value[::-1], held["value"], rtol=1e-6)
    assert corner == (held["easting"][0], held["northing"][-1])


@each("path", RASTERS + GEOSOFT)
def test_its_raster_reads_back_as_the_grid_that_was_written(path):
    held, grid = load(path.parents[1] / "contents.json"), gk.read_grid(path)
    assert CRS(grid.attrs["crs"]).equals(held["crs"], ignore_axis_order=True)
    for axis in ("easting", "northing"):
        np.testing.assert_array_equal(grid[axis], held[axis])
    np.testing.assert_allclose(grid["value"], held["value"], rtol=1e-6)
    if path != RELEASES[0] / "gxf/tmi.gxf":  # It had no tags to say what was written with it.
        np.testing.assert_allclose(grid["std"], held["std"], rtol=1e-6)
        assert (grid.attrs["method"], grid["value"].attrs["units"]) == ("kriging", "nT")


@each("path", SURVEYS)
@pytest.mark.filterwarnings("error")
def test_its_corrected_survey_opens_whole(path):
    held, survey = load(path.with_suffix(".json")), gk.read_survey(path)
    assert (list(survey.history), survey.units) == (held["history"], held["units"])
    assert survey.crs == CRS(load(path.with_name("contents.json"))["crs"])
    assert (survey.source.utc, survey.source.dated, survey.source.dropped) == (True, True, {})
    table = survey.to_dataframe()
    for name, column in held["columns"].items():
        if name in ("line", "time"):
            assert table[name].astype(str).tolist() == column
        else:  # Text keeps four decimals of a length.
            np.testing.assert_allclose(table[name], column, rtol=0, atol=1e-4, err_msg=name)


@each("release", RELEASES[1:])
def test_its_recipe_makes_the_same_rasters(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("recipe.toml", "model.json", "corrected.csv"):
        shutil.copy(release / name, name)
    Path("replayed").mkdir()
    output("grid --recipe recipe.toml")
    then, now = (gk.read_grid(folder / "replayed/map.tif") for folder in (release, tmp_path))
    assert list(then) == list(now) == ["value", "std", "rtp", "upward_50"]
    assert then.attrs["history"] == now.attrs["history"]
    assert json.loads(then["rtp"].attrs["transform"])["inclination"] == -53
    for name in (*then, "easting", "northing"):
        np.testing.assert_allclose(now[name], then[name], rtol=0, atol=0.01, err_msg=name)
