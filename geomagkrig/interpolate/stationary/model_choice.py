"""Fit a variogram model to a survey, by any fitter and objective."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from time import perf_counter

from geomagkrig.errors import InputError, option, require_choice
from geomagkrig.interpolate.execution.threads import single_threaded_blas
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.zones import find_zones, main_zone
from geomagkrig.interpolate.stationary.anisotropy import single_ellipse
from geomagkrig.interpolate.stationary.likelihood import Patches, fit_likelihood
from geomagkrig.survey.survey import Survey, require_area
from geomagkrig.swarm import METHODS
from geomagkrig.variogram.bins import ExperimentalVariogram, warn_of_no_structure
from geomagkrig.variogram.experimental import prepared
from geomagkrig.variogram.fitters import Fitter, fitter_names
from geomagkrig.variogram.fitting import (
    VariogramFit,
    assess_model,
    search_model,
    warn_of_doubtful_fit,
)
from geomagkrig.variogram.models import Ellipse
from geomagkrig.variogram.problem import OBJECTIVES, Family, Fix, Objective
from geomagkrig.variogram.shapes import SHAPES
from geomagkrig.variogram.strike import lags_across_lines, oriented_model

#: The models among which "auto" chooses: from the roughest field to the smoothest.
AUTO_MODELS = ("exponential", "matern32", "matern52", "cauchy")
_EFFORT = ("seconds", "evaluations")


def require_method(
    model: str | None,
    fitter: str | Fitter | None,
    objective: Objective | None,
    fix: Fix | None = None,
) -> None:
    if model is not None and "+" not in str(model):
        require_choice("variogram model", model, [*SHAPES, "auto"])
    Family("gaussian" if model in (None, "auto") else str(model), fix)
    # The common names are passed without the slow look for plug-ins.
    if isinstance(fitter, str) and fitter not in ("likelihood", "ls", *METHODS):
        require_choice("fitter", fitter, [*fitter_names(), "likelihood"])
    if isinstance(objective, str):
        require_choice("objective", objective, [*OBJECTIVES, "cv"])
    if fitter == "likelihood" and objective is not None:
        raise InputError("The fitter likelihood has its own objective. Leave the objective out.")


def fit_variogram(
    experimental: ExperimentalVariogram,
    model: str = "gaussian",
    fitter: str | Fitter = "ls",
    *,
    objective: Objective = "weighted",
    fix: Mapping[str, float] | None = None,
    anisotropy: str | None = None,
    budget: int | None = None,
    seed: int = 0,
    survey: Survey | None = None,
) -> VariogramFit:
    """Fit a model to an experimental variogram.

    Parameters
    ----------
    experimental
        The result of `experimental_variogram`.
    model
        The shape of the curve: "gaussian", "exponential", "spherical", "matern32", "matern52",
        "cauchy", "dipoles", "linear" or "power". "auto" takes the best of four that suit
        potential fields, and "A+B" is a nested model with one nugget.
    fitter
        How to search: "ls" (least squares), "multistart" (the same from random starts), "de"
        (differential evolution), a particle swarm such as "pso", "cfpso" or "acfpso", the name of
        a plug-in, or any `Fitter`. All of them search within the same bounds. "likelihood" fits
        the readings of `survey` instead of the lags.
    objective
        What to minimise: "weighted" (Cressie's weighted squares), "lag_weighted" (weights of pairs
        over squared lag, as in gstat), "squares", "mae", "mape", "cv" (the leave-one-out error on
        `survey`), or a function that takes a `VariogramModel` and returns a number.
    fix
        Parameters to hold, such as {"nugget": 0}, named as in `VariogramModel.parameters`.
    anisotropy
        "global" fits the azimuth and the ratio too, to a variogram of three directions or more.
    budget
        The most evaluations of the objective that the fitter may use.
    seed
        Seeds the fitters that draw random numbers.
    survey
        The survey that `experimental` was measured on. Only "likelihood" and "cv" need it.

    Returns
    -------
    VariogramFit
        The model, with its misfit and the history of the search.

    Examples
    --------
    A fit to an exact curve finds the curve's parameters again.

    >>> import numpy as np
    >>> import geomagkrig as gk
    >>> truth = gk.VariogramModel("spherical", partial_sill=900, range=250, nugget=20)
    >>> lags = np.arange(20.0, 400, 20)
    >>> measured = gk.ExperimentalVariogram(
    ...     lags, truth(lags), np.full(len(lags), 1000), max_lag=400, variance=920
    ... )
    >>> model = gk.fit_variogram(measured, "spherical").model
    >>> round(model.partial_sill), round(model.range), round(model.nugget)
    (900, 250, 20)
    """
    fitting = Fitting.posed(experimental, [fitter], model, objective, fix, anisotropy, survey)
    return fitting.best(model, fitter, seed, budget)


@dataclass(frozen=True)
class Fitting:
    """All that the fits to one variogram share, whatever the model, the fitter and the seed."""

    experimental: ExperimentalVariogram
    objective: Objective = "weighted"
    fix: Fix | None = None
    #: The readings, for the likelihood and for cross-validation.
    patches: Patches | None = None
    #: The anisotropy that the likelihood takes as given.
    ellipse: Ellipse | None = None
    fits_anisotropy: bool = False

    @classmethod
    def posed(
        cls,
        experimental: ExperimentalVariogram,
        fitters: Collection[str | Fitter],
        model: str,
        objective: Objective,
        fix: Fix | None,
        anisotropy: str | None,
        survey: Survey | None,
    ) -> Fitting:
        """From a caller's arguments, which are checked."""
        if not isinstance(experimental, ExperimentalVariogram):
            raise InputError(
                f"A model is fitted to an ExperimentalVariogram, not {type(experimental).__name__}."
                " Measure one with experimental_variogram(survey)."
            )
        for fitter in fitters:
            require_method(model, fitter, None if objective == "weighted" else objective, fix)
        if anisotropy not in (None, "none", "global"):
            raise InputError(
                f"A fit takes anisotropy='global' or None; got {anisotropy!r}. Give a known "
                "azimuth and ratio to experimental_variogram, or in fix."
            )
        patches, ellipse = None, experimental.anisotropy
        if "likelihood" in fitters or objective == "cv":
            if survey is None:
                raise InputError(
                    f"{'cv' if objective == 'cv' else 'likelihood'!r} needs the readings "
                    "themselves, and not only their variogram. Use it in Kriging, or pass survey=."
                )
            survey = prepared(survey, experimental.trend, experimental.thin)
            require_area(survey)
            zones = find_zones(survey)
            zone = zones[main_zone(zones, survey)]
            patches = Patches.spread(Sampling(zone).plain.own(), zone.frame)
            if "likelihood" in fitters:
                ellipse = ellipse or single_ellipse(anisotropy, survey, fix)
        fitting = cls(experimental, objective, fix, patches, ellipse, anisotropy == "global")
        free = fitting.family(AUTO_MODELS[0] if model == "auto" else model).free
        if {"azimuth", "ratio"} & {*free} and (across := lags_across_lines(experimental)):
            # Shorter lags would turn the model towards the lines.
            turned = oriented_model(across, fix)
            return replace(
                fitting, fix={"azimuth": turned.azimuth, "ratio": turned.ratio, **(fix or {})}
            )
        return fitting

    def family(self, model: str) -> Family:
        return Family(model, self.fix, self.fits_anisotropy)

    def best(
        self, model: str, fitter: str | Fitter, seed: int, budget: int | None = None
    ) -> VariogramFit:
        """Fit the model, or each that "auto" stands for, and warn of the best if it is doubtful."""
        names = AUTO_MODELS if model == "auto" else [model]
        fits = [self.fit(name, fitter, seed, budget) for name in names]
        best = min(fits, key=lambda fit: fit.objective)
        if fitter == "likelihood":  # It has no use for the lags, so they cannot fail to settle it.
            warn_of_no_structure(self.experimental)
        else:
            warn_of_doubtful_fit(self.experimental, best, self.family(best.model.name))
        seconds, evaluations = (sum(getattr(f, key) for f in fits) for key in _EFFORT)
        return replace(best, seconds=seconds, evaluations=evaluations)

    def fit(self, model: str, fitter: str | Fitter, seed: int, budget: int | None) -> VariogramFit:
        """One fit, with no warnings."""
        if budget is not None and not (isinstance(budget, Integral) and budget > 0):
            raise InputError(f"{option('--budget')} takes a whole number above zero; got {budget}.")
        family = self.family(model)
        if fitter != "likelihood" and self.objective != "cv":
            return search_model(self.experimental, family, fitter, self.objective, seed, budget)
        assert self.patches is not None
        with single_threaded_blas():
            if fitter == "likelihood":
                if budget is not None:
                    raise InputError(f"The fitter likelihood takes no {option('--budget')}.")
                return self._by_likelihood(self.patches, family)
            error = self.patches.cross_validation_error
            fit = search_model(
                self.experimental, family, fitter, error, seed, budget, is_costly=True
            )
            return fit if family.has_scale else self._to_scale(self.patches, fit)

    def _by_likelihood(self, patches: Patches, family: Family) -> VariogramFit:
        began = perf_counter()
        model, cost, held, evaluations = fit_likelihood(patches, family, self.ellipse)
        return assess_model(
            self.experimental,
            model,
            fitter="likelihood",
            objective=cost,
            seconds=perf_counter() - began,
            on_bounds=held,
            evaluations=evaluations,
        )

    def _to_scale(self, patches: Patches, fit: VariogramFit) -> VariogramFit:
        """Cross-validation sees only the ratios of the variances, so their scale is still open.

        For the same reason, a nugget or a sill on its bound means nothing.
        """
        held = tuple(each for each in fit.on_bounds if not each.startswith(("nugget", "partial")))
        kept = {key: getattr(fit, key) for key in ("fitter", "objective", "history", *_EFFORT)}
        return assess_model(self.experimental, patches.to_scale(fit.model), on_bounds=held, **kept)
