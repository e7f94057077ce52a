"""Inverse distance weighting."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, require_positive
from geomagkrig.grid.stream import Layers
from geomagkrig.interpolate.estimator import Estimator
from geomagkrig.interpolate.execution.jobs import Job, Mosaic
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.tiles import COINCIDENT, RING, Tiler
from geomagkrig.survey.survey import Survey

#: On a lattice, this many samples can be as far away as the last neighbour. They all count.
_MOST_TIED = 8


@dataclass(kw_only=True, eq=False, repr=False)
class IDW(Estimator):
    """The mean of the nearest samples, weighted by 1 / distance^power.

    Parameters
    ----------
    power
        Of the distance.
    neighbours
        How many samples each estimate takes, up to 39.
    thin, threads, scheduler
        As for `Kriging`.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.Survey([0, 100, 0, 100], [0, 0, 100, 100], [10, 20, 30, 40])
    >>> round(float(gk.IDW(power=1).fit(survey).predict(50, 50)), 6)
    25.0
    """

    power: float = 2.0
    neighbours: int = 12

    method = "idw"
    # Extra samples on an anomaly would outvote the rest, as these weights ignore clustering.
    _sharp = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive("power", self.power)
        # A block is sure to hold no more of a target's nearest samples than a tile's ring does.
        if self.neighbours not in range(1, RING - _MOST_TIED):
            raise InputError(
                f"IDW takes 1 to {RING - _MOST_TIED - 1} neighbours; got {self.neighbours}."
            )

    def _prepare(self, survey: Survey, samplings: list[Sampling]) -> Mosaic:
        solver = _InverseDistance(self.power, int(self.neighbours))
        return Mosaic.of(Job.of(solver, each.plain, each.zone) for each in samplings)

    def _choices(self) -> tuple[dict[str, str], dict[str, Any]]:
        words = f"inverse distance to the power {self.power:g}, {self.neighbours} nearest samples"
        return {"Method": words}, {"power": self.power, "neighbours": self.neighbours}


@dataclass(frozen=True)
class _InverseDistance:
    power: float
    neighbours: int
    layers = ("value",)

    def within(self, low: Floats, high: Floats) -> Self:
        return self

    def solve(self, samples: Samples, targets: Floats, tile: Tiler, leave_out: bool) -> Layers:
        from scipy.spatial import KDTree

        ranks = np.arange(min(self.neighbours + _MOST_TIED + leave_out, len(samples))) + 1
        distance, nearest = KDTree(samples.points.T).query(targets.T, ranks)
        if leave_out:
            distance, nearest = distance[:, 1:], nearest[:, 1:]
        distance = np.maximum(distance, COINCIDENT**2)
        reach = distance[:, : self.neighbours].max(axis=1, keepdims=True) * (1 + 1e-6)
        weights = (distance <= reach) * (distance[:, :1] / distance) ** self.power
        return {"value": np.average(samples.value[nearest], axis=1, weights=weights)}
