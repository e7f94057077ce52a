"""Score `find_targets` on modelled sites, beside Harmonica's Euler deconvolution.

    python scripts/benchmark_targets.py [CASE...]

Seeds below 200 were used in development, and these were not. The case "million" measures time and
memory on a million readings, and is run only when named.
"""

import resource
import sys
import time
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from buried_objects import Site, matched, site

import geomagkrig as gk

SEEDS = range(200, 205)
CASES: dict[str, dict[str, Any]] = {
    "single": {},
    "pairs": {"pairs": 10},
    "weak": {"amplitudes": (4, 10)},
    "line-errors": {"line_errors": True, "pairs": 3, "relief": 0.2},
    "stagger": {"stagger": 0.25, "jitter": 0.03, "pairs": 3},
    "soil": {"soil": 2},
    "empty": {"objects": 0, "line_errors": True},
    "soil-alone": {"objects": 0, "soil": 2},
    "slabs": {"objects": 4, "bodies": "slab"},
    "pipes": {"objects": 4, "bodies": "pipe"},
}


def euler(made: Site) -> np.ndarray:
    """The relative errors of Euler's depths on a kriged grid, for each of 18 settings.

    They are three heights, three sizes of window, and the regional field left in or taken out.
    It is told where each object lies, so it can neither miss one nor invent one.
    """
    import harmonica as hm

    with warnings.catch_warnings(action="ignore"):
        grid = gk.Kriging().fit(gk.level(made.survey)[0]).grid(made.spacing / 4, blank=np.inf)
    east, north = np.meshgrid(grid.easting, grid.northing)
    errors = []
    for lift in made.spacing * np.array([0.25, 0.5, 1]):  # This tames the noise in the slopes.
        field = gk.upward_continuation(grid["value"], lift)
        slopes = [field.differentiate(axis).to_numpy() for axis in ("easting", "northing")]
        data = np.array([field.to_numpy(), *slopes, -gk.vertical_derivative(field).to_numpy()])
        for each in made.objects.itertuples():
            x, y = (east - each.easting) / made.spacing, (north - each.northing) / made.spacing
            reach = np.hypot(x, y)
            terms = np.array([x**0, x, y, x * x, x * y, y * y])
            ring = (reach > 4) & (reach < 8)
            regional = np.linalg.lstsq(terms[:, ring].T, data[:, ring].T, rcond=None)[0].T
            for radius, share in product((1.5, 2.5, 4), (0, 1)):
                near = reach < radius
                local = data[:, near] - share * regional @ terms[:, near]
                place = east[near], north[near], np.full(near.sum(), lift)
                solver = hm.EulerDeconvolution(3).fit(place, tuple(local))
                errors.append(abs(-solver.location_[2] / each.depth - 1))
    return np.reshape(errors, (3, -1, 6)).transpose(0, 2, 1).reshape(18, -1)


def score(case: str) -> dict[str, str]:
    sites = [site(seed, **CASES[case]) for seed in SEEDS]
    lists = [gk.find_targets(made.survey) for made in sites]
    listed, objects = pd.concat(lists), sum(len(made.objects) for made in sites)
    row = {"Case": case, "Objects": f"{objects}", "Listed": f"{len(listed)}"}
    row["Flagged"] = f"{(listed['flag'] != '').sum()}"
    if not objects or "bodies" in CASES[case]:
        return row
    both = pd.concat(map(matched, sites, lists))
    row |= {"Found": f"{len(both)}", "False": f"{len(listed) - len(both)}"}
    both = both[both["flag"] == ""]
    row["Depth error"] = f"{(both['depth'] / both['depth_true'] - 1).abs().median():.1%}"
    for name in ("easting", "northing", "depth"):
        holds = (both[name] - both[f"{name}_true"]).abs() < 1.96 * both[f"{name}_std"]
        row[f"Holds {name}"] = f"{holds.mean():.0%}"
    # The best of Euler's 18 settings for this case, chosen with hindsight.
    row["Euler"] = f"{np.median(np.hstack([euler(made) for made in sites]), axis=1).min():.1%}"
    return row


def million() -> None:
    made = site(200, 400, lines=448, pairs=40, line_errors=True)
    start = time.process_time()
    targets = gk.find_targets(made.survey)
    seconds, found = time.process_time() - start, len(matched(made, targets))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{len(made.survey):,} readings: {found} of 400 found, {len(targets) - found} false")
    print(f"{seconds:.0f} s of CPU; {peak:.0f} MB at the most, with the making of the site")


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        if case == "million":
            million()
        else:
            print(", ".join(f"{name}: {text}" for name, text in score(case).items()), flush=True)
