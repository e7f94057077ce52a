"""Derived layers from `grid` and `filter`, and where `grid` puts its cells."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_grids import contents

import geomagkrig as gk
from geomagkrig._files import staged

RBF = "grid lines.csv --method rbf --crs local"
PLACED = "grid lines.csv --method idw --crs EPSG:32631"


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-4 * float(abs(expected).max()))


def test_grid_filter_and_python_give_the_same_layers(cli):
    layers = "--layers rtp,tilt,upward_12.5 --field -53/6.7"
    assert "inclination -53°, declination 6.7°" in cli(f"{RBF} -o a.tif {layers}").out
    cli(f"filter a.tif -o b.tif {layers}")
    cli(f"filter a.tif -o c.nc {layers}")
    grid = gk.read_grid("a.tif")
    expected = {
        "rtp": gk.reduce_to_pole(grid, (-53, 6.7)),
        "tilt": gk.tilt(grid),
        "upward_12.5": gk.upward_continuation(grid, 12.5),
    }
    for name, result in expected.items():
        filtered = gk.read_grid(f"b_{name}.tif")
        assert filtered.attrs == result.attrs
        for found in (grid[name], filtered["value"], gk.read_grid("c.nc")[name]):
            assert_close(found, result["value"])
            assert found.attrs == result["value"].attrs
    assert not Path("b.tif").exists()
    assert not cli("filter a.tif -o d.grd --format geosoft --layers tilt -q").err
    assert_close(gk.read_grid("d.grd")["value"], grid["tilt"])


def test_the_igrf_takes_the_surveys_date(cli):
    table = pd.read_csv("lines.csv")
    table = table.assign(easting=table.easting + 474_000, northing=table.northing + 7_567_000)
    table.assign(time="1990-07-01T03:00:00Z").to_csv("dated.csv", index=False)
    cli("grid dated.csv -o a.tif --method idw --crs EPSG:32754 --layers rtp")
    cli("filter a.tif -o b.tif --layers rtp --date 1990-07-01")
    for name in ("a_rtp.tif", "b.tif"):
        used = json.loads(gk.read_grid(name)["value"].attrs["transform"])
        assert (used["inclination"], used["declination"]) == pytest.approx((-53.22, 6.7), abs=0.02)


def test_a_clip_or_a_region_makes_no_new_edge(cli):
    ring = [[0, -999], [999, -999], [999, 999], [0, 999]]
    Path("east.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    for name, option in [("a", ""), ("b", "--clip east.geojson"), ("c", "--region 0/200/-50/100")]:
        cli(f"{RBF} -o {name}.tif --layers vertical_derivative {option}")
    whole, clipped, part = (gk.read_grid(f"{name}.tif")["vertical_derivative"] for name in "abc")
    assert_close(clipped, whole.where(whole.easting > 0))
    assert_close(part, whole.sel(easting=slice(0, 200), northing=slice(-50, 100)))


def test_realisations_give_each_derived_layer_an_error_that_the_report_gets(cli, monkeypatch):
    def realisations(self, stream, count, blank, seed):
        value = stream.arrays()["value"]
        return (value + 3 * (-1) ** k for k in range(count))

    reported = []
    monkeypatch.setattr(gk.Kriging, "_realisations", realisations)
    monkeypatch.setattr(
        "geomagkrig.report.html.write_report", lambda *a, **_: reported.append(a[0])
    )
    cli("grid lines.csv -o a.tif --layers upward_0,tilt --realisations 4 --report a.html")
    grid = gk.read_grid("a.tif")
    np.testing.assert_allclose(grid["upward_0_std"], 3, atol=1e-3)
    assert grid["tilt_std"].attrs["units"] == "degree"
    xr.testing.assert_allclose(reported[0].to_dataset()[list(grid)], grid)

    assert "Removed a_tilt_std.tif" in cli("grid lines.csv -o a.tif --crs local --layers tilt").err
    assert sorted(Path().glob("a_*")) == [Path("a_std.tif"), Path("a_tilt.tif")]


def test_python_gives_the_shells_errors_and_surroundings(cli):
    layers, region = ["upward_100", "residual_100"], (0, 200, -50, 100)
    line = f"--layers {','.join(layers)} --realisations 3 --region 0/200/-50/100 --seed 4"
    cli(f"grid lines.csv -o a.tif --crs local {line}")
    kriging = gk.Kriging(seed=4).fit(gk.read_survey("lines.csv", crs="local"))
    shell, grid = gk.read_grid("a.tif"), kriging.grid(region=region, layers=layers, realisations=3)
    np.testing.assert_allclose(
        shell["residual_100"] + shell["upward_100"], shell["value"], atol=1e-3
    )
    assert shell["residual_100_std"].min() > 0
    xr.testing.assert_allclose(grid[list(shell)], shell)
    with pytest.raises(gk.InputError, match="Leave out chunks"):
        kriging.grid(layers="tilt", chunks=8)
    with pytest.raises(gk.InputError, match="Only kriging has realisations="):
        gk.IDW().fit(gk.read_survey("lines.csv", crs="local")).grid(layers="tilt", realisations=3)


def test_cells_of_degrees_and_a_grid_like_them(cli):
    table = pd.read_csv("lines.csv")
    table.assign(easting=table.easting + 500_000).to_csv("lines.csv", index=False)
    degrees = f"{PLACED} --to-crs EPSG:4326 --cell 0.0005d"
    assert "cells of 0.0005° over 2.997/3.003/-0.003/0.003" in cli(f"{degrees} -o a.tif").out
    cli(f"{PLACED} --like a.tif -o b.nc --layers tilt")
    xr.testing.assert_allclose(gk.read_grid("b.nc")["value"], gk.read_grid("a.tif")["value"])
    for region in ("3.0001/3.001/0.0001/0.001", "500010/500105/10/105"):
        assert (
            "over 3/3.001/0/0.001" in cli(f"{PLACED} --like a.tif -o c.tif --region {region}").out
        )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--layers rtp", "--field"),
        ("--layers rtp --field 55", "two angles"),
        ("--layers rtp --field 95/0", "from -90 to 90"),
        ("--layers upward", "upward_100"),
        ("--layers upward_-5", "upward_100"),
        ("--layers residual", "residual_100"),
        ("--layers residual_0", "greater than zero"),
        ("--layers dz", "vertical_derivative"),
        ("--realisations 5", "--layers"),
        ("--layers tilt --realisations 1", "from 2"),
        ("--layers tilt --realisations 5 --method rbf", "Only kriging"),
        ("--layers tilt --cell 0.5 --region -2000/2000/-2000/2000", "8,000 × 8,000 cells"),
        ("--cell 5000", "--cell .* larger than the whole survey"),
        ("--cell 0.1", "--cell .* 1,000 from one line to the next"),
        ("--cell 50m", "plain number"),
        ("--to-crs EPSG:4326", "--crs"),
        ("--like b.tif --cell 5", "sets the cell"),
        ("--like lines.csv", "Cannot read lines.csv as a raster"),
        ("--format geosoft", "kind of .grd"),
    ],
)
def test_a_bad_option_is_named_before_the_fit(cli, monkeypatch, options, cause):
    monkeypatch.setattr(gk.Kriging, "fit", lambda *given: pytest.fail("the work began"))
    assert re.search(cause, cli(f"grid lines.csv -o a.tif --crs local {options}", status=2).err)


@pytest.mark.parametrize(
    "line",
    [
        "filter a.asc -o a.asc --layers tilt",
        "filter a.asc -o a.gxf --layers tilt",
        "filter a_tilt.asc -o a.asc --layers upward_50",
        "filter a_tilt.asc -o a.asc --layers tilt,upward_50",
        f"{PLACED} --like a.asc -o a.asc",
    ],
)
def test_no_input_raster_or_its_sidecar_is_overwritten_or_removed(cli, line):
    cli(f"{PLACED} -o a.asc --layers tilt")
    assert "would overwrite the input" in cli(line, status=2).err


@pytest.mark.parametrize("held", ["a.asc", "a.prj", "a_tilt.asc", "a_upward_5.asc", "a.html"])
@pytest.mark.parametrize("unforeseen", [False, True])
def test_a_file_held_open_leaves_every_older_file_as_it_was(cli, monkeypatch, held, unforeseen):
    def report(grid, path, *given, command, **_):
        with staged(path) as draft:
            draft.write_text(command)

    def replace(source, target, move=os.replace):
        # If it is unforeseen, the check that renames a file to itself passes.
        if Path(held) in (Path(source), Path(target)) and not (unforeseen and source == target):
            raise PermissionError(13, "The file is being used by another process")
        move(source, target)

    monkeypatch.setattr("geomagkrig.report.html.write_report", report)
    cli(f"{PLACED} -o a.asc --layers tilt,upward_5 --report a.html")
    before = contents(Path())
    monkeypatch.setattr(os, "replace", replace)
    again = f"{PLACED} -o a.asc --layers tilt,upward_9 --report a.html --cell 50"
    assert f"Cannot write {held}" in cli(again, status=2).err
    assert contents(Path()) == before
