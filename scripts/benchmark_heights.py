"""What the sensor's height gains, on modelled surveys whose field is known at every height.

    python scripts/benchmark_heights.py [SEED...] [--peer]

Each scene is scored at random points that have a height of their own: with heights, with
surface="flown", and by the share of errors in the 95% interval. Seeds from 10 took no part in
tuning. --peer adds Harmonica's equivalent sources, at the best of nine settings by the truth.
"""

import sys
import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from forward_model import Array, Field, combine, dipole, dyke, fly

import geomagkrig as gk
from geomagkrig.survey.lines.thinning import thin
from geomagkrig.survey.survey import revised

SIDE, SPACING, FLOWN, NOISE = 2400, 100, 60, 0.2


def hills(x: Array, y: Array) -> Array:
    return 60 * np.sin(x / 330) + 50 * np.cos(y / 210 + x / 500)


def ground(seed: int, *, hilly: bool = False) -> Field:
    """Bodies 40 to 200 m deep and two dykes, which with `hilly` lie that far under the hills."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, SIDE, (2, 45))
    depth, size = rng.uniform(40, 200, 45), rng.normal(0, 0.3, 45)
    moment = size * (depth + FLOWN) ** 3
    bodies = zip(x, y, depth - hilly * hills(x, y), moment, strict=True)
    dykes = [
        dyke(
            *rng.uniform(0, SIDE, 2),
            strike=rng.uniform(0, 180),
            depth=60 + 110 * hilly,
            magnetisation=2,
        )
        for _ in range(2)
    ]
    return combine(*dykes, *(dipole(e, n, depth=d, moment=m) for e, n, d, m in bodies))


def scenes(seed: int) -> Iterator[tuple[str, gk.Survey, dict[str, Array], Array]]:
    """The name, the survey, what is known of the points, and the true field there."""
    rng, flat, hilly = np.random.default_rng(seed), ground(seed), ground(seed, hilly=True)
    plan = {"lines": SIDE // SPACING + 1, "length": SIDE, "step": 6, "wander": 3, "seed": seed}
    tracks = fly(lambda x, y, z: 0 * x, height=0, height_variation=1, **plan)
    x, y, line, wander = tracks.easting, tracks.northing, tracks.line, tracks.height
    east, north = rng.uniform(2 * SPACING, SIDE - 2 * SPACING, (2, 1500))
    level, late = np.full(len(east), float(FLOWN)), np.where(line % 2, 100, -100)

    def scene(
        name: str,
        field: Field,
        flown: Array,
        at: Array,
        error: Array | float = 0,
        offset: Array | float = 0,
    ) -> tuple:
        value = field(x, y, flown) + offset + rng.normal(0, NOISE, len(x))
        survey = gk.Survey(x, y, value, line=line, height=flown + error)
        return (
            name,
            survey,
            {"easting": east, "northing": north, "height": at},
            field(east, north, at),
        )

    yield scene("heights wander by 15 m", flat, FLOWN + 15 * wander, level)
    yield scene("one line 50 m high", flat, FLOWN + 50.0 * (line == 12), level)
    yield scene("alternate lines 30 m apart", flat, FLOWN + 30.0 * (line % 2), level + 15)
    yield scene(
        "a late drape over hills", hilly, FLOWN + hills(x, y - late), FLOWN + hills(east, north)
    )
    yield scene("from a drape to a level", hilly, FLOWN + hills(x, y), level + 110)
    yield scene("30 m down", flat, FLOWN + 0 * x, level - 30)
    offsets = rng.normal(0, 3, SIDE)[line]
    yield scene(
        "wandering and unlevelled",
        flat,
        FLOWN + 15 * wander,
        level,
        offset=offsets - offsets.mean(),
    )
    yield scene("heights that are wrong", flat, FLOWN + 0 * x, level, error=15 * wander)
    name, survey, points, truth = scene(
        "a clearance beside a bad altitude", flat, FLOWN + 15 * wander, level
    )
    bad = survey.height + 20 * np.sin(y / 170 + 2 * line)
    yield (
        name,
        revised(survey, height=bad, clearance=survey.height),
        points | {"clearance": level},
        truth,
    )


def rms(error: Array) -> float:
    return float(np.sqrt(np.mean(np.square(error))))


def equivalent_sources(survey: gk.Survey, points: dict[str, Array], truth: Array) -> float:
    from harmonica import EquivalentSources

    means, errors = thin(survey, SPACING / 3), []
    for depth, damping in product(SPACING * np.array([1.5, 2.5, 4]), [1e-3, 0.1, 10]):
        model = EquivalentSources(depth=depth, damping=damping)
        model.fit((means.easting, means.northing, means.height), means.value)
        errors.append(
            rms(model.predict((points["easting"], points["northing"], points["height"])) - truth)
        )
    return min(errors)


def scores(seed: int, with_peer: bool) -> Iterator[dict[str, object]]:
    for name, survey, points, truth in scenes(seed):
        value, std = gk.Kriging().fit(survey).predict(**points, return_std=True)
        blind = gk.Kriging(surface="flown").fit(survey).predict(**points)
        row = {"scene": name, "with heights": rms(value - truth), "flown": rms(blind - truth)}
        row["coverage"] = float(np.mean(np.abs(value - truth) < 1.96 * std))
        yield row | ({"peer": equivalent_sources(survey, points, truth)} if with_peer else {})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seeds = [int(word) for word in sys.argv[1:] if word.isdecimal()] or [10, 11, 12]
    table = pd.DataFrame(row for seed in seeds for row in scores(seed, "--peer" in sys.argv))
    print("RMSE in nT and coverage, as means over the seeds", seeds)
    means = table.groupby("scene", sort=False)
    print(means.mean().assign(**{"least coverage": means.coverage.min()}).round(2).to_string())
