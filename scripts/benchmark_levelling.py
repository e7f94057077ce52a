"""Measure what levelling does to modelled fieldwork, and to real surveys with planted faults.

    python scripts/benchmark_levelling.py [SURVEY...]

With no survey, each modelled scene is cleaned and gridded over three grounds, at three scales and
azimuths. The table gives the RMS error of the readings before and after, and the share of the true
field inside the grid's 95% interval. With surveys, it gives what `clean` changes in each, and what
is left of a step and of a drift that are added to it. A constant is always forgiven.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from forward_model import Field, combine, dipole, dyke, fly

import geomagkrig as gk

SEEDS = 201, 202, 203


def scenes(seed: int) -> Iterator[tuple[str, gk.Survey, np.ndarray, Field]]:
    """A name, the sound survey with a reading a second, what spoils it, and the true field."""
    rng = np.random.default_rng(seed)
    dipoles = (
        dipole(*rng.uniform(0, 3000, 2), depth=depth, moment=rng.normal(0, 0.4) * depth**3)
        for depth in rng.uniform(120, 400, 40)
    )
    ground = combine(*dipoles, dyke(1500, 1500, strike=rng.uniform(20, 160), depth=120))

    def flown(field: Field, ties: int) -> gk.Survey:
        survey = fly(field, lines=30, step=5, ties=ties, wander=3, noise=0.2, seed=seed)
        survey.height = None
        seconds = np.arange(len(survey)) + 30 * survey.line_index
        survey.time = np.datetime64("2024-05-20T08", "ns") + seconds.astype("timedelta64[s]")
        return survey

    plain, tied = flown(ground, 0), flown(ground, 4)
    offsets = rng.normal(0, 3, 34)
    drift = 15 * np.sin(np.arange(len(tied)) / 2300 + seed)
    drift += np.cumsum(rng.normal(0, 0.02, len(tied)))
    drift += 4 * np.cos(np.radians(tied.geometry.heading[tied.line_index]) + 0.5)
    yield "Sound", plain, 0 * plain.value, ground
    yield "A step of 25 nT, no ties", plain, 25.0 * (plain.line > rng.integers(8, 20)), ground
    yield "Drift and heading error, four ties", tied, drift, ground
    yield "The same, no ties", plain, drift[: len(plain)], ground
    yield "Offsets, four ties", tied, offsets[tied.line_index], ground
    yield "The same, no ties ", plain, offsets[plain.line_index], ground
    under = combine(ground, dyke(1400, 0, strike=0, depth=1, width=5, magnetisation=8))
    yield (
        "Offsets, four ties, a dyke under one line",
        flown(under, 4),
        offsets[tied.line_index],
        under,
    )
    dykes = (dyke(x, 1500, strike=rng.normal(0, 2), depth=40) for x in rng.uniform(0, 3000, 12))
    swarm = combine(ground, *dykes)
    yield "Sound, dykes along the lines, no ties", flown(swarm, 0), 0 * plain.value, swarm


def modelled() -> pd.DataFrame:
    rows = []
    for seed, turn in zip(SEEDS, (1, 0.01 * np.exp(0.6j), 5 * np.exp(2j)), strict=True):
        x, y = np.random.default_rng(seed).uniform(200, 2700, (2, 1000))
        at = (x + 1j * y) * turn
        for name, sound, spoil, field in scenes(seed):
            place = (sound.easting + 1j * sound.northing) * turn
            logged = gk.Survey(
                place.real, place.imag, sound.value + spoil, line=sound.line, time=sound.time
            )
            cleaned = gk.clean(logged, despike=False)
            value, std = gk.Kriging().fit(cleaned).predict(at.real, at.imag, return_std=True)
            error, truth = value - field(x, y, 50), field(sound.easting, sound.northing, 50)
            inside = np.mean(np.abs(error - np.median(error)) < 1.96 * std)
            rows.append((name, np.std(logged.value - truth), np.std(cleaned.value - truth), inside))
    table = pd.DataFrame(rows, columns=["scene", "logged", "cleaned", "coverage"])
    return table.groupby("scene", sort=False).agg(["min", "max"])


def median_step(survey: gk.Survey) -> float:
    """The median difference between the medians of neighbouring tracks."""
    medians = pd.Series(survey.value).groupby(survey.geometry.track[survey.geometry.line]).median()
    return float(medians.drop(-1, errors="ignore").diff().abs().median())


def planted(survey: gk.Survey) -> dict[str, object]:
    def taken(spoil: np.ndarray | float) -> np.ndarray:
        cleaned = gk.clean(survey.with_values(survey.value + spoil), despike=False, igrf=False)
        return np.asarray(cleaned.columns.get("level", 0 * survey.value))[traverses]

    geometry, share = survey.geometry, np.linspace(0, 1, len(survey))
    traverses = ~geometry.is_tie[geometry.line]
    start = time.process_time()
    levelled = gk.level(survey)[0]
    row: dict[str, object] = {"CPU seconds of level": time.process_time() - start}
    row["Step between tracks"] = f"{median_step(survey):.2f} to {median_step(levelled):.2f}"
    own = taken(0)
    row["RMS change of the traverses by clean"] = own.std()
    spoils = {
        "step of 20 nT": 20.0 * (geometry.line > geometry.line[int(0.4 * len(survey))]),
        "drift of 15 nT": 15 * np.sin(9 * share),
    }
    for name, spoil in spoils.items():
        left = spoil[traverses] - (taken(spoil) - own)
        row[f"RMS of a {name}"] = f"{spoil[traverses].std():.1f} to {left.std():.2f}"
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore", gk.GeomagkrigWarning)
    real = {Path(path).name: planted(gk.read_survey(path)) for path in sys.argv[1:]}
    print((pd.DataFrame(real) if real else modelled()).to_string(float_format="{:.2f}".format))
