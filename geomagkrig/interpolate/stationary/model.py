"""One variogram for a whole survey: given, or fitted to its main zone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geomagkrig.errors import InputError, option, warn
from geomagkrig.interpolate.covariance.terms import Entries
from geomagkrig.interpolate.execution.jobs import Job
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.zones import main_zone
from geomagkrig.interpolate.stationary.anisotropy import Anisotropy, single_ellipse
from geomagkrig.interpolate.stationary.likelihood import Patches
from geomagkrig.interpolate.stationary.model_choice import Fitting
from geomagkrig.interpolate.stationary.solver import StationarySolver
from geomagkrig.survey.survey import Survey
from geomagkrig.variogram.bins import ExperimentalVariogram
from geomagkrig.variogram.experimental import experimental_variogram
from geomagkrig.variogram.fitters import Fitter
from geomagkrig.variogram.fitting import VariogramFit
from geomagkrig.variogram.models import VariogramModel, stretched
from geomagkrig.variogram.problem import Family, Fix, Objective
from geomagkrig.variogram.trend import Trend

#: Estimates may pass the range of the samples by this fraction of it.
_OVERSHOOT = 0.15
#: A nugget over this share of the rise at one line spacing is enough to steady any model.
_STEADY = 1e-3
#: A model is straining if a nugget lets a sill this many times smaller explain the samples.
_STRAIN = 1e3


def stabilise(model: VariogramModel, patches: Patches, is_fixed: bool = False) -> VariogramModel:
    """The model as it is or, if it swings or strains, with the likeliest nugget and a warning."""
    rise = float(model(patches.frame.unit)) - model.nugget
    is_rough = all(each.name in ("exponential", "spherical", "linear") for each in model.structures)
    if is_rough or model.nugget >= _STEADY * rise:
        return model
    trials = [replace(model, nugget=model.nugget + rise * 10**p) for p in np.arange(-10, 0.1, 0.5)]
    steadier = min(trials, key=lambda trial: patches.solve(trial).cost)
    overshoot, allowed = (
        _overshoot(model, patches),
        _OVERSHOOT * float(np.ptp(patches.samples.value)),
    )
    swings = overshoot > max(allowed, 2 * _overshoot(steadier, patches))
    strains = patches.solve(model).pooled_scale > _STRAIN * patches.solve(steadier).pooled_scale
    if not (swings or strains):
        return model
    warn(
        f"With a {'fixed ' * is_fixed}nugget of {model.nugget:.3g}, the {model.name} model is too "
        "smooth for these samples, and the grid would swing between them. To stabilise it, the "
        f"nugget was raised to {steadier.nugget:.3g}, the most likely value. A Matérn model is "
        "steadier."
    )
    return steadier


def _overshoot(model: VariogramModel, patches: Patches) -> float:
    """How far estimates between the samples of a patch pass the range of all samples."""
    groups, points, known = patches.groups, patches.samples.points, patches.samples.value
    # Samples are in order along the lines, so the next few in a patch lie on the other lines.
    partners = [
        np.concatenate([np.roll(groups[k], shift) for k in range(len(groups))])
        for shift in (1, 2, 7)
    ]
    between = (2 * points[:, groups.index, None] + points[:, np.transpose(partners)]) / 3
    probes = Groups(len(partners) * groups.start, np.arange(between[0].size))
    value = patches.solve(model, Entries.of(between.reshape(2, -1), probes)).value
    return float(max(value.max() - known.max(), known.min() - value.min()))


#: With fewer samples than this, a likelihood cannot tell signal from noise.
_FEWEST_TO_FIT = 12


@dataclass(frozen=True)
class StationaryModel:
    variogram: VariogramModel
    jobs: list[Job]
    #: Whether its nugget had to be raised.
    stabilised: bool
    experimental: ExperimentalVariogram | None
    curve_fit: VariogramFit | None
    #: The parameters that were held.
    fix: Fix

    @classmethod
    def fit(
        cls,
        survey: Survey,
        samplings: list[Sampling],
        given: VariogramModel | None,
        anisotropy: Anisotropy,
        shape: str | None,
        fitter: str | Fitter | None,
        objective: Objective | None,
        seed: int,
        *,
        fix: Fix | None = None,
        trend: str | None = None,
    ) -> StationaryModel:
        """With a `trend`, the model is that of the residuals from it."""
        fix = fix or {}
        if anisotropy in ("none", "local") or isinstance(anisotropy, tuple):
            _require_no_ellipse(fix)
        residual = samplings if trend is None else [_less_trend(each, trend) for each in samplings]
        main = residual[main_zone((each.zone for each in samplings), survey)]
        patches = Patches.spread(main.plain.own(), main.zone.frame)
        ellipse, experimental, fit = single_ellipse(anisotropy, main.even, fix), None, None
        # The ellipse stretches the lags, and so is no longer the fitter's concern.
        held = {key: value for key, value in fix.items() if key not in ("azimuth", "ratio")}
        classical = bool(fitter or objective or fix or trend) or "+" in (shape or "")
        name = shape or ("gaussian" if classical else "matern32")
        if given is not None:
            chosen = given if anisotropy is None else stretched(given, ellipse)
        elif not classical and shape is None and len(patches.samples) < _FEWEST_TO_FIT:
            linear = VariogramModel("linear", partial_sill=1, range=patches.frame.unit)
            chosen = patches.to_scale(stretched(linear, ellipse))
        elif name != "auto" and not Family(name, held).free:
            turn = dict(zip(("azimuth", "ratio"), ellipse or (), strict=False))
            chosen = Family(name, held).model(turn)
        else:
            experimental = experimental_variogram(
                survey, anisotropy=ellipse, trend=trend, seed=seed
            )
            fitting = Fitting(experimental, objective or "weighted", held, patches, ellipse)
            fit = fitting.best(name, fitter or ("ls" if classical else "likelihood"), seed)
            chosen = fit.model

        model = stabilise(chosen, patches, "nugget" in fix)
        for other in (each for each in residual if each is not main):
            others = Patches.spread(other.plain.own(), other.zone.frame)
            model = stabilise(model, others, "nugget" in fix)
        jobs = [Job.of(StationarySolver(model, s.zone.frame), s.plain, s.zone) for s in samplings]
        return cls(model, jobs, model != chosen, experimental, fit, fix)

    def describe(self, words: dict[str, str], parameters: dict[str, Any]) -> None:
        """Add to the summary and to the raster's tags."""
        if self.fix:
            parameters["fix"] = {key: float(value) for key, value in self.fix.items()}
            if self.curve_fit is None:
                words["Variogram"], parameters["fitter"] = f"{self.variogram} (as given)", None
            else:
                words["Variogram"] += f", with {' and '.join(self.fix).replace('_', ' ')} fixed"
        if self.stabilised:
            words["Variogram"] += ", with the nugget raised to stabilise it"


def _less_trend(sampling: Sampling, trend: str) -> Sampling:
    survey = sampling.zone.survey
    residuals = Trend.of(survey, trend).residuals(survey)
    return replace(sampling, zone=replace(sampling.zone, survey=residuals))


def _require_no_ellipse(fix: Fix) -> None:
    if held := [key for key in ("azimuth", "ratio") if key in fix]:
        raise InputError(
            f"{option('--fix')} holds the {' and '.join(held)}, which {option('--anisotropy')} "
            "also sets. Give only one of them."
        )
