"""How often the lines of walked logs are found, through jitter, pauses and detours.

python scripts/benchmark_lines.py [FIRST_SEED [SEEDS]]
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import geomagkrig as gk


@dataclass(frozen=True)
class Walk:
    """Legs back and forth, in metres and seconds. Positions between fixes are interpolated."""

    legs: int = 12
    length: float = 15
    spacing: float = 3
    speed: float = 1.2
    #: Readings and fixes a second.
    rate: int = 10
    fix_rate: int = 1
    #: How far the fixes stray on each axis, for how many fixes that lasts, and the walker strays.
    jitter: float = 0.5
    memory: int = 1
    wander: float = 0
    turn: str = "square"
    #: The share of their length that the legs lose from the first to the last.
    taper: float = 0
    detours: int = 0
    pauses: int = 0
    #: Whether the log starts with a wait, some way off.
    base: bool = False

    def corners(self, rng: np.random.Generator) -> np.ndarray:
        path = [-self.length / 8 * (1 + 1j)] * self.base
        for leg in range(self.legs):
            far = self.length * (1 - self.taper * leg / self.legs)
            start, end = (leg * self.spacing + 1j * np.array([0, far]))[:: (-1) ** leg]
            way, is_last = (end - start) / far, leg == self.legs - 1
            path.append(start)
            if leg < self.detours:
                at, aside = start + way * far * rng.uniform(0.1, 0.8), rng.uniform(-1, 1)
                path += [*(at + self.spacing * np.array([0, aside, aside + way, way]))]
            if self.turn == "round" and not is_last:
                path += [*(end + self.spacing / 2 * (1 - np.exp(-way * np.linspace(0, np.pi, 12))))]
            elif self.turn != "sharp" or is_last:
                path.append(end + self.spacing * (self.turn == "sharp"))
        return np.array(path)

    def log(self, seed: int) -> np.ndarray:
        """Easting + i northing of each reading, in a direction that the seed chooses."""
        rng = np.random.default_rng(seed)

        def noise(count: int, reach: int) -> np.ndarray:
            white = rng.normal(size=(count + reach - 1, 2)) @ [1, 1j]
            return np.convolve(white, np.ones(reach) / reach**0.5, "valid")

        corners = self.corners(rng)
        distance = np.append(0, np.cumsum(np.abs(np.diff(corners))))
        gone = np.arange(0, distance[-1], self.speed / self.fix_rate)
        stops = [*rng.choice(gone, self.pauses), *[0, 0, 0] * self.base]
        gone = np.sort(np.append(gone, np.repeat(stops, 30 * self.fix_rate)))
        fixes = np.interp(gone, distance, corners) + self.jitter * noise(len(gone), self.memory)
        bends = np.linspace(0, distance[-1], int(distance[-1] / 15) + 2)
        fixes += self.wander * np.interp(gone, bends, noise(len(bends), 3))
        readings = np.arange(0, len(fixes) - 1, self.fix_rate / self.rate)
        return np.interp(readings, np.arange(len(fixes)), fixes) * np.exp(2j * np.pi * rng.random())


SCENES = {
    "15 m legs, 3 m apart": Walk(),
    "the same, five legs": Walk(legs=5),
    "the same, 60 legs": Walk(legs=60),
    "the same, drifting fixes": Walk(memory=10, jitter=0.7),
    "the same, 10 fixes a second": Walk(fix_rate=10),
    "the same, with pauses": Walk(pauses=4),
    "the same, from a base": Walk(base=True),
    "30 m legs, 1 m apart": Walk(length=30, spacing=1, jitter=0.3),
    "zigzag": Walk(length=40, spacing=4, turn="sharp"),
    "round turns": Walk(length=60, spacing=8, turn="round"),
    "bush": Walk(length=400, spacing=25, wander=3, jitter=1.5, memory=20, rate=1),
    "detours": Walk(length=400, spacing=25, wander=3, rate=1, detours=8, pauses=6, base=True),
    "a triangular field": Walk(length=150, spacing=5, taper=0.85, rate=2),
    "boat": Walk(length=900, spacing=15, wander=3, speed=2.5, turn="round", rate=1),
}


def read(points: np.ndarray, *, keep_turns: bool = False) -> gk.Survey:
    table = pd.DataFrame({"easting": points.real, "northing": points.imag, "mag": points.real})
    return gk.read_survey(table, crs="local", keep_turns=keep_turns)


def main(first: int = 100, seeds: int = 20) -> None:
    warnings.simplefilter("ignore")
    print("| Scene | Right count | With turns kept | Worst miscount | Spacing / true | Kept |")
    print("|---|---|---|---|---|---|")
    for name, walk in SCENES.items():
        logs = [walk.log(seed) for seed in range(first, first + seeds)]
        split = [read(log) for log in logs]
        off = np.abs([survey.geometry.lines - walk.legs for survey in split])
        whole = np.mean([read(log, keep_turns=True).geometry.lines == walk.legs for log in logs])
        spacing = np.median([survey.geometry.spacing for survey in split]) / walk.spacing
        kept = np.median([len(survey) / len(log) for survey, log in zip(split, logs, strict=True)])
        right = np.mean(off == 0)
        print(f"| {name} | {right:.0%} | {whole:.0%} | {off.max()} | {spacing:.2f} | {kept:.0%} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
