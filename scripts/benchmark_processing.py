"""Measure the corrections on modelled surveys, whose true field is known.

    python scripts/benchmark_processing.py            # how much of each fault is removed
    python scripts/benchmark_processing.py 1000000    # time and memory on so many samples

The first spoils three surveys in one way at a time, and prints the RMSE of each grid in nT. A
constant is forgiven. The second runs `geomagkrig grid` on a raw log, and needs GNU time.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from forward_model import Field, combine, dipole, dyke, fly
from grid_benchmarks.processes import take_turns

import geomagkrig as gk
from geomagkrig.processing.igrf import main_field
from geomagkrig.processing.lag import moved_back
from geomagkrig.survey.crs import transform

CRS, ORIGIN, START = "EPSG:32633", (480_000, 6_000_000), np.datetime64("2023-06-14T22:30", "ms")


def geology(rng: np.random.Generator) -> Field:
    depths = rng.uniform(100, 400, 40)
    bodies = [dipole(*rng.uniform(0, 4000, 2), depth=d, moment=0.3 * d**3) for d in depths]
    strikes = rng.uniform(0, 180, 3)
    return combine(*bodies, *(dyke(*rng.uniform(0, 4000, 2), strike=s, depth=150) for s in strikes))


def errors(seed: int, azimuth: float) -> dict[str, tuple[float, float]]:
    """By fault, the RMSE before and after its correction."""
    rng = np.random.default_rng(seed)
    field = geology(rng)
    flown = fly(field, lines=41, length=4000, step=5, azimuth=azimuth, ties=5, wander=3, noise=0.2)
    line = flown.line_index
    seconds = np.arange(len(flown)) / 4 + 40 * line
    ticks = np.arange(-60, seconds[-1] + 60, 5)
    variation = 15 * np.sin(ticks / 2300) + np.cumsum(rng.normal(0, 0.15, len(ticks)))
    base = gk.read_base(pd.DataFrame({"time": stamps(ticks), "nT": 50_400 + variation}))
    along = pd.Series(line).groupby(line).rank(method="first", pct=True).to_numpy() - 0.5
    offset, slope, wave, phase = rng.normal(0, [[3], [4], [2], [9]], (4, line.max() + 1))[:, line]
    few = slice(None, None, 97)
    place = flown.easting + ORIGIN[0], flown.northing + ORIGIN[1]
    plane = np.column_stack([np.ones(len(flown)), flown.easting, flown.northing])
    degrees = transform(place[0][few], place[1][few], CRS, "EPSG:4326")
    strength = np.linalg.norm(main_field(*degrees, 0, START), axis=0)
    faults = {
        "diurnal": np.interp(seconds, ticks, variation),
        "main field": plane @ np.linalg.lstsq(plane[few], strength, rcond=None)[0],
        "drift": offset + slope * along,
        "corrugation": wave * np.sin(5 * along + phase),
    }

    def spoiled(*names: str, lag: float = 0) -> gk.Survey:
        value = flown.value + sum(faults[name] for name in names)
        survey = gk.Survey(*place, value, line=line, time=stamps(seconds), crs=CRS)
        return moved_back(survey, -lag) if lag else survey

    x, y = 2000 + rng.uniform(-1200, 1200, (2, 2000))

    def rmse(survey: gk.Survey) -> float:
        found = gk.Kriging().fit(survey).predict(x + ORIGIN[0], y + ORIGIN[1])
        return float(np.std(found - field(x, y, 50)))

    cases = {
        "none": (spoiled(), gk.clean),
        "diurnal": (spoiled("diurnal"), lambda survey: gk.remove_diurnal(survey, base)),
        "main field": (spoiled("main field"), gk.remove_igrf),
        "lag": (spoiled(lag=9), gk.remove_lag),
        "drift": (spoiled("drift"), lambda survey: gk.level(survey)[0]),
        "corrugation": (spoiled("corrugation").select(flown.line < 9000), gk.microlevel),
        "all but corrugation": (
            spoiled("diurnal", "main field", "drift", lag=9),
            lambda survey: gk.clean(survey, base),
        ),
    }
    return {name: (rmse(survey), rmse(mend(survey))) for name, (survey, mend) in cases.items()}


def stamps(seconds: np.ndarray) -> np.ndarray:
    return START + np.rint(1000 * seconds).astype("timedelta64[ms]")


def write_log(folder: Path, samples: int) -> None:
    """A square of lines 200 m apart, read every 7 m, with ties, and with every fault."""
    rng, count = np.random.default_rng(0), round(np.sqrt(samples * 7 / 200 / 1.1))
    along, writer = np.arange(0, 200 * count, 7.0), None
    for number, across in enumerate([*range(count), *np.arange(5, count, 10)]):
        way = (-1) ** number
        x, y = np.array([200 * across + 8 * np.sin(along / 900 + number), along[::way]])
        x, y = (x, y) if number < count else (y, x)
        seconds = (number * (len(along) + 600) + np.arange(len(along))) / 10
        value = 90 * np.sin(x / 700 + 2 * np.sin(y / 1900)) + 60 * np.cos(y / 300 + x / 1100)
        value += (
            50_400 + 15 * np.sin(seconds / 9000) + rng.normal(0, 3) + rng.normal(0, 0.2, len(x))
        )
        x, y = (x, y + 9 * way) if number < count else (x + 9 * way, y)
        columns = {"line": np.full(len(x), number), "time": stamps(seconds), "tmi": value.round(2)}
        table = pa.table(columns | {"x": (x + ORIGIN[0]).round(1), "y": (y + ORIGIN[1]).round(1)})
        writer = writer or pyarrow.csv.CSVWriter(folder / "log.csv", table.schema)
        writer.write_table(table)
    assert writer is not None
    writer.close()
    ticks = np.arange(-60, seconds[-1] + 60, 5)
    record = {"time": stamps(ticks), "nT": (50_000 + 15 * np.sin(ticks / 9000)).round(2)}
    pyarrow.csv.write_csv(pa.table(record), folder / "base.csv")


def cost(samples: int) -> pd.DataFrame:
    options = ("", "--despike", "--level", "--microlevel", "--base base.csv --clean")
    cell, repeats = (50, 3) if samples < 3e6 else (200, 1)
    grid = f"geomagkrig grid log.csv --crs {CRS} --cell {cell} -o tmi.tif --quiet"
    with tempfile.TemporaryDirectory() as folder:
        write_log(Path(folder), samples)
        commands = {each or "none": f"{grid} {each}" for each in options}
        runs = take_turns(commands, Path(folder), repeats)
    return pd.DataFrame({name: run.cells() for name, run in runs.items()}, ["s", "MB"]).T


if __name__ == "__main__":
    warnings.simplefilter("ignore", gk.GeomagkrigWarning)
    if sys.argv[1:]:
        print(cost(int(sys.argv[1])).to_string())
    else:
        surveys = [pd.DataFrame(errors(*each)) for each in enumerate([0, 30, 105])]
        table = pd.concat(surveys, keys=[1, 2, 3]).rename({0: "before", 1: "after"}, level=1).T
        print(table.to_string(float_format="{:.2f}".format))
