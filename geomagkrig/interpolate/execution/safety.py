"""The safety net: hold what was solved against the readings, and say where the two part."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig.columns import batches
from geomagkrig.errors import option, warn
from geomagkrig.grid.lattice import Lattice, Window
from geomagkrig.grid.stream import Layers
from geomagkrig.processing.despiking import find_spikes
from geomagkrig.survey.survey import Survey

#: A miss counts if it is this many standard deviations, and this share of the readings' span.
_DEVIATIONS, _SHARE = 8, 0.1
#: The same share for a method that has no error map, and for passing the readings' limits.
_PLAIN_SHARE = 0.25
#: The readings that stand out most from a run of so many are checked, in so many runs.
_RUN, _SUSPECTS = 24, 100


def warn_of_misses(
    survey: Survey, predict: Callable[[Ints], Layers], is_thinned: bool = True
) -> None:
    """Solve at the readings that a grid is likeliest to have lost, whether thinned away or not."""
    rows = _suspects(survey.value)
    easting, northing, value = survey.easting[rows], survey.northing[rows], survey.value[rows]
    layers, span = predict(rows), float(np.ptp(survey.value))
    allowed = np.full(len(rows), _PLAIN_SHARE * span)
    if "std" in layers:
        allowed = np.maximum(_DEVIATIONS * layers["std"], _SHARE * span)
    excess = np.abs(layers["value"] - value) / (allowed + 1e-9 * np.abs(value).max() + 1e-300)
    if (count := np.count_nonzero(excess > 1)) and span:
        worst, line = np.argmax(excess), survey.geometry.line
        # Only an option that would change something is advised.
        advice = "Look at the readings there."
        is_despiked = any(step.startswith("Despiked") for step in survey.history)
        if not is_despiked and rows[worst] in find_spikes(
            survey, None if line is None else line[rows[[worst]]]
        ):
            advice = f"If that is a bad reading, {option('--despike')} drops it."
        elif line is not None and "level" not in survey.columns:
            advice = f"If lines disagree there, use {option('--level')}."
        if is_thinned:
            advice += f" If it is a real anomaly, give a shorter {option('--thin')}."
        warn(
            f"The grid misses {'a reading' if count == 1 else f'{count} or more readings'} by far "
            f"more than it should. At easting {easting[worst]:.9g}, northing "
            f"{northing[worst]:.9g} it gives {layers['value'][worst]:.6g} {survey.units}, where "
            f"{value[worst]:.6g} was read. {advice}"
        )


def _suspects(value: Floats) -> Ints:
    """The highest and lowest readings of the runs that vary most."""
    rows, prominence = [], []
    for batch in batches(len(value)):
        own = value[batch]
        runs = np.pad(own, (0, -len(own) % _RUN), "edge").reshape(-1, _RUN)
        # A slope is not what gets lost, so each run is taken about the line between its ends.
        runs = np.abs(runs - runs[:, :1] - (runs[:, -1:] - runs[:, :1]) * np.linspace(0, 1, _RUN))
        peak, height = runs.argmax(axis=1), runs.max(axis=1)
        best = np.argsort(-height, kind="stable")[:_SUSPECTS]
        rows.append(batch.start + np.r_[own.argmin(), own.argmax(), best * _RUN + peak[best]])
        prominence.append(np.r_[np.inf, np.inf, height[best]])
    order = np.argsort(-np.concatenate(prominence), kind="stable")[:_SUSPECTS]
    return np.unique(np.concatenate(rows)[order].clip(max=len(value) - 1))


@dataclass
class Overshoot:
    """Watches the blocks of a grid for the cell that lies furthest outside the readings' range."""

    limits: tuple[float, float]
    units: str
    excess: float = 0.0
    place: tuple[Any, ...] = (0.0, 0.0, 0.0)

    def watch(self, values: Floats, lattice: Lattice, window: Window) -> None:
        beyond = np.fmax(np.maximum(self.limits[0] - values, values - self.limits[1]), 0)
        cell = np.unravel_index(beyond.argmax(), beyond.shape)
        if beyond[cell] > self.excess:
            easting, northing = lattice.centres(window)
            self.excess, self.place = beyond[cell], (easting[cell], northing[cell], values[cell])

    def warn(self) -> None:
        (least, most), (easting, northing, value) = self.limits, self.place
        if self.excess > _PLAIN_SHARE * (most - least) > 0:
            warn(
                f"The grid reaches {value:.6g} {self.units} at easting {easting:.9g}, northing "
                f"{northing:.9g}, far outside the readings ({least:.6g} to {most:.6g}). Do not "
                "trust it there. Look nearby for a bad reading, or lines that touch and disagree."
            )
