"""How much two sensors side by side improve the grid between the lines, on modelled surveys.

python scripts/benchmark_sensors.py
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from forward_model import Field, combine, dipole, dyke
from grid_benchmarks.markdown import print_row, start_table

import geomagkrig as gk

#: Metres. The sources lie a half to one line spacing below the sensors, so one sensor aliases them.
SPACING, LINES, LENGTH, STEP, HEIGHT = 20.0, 15, 280.0, 1.0, 5.0


def geology(rng: np.random.Generator) -> Field:
    def place() -> np.ndarray:
        return rng.uniform(0, LENGTH, 2)

    depths = rng.uniform(5, 15, 33)
    bodies = [dipole(*place(), depth=d, moment=0.4 * (d + HEIGHT) ** 3) for d in depths[:30]]
    return combine(
        *bodies,
        *(
            dyke(*place(), strike=rng.uniform(0, 180), depth=d, width=2, magnetisation=2)
            for d in depths[30:]
        ),
    )


def flown(field: Field, apart: float, noise: float, rng: np.random.Generator) -> pd.DataFrame:
    """Lines flown up and down, with the reading of a sensor in the middle and on either side."""
    line, step = np.divmod(np.arange(LINES * round(LENGTH / STEP)), round(LENGTH / STEP))
    y = np.where(line % 2, LENGTH - STEP * step, STEP * step)
    table = pd.DataFrame({"line": line, "x": SPACING * line, "y": y})
    for name, right in {"left": -apart / 2, "middle": 0, "right": apart / 2}.items():
        x = table.x + np.where(line % 2, -right, right)
        table[name] = field(x, y, HEIGHT) + rng.normal(0, noise, len(y))
    return table


def score(survey: gk.Survey, field: Field) -> tuple[float, float, float]:
    """The RMS error and the coverage of the 95% interval between the lines; and their spacing."""
    across = SPACING * (np.arange(1, LINES - 2)[:, None] + [0.3, 0.5, 0.7])
    x, y = (axis.ravel() for axis in np.meshgrid(across, np.arange(20, LENGTH - 20, 4.0)))
    value, std = gk.Kriging(threads=1).fit(survey).predict(x, y, return_std=True)
    error = value - field(x, y, HEIGHT)
    return np.sqrt(np.mean(error**2)), np.mean(np.abs(error) < 1.96 * std), survey.geometry.spacing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--noise", type=float, default=0.1, help="of each reading, in nT")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gk.GeomagkrigWarning)

    titles = "sensors apart, m", "RMSE, nT", "÷ one sensor's", "95% interval holds", "spacing, m"
    start_table(f"Lines {SPACING:g} m apart", *titles)
    single = None
    for apart in (0, 0.5, 1, 2, 4, 10):
        scores = []
        for seed in range(arguments.seeds):
            field = geology(rng := np.random.default_rng(seed))
            sensors = {"left": (-apart / 2, 0), "right": (apart / 2, 0)}
            chosen = {"sensors": sensors} if apart else {"value": "middle"}
            table = flown(field, apart, arguments.noise, rng)
            scores.append(score(gk.read_survey(table, crs="local", **chosen), field))
        errors, coverage, spacing = np.transpose(scores)
        single = errors if single is None else single
        print_row(
            apart or "one sensor",
            f"{errors.mean():.2f}",
            f"{np.mean(errors / single):.2f}",
            f"{coverage.mean():.0%}",
            f"{spacing.mean():.1f}",
        )


if __name__ == "__main__":
    main()
