"""Fit a variogram model to a survey, by any fitter and objective."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

from geomagkrig.errors import InputError, require_choice
from geomagkrig.interpolate.execution.threads import single_threaded_blas
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.zones import find_zones, main_zone
from geomagkrig.interpolate.stationary.likelihood import Patches, fit_likelihood
from geomagkrig.survey.lines.thinning import thin
from geomagkrig.survey.survey import Survey, require_area
from geomagkrig.swarm import METHODS
from geomagkrig.variogram.experimental import ExperimentalVariogram, warn_of_no_structure
from geomagkrig.variogram.fitters import Fitter, SwarmFitter, fitter_names
from geomagkrig.variogram.fitting import (
    VariogramFit,
    assess_model,
    search_model,
    warn_of_doubtful_fit,
)
from geomagkrig.variogram.models import VariogramModel
from geomagkrig.variogram.problem import OBJECTIVES, Objective
from geomagkrig.variogram.shapes import SHAPES

#: The models among which "auto" chooses: from the roughest field to the smoothest.
AUTO_MODELS = ("exponential", "matern32", "matern52", "cauchy")


def require_method(
    model: str | None, fitter: str | Fitter | None, objective: Objective | None
) -> None:
    if model is not None:
        require_choice("variogram model", model, [*SHAPES, "auto"])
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
        potential fields.
    fitter
        How to search: "ls" (least squares), "de" (differential evolution), a particle swarm such
        as "pso", "cfpso" or "acfpso", the name of a plug-in, or any `Fitter`. All of them search
        within the same bounds. "likelihood" fits the readings of `survey` instead of the lags.
    objective
        What to minimise: "weighted" (Cressie's weighted squares), "squares", "mae", "mape", "cv"
        (the leave-one-out error on `survey`), or a function that takes a `VariogramModel` and
        returns a number.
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
    if not isinstance(experimental, ExperimentalVariogram):
        raise InputError(
            f"fit_variogram takes an ExperimentalVariogram, not {type(experimental).__name__}. "
            "Measure one with experimental_variogram(survey)."
        )
    own = None if objective == "weighted" else objective
    require_method(model, fitter, own)
    patches = None
    if fitter == "likelihood" or objective == "cv":
        patches = _patches_of(survey, experimental, "likelihood" if own is None else "cv")
    return choose_model(experimental, model, fitter, own, seed, patches)


def _patches_of(survey: Survey | None, experimental: ExperimentalVariogram, user: str) -> Patches:
    if survey is None:
        raise InputError(
            f"{user!r} needs the readings themselves, and not only their variogram. Use it in "
            "Kriging, or pass survey= too."
        )
    require_area(survey)
    survey = thin(survey, experimental.thin) if experimental.thin else survey
    zones = find_zones(survey)
    zone = zones[main_zone(zones, survey)]
    return Patches.spread(Sampling(zone).plain.own(), zone.frame)


def choose_model(
    experimental: ExperimentalVariogram,
    model: str,
    fitter: str | Fitter,
    objective: Objective | None,
    seed: int,
    patches: Patches | None,
) -> VariogramFit:
    """Fit the model, or each one that "auto" stands for, and warn of the best if it is doubtful."""

    def fit(name: str) -> VariogramFit:
        if patches is not None and fitter == "likelihood":
            return _by_likelihood(patches, experimental, name)
        if patches is not None and objective == "cv":
            return _by_cross_validation(patches, experimental, name, fitter, seed)
        return search_model(experimental, name, fitter, objective or "weighted", seed)

    with single_threaded_blas():
        fits = [fit(name) for name in (AUTO_MODELS if model == "auto" else [model])]
    best = min(fits, key=lambda fit: fit.objective)
    if fitter == "likelihood":  # It has no use for the lags, so they cannot fail to settle it.
        warn_of_no_structure(experimental)
    else:
        warn_of_doubtful_fit(experimental, best)
    return replace(best, seconds=sum(fit.seconds for fit in fits))


def _by_likelihood(
    patches: Patches, experimental: ExperimentalVariogram, name: str
) -> VariogramFit:
    began = perf_counter()
    azimuth, ratio = experimental.anisotropy or (0.0, 1.0)
    start = VariogramModel(name, partial_sill=1, range=1, azimuth=azimuth, ratio=ratio)
    model, cost, held = fit_likelihood(patches, start)
    seconds = perf_counter() - began
    return assess_model(
        experimental, model, fitter="likelihood", objective=cost, seconds=seconds, on_bounds=held
    )


def _by_cross_validation(
    patches: Patches,
    experimental: ExperimentalVariogram,
    name: str,
    fitter: str | Fitter,
    seed: int,
) -> VariogramFit:
    if isinstance(fitter, str) and fitter in METHODS:
        # Each evaluation solves every patch, so a swarm gets a twentieth of its usual budget.
        fitter = SwarmFitter(fitter, particles=20, iterations=50)
    fit = search_model(experimental, name, fitter, patches.cross_validation_error, seed)
    # The errors depend on the ratio of nugget to sill and not on their scale. So the search may
    # leave either on a bound and mean nothing by it, and the scale is still to be found.
    held = tuple(each for each in fit.on_bounds if each not in ("nugget", "partial_sill"))
    model = patches.to_scale(fit.model)
    return assess_model(
        experimental,
        model,
        fitter=fit.fitter,
        objective=fit.objective,
        seconds=fit.seconds,
        history=fit.history,
        on_bounds=held,
    )
