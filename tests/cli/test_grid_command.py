import json
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from made_grids import read_raster

import geomagkrig as gk


def test_the_rasters_hold_the_field_and_equal_the_librarys(cli, field):
    outcome = cli("grid lines.csv -o a.tif --crs EPSG:3857")
    easting, northing, value = read_raster(Path("a.tif"))
    assert abs(value - field(easting, northing)).max() < 1
    grid = gk.Kriging().fit(gk.read_survey("lines.csv", crs="EPSG:3857")).grid()
    np.testing.assert_allclose(value[::-1], grid["value"], atol=1e-4)
    np.testing.assert_allclose(read_raster(Path("a_std.tif"))[2][::-1], grid["std"], atol=1e-4)
    for fact in ("427 samples", "7 lines", "kriging", "cells of 25 m", "a.tif, a_std.tif"):
        assert fact in outcome.out


def test_a_plane_has_no_half_cell_shift(cli):
    table = pd.read_csv("lines.csv")
    table.assign(tmi=table.easting + 10 * table.northing).to_csv("plane.csv", index=False)
    cli("grid plane.csv -o a.tif --cell 20")
    easting, northing, value = read_raster(Path("a.tif"))
    assert value[0, -1] == value.max()
    # Half a cell to the east would add 10, and to the north 100.
    assert abs(value - (easting + 10 * northing)).max() < 5


def test_quiet_keeps_only_the_warnings(cli):
    outcome = cli("grid lines.csv -o a.tif --method idw --quiet")
    assert not outcome.out
    assert outcome.err.startswith("warning: ")
    assert "--crs" in outcome.err
    assert not cli("grid lines.csv -o a.tif --method idw --quiet --crs local").err


def test_region_with_negative_numbers_and_blanking(cli):
    cli("grid lines.csv -o a.tif --method rbf --cell 50 --region -600/0/-250/-50 --blank 100")
    with rasterio.open("a.tif") as raster:
        assert tuple(raster.bounds) == (-600, -250, 0, -50)
    easting, _, value = read_raster(Path("a.tif"))
    np.testing.assert_array_equal(np.isnan(value), easting < -400)
    cli("grid lines.csv -o a.tif --method rbf --cell 50 --region -600/0/-250/-50 --blank inf")
    assert np.isfinite(read_raster(Path("a.tif"))[2]).all()


def test_clip_blanks_both_rasters(cli):
    ring = [[0, -999], [999, -999], [999, 999], [0, 999], [0, -999]]
    Path("east.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    cli("grid lines.csv -o a.asc --clip east.geojson")
    for name in ("a.asc", "a_std.asc"):
        easting, _, value = read_raster(Path(name))
        np.testing.assert_array_equal(np.isnan(value), easting < 0)


def test_another_method_takes_the_old_error_map_away(cli):
    cli("grid lines.csv -o a.tif")
    assert "Removed a_std.tif" in cli("grid lines.csv -o a.tif --method idw").err
    assert not Path("a_std.tif").exists()


def test_level_says_what_it_removed_and_flattens_the_grid(cli):
    table = pd.read_csv("lines.csv").query("line < 16")
    table.assign(tmi=5 - table.line % 2 * 10).to_csv("striped.csv", index=False)
    assert "--level" in cli("grid striped.csv -o a.tif --method rbf").err
    assert "heading error of 10 nT" in cli("grid striped.csv -o a.tif --method rbf --level").out
    assert np.ptp(read_raster(Path("a.tif"))[2]) < 0.2


def test_an_option_with_no_effect_is_warned_of(cli):
    assert "no strike layer" in cli("grid lines.csv -o a.tif --anisotropy none --layers strike").err


def test_the_report_holds_the_command(cli):
    line = "grid lines.csv -o a.tif --method idw --report a.html"
    assert "a.tif, a.html" in cli(line).out
    assert f"geomagkrig {line}" in Path("a.html").read_text("utf-8")


def test_a_region_may_be_in_degrees(cli):
    # Near (0, 0) of Web Mercator, a thousandth of a degree is 111.3 m either way.
    line = "grid lines.csv -o a.tif --crs EPSG:3857 --method idw --cell 10 --region"
    table = pd.read_csv("lines.csv")
    table.assign(easting=table.easting + 111_319).to_csv("lines.csv", index=False)
    assert "over 111200/111440/-120/230" in cli(f"{line} 0.999/1.001/-0.001/0.002").out
    assert "outside the survey" in cli(f"{line} 2/3/0/1", status=2).err
