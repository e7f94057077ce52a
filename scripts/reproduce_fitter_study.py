"""Do the swarms beat least squares where a variogram's misfit has local minima?

Prints the table of docs/paper.md. On each survey, every fitter gets the same variogram, bounds and
budget. Each figure is the share of the runs, on all the surveys, that end within 1% of the lowest
objective that any run found on that survey.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, minimize
from swarm_benchmarks.trials import print_table

import geomagkrig as gk

SWARMS = ("pso", "cfpso", "acfpso", "tvac")
FITTERS = ("one start", "ls", "multistart", *SWARMS, "de")
#: The model, whether its anisotropy is fitted, and the objective.
PROBLEMS = {
    "single": ("gaussian", False, "weighted"),
    "nested": ("spherical+gaussian", False, "weighted"),
    "anisotropic": ("spherical", True, "weighted"),
    "both": ("spherical+gaussian", True, "weighted"),
    "cv": ("spherical+gaussian", False, "cv"),
}
#: Cross-validation is slow, so it gets a smaller budget, and a square of this many line spacings.
CV_BUDGET, CV_SIDE = 600, 6


def one_start(problem: Any, seed: int) -> Any:
    """What `ls` does where it expects no local minima."""
    first = problem.start
    scale = np.linalg.norm(problem.residuals(first))
    end = least_squares(
        lambda x: problem.residuals(x) / scale, first, bounds=(0, 1), method="dogbox"
    )
    if problem.is_sum_of_squares:
        return end
    return minimize(problem, end.x, method="Nelder-Mead", bounds=problem.bounds)


def study(survey: gk.Survey, problem: str, runs: int, budget: int) -> pd.DataFrame:
    model, anisotropic, objective = PROBLEMS[problem]
    spacing, measuring = survey.geometry.spacing, {}
    if objective == "cv":
        x, y = survey.easting, survey.northing
        middle = np.argmin(np.hypot(x - np.median(x), y - np.median(y)))
        reach = np.maximum(abs(x - x[middle]), abs(y - y[middle]))
        survey, budget = survey.select(reach < CV_SIDE * spacing / 2), CV_BUDGET
    elif anisotropic:  # Only lags that reach the next line exist in every direction.
        measuring = {"azimuth": [0, 45, 90, 135], "lags": spacing * np.arange(0.75, 6, 0.5)}
    elif "+" in model:  # Two structures need more room than one.
        measuring = {"max_lag": 6 * spacing, "lags": 30}
    return gk.compare_fitters(
        gk.experimental_variogram(survey, **measuring),
        model,
        {name: one_start if name == "one start" else name for name in FITTERS},
        runs=runs,
        budget=budget,
        objective=objective,
        anisotropy="global" if anisotropic else None,
        survey=survey,
    )


def rows(surveys: list[gk.Survey], arguments: argparse.Namespace) -> Iterator[list[str]]:
    for problem in arguments.only:
        tables = [study(each, problem, arguments.runs, arguments.budget) for each in surveys]
        if arguments.tables:
            print(*tables, sep="\n\n")
        reached = np.mean([table["reached"] for table in tables], axis=0)
        # A fitter that is not behind the best has a p-value above 5%.
        level = np.sum([table["p_value"] > 0.05 for table in tables], axis=0)
        yield [problem, *(f"{share:.0%} ({n})" for share, n in zip(reached, level, strict=True))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("surveys", nargs="+")
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--budget", type=int, default=5000)
    parser.add_argument("--tables", action="store_true", help="print each study too")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gk.GeomagkrigWarning)
    surveys = [gk.read_survey(path) for path in arguments.surveys]
    title = "Runs within 1% of the best (surveys on which the fitter is not behind the best)"
    print_table(title, ["Problem", *FITTERS], rows(surveys, arguments))


if __name__ == "__main__":
    main()
