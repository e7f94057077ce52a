"""Fit a variogram model by restricted likelihood, on a few small patches spread over a survey."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig._tuning import TUNING
from geomagkrig.interpolate.engine.kernel import OnSample, krige
from geomagkrig.interpolate.engine.systems import Entries, Solution
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.tiles import CORE
from geomagkrig.interpolate.stationary.solver import everywhere
from geomagkrig.survey.survey import Survey
from geomagkrig.variogram.experimental import ExperimentalVariogram, experimental_variogram
from geomagkrig.variogram.models import VariogramModel
from geomagkrig.variogram.shapes import UNBOUNDED


@dataclass(frozen=True)
class Patches:
    frame: Frame
    samples: Samples
    centres: Floats
    groups: Groups

    @classmethod
    def spread(cls, samples: Samples, frame: Frame) -> Patches:
        count = int(np.clip(len(samples) // TUNING.patch_samples, 1, TUNING.patches))
        centres = samples.spread(count)
        kept = [_patch(samples, centre) for centre in centres.T]
        used, index = np.unique(np.concatenate(kept), return_inverse=True)
        start = np.cumsum([0, *map(len, kept)])
        return cls(frame, samples.take(used), centres, Groups(start, index))

    @cached_property
    def entries(self) -> Entries:
        return Entries.of(self.samples.points, self.groups, self.samples.value)

    def solve(
        self, model: VariogramModel, targets: Entries | None = None, *, leave_out: bool = False
    ) -> Solution:
        variograms = everywhere(model, self.frame, len(self.groups))
        return krige(
            variograms, self.entries, targets, OnSample.LEAVE_OUT if leave_out else OnSample.HONOUR
        )

    def experimental(self) -> ExperimentalVariogram:
        """Of the patches' samples alone: a quick look at the survey's structure."""
        u, v = self.samples.points * self.frame.unit
        return experimental_variogram(
            Survey(u, v, self.samples.value), max_lag=2 * self.frame.unit, lags=10
        )

    def to_scale(self, model: VariogramModel) -> VariogramModel:
        """The model, times the factor that makes its variances right on average."""
        scale = self.solve(model).pooled_scale
        return replace(model, partial_sill=scale * model.partial_sill, nugget=scale * model.nugget)

    def cross_validation_error(self, model: VariogramModel) -> float:
        """The root mean square of the leave-one-out errors within the patches."""
        predicted = self.solve(model, self.entries, leave_out=True).value
        return float(np.sqrt(np.mean((predicted - self.samples.value[self.groups.index]) ** 2)))


def _patch(samples: Samples, centre: Floats) -> Ints:
    radius = samples.needed_for(centre, centre).ring_radius(centre[:, None])
    tile = samples.around(centre[:, None], CORE, radius)[0]
    distance = np.hypot(*(samples.points[:, tile] - centre[:, None]))
    return tile[
        (distance <= np.sort(distance)[: TUNING.patch_samples][-1]) | samples.is_sparse[tile]
    ]


#: Of the range in line spacings, and of the nugget over the rise at one line spacing.
_RANGES, _NUGGETS = (0.02, 20.0), (1e-9, 1e3)


def fit_likelihood(
    patches: Patches, start: VariogramModel
) -> tuple[VariogramModel, float, tuple[str, ...]]:
    """The best model of the name and anisotropy of `start`.

    Also returns its negative log-likelihood per sample, and the parameters that ended on a bound.
    """
    unit = patches.frame.unit

    def model_at(nugget: float, second: float) -> VariogramModel:
        if start.name in UNBOUNDED:
            exponent = 1.98 * second / (1 + second) if start.name == "power" else 1.0
            shape = replace(start, partial_sill=1.0, nugget=0.0, range=unit, exponent=exponent)
        else:
            shape = replace(start, partial_sill=1.0, nugget=0.0, range=second * unit)
        return replace(shape, nugget=nugget * float(shape(unit)))

    def cost(parameters: Floats) -> float:
        return patches.solve(model_at(*parameters)).cost

    (nugget, second), lowest = descend(cost, [1e-3, 1.0], [_NUGGETS, _RANGES], [20, 2])
    held = {"nugget": nugget > _NUGGETS[1] / 2}
    if start.name != "linear":
        on_a_bound = not _RANGES[0] * 1.1 < second < _RANGES[1] / 1.1
        held["exponent" if start.name == "power" else "range"] = on_a_bound
    fitted = patches.to_scale(model_at(nugget, second))
    return fitted, lowest, tuple(name for name, flag in held.items() if flag)


def descend(
    cost: Callable[[Floats], float],
    start: Sequence[float],
    bounds: Sequence[tuple[float, float]],
    factors: Sequence[float],
) -> tuple[Floats, float]:
    """Minimise over positive parameters by a simplex, whose first steps are these factors."""
    from scipy.optimize import minimize

    first = np.log(start)
    options = {
        "initial_simplex": [first, *(first + np.diag(np.log(factors)))],
        "xatol": 0.3,
        "fatol": 2e-3,
    }
    result = minimize(
        lambda x: cost(np.exp(x)),
        first,
        method="Nelder-Mead",
        bounds=np.log(bounds),
        options=options,
    )
    return np.exp(result.x), float(result.fun)
