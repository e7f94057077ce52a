"""Fit a variogram model by restricted likelihood, on a few small patches spread over a survey."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, product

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
from geomagkrig.variogram.bins import ExperimentalVariogram
from geomagkrig.variogram.experimental import experimental_variogram
from geomagkrig.variogram.models import Ellipse, VariogramModel, stretched
from geomagkrig.variogram.problem import Family
from geomagkrig.variogram.shapes import SHAPES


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
        return model.scaled(self.solve(model).pooled_scale)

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


#: For each kind of parameter: its limits, and the values from which a search may start. A range is
#: in line spacings; a nugget or a sill is the rise at one spacing, over that of the whole field.
_SEARCH = {
    "nugget": ((1e-9, 1e3), (1e-7, 1e-4, 1e-2, 0.1, 1, 10)),
    "partial_sill": ((1e-4, 1e4), (0.1, 3)),
    "range": ((0.02, 20.0), (0.3, 1, 4)),
    "exponent": ((0.02, 20.0), (0.3, 1, 4)),
}
_MOST_STARTS = 108


def fit_likelihood(
    patches: Patches, family: Family, ellipse: Ellipse | None
) -> tuple[VariogramModel, float, tuple[str, ...], int]:
    """The likeliest model of a family, with this anisotropy.

    Also returns its negative log-likelihood per sample, the parameters that ended on a bound, and
    the number of evaluations. Unless a fixed variance sets the scale, each patch has its own.
    """
    unit, evaluations = patches.frame.unit, 0
    free = [name for name in family.free if name not in ("azimuth", "ratio")]
    level = 1.0
    if family.has_scale:
        linear = VariogramModel("linear", partial_sill=1, range=unit)
        level = patches.to_scale(stretched(linear, ellipse)).partial_sill or 1.0
    else:
        free.remove(next((name for name in free if name.startswith("partial")), free[0]))
    turn = dict(zip(("azimuth", "ratio"), ellipse or (), strict=False))

    def model_at(logs: Floats) -> VariogramModel:
        own = dict(zip(free, np.exp(logs).tolist(), strict=True))
        found = {"nugget": level * own.get("nugget", 1.0), **turn}
        for end, shape in family.shapes.items():
            odds = own.get(f"exponent{end}")
            exponent = family.fix.get(f"exponent{end}", 1.98 * odds / (1 + odds) if odds else 1.0)
            range_ = family.fix.get(f"range{end}", unit * own.get(f"range{end}", 1.0))
            rise = level * own.get(f"partial_sill{end}", 1.0)
            sill = rise / float(SHAPES[shape]((unit / range_) ** 2, exponent))
            found |= {f"partial_sill{end}": sill, f"range{end}": range_, f"exponent{end}": exponent}
        return family.model(found)

    def terms(logs: Floats) -> Floats:
        nonlocal evaluations
        evaluations += 1
        solution = patches.solve(model_at(logs))
        if family.has_scale:
            return -0.5 * (solution.misfit - solution.increments + solution.log_determinant)
        return solution.log_likelihood

    best: Floats = np.empty(0)
    held = best > 0
    if free:
        limits, tries = zip(*(_SEARCH[name.rstrip("0123456789")] for name in free), strict=True)
        low, high = np.log(limits).T
        # The likelihood is flat in a small nugget, so the climb starts from the best of a few.
        starts = np.log(list(product(*tries)))
        starts = np.random.default_rng(0).permutation(starts)[:_MOST_STARTS]
        first = max(starts, key=lambda logs: terms(logs).sum())
        best, _ = ascend(terms, first, low, high, precise=True)
        held = (best > high - 0.1) | ((best < low + 0.1) & (np.array(free) != "nugget"))
    model = model_at(best) if family.has_scale else patches.to_scale(model_at(best))
    cost = -float(terms(best).sum()) / max(len(patches.groups.index) - len(patches.groups), 1)
    return model, cost, tuple(compress(free, held)), evaluations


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
