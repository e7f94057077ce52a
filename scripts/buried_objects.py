"""Modelled sites with buried objects, and the scores of a list of targets against them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from forward_model import earth_field
from scipy.optimize import linear_sum_assignment

import geomagkrig as gk


@dataclass
class Site:
    survey: gk.Survey
    #: easting, northing, depth below the sensor, the moment and its angles, and `paired`.
    objects: pd.DataFrame
    field: tuple[float, float]
    spacing: float


def site(
    seed: int,
    objects: int = 20,
    *,
    pairs: int = 0,
    lines: int = 60,
    amplitudes: tuple[float, float] = (10, 300),
    line_errors: bool = False,
    soil: float = 0,
    stagger: float = 0,
    jitter: float = 0,
    relief: float = 0,
    bodies: str = "",
) -> Site:
    """A square of wavering lines over dipoles of any direction, one to three line spacings deep.

    The line spacing, the lines' azimuth, the main field and the regional field differ by seed.
    `amplitudes` bound the peak of each anomaly, and `soil` is the RMS of shallow geology, both in
    standard deviations of the noise. The two of a pair are 1 to 2 times their mean depth apart.
    `stagger` (of each line, along itself), `jitter` (of each reading) and `relief` (of the sensor's
    height, which is logged) are in line spacings. `bodies` makes each object a "slab" or a "pipe".
    """
    rng = np.random.default_rng(seed)
    spacing, noise = rng.choice([0.5, 1, 2]), 0.3
    field = rng.uniform(-80, 80), rng.uniform(-20, 20)
    along_field = earth_field(*field) * [1, 1, -1]
    line, along = (axis.ravel() for axis in np.mgrid[:lines, 0 : lines - 1 : 0.2])
    phase = rng.uniform(0, 7, (3, lines))[:, line.astype(int)]
    logged = line + 0.08 * np.sin(along / 3 + phase[0]) + 1j * along
    true = logged + 1j * stagger * rng.normal(size=lines)[line.astype(int)]
    true += jitter * (rng.normal(size=len(line)) + 1j * rng.normal(size=len(line)))
    height = relief * np.sin(along / 5 + phase[1])

    places, depths = list[complex](), list[float]()
    while len(places) < objects:
        place, depth = complex(*rng.uniform(4, lines - 5, 2)), rng.uniform(1, 3)
        if len(places) < 2 * pairs and len(places) % 2:
            apart = rng.uniform(1, 2) * (depth + depths[-1]) / 2
            place = places[-1] + apart * np.exp(1j * rng.uniform(0, 2 * np.pi))
            others = places[:-1]
        else:
            others = places
        inside = min(place.real, place.imag) > 1 and max(place.real, place.imag) < lines - 2
        if inside and all(abs(place - other) > (14 if bodies else 6) for other in others):
            places, depths = [*places, place], [*depths, depth]

    turn = spacing * np.exp(1j * rng.uniform(0, 2 * np.pi))
    sensors = np.array([(true * turn).real, (true * turn).imag, spacing * height])

    def anomaly(at: np.ndarray, depth: np.ndarray, moments: np.ndarray) -> np.ndarray:
        total = np.zeros(len(line))
        sources = np.c_[(at * turn).real, (at * turn).imag, -spacing * depth * np.ones(len(at))]
        for source, moment in zip(sources, moments.T, strict=True):
            r = sensors - source[:, None]
            squares = (r * r).sum(axis=0)
            inner = 3 * (moment @ r) * (along_field @ r) / squares - moment @ along_field
            total += 100 * inner / (squares * np.sqrt(squares))
        return total

    value, moments = rng.normal(0, noise, len(line)), []
    for place, depth in zip(places, depths, strict=True):
        spread = np.zeros(1)
        if bodies:
            side = np.linspace(-1, 1, 25 if bodies == "pipe" else 9)
            spread = 6 * side if bodies == "pipe" else depth * (side + 1j * side[:, None]).ravel()
            spread = spread * np.exp(1j * rng.uniform(0, 7))
        moment = rng.normal(size=(3, 1))
        own = anomaly(place + spread, depth, moment.repeat(len(spread), axis=1))
        scale = noise * np.exp(rng.uniform(*np.log(amplitudes))) / np.abs(own).max()
        value += scale * own
        moments.append(scale * moment[:, 0])
    if soil:
        at = rng.uniform(-3, lines + 2, (3 * lines**2 // 2, 2)) @ [1, 1j]
        own = anomaly(
            at, rng.uniform(1, 2, len(at)), np.outer(along_field, rng.normal(size=len(at)))
        )
        value += soil * noise * own / own.std()
    waves = np.exp(1j * rng.uniform(0, 7, 4)) * 2 * np.pi / rng.uniform(40, 120, 4)
    value += 48_000 + (true * complex(*rng.normal(0, 0.5, 2))).real
    value += sum(8 * np.sin((true * wave).real + rng.uniform(0, 7)) for wave in waves)
    if line_errors:
        value += 4 * (line % 2) + rng.normal(0, 2, lines)[line.astype(int)]
        value += 0.7 * np.sin(along / 8 + phase[2])

    east, north, at = (logged * turn).real, (logged * turn).imag, np.array(places) * turn
    survey = gk.Survey(east, north, value, line=line, height=sensors[2] if relief else None)
    table = pd.DataFrame(
        {
            "easting": at.real,
            "northing": at.imag,
        }
    )
    x, y, up = np.reshape(moments, (-1, 3)).T
    table["moment"] = np.sqrt(x**2 + y**2 + up**2)
    table["inclination"] = np.degrees(np.arctan2(-up, np.hypot(x, y)))
    table["declination"] = np.degrees(np.arctan2(x, y))
    table["depth"], table["paired"] = spacing * np.array(depths), np.arange(objects) < 2 * pairs
    return Site(survey, table, field, spacing)


def matched(made: Site, targets: pd.DataFrame) -> pd.DataFrame:
    """Each object that has a target of its own within one line spacing, beside that target.

    The object's columns end in _true.
    """
    true, found = ((t["easting"] + 1j * t["northing"]).to_numpy() for t in (made.objects, targets))
    apart = np.abs(true[:, None] - found) / made.spacing
    rows, columns = linear_sum_assignment(np.where(apart < 1, apart, 1e6))
    close = apart[rows, columns] < 1
    objects = made.objects.iloc[rows[close]].add_suffix("_true").reset_index(drop=True)
    both = objects.join(targets.iloc[columns[close]].reset_index(drop=True))
    if made.survey.height is not None:  # The true depths are below a height of nought.
        both["depth"] = -both["height"]
    return both
