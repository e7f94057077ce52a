"""Record a release: its interface, and files that later releases must open.

Run it once for each release, with that release first on the path, and commit the new folder:

    PYTHONPATH=path/to/the/release python tests/release/record.py

A record is never edited afterwards.
"""

import json
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from interface import CRS, RASTERS, RAW, TABLES, describe, made_survey, output, write_raw_survey

import geomagkrig as gk


def record(folder):
    with TemporaryDirectory() as scratch:
        facts = describe(scratch)
    folder.mkdir()
    write_json(folder / "interface.json", facts)

    model = gk.VariogramModel(
        "matern32", partial_sill=900, range=250, nugget=0.25, azimuth=45, ratio=2
    )
    model.save(folder / "model.json")
    lags = [0, 10, 100, 1000]
    # Not square, and blank in the east, so that a turned or shifted grid cannot pass.
    region = (470_000, 471_200, 7_580_000, 7_580_800)
    survey = gk.read_survey(made_survey(), crs=CRS)
    grid = gk.Kriging(variogram=model).fit(survey).grid(200, region=region, blank=150)
    for ending in sorted({*RASTERS} - {".tiff", ".png"}):
        (folder / ending[1:]).mkdir()
        gk.write_grid(grid, folder / ending[1:] / f"tmi{ending}")
    (folder / "geosoft").mkdir()
    gk.write_grid(grid, folder / "geosoft" / "tmi.grd", format="geosoft")
    held = {name: grid[name].values.tolist() for name in ("easting", "northing", "value", "std")}
    curve = {"lags": lags, "semivariance": model(lags, azimuth=100).tolist(), "azimuth": 100}
    write_json(folder / "contents.json", {"crs": CRS, **held, "model": curve})
    with TemporaryDirectory() as scratch, chdir(scratch):
        record_work(folder)


def record_work(folder):
    """A corrected survey in each format, a recipe that grids it, and the recipe's rasters."""
    write_raw_survey()
    for ending in TABLES:
        output(f"process {RAW} -o corrected{ending}")
        shutil.copy(f"corrected{ending}", folder)
    survey = gk.read_survey("corrected.parquet")
    table = survey.to_dataframe().astype({"line": str, "time": str})
    facts = {"history": survey.history, "units": survey.units, "columns": table.to_dict("list")}
    (folder / "corrected.json").write_text(json.dumps(facts) + "\n", encoding="utf-8")

    # The model is given, so that the rasters do not depend on what a default chooses.
    shutil.copy(folder / "model.json", ".")
    Path("replayed").mkdir()
    output(
        "grid corrected.csv -o replayed/map.tif --variogram model.json --thin 0 --cell 50 "
        "--region 470100/470700/7580000/7580500 --blank 150 --layers rtp,upward_50 "
        "--field -53/6.7 --quiet --save-recipe recipe.toml"
    )
    shutil.copy("recipe.toml", folder)
    shutil.copytree("replayed", folder / "replayed")


def write_json(path, content):
    path.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    record(Path(__file__).resolve().parent / gk.__version__)
