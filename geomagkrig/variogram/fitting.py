"""Fit a model to an experimental variogram."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig._progress import progress
from geomagkrig.errors import InputError, warn
from geomagkrig.variogram.bins import (
    ExperimentalVariogram,
    expected,
    warn_of_no_structure,
    warn_of_slope,
)
from geomagkrig.variogram.fitters import Fitter, find_fitter, name_of
from geomagkrig.variogram.models import VariogramModel
from geomagkrig.variogram.problem import BudgetSpent, Family, FitProblem, Objective, mae, mape

_HISTORY = ("best", "evaluations", "compression_factor", "aggregation_rate")


@dataclass(frozen=True, eq=False)
class VariogramFit:
    """The result of `fit_variogram`: a model, how well it fits, and how it was found.

    Attributes
    ----------
    model
        The fitted model, which `Kriging` takes as its `variogram`.
    fitter
        The fitter's name, or "fixed" if no parameter was left to fit.
    objective
        The value of the objective for `model`. Lower is better.
    mae
        The mean absolute difference from the experimental semivariance, in the same units.
    mape
        The same difference as a percentage of the experimental semivariance.
    seconds
        The time that the search took.
    history
        Arrays with an entry for each step of the search. "best" is the lowest objective so far,
        and "evaluations" the number of models tried. "compression_factor" and "aggregation_rate"
        describe a swarm, and are otherwise NaN.
    on_bounds
        The parameters that ended on a bound of the search, other than a nugget of zero.
    evaluations
        The number of models that the search tried.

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
    evaluations: int = 0

    def __repr__(self) -> str:
        held = f"; on a bound: {', '.join(self.on_bounds)}" if self.on_bounds else ""
        return (
            f"<VariogramFit by {self.fitter}: {self.model}; objective {self.objective:.4g}, "
            f"MAE {self.mae:.4g}, MAPE {self.mape:.3g}%{held}>"
        )


def search_model(
    experimental: ExperimentalVariogram,
    family: Family,
    fitter: str | Fitter,
    objective: Objective,
    seed: int,
    budget: int | None = None,
    *,
    is_costly: bool = False,
) -> VariogramFit:
    """Fit one model by one fitter, with no warnings, since the fit may yet be discarded."""
    name, minimise = name_of(fitter) if family.free else "fixed", find_fitter(fitter)
    with progress(f"Fitting by {name}", None, " models") as advance:
        problem = FitProblem(
            experimental, family, objective, budget, is_costly=is_costly, advance=advance
        )
        began, result = perf_counter(), None
        if family.free:
            with suppress(BudgetSpent):
                result = minimise(problem, seed)
                result = () if result is None else result
        seconds = perf_counter() - began

    x = problem.best_point if result is None else getattr(result, "x", ())
    x = np.clip(np.asarray(x, dtype=float), 0, 1)
    if x.shape != (len(problem.bounds),) or np.isnan(x).any():
        raise InputError(
            f"The fitter {name} must return a result whose x holds {len(problem.bounds)} numbers."
        )
    lowest = float(problem.value(x[None])[0])
    if lowest == np.inf:
        raise InputError(f"The fitter {name} found no {family.name} model with a finite objective.")
    history = getattr(result, "history", None)
    # Only our swarms keep a history, and only if they took a step.
    if not (isinstance(history, dict) and all(len(history.get(key, ())) for key in _HISTORY)):
        history = {key: np.array(entries) for key, entries in problem.history.items() if entries}

    return assess_model(
        experimental,
        problem.model(x),
        fitter=name,
        objective=lowest,
        seconds=seconds,
        history=history,
        on_bounds=problem.on_bounds(x),
        evaluations=problem.evaluations,
    )


def warn_of_doubtful_fit(
    experimental: ExperimentalVariogram, fit: VariogramFit, family: Family
) -> None:
    """Give the first reason, if there is one, why the lags do not settle the model."""
    name, lags = fit.model.name, len(experimental.lags)
    if not family.free or warn_of_no_structure(experimental) or warn_of_slope(experimental):
        return
    if lags < len(family.free):
        warn(f"Too few lags ({lags}) to settle a {name} model. Ask for more.")
    elif fit.on_bounds:
        warn(
            f"The {name} model's {' and '.join(fit.on_bounds).replace('_', ' ')} ended on a bound "
            f"of the search, because lags up to {experimental.max_lag:.6g} m do not settle it. "
            + (
                "One structure may be enough."
                if fit.model.nested
                else "Another model or other lags may fit better."
            )
        )


def assess_model(
    experimental: ExperimentalVariogram,
    model: VariogramModel,
    *,
    objective: float,
    history: dict[str, Floats] | None = None,
    evaluations: int = 0,
    **search: Any,
) -> VariogramFit:
    """Score a model against the experimental variogram, however it was found."""
    curve = expected(experimental, model)
    history = history or {"best": np.array([objective]), "evaluations": np.array([evaluations])}
    unknown = np.full(len(history["best"]), np.nan)
    return VariogramFit(
        model,
        objective=objective,
        mae=float(mae(curve, experimental)),
        mape=float(mape(curve, experimental)),
        history={key: history.get(key, unknown) for key in _HISTORY},
        evaluations=evaluations,
        **search,
    )
