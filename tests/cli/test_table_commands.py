"""predict, info, variogram and example."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio

import geomagkrig as gk


def test_predict_keeps_the_rows_and_adds_to_them(cli, field):
    Path("at.csv").write_text("hole,x,y,std\n007,50,-20.50,a\n=A1,,,b\nfar,9000,0,c\n")
    outcome = cli("predict lines.csv --at at.csv -o out.csv --crs local")
    assert "3 rows to out.csv" in outcome.out
    assert "kept as std_input" in outcome.err
    rows = Path("out.csv").read_text().splitlines()
    assert rows[0] == "hole,x,y,std_input,prediction,std"
    assert rows[1].startswith("007,50,-20.50,a,")
    assert rows[2] == "'=A1,,,b,,"
    table = pd.read_csv("out.csv")
    assert table.prediction[0] == pytest.approx(field(50, -20.5), abs=0.5)
    assert table["std"][2] > 10 * table["std"][0]


def test_predict_prints_nothing_but_the_table_and_agrees_with_grid(cli):
    Path("at.csv").write_text("u,v\n37.5,-112.5\n")
    outcome = cli("predict lines.csv --at at.csv --at-x u --at-y v --method rbf")
    table = pd.read_csv(io.StringIO(outcome.out))
    assert (list(table), len(table)) == (["u", "v", "prediction"], 1)
    cli("grid lines.csv -o a.tif --cell 25 --method rbf")
    with rasterio.open("a.tif") as raster:
        assert next(raster.sample([(37.5, -112.5)]))[0] == pytest.approx(table.prediction[0])


def test_info_accounts_for_every_reading(cli):
    table = pd.read_csv("lines.csv")
    with Path("lines.csv").open("a") as file:
        file.write("16,300,310,\n16,300,320,-1234\n16,300,330,777\n")
    info = cli("info lines.csv --json --crs EPSG:3857 --nodata -1234 --nodata 777").json()
    assert (info["samples"], sum(info["dropped"].values())) == (427, 3)
    assert (info["lines"], info["tie_lines"], info["crs"]) == (7, 0, "EPSG:3857")
    assert (info["line_spacing"], info["line_azimuth"]) == pytest.approx((100, 0), abs=1e-6)
    assert info["columns"] == {"x": "easting", "y": "northing", "value": "tmi", "line": "line"}
    values = [info[f"value_{name}"] for name in ("min", "max", "mean")]
    assert values == pytest.approx(table.tmi.agg(["min", "max", "mean"]).tolist())


def test_info_gives_null_for_what_one_line_cannot_tell(cli):
    pd.read_csv("lines.csv").query("line == 10").to_csv("one.csv", index=False)
    info = cli("info one.csv --json").json()
    assert (info["lines"], info["line_spacing"], info["crs"]) == (1, None, None)


def test_info_counts_spikes_and_lists_corrections(cli):
    table = pd.read_csv("lines.csv")
    table.loc[100, "tmi"] += 5000
    table.to_csv("spiked.csv", index=False)
    info = cli("info spiked.csv --json --despike --level").json()
    assert (info["samples"], sum(info["dropped"].values())) == (426, 1)
    assert [row["line"] for row in info["corrections"]] == [str(line) for line in range(10, 17)]


@pytest.mark.filterwarnings("ignore::geomagkrig.GeomagkrigWarning")
def test_variogram_json_is_the_librarys_result(cli):
    result = cli("variogram lines.csv --json --fitter ls,pso --max-lag 250 --lags 10").json()
    experimental = gk.experimental_variogram(
        gk.read_survey("lines.csv", crs="local"), max_lag=250, lags=10
    )
    for key in ("lags", "semivariance", "pairs"):
        np.testing.assert_array_equal(result[key], getattr(experimental, key))
    assert [fit["fitter"] for fit in result["fits"]] == ["ls", "pso"]
    assert " ".join(result["fits"][1]) == (
        "fitter model nugget partial_sill range objective mae mape seconds on_bounds evaluations"
    )
    assert result["fits"][1]["range"] == gk.fit_variogram(experimental, fitter="pso").model.range


def test_a_saved_model_is_the_one_that_grid_uses(cli):
    line = "variogram lines.csv --model matern32 --anisotropy 30:2 --save m.json --plot v.png"
    assert "semivariance" in cli(line).out
    assert Path("v.png").read_bytes().startswith(b"\x89PNG")
    saved = json.loads(Path("m.json").read_text())
    cli("grid lines.csv -o a.tif --variogram m.json")
    with rasterio.open("a.tif") as raster:
        used = json.loads(raster.tags()["parameters"])["variogram"]
    assert (used["range"], used["azimuth"], used["ratio"]) == (saved["range"], 30, 2)


def test_the_example_is_plain_text_and_the_same_survey_as_in_python(cli):
    assert "geomagkrig grid example.csv" in cli("example example.csv").out
    values = pd.read_csv("example.csv").iloc[:, -1]
    assert len(values) == 20_000
    np.testing.assert_array_equal(values, gk.example_survey().value)


def test_the_example_replaces_itself_but_never_a_real_survey(cli):
    cli("example example.csv")
    cli("example example.csv")
    assert "already exists" in cli("example lines.csv", status=2).err
    assert len(pd.read_csv("lines.csv")) == 427


@pytest.mark.parametrize(
    ("rows", "layout"),
    [
        ([(0, 0)], "points that cover no area"),
        ([(0, y) for y in range(50)], "1 line at 0°; a sample every 1 m"),
        (
            [(x, y) for x in (0, 12_000) for y in range(0, 40_000, 100)],
            "2 lines 12,000 m apart at 0°; a sample every 100 m",
        ),
    ],
)
def test_info_describes_any_layout_in_plain_words(cli, rows, layout):
    Path("few.csv").write_text("x,y,z\n" + "".join(f"{x},{y},7\n" for x, y in rows))
    assert f"Layout   {layout}\n" in cli("info few.csv --crs local").out


def test_a_parameter_on_a_bound_is_flagged(cli):
    line = "variogram lines.csv --crs local --model exponential"
    assert "range" in cli(f"{line} --json").json()["fits"][0]["on_bounds"]
    assert "range" in cli(line).out.splitlines()[-3]


def test_a_study_is_in_the_table_the_json_and_the_report(cli):
    line = "variogram lines.csv --crs local --model gaussian+linear --fix nugget=0.5 --runs 3"
    fits = cli(f"{line} --budget 200 --json").json()["fits"]
    assert [fit["fitter"] for fit in fits] == ["ls", "pso", "cfpso", "acfpso", "de", "multistart"]
    for fit in fits:
        assert (fit["nugget"], fit["objective"]) == (0.5, min(fit["objectives"]))
        assert fit["evaluations"] <= 200 and 0 < fit["p_value"] <= 1 and "partial_sill2" in fit
    assert "Holm" in cli(f"{line} --budget 100 --fitter ls,de --report r.html").out
    assert "Holm" in Path("r.html").read_text(encoding="utf-8")


def test_several_directions_with_their_pictures(cli):
    line = "variogram lines.csv --crs local --azimuth 0,45,90,135 --anisotropy global --json"
    result = cli(f"{line} --trend linear --plot p.svg --map m.svg --cloud c.svg").json()
    assert len(result["azimuth"]) == len(result["lags"])
    assert result["fits"][0]["ratio"] > 1
    for name, words in {"p": "towards 135°", "m": "Lag north", "c": "squared difference"}.items():
        assert words in Path(f"{name}.svg").read_text(encoding="utf-8")
