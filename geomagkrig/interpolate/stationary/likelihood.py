"""Fit a variogram model by restricted likelihood, on a few small patches spread over a survey."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from geomagkrig._arrays import Floats, Ints
from geomagkrig._tuning import TUNING
from geomagkrig.interpolate.covariance.terms import Entries, TileModel
from geomagkrig.interpolate.engine.kernel import OnSample, Solution, krige
from geomagkrig.interpolate.neighbourhoods.frame import Frame
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.tiles import CORE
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
        variograms = TileModel.stationary(model, self.frame)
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

    def terms(logs: Floats) -> Floats:
        return patches.solve(model_at(*np.exp(logs))).log_likelihood

    # The likelihood is flat in a small nugget, so the climb starts from the best of a few.
    starts = np.log(list(product((1e-7, 1e-4, 1e-2, 0.1, 1, 10), (0.3, 1, 4))))
    first, limits = max(starts, key=lambda logs: terms(logs).sum()), np.log([_NUGGETS, _RANGES]).T
    nugget, second = np.exp(ascend(terms, first, *limits, precise=True)[0])
    held = {"nugget": nugget > _NUGGETS[1] / 2}
    if start.name != "linear":
        on_a_bound = not _RANGES[0] * 1.1 < second < _RANGES[1] / 1.1
        held["exponent" if start.name == "power" else "range"] = on_a_bound
    fitted = patches.to_scale(model_at(nugget, second))
    return fitted, patches.solve(fitted).cost, tuple(name for name, flag in held.items() if flag)


_LONGEST_STEP, _NUDGE = 3.0, 1e-2


def ascend(
    terms: Callable[[Floats], Floats],
    start: Floats,
    low: Floats,
    high: Floats,
    *,
    precise: bool = False,
) -> tuple[Floats, float]:
    """The best parameters, and the sum there of the terms of a log-likelihood.

    The scatter of the terms' gradients stands in for the curvature, as in the method of Berndt,
    Hall, Hall and Hausman. So a step costs one evaluation for each parameter, and a short search.
    A `precise` search, which suits few terms, measures the curvature and goes on for longer.
    """
    free, point, here = np.flatnonzero(high > low), start, terms(start)
    most_steps, least_gain = (40, 0.01) if precise else (12, TUNING.settled)
    for _ in range(most_steps):
        nudges = _NUDGE * np.eye(len(point))[free]
        slopes = np.array([terms(point + nudge) - here for nudge in nudges]) / _NUDGE
        gradient, scatter = slopes.sum(axis=1), slopes - slopes.mean(axis=1, keepdims=True)
        # The diagonal keeps the step short where there are too few terms to show a curvature.
        curvature = scatter @ scatter.T + np.diag(0.1 + np.abs(gradient) / 4)
        if precise:
            bends = np.zeros_like(curvature)
            for i, j in zip(*np.tril_indices(len(free)), strict=True):
                rise = (terms(point + nudges[i] + nudges[j]) - here).sum() / _NUDGE
                bends[i, j] = (rise - gradient[i] - gradient[j]) / _NUDGE
            gradient -= bends.diagonal() * _NUDGE / 2
            sizes, axes = np.linalg.eigh(bends)
            curvature = (axes * (np.abs(sizes) + 0.01)) @ axes.T
        can_move = np.where(gradient > 0, point[free] < high[free], point[free] > low[free])
        step = np.zeros(len(point))
        step[free[can_move]] = np.linalg.solve(curvature[can_move][:, can_move], gradient[can_move])

        origin, before, length = point, here.sum(), 1.0
        for _ in range(5):
            trial = np.clip(origin + (length * step).clip(-_LONGEST_STEP, _LONGEST_STEP), low, high)
            there = terms(trial)
            is_better = there.sum() > here.sum()
            if is_better:
                point, here = trial, there
            if point is not origin and (length < 1 or not is_better):
                break
            length *= 2.5 if is_better else 1 / 3
        if here.sum() - before < least_gain:
            break
    return point, float(here.sum())
