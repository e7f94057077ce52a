"""Radial basis functions: the thin-plate spline."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.grid.stream import Layers
from geomagkrig.interpolate.estimator import Estimator
from geomagkrig.interpolate.execution.jobs import Job, Mosaic
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.tiles import COINCIDENT, Tiler
from geomagkrig.survey.survey import Survey


@dataclass(kw_only=True, eq=False, repr=False)
class RBF(Estimator):
    """The thin-plate spline, r² log r plus a plane, on the same tiles as kriging.

    Parameters
    ----------
    thin, threads, scheduler
        As for `Kriging`.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.Survey([0, 100, 0, 100], [0, 0, 100, 100], [10, 20, 30, 40])
    >>> round(float(gk.RBF().fit(survey).predict(50, 50)), 6)
    25.0
    """

    method = "rbf"

    def _prepare(self, survey: Survey, samplings: list[Sampling]) -> Mosaic:
        return Mosaic.of(Job.of(_ThinPlate(), each.plain, each.zone) for each in samplings)

    def _choices(self) -> tuple[dict[str, str], dict[str, Any]]:
        return {"Method": "radial basis functions (thin-plate spline)"}, {"kernel": "thin-plate"}


class _ThinPlate:
    layers = ("value",)

    def within(self, low: Floats, high: Floats) -> Self:
        return self

    def solve(self, samples: Samples, targets: Floats, tile: Tiler, leave_out: bool) -> Layers:
        tiles = tile(targets, samples)
        values = [
            _spline(samples.take(tiles.neighbours[k]), targets[:, tiles.members[k]], leave_out)
            for k in range(len(tiles.members))
        ]
        return {"value": tiles.blend(np.concatenate(values))}


def _spline(samples: Samples, targets: Floats, leave_out: bool) -> Floats:
    from scipy.spatial.distance import cdist

    centre = samples.points.mean(axis=1, keepdims=True)
    known, wanted, count = (samples.points - centre).T, (targets - centre).T, len(samples)

    def basis(points: Floats) -> Floats:
        r2 = cdist(points, known, "sqeuclidean")
        return np.column_stack([r2 * np.log(r2 + 1e-300), np.ones(len(points)), points])

    system = np.zeros((count + 3, count + 3))
    system[:count] = basis(known)
    system[count:, :count] = system[:count, count:].T
    # Samples on one straight line leave a slope open; this faint penalty sets it to zero.
    system[[-2, -1], [-2, -1]] = -1e-12
    right = np.append(samples.value, np.zeros(3))
    if not leave_out:
        coefficients = np.linalg.solve(system, right)
        batches = np.array_split(wanted, -(-len(wanted) // 1000))
        return np.concatenate([basis(batch) @ coefficients for batch in batches])

    # Rippa's formula: a sample's error is its coefficient over its diagonal entry of the inverse.
    inverse, distance = np.linalg.inv(system), cdist(wanted, known)
    coefficients, own = inverse @ right, distance.argmin(axis=1)
    left_out = right[own] - coefficients[own] / inverse[own, own]
    return np.where(distance.min(axis=1) < COINCIDENT, left_out, basis(wanted) @ coefficients)
