"""The default model: in each zone, a covariance that follows the amplitude and the strike."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.columns import map_rows
from geomagkrig.errors import warn
from geomagkrig.interpolate.adaptive.amplitude import measure_amplitude
from geomagkrig.interpolate.adaptive.calibration import ALONE, LINE, Calibration, Trial
from geomagkrig.interpolate.adaptive.fitting import fit_covariance, with_detail
from geomagkrig.interpolate.adaptive.noise import reading_noise
from geomagkrig.interpolate.adaptive.solver import AdaptiveSolver, RegionalTrend
from geomagkrig.interpolate.adaptive.strike import StrikeMap
from geomagkrig.interpolate.adaptive.trial import run_trial, trial_squares
from geomagkrig.interpolate.covariance.default import Covariance
from geomagkrig.interpolate.execution.jobs import Job
from geomagkrig.interpolate.execution.threads import Runner
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.zones import main_zone
from geomagkrig.interpolate.stationary.anisotropy import Anisotropy, single_ellipse
from geomagkrig.interpolate.stationary.likelihood import Patches
from geomagkrig.interpolate.stationary.model import StationaryModel
from geomagkrig.survey.survey import Survey
from geomagkrig.variogram.bins import warn_of_no_structure
from geomagkrig.variogram.models import VariogramModel, stretched

#: With fewer samples than this, there is too little to learn an amplitude or a strike from.
_FEWEST = 100
#: From rough to smooth. The last two have the spectra of fields from buried sources.
_SHAPES = ("matern32", "cauchy", "dipoles")


@dataclass(frozen=True)
class AdaptiveModel:
    jobs: list[Job]
    #: That of the main zone, which the summary describes.
    main: AdaptiveSolver
    units: str
    #: The median misfit of the main zone's ties, if it has any.
    tie_misfit: float | None = None
    #: The model that was given a local strike, if it was not fitted here.
    stationary: StationaryModel | None = None

    @property
    def variogram(self) -> VariogramModel:
        return self.main.covariance.variogram

    @staticmethod
    def suits(samplings: list[Sampling]) -> bool:
        thinned = [each.thinned[0] for each in samplings]
        return sum(map(len, thinned)) >= _FEWEST and np.ptp(thinned[-1].value) > 0

    @classmethod
    def fit(
        cls,
        survey: Survey,
        samplings: list[Sampling],
        shape: str | None,
        anisotropy: Anisotropy,
        level: float,
        run: Runner,
    ) -> AdaptiveModel:
        main = main_zone((each.zone for each in samplings), survey)
        shapes = _SHAPES if shape in (None, "auto") else (str(shape),)
        fits = [
            _fit_zone(s, shapes, anisotropy, level, run, s is samplings[main]) for s in samplings
        ]
        jobs = [
            Job.of(*fit, each.zone, tiled=True) for fit, each in zip(fits, samplings, strict=True)
        ]
        misfit, contacts = None, samplings[main].contacts
        is_tie = samplings[main].zone.survey.geometry.is_tie
        if contacts and is_tie[contacts.line].any():
            misfit = float(np.median(np.abs(contacts.misfit[is_tie[contacts.line]])))
        return cls(jobs, fits[main][0], survey.units, misfit)

    @classmethod
    def with_strike(
        cls, survey: Survey, samplings: list[Sampling], stationary: StationaryModel, run: Runner
    ) -> AdaptiveModel | StationaryModel:
        """One variogram everywhere, but turned to the local strike."""
        if not cls.suits(samplings):
            warn("The survey has too few samples, or too flat a field, for a local strike.")
            return stationary
        solvers = []
        for each in samplings:
            model = Covariance(stationary.variogram, each.zone.frame)
            guide, on_lines = (
                each.without_conflicts(each.even),
                bool(each.zone.survey.geometry.blocks),
            )
            solvers.append(AdaptiveSolver(model, StrikeMap.measure(guide, model, on_lines, run)))
        pairs = zip(solvers, samplings, strict=True)
        jobs = [Job.of(solver, each.plain, each.zone, tiled=True) for solver, each in pairs]
        main = solvers[main_zone((each.zone for each in samplings), survey)]
        return cls(jobs, main, survey.units, stationary=stationary)

    def describe(self, words: dict[str, str], parameters: dict[str, Any]) -> None:
        """Add to the summary and to the raster's tags."""
        model, strike, coverage = (
            self.main.covariance,
            self.main.strike,
            self.main.calibration.coverage,
        )
        if self.stationary:
            self.stationary.describe(words, parameters)
        if model.amplitude:
            follows = model.amplitude.exponent >= 0.1
            words["Method"] += ", following the local amplitude of the field" * follows
            parameters |= {
                "amplitude": "local" if follows else "constant",
                "amplitude_exponent": model.amplitude.exponent,
                "regional_weight": model.regional,
                "regional_range": model.regional_range * model.frame.unit,
                "level_variance": model.level,
            }
        if len(self.jobs) > 1 and model.amplitude:
            words["Variogram"] += f" in the main zone; each of {len(self.jobs)} zones has its own"
        if strike:
            words["Anisotropy"], parameters["anisotropy"] = strike.describe(model.frame), "local"
        if self.tie_misfit is not None:
            words["Ties"] = (
                f"miss the traverses by {self.tie_misfit:.3g} {self.units} (median); their level "
                "is not trusted, but their anomalies are kept"
            )
        if np.isfinite(coverage[LINE]):
            on_lines = np.isfinite(coverage[ALONE])
            words["Error map"] = (
                f"calibrated on this survey: the 95% interval held {coverage[LINE]:.0%} of "
                + (
                    f"the readings on withheld lines, and {coverage[ALONE]:.0%} of single ones"
                    if on_lines
                    else "the readings that were withheld"
                )
            )
            parameters["coverage"] = round(coverage[LINE], 3)


def _fit_zone(
    sampling: Sampling,
    shapes: tuple[str, ...],
    anisotropy: Anisotropy,
    level: float,
    run: Runner,
    is_main: bool,
) -> tuple[AdaptiveSolver, Samples]:
    survey, frame = sampling.zone.survey, sampling.zone.frame
    guide, thinned = sampling.with_errors(sampling.even), sampling.thinned[0]
    traverses = _traverses(guide.own(), survey)
    trend, patches = RegionalTrend.through(traverses), Patches.spread(traverses, frame)
    if is_main:
        warn_of_no_structure(patches.experimental())
    guide, patches = (
        trend.taken_from(guide),
        replace(patches, samples=trend.taken_from(patches.samples)),
    )

    ellipse = single_ellipse(anisotropy, sampling.even)
    starts = [stretched(VariogramModel(name, partial_sill=1, range=1), ellipse) for name in shapes]
    amplitude = measure_amplitude(guide, sampling, trend, run)
    model, strike = fit_covariance(patches, amplitude, starts, level, run), None
    if anisotropy in (None, "local"):
        strike = StrikeMap.measure(guide, model, bool(survey.geometry.blocks), run)

    # The noise of a mean is in proportion to the number of means that share the readings.
    means, reading = len(sampling.even), reading_noise(survey)
    noise = min(reading / len(survey), model.variogram.nugget / means)
    model = model.with_more_nugget(noise * max(len(thinned) - means, 0))
    samples = sampling.with_errors(thinned)
    model = with_detail(model, strike, samples, trend, run)
    averaged = noise * (len(survey) - len(thinned))
    typical = model.variogram.partial_sill * model.relative_nugget
    spare = float(np.clip(reading - averaged - model.variogram.nugget, 0, typical))
    rest = trend.taken_from(samples).value
    limits = float(rest.min()), float(rest.max())
    solver = AdaptiveSolver(model, strike, trend, limits, averaged, spare)
    solver = replace(solver, calibration=_calibrate(solver, sampling, traverses, run))
    return solver, samples


def _traverses(samples: Samples, survey: Survey) -> Samples:
    """Without the ties, whose misfits would pass for sharp anomalies."""
    if samples.errors is None or not survey.geometry.tie_lines:
        return samples
    on_tie = map_rows(
        lambda errors: survey.geometry.is_tie[errors[:, 0].astype(int)], samples.errors
    )
    return samples if on_tie.all() else samples.take(~on_tie)


def _calibrate(
    solver: AdaptiveSolver, sampling: Sampling, own: Samples, run: Runner
) -> Calibration:
    def task(number: int, survey: Survey, centre: Floats) -> Callable[[], Trial]:
        zone = sampling.zone.around(survey)
        part = solver.within(centre, centre)  # Its maps are measured again, so need not travel.
        return partial(run_trial, part, Sampling(zone, sampling.thin), centre, number)

    squares, amplitude = trial_squares(sampling, own), solver.covariance.amplitude
    assert amplitude is not None
    trials = run(task(number, *square) for number, square in enumerate(squares))
    trial = Trial(*map(np.concatenate, zip(*trials, strict=True)))
    return Calibration.fit(trial, solver.noise, amplitude.exponent)
