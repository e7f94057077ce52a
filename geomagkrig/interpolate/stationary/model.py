"""One variogram for a whole survey: given, or fitted to its main zone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geomagkrig.errors import warn
from geomagkrig.interpolate.covariance.terms import Entries
from geomagkrig.interpolate.execution.jobs import Job
from geomagkrig.interpolate.neighbourhoods.groups import Groups
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.zones import main_zone
from geomagkrig.interpolate.stationary.anisotropy import Anisotropy, single_ellipse, stretched
from geomagkrig.interpolate.stationary.likelihood import Patches
from geomagkrig.interpolate.stationary.model_choice import choose_model
from geomagkrig.interpolate.stationary.solver import StationarySolver
from geomagkrig.survey.survey import Survey
from geomagkrig.variogram.experimental import ExperimentalVariogram, experimental_variogram
from geomagkrig.variogram.fitters import Fitter
from geomagkrig.variogram.fitting import VariogramFit
from geomagkrig.variogram.models import VariogramModel
from geomagkrig.variogram.problem import Objective

#: Estimates may pass the range of the samples by this fraction of it.
_OVERSHOOT = 0.15
#: A nugget over this share of the rise at one line spacing is enough to steady any model.
_STEADY = 1e-3
#: A model is straining if a nugget lets a sill this many times smaller explain the samples.
_STRAIN = 1e3


def stabilise(model: VariogramModel, patches: Patches) -> VariogramModel:
    """The model as it is or, if it swings or strains, with the likeliest nugget and a warning."""
    rise = float(model(patches.frame.unit)) - model.nugget
    if model.name in ("exponential", "spherical", "linear") or model.nugget >= _STEADY * rise:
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
        f"With a nugget of {model.nugget:.3g}, the {model.name} model is too smooth for these "
        "samples, and the grid would swing between them. To stabilise it, the nugget was raised to "
        f"{steadier.nugget:.3g}, the most likely value. A Matérn model is steadier."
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
    ) -> StationaryModel:
        main = samplings[main_zone((each.zone for each in samplings), survey)]
        patches = Patches.spread(main.plain.own(), main.zone.frame)
        ellipse, experimental, fit = single_ellipse(anisotropy, patches), None, None
        classical = fitter is not None or objective is not None
        if given is not None:
            chosen = given if anisotropy is None else stretched(given, ellipse)
        elif not classical and shape is None and len(patches.samples) < _FEWEST_TO_FIT:
            linear = VariogramModel("linear", partial_sill=1, range=patches.frame.unit)
            chosen = patches.to_scale(stretched(linear, ellipse))
        else:
            experimental = experimental_variogram(survey, anisotropy=ellipse, seed=seed)
            shape = shape or ("gaussian" if classical else "matern32")
            fitter = fitter or ("ls" if classical else "likelihood")
            fit = choose_model(experimental, shape, fitter, objective, seed, patches)
            chosen = fit.model

        model = stabilise(chosen, patches)
        for other in (each for each in samplings if each is not main):
            model = stabilise(model, Patches.spread(other.plain.own(), other.zone.frame))
        jobs = [Job.of(StationarySolver(model, s.zone.frame), s.plain, s.zone) for s in samplings]
        return cls(model, jobs, model != chosen, experimental, fit)

    def describe(self, words: dict[str, str], parameters: dict[str, Any]) -> None:
        """Add to the summary and to the raster's tags."""
        if self.stabilised:
            words["Variogram"] += ", with the nugget raised to stabilise it"
