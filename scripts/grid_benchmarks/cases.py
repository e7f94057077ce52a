"""What accuracy is measured on: samples that a gridder is given, and others that it must predict.

Real surveys lose their tie lines and every second or third traverse. Forward-modelled ones are
kept whole and scored against new readings at random places between their lines.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from forward_model import Field, combine, dipole, dyke, earth_field, fly, fold
from pyproj import Transformer

import geomagkrig as gk

POSITION = ["easting", "northing"]
OSBORNE_CRS, RIO_CRS, BRITAIN_CRS = "EPSG:32754", "EPSG:32723", "EPSG:27700"

# South-west corners, in km, of 10 km squares of the Osborne survey.
HEADLINE = {"mine": (449, 7551), "dykes": (451, 7580), "creek": (470, 7583)}
TUNING = [
    *((460, 7551), (471, 7551), (449, 7561), (460, 7561), (471, 7561)),
    *((449, 7570), (460, 7572), (471, 7572), (460, 7583)),
]
#: Half a square off the others, and fixed before any was scored. The survey has no room for
#: squares that do not overlap those, so these are new windows on the same ground.
OFFSET = list(product((454.5, 465.5), (7555, 7565, 7575, 7585)))

#: Squares of Britain on the national grid: west, south and side in km, the axis across the lines,
#: and the metres between them. None of these took part in tuning, nor overlaps a square that did.
BRITAIN = {
    "Aberdeen": (320, 790, 80, "northing", 2000),
    "Sutherland": (200, 890, 80, "northing", 2000),
    "Orkney": (300, 980, 80, "northing", 2000),
    "Shetland": (400, 1130, 80, "northing", 2000),
    "The Minch": (90, 890, 80, "northing", 2000),
    "Pennines": (330, 470, 90, "easting", 2000),
    "Anglesey": (180, 385, 70, "easting", 2000),
    "North Devon": (250, 100, 35, "easting", 400),
    "West Cornwall": (160, 25, 30, "easting", 400),
}

#: The side of a forward-modelled survey and the height of its sensor, in metres.
SIDE, HEIGHT = 6000, 60
GEOLOGIES = ("dykes", "dipoles", "fold", "mixed")


@dataclass(frozen=True)
class Case:
    name: str
    #: Columns easting, northing, value and, where the survey has them, line and height.
    known: pd.DataFrame
    withheld: pd.DataFrame
    #: Between the known lines, in metres.
    spacing: float

    def rmse(self, predicted: np.ndarray) -> float:
        return float(np.sqrt(np.mean((predicted - self.withheld.value.to_numpy()) ** 2)))

    def turned(self, degrees: float) -> "Case":
        """The same samples, turned clockwise about their centre."""
        centre = self.known[POSITION].mean().to_numpy()
        sin, cos = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
        rotation = np.array([[cos, -sin], [sin, cos]])
        known, withheld = self.known.copy(), self.withheld.copy()
        for table in known, withheld:
            table[POSITION] = centre + (table[POSITION] - centre).to_numpy() @ rotation
        return replace(self, known=known, withheld=withheld)


def as_survey(table: pd.DataFrame) -> gk.Survey:
    optional = {name: table.get(name) for name in ("line", "height")}
    return gk.Survey(table.easting, table.northing, table.value, **optional)


def as_table(survey: gk.Survey) -> pd.DataFrame:
    columns = {name: getattr(survey, name) for name in ("line", *POSITION, "height", "value")}
    return pd.DataFrame({name: column for name, column in columns.items() if column is not None})


@cache
def read_osborne(path: Path) -> pd.DataFrame:
    return _in_metres(pd.read_csv(path), OSBORNE_CRS, "flight_line", "height_orthometric_m")


def read_britain(path: Path) -> pd.DataFrame:
    survey = gk.read_survey(path, to_crs=BRITAIN_CRS)
    return as_table(survey).assign(line=survey.geometry.line).drop_duplicates(POSITION)


def osborne_square(path: Path, west: float, south: float) -> pd.DataFrame:
    """The traverses in a 10 km square, from its corner in km."""
    survey = read_osborne(path)
    lines = survey.groupby("line")[POSITION]
    length = lines.max() - lines.min()
    is_traverse = survey.line.map(length.easting > length.northing)
    offset = survey[POSITION] - (1000 * west, 1000 * south)
    return survey[is_traverse & ((offset >= 0) & (offset <= 10_000)).all(axis=1)]


def osborne_case(path: Path, corner: tuple[float, float], name: str = "") -> Case:
    name = name or "{:g} E, {:g} N".format(*corner)
    return _without_lines(name, osborne_square(path, *corner), "northing", 200)


def rio_case(path: Path) -> Case:
    traverses = pd.read_csv(path).query("line_type == 'LINE'")
    survey = _in_metres(traverses, RIO_CRS, "line_number", "height_ell_m")
    return _without_lines("rio", survey, "easting", 1000)


def ground_cases(path: Path) -> Iterator[Case]:
    """A survey walked north and south in local metres: as it was read, and levelled."""
    survey, name = gk.read_survey(path, crs="local"), path.name.partition(".")[0]
    for label, version in (name, survey), (f"{name}, levelled", gk.level(survey)[0]):
        # Every third line, since alternate ones share a heading, whose error the rest cannot show.
        table = as_table(version).assign(height=0.0)
        yield _without_lines(label, table, "easting", survey.geometry.spacing, every=3)


def britain_cases(path: Path) -> Iterator[Case]:
    """It was digitised from contours, so every withheld sample is scored."""
    table = read_britain(path)
    for name, (west, south, side, across, spacing) in BRITAIN.items():
        offset = table[POSITION] / 1000 - (west, south)
        square = table[((offset >= 0) & (offset <= side)).all(axis=1)]
        extent = square.groupby("line")[POSITION].agg(np.ptp)
        traverses = square[square.line.map(extent[across] < 0.3 * extent.max(axis=1))]
        yield _without_lines(name, traverses, across, spacing, step=1)


def platform_cases() -> Iterator[Case]:
    """Modelled ground, drone and marine surveys, with the faults that each has."""
    rng = np.random.default_rng(8400)
    for name, scale, noise, offsets in ("ground", 200, 1, 3), ("drone", 10, 0.3, 0):
        case = _modelled(
            name, "dipoles" if name == "ground" else "mixed", 8400 + scale, noise=noise
        )
        known, withheld = case.known.copy(), case.withheld.copy()
        known["value"] += rng.normal(0, offsets, known.line.max() + 1)[known.line]
        withheld["value"] += rng.normal(0, offsets, len(withheld))
        for table in known, withheld:
            table[[*POSITION, "height"]] /= scale
        yield Case(f"{name}: lines {case.spacing / scale:g} m apart", known, withheld, 200 / scale)
    field, along = random_geology("mixed", rng), np.arange(-SIDE, SIDE, 10.0)
    middles, turns = rng.uniform(0, SIDE, (40, 2)) @ [1, 1j], np.exp(1j * rng.uniform(0, np.pi, 40))
    place = (middles[:, None] + turns[:, None] * along).ravel()
    tracks = pd.DataFrame({"easting": place.real, "northing": place.imag, "height": HEIGHT})
    tracks = tracks.assign(line=np.arange(40).repeat(len(along)))
    tracks = tracks[((tracks[POSITION] >= 0) & (tracks[POSITION] <= SIDE)).all(axis=1)]
    for label, offsets in ("level", 0), ("not level", 5):
        errors = rng.normal(0, 1, len(tracks)) + rng.normal(0, offsets, 40)[tracks.line]
        known = tracks.assign(value=field(tracks.easting, tracks.northing, HEIGHT) + errors)
        yield Case(f"marine: 40 tracks, {label}", known, _readings(field, 4000, 0.15, 1, rng), 300)


def fieldwork_cases() -> Iterator[Case]:
    """Modelled surveys that wander, jitter and are not level. Every third line is withheld."""
    # In metres: the wander, the jitter of the fixes and the height above the sources' ground.
    kinds = {"walked": (50, 4, 10), "boat": (70, 0, 40), "drone": (8, 0.5, 120)}
    for seed, (name, _) in enumerate(product(kinds, range(3)), 8500):
        (wander, jitter, height), rng = kinds[name], np.random.default_rng(seed)
        block = {"lines": 10 + 9 * (seed % 3), "spacing": 200, "length": SIDE, "wander": wander}
        field = random_geology("dipoles" if name == "walked" else "mixed", rng)
        survey = fly(field, **block, height=height + 20, height_variation=3, noise=0.5, seed=seed)
        table = as_table(survey).drop(columns="height")
        table[POSITION] += rng.normal(0, jitter, (len(table), 2))
        table["value"] += rng.normal(0, 3, 30)[table.line] + (-1) ** table.line
        is_known = table.line % 3 != 1
        yield Case(f"{name}, {block['lines']} lines", table[is_known], table[~is_known][::3], 300)


def modelled_cases() -> Iterator[Case]:
    for number, (geology, noise) in enumerate(product(GEOLOGIES, (0.5, 2, 5))):
        yield _modelled(f"{geology}, noise {noise:g} nT", geology, 8100 + number, noise=noise)


def unlike_cases() -> Iterator[Case]:
    yield _modelled("sparse: lines 750 m apart", "mixed", 8200, spacing=750)
    yield _modelled("oblique: lines at 53°", "mixed", 8201, azimuth=53)
    yield _modelled("coarse: samples 150 m apart", "mixed", 8202, step=150)
    yield _modelled("noisy: 25 nT", "mixed", 8203, noise=25)
    for count, seed in (2500, 8204), (300, 8205):
        rng = np.random.default_rng(seed)
        field = random_geology("mixed", rng)
        known, withheld = _readings(field, count, 0, 1, rng), _readings(field, 4000, 0.15, 1, rng)
        yield Case(f"scattered: {count:,} points", known, withheld, SIDE / np.sqrt(count))


def _in_metres(table: pd.DataFrame, crs: str, line: str, height: str) -> pd.DataFrame:
    to_metres = Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    table[POSITION] = np.column_stack(to_metres.transform(table.longitude, table.latitude)).round(2)
    names = {line: "line", height: "height", "total_field_anomaly_nt": "value"}
    return table.rename(columns=names)[["line", *POSITION, "height", "value"]]


def _without_lines(
    name: str, survey: pd.DataFrame, across: str, spacing: float, *, every: int = 2, step: int = 5
) -> Case:
    """Every `step`th withheld sample is scored, of those a line spacing inside the known ones."""
    offsets = survey.groupby("line")[across].median().sort_values()
    # A track may have been flown in pieces, under several line numbers.
    tracks = offsets.diff().gt(0.4 * spacing).cumsum()
    is_known = survey.line.isin(tracks.index[tracks % every != 1])
    known, others = survey[is_known], survey[~is_known]
    low, high = known[POSITION].min() + spacing, known[POSITION].max() - spacing
    is_inside = ((others[POSITION] >= low) & (others[POSITION] <= high)).all(axis=1)
    return Case(name, known, others[is_inside][::step], 2 * spacing)


def _modelled(
    name: str, geology: str, seed: int, *, spacing: int = 200, noise: float = 1, **flight: Any
) -> Case:
    rng = np.random.default_rng(seed)
    field = random_geology(geology, rng)
    block = {"lines": SIDE // spacing + 1, "spacing": spacing, "length": SIDE, "height": HEIGHT}
    survey = fly(field, **block, **flight, wander=8, noise=noise, seed=seed)
    # The margin keeps the scored places inside the block at any azimuth.
    return Case(name, as_table(survey), _readings(field, 4000, 0.15, noise, rng), spacing)


def random_geology(kind: str, rng: np.random.Generator) -> Field:
    earth = earth_field(rng.uniform(-70, 70), rng.uniform(-15, 15))

    def places(count: int, *more: tuple[float, float]) -> np.ndarray:
        low, high = np.transpose([(0, SIDE), (0, SIDE), *more])
        return rng.uniform(low, high, (count, len(low)))

    dykes = [
        dyke(east, north, strike=strike, depth=depth, dip=dip, earth=earth)
        for east, north, strike, depth, dip in places(7, (0, 180), (20, 120), (60, 120))
    ]
    dipoles = [
        dipole(east, north, depth=depth, moment=peak * (depth + HEIGHT) ** 3 / 200, earth=earth)
        for east, north, depth, peak in places(40, (60, 400), (30, 400))
    ]
    bed = partial(fold, strike=rng.uniform(0, 180), length=1.5 * SIDE, amplitude=600, earth=earth)
    beds = [bed(SIDE / 2 + step, SIDE / 2 + step, wavelength=4000) for step in (-700, 700)]
    mixed = [*dykes[:4], *dipoles[:20], beds[0]]
    return combine(*dict(zip(GEOLOGIES, (dykes, dipoles, beds, mixed), strict=True))[kind])


def _readings(
    field: Field, count: int, margin: float, noise: float, rng: np.random.Generator
) -> pd.DataFrame:
    east, north = SIDE * rng.uniform(margin, 1 - margin, (2, count))
    value = field(east, north, HEIGHT) + rng.normal(0, noise, count)
    return pd.DataFrame({"easting": east, "northing": north, "height": HEIGHT, "value": value})
