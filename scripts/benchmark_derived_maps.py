"""Measure the derived maps: their accuracy, their error maps, and what they cost.

    python scripts/benchmark_derived_maps.py [SURVEY CELL]

The accuracy is that of `geomagkrig grid` on L-shaped surveys over forward-modelled ground. With a
survey file and a cell in metres, it also measures the processor time of the layers and of 50
realisations beside that of the grid.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from forward_model import Field, combine, dipole, dyke, earth_field, fly
from grid_benchmarks.markdown import print_row, start_table
from scipy.ndimage import distance_transform_edt

import geomagkrig as gk
from geomagkrig.cli import main

SIZE, SPACING, HEIGHT, CELL, RIM = 5000, 150, 60, 25, 300
#: Inclination and declination, each over ground of its own.
FIELDS = [(55, 8), (-53, 7), (75, -15), (-30, -20), (35, 0)]
ALL_LAYERS = "rtp,vertical_derivative,horizontal_gradient,tilt,analytic_signal,upward_100"


def ground(seed: int, inclination: float, declination: float) -> Field:
    """Dipoles and dykes 110 m or more below the sensor. They go on beyond the survey."""
    random, earth = np.random.default_rng(seed), earth_field(inclination, declination)
    bodies = []
    for east, north in random.uniform(-1000, SIZE + 1000, (300, 2)):
        below = random.uniform(110, 400)
        moment = random.normal(0, 0.25) * below**3
        bodies.append(dipole(east, north, depth=below - HEIGHT, moment=moment, earth=earth))
    for east, north, strike in random.uniform(0, (SIZE, SIZE, 180), (3, 3)):
        bodies.append(dyke(east, north, strike=strike, depth=60, magnetisation=2, earth=earth))
    return combine(*bodies)


def true_maps(seed: int, field: tuple[float, float], x: np.ndarray, y: np.ndarray) -> dict:
    at = ground(seed, *field)
    east, north, up = (
        at(x + dx, y + dy, HEIGHT + dz) - at(x - dx, y - dy, HEIGHT - dz)
        for dx, dy, dz in np.eye(3) / 2
    )
    return {
        "upward_100": at(x, y, HEIGHT + 100),
        "residual_100": at(x, y, HEIGHT) - at(x, y, HEIGHT + 100),
        "rtp": ground(seed, 90, 0)(x, y, HEIGHT),
        "vertical_derivative": -up,
        "horizontal_gradient": np.hypot(east, north),
        "analytic_signal": np.sqrt(east**2 + north**2 + up**2),
        "tilt": np.degrees(np.arctan2(-up, np.hypot(east, north))),
    }


def scores(folder: Path, seed: int, field: tuple[float, float]) -> dict[str, list[float]]:
    """For each layer: its relative error overall and at the rim, and its interval's coverage."""
    lines = SIZE // SPACING + 1
    survey = fly(
        ground(seed, *field),
        lines=lines,
        spacing=SPACING,
        length=SIZE,
        height=HEIGHT,
        wander=3,
        noise=0.2,
        seed=seed,
    )
    survey = survey.select((survey.easting < 0.67 * SIZE) | (survey.northing < 0.6 * SIZE))
    survey.to_dataframe().to_csv(folder / "survey.csv", index=False)
    options = f"--crs local --cell {CELL} --field {field[0]}/{field[1]} --realisations 50"
    run(folder / "survey.csv", folder, f"{options} --layers {ALL_LAYERS},residual_100")
    grid = gk.read_grid(folder / "grid.tif")
    known = grid["value"].notnull().values
    rim = (CELL * distance_transform_edt(np.pad(known, 1))[1:-1, 1:-1] < RIM)[known]
    x, y = (axis[known] for axis in np.meshgrid(grid.easting, grid.northing))
    found = {}
    for name, truth in true_maps(seed, field, x, y).items():
        error = grid[name].values[known] - truth
        covered = np.mean(abs(error) < 1.96 * grid[f"{name}_std"].values[known])
        found[name] = [np.sqrt(np.mean(part**2)) / truth.std() for part in (error, error[rim])]
        found[name].append(covered)
    return found


def run(survey: Path, folder: Path, options: str) -> float:
    """The processor time of one command."""
    start = time.process_time()
    if main(["grid", str(survey), "-o", str(folder / "grid.tif"), "--quiet", *options.split()]):
        sys.exit(1)
    return time.process_time() - start


def accuracy(folder: Path) -> None:
    start_table(
        f"Mean of {len(FIELDS)} surveys", "Layer", "Error", "At the rim", "Inside the 95% interval"
    )
    results = [scores(folder, seed, field) for seed, field in enumerate(FIELDS)]
    for name in results[0]:
        error, rim, covered = np.transpose([result[name] for result in results])
        span = f"{covered.mean():.0%} ({covered.min():.0%} to {covered.max():.0%})"
        print_row(f"`{name}`", f"{error.mean():.2f}", f"{rim.mean():.2f}", span)


def cost(folder: Path, survey: Path, cell: str) -> None:
    layers = f"--layers {ALL_LAYERS} --field -53/7"
    runs = {"The grid alone": "", "With all six layers": layers}
    runs["With their errors, from 50 realisations"] = f"{layers} --realisations 50"
    run(survey, folder, f"--cell {cell}")  # Compiles the kernels, and loads the libraries.
    start_table(survey.name, "Run", "Processor time, s")
    for name, options in runs.items():
        print_row(name, f"{run(survey, folder, f'--cell {cell} {options}'):.1f}")
    tracemalloc.start()
    main(
        ["filter", str(folder / "grid.tif"), "-o", str(folder / "maps.tif"), "-q", *layers.split()]
    )
    peak = tracemalloc.get_traced_memory()[1] / gk.read_grid(folder / "grid.tif")["value"].size
    print(f"\nFiltering that grid to all six layers takes {peak:.0f} bytes a cell.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        accuracy(Path(scratch))
        if sys.argv[1:]:
            cost(Path(tempfile.mkdtemp(dir=scratch)), Path(sys.argv[1]), sys.argv[2])
