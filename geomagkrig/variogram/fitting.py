"""Fit a model to an experimental variogram."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from time import perf_counter

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig._progress import progress
from geomagkrig.errors import InputError, warn
from geomagkrig.variogram.experimental import ExperimentalVariogram, warn_of_no_structure
from geomagkrig.variogram.fitters import Fitter, find_fitter
from geomagkrig.variogram.models import VariogramModel
from geomagkrig.variogram.problem import FitProblem, Objective, mae, mape

_HISTORY = ("best", "compression_factor", "aggregation_rate")


@dataclass(frozen=True, eq=False)
class VariogramFit:
    """The result of `fit_variogram`: a model, how well it fits, and how it was found.

    Attributes
    ----------
    model
        The fitted model, which `Kriging` takes as its `variogram`.
    fitter
        The fitter's name.
    objective
        The value of the objective for `model`. Lower is better.
    mae
        The mean absolute difference from the experimental semivariance, in the same units.
    mape
        The same difference as a percentage of the experimental semivariance.
    seconds
        The time that the search took.
    history
        Arrays with an entry for each step of the search. "best" is the lowest objective so far.
        "compression_factor" and "aggregation_rate" describe a swarm, and are otherwise NaN.
    on_bounds
        The parameters that ended on a bound of the search, other than a nugget of zero.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey().select(slice(None, None, 10))
    >>> fit = gk.fit_variogram(gk.experimental_variogram(survey))
    >>> fit.fitter, fit.model.name, fit.on_bounds
    ('ls', 'gaussian', ())
    """

    model: VariogramModel
    _: KW_ONLY
    fitter: str
    objective: float
    mae: float
    mape: float
    seconds: float
    history: dict[str, Floats] = field(default_factory=dict)
    on_bounds: tuple[str, ...] = ()

    def __repr__(self) -> str:
        held = f"; on a bound: {', '.join(self.on_bounds)}" if self.on_bounds else ""
        return (
            f"<VariogramFit by {self.fitter}: {self.model}; objective {self.objective:.4g}, "
            f"MAE {self.mae:.4g}, MAPE {self.mape:.3g}%{held}>"
        )


def search_model(
    experimental: ExperimentalVariogram,
    model: str,
    fitter: str | Fitter,
    objective: Objective,
    seed: int,
) -> VariogramFit:
    """Fit one model by one fitter, with no warnings, since the fit may yet be discarded."""
    if isinstance(fitter, str):
        name, minimise = fitter, find_fitter(fitter)
    else:
        name = getattr(fitter, "name", None) or getattr(fitter, "__name__", type(fitter).__name__)
        minimise = fitter

    with progress(f"Fitting by {name}", None, " models") as advance:
        problem = FitProblem(experimental, model, objective, advance)
        began = perf_counter()
        result = minimise(problem, seed)
        seconds = perf_counter() - began
    history = getattr(result, "history", None)
    if not (isinstance(history, dict) and "best" in history):  # Not one of our swarms.
        history = {"best": np.array(problem.best)}

    x = np.clip(np.asarray(getattr(result, "x", ()), dtype=float), 0, 1)
    if x.shape != (len(problem.bounds),) or np.isnan(x).any():
        raise InputError(
            f"The fitter {name} must return a result whose x holds {len(problem.bounds)} numbers."
        )
    lowest = float(problem(x))
    if lowest == np.inf:
        raise InputError(f"The fitter {name} found no {model} model with a finite objective.")

    return assess_model(
        experimental,
        problem.model(x),
        fitter=name,
        objective=lowest,
        seconds=seconds,
        history=history,
        on_bounds=problem.on_bounds(x),
    )


def warn_of_doubtful_fit(experimental: ExperimentalVariogram, fit: VariogramFit) -> None:
    """Give the first reason, if there is one, why the lags do not settle the model."""
    name, lags = fit.model.name, len(experimental.lags)
    if warn_of_no_structure(experimental):
        return
    if lags < (2 if name == "linear" else 3):
        warn(f"Too few lags ({lags}) to settle a {name} model. Ask for more.")
    elif fit.on_bounds:
        warn(
            f"The {name} model's {' and '.join(fit.on_bounds).replace('_', ' ')} ended on a bound "
            f"of the search, because lags up to {experimental.max_lag:.6g} m do not settle it. "
            "Another model or other lags may fit better."
        )


def assess_model(
    experimental: ExperimentalVariogram,
    model: VariogramModel,
    *,
    fitter: str,
    objective: float,
    seconds: float,
    history: dict[str, Floats] | None = None,
    on_bounds: tuple[str, ...] = (),
) -> VariogramFit:
    """Score a model against the experimental variogram, however it was found."""
    curve = _curve_like(experimental, model)
    history = history or {"best": np.array([objective])}
    unknown = np.full(len(history["best"]), np.nan)
    return VariogramFit(
        model,
        fitter=fitter,
        objective=objective,
        mae=float(mae(curve, experimental)),
        mape=float(mape(curve, experimental)),
        seconds=seconds,
        history={key: history.get(key, unknown) for key in _HISTORY},
        on_bounds=on_bounds,
    )


def _curve_like(experimental: ExperimentalVariogram, model: VariogramModel) -> Floats:
    """The model at the experimental lags, in the directions in which those were measured."""
    lags = experimental.lags
    if experimental.anisotropy or model.ratio == 1:
        curve = model(lags)
    elif experimental.azimuth is not None:
        curve = model(lags, experimental.azimuth)
    else:
        curve = np.mean([model(lags, azimuth) for azimuth in range(0, 180, 5)], axis=0)
    return np.where(lags > 0, curve, model.nugget)  # repeat readings differ by the nugget


def __getattr__(name: str) -> object:
    if name != "fit_variogram":
        raise AttributeError(name)
    from importlib import import_module

    return import_module("geomagkrig.interpolate.stationary.model_choice").fit_variogram
