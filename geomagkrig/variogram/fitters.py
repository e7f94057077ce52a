"""The ways to minimise a variogram's misfit: least squares, swarms, evolution and plug-ins."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from geomagkrig import swarm
from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, require_choice

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

    from geomagkrig.variogram.problem import FitProblem

#: Particles and evaluations where no budget is given: 500 steps of a plain swarm, as in the
#: kriging paper, or 50 steps of a smaller one if the objective is costly.
_EFFORT, _COSTLY_EFFORT = (40, 20_040), (20, 1020)
#: How many starts least squares takes on a model with local minima.
_STARTS = 8
_MOST_STEPS = 300


class Fitter(Protocol):
    """What a fitter of your own must look like: a function of a problem and a seed.

    The fitter looks for the point that minimises `problem` within `problem.bounds`, which is the
    unit cube. `problem(x)` is the objective at a point, or at each row of an array of points, and
    `problem.start` is a reasonable first guess. Like SciPy's optimisers, the fitter returns an
    object whose `x` is the best point found. The same `seed` must give the same result.
    If `problem.budget` is not None, the search is stopped after that many evaluations, and the
    best point that it has tried stands.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> from scipy.optimize import minimize
    >>> def powell(problem, seed):
    ...     return minimize(problem, problem.start, method="Powell", bounds=problem.bounds)
    >>> survey = gk.example_survey().select(slice(None, None, 10))
    >>> gk.fit_variogram(gk.experimental_variogram(survey), fitter=powell).fitter
    'powell'
    """

    def __call__(self, problem: FitProblem, seed: int, /) -> Any: ...


def least_squares(problem: FitProblem, seed: int) -> Any:
    """A descent from the best start, or from several far apart where there are local minima."""
    starts = problem.starts[: len(problem.starts) // 10 + 1]
    chosen = [starts[0]]
    while problem.has_local_minima and len(chosen) < min(_STARTS, len(starts)):
        gaps = np.linalg.norm(starts[:, None] - chosen, axis=-1).min(axis=1)
        chosen.append(starts[gaps.argmax()])
    if problem.is_sum_of_squares:
        return min((_trust_region(problem, start) for start in chosen), key=lambda end: end.fun)
    # The weighted fit is a good first guess at any other objective.
    guess = _trust_region(problem, chosen[0]).x
    ends = (_simplex(problem, start) for start in [guess, *chosen[1 : _STARTS // 2]])
    return min(ends, key=lambda end: end.fun)


def multistart(problem: FitProblem, seed: int) -> Any:
    """Descents from random points, until the evaluations are spent."""
    rng, problem.budget = np.random.default_rng(seed), _effort(problem)[1]
    descend = _trust_region if problem.is_sum_of_squares else _simplex
    while True:
        descend(problem, rng.random(len(problem.bounds)))


def _trust_region(problem: FitProblem, start: Floats) -> Any:
    from scipy import optimize

    last: Floats = problem.residuals(start)
    scale = np.linalg.norm(last) or 1.0  # SciPy's tolerances are absolute.

    def residuals(x: Floats) -> Floats:
        nonlocal last
        last = problem.residuals(x)
        return last / scale

    def slopes(x: Floats) -> Floats:
        """At the point that was tried last, from one call for all the axes."""
        steps = np.where(x < 0.5, 1e-8, -1e-8)
        return (problem.residuals(x + np.diag(steps)) - last).T / steps / scale

    end = optimize.least_squares(residuals, start, slopes, (0, 1), "dogbox", max_nfev=_MOST_STEPS)
    return optimize.OptimizeResult(x=end.x, fun=2 * end.cost * scale**2)


def _simplex(problem: FitProblem, start: Floats) -> Any:
    from scipy import optimize

    inwards = np.diag(np.where(start < 0.5, 0.1, -0.1))
    options = {"initial_simplex": [start, *(start + inwards)], "fatol": np.inf}
    return optimize.minimize(
        problem, start, method="Nelder-Mead", bounds=problem.bounds, options=options
    )


def differential_evolution(problem: FitProblem, seed: int) -> Any:
    """SciPy's differential evolution, with no final polish. It spends all of a given budget."""
    from scipy import optimize

    particles, evaluations = _effort(problem)
    each = max(particles // len(problem.bounds), 1)
    return optimize.differential_evolution(
        lambda columns: problem(columns.T),
        problem.bounds,
        popsize=each,
        maxiter=evaluations // (each * len(problem.bounds)) - (problem.budget is None),
        tol=0 if problem.budget else 1e-6,
        polish=False,
        vectorized=True,
        updating="deferred",
        seed=seed,
    )


@dataclass(frozen=True)
class SwarmFitter:
    """One of `swarm.METHODS` as a fitter. Its schedules stretch to fit the evaluations."""

    name: str

    def __call__(self, problem: FitProblem, seed: int) -> Any:
        particles, evaluations = _effort(problem)
        return swarm.minimize(
            problem,
            problem.bounds,
            self.name,
            seed=seed,
            particles=particles,
            evaluations=evaluations,
            vectorized=True,
        )


def _effort(problem: FitProblem) -> tuple[int, int]:
    particles, evaluations = _COSTLY_EFFORT if problem.is_costly else _EFFORT
    return particles, problem.budget or evaluations


def name_of(fitter: str | Fitter) -> str:
    if isinstance(fitter, str):
        return fitter
    return getattr(fitter, "name", None) or getattr(fitter, "__name__", type(fitter).__name__)


def fitter_names() -> list[str]:
    """The built-in fitters, then those that installed packages register."""
    return list(dict.fromkeys([*_built_in(), *sorted(_plug_ins().names)]))


def find_fitter(name: str | Fitter) -> Fitter:
    if not isinstance(name, str):
        return name
    if name in (built_in := _built_in()):
        return built_in[name]
    require_choice("fitter", name, fitter_names())
    entry = _plug_ins()[name]
    try:
        return entry.load()
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"The fitter {name!r} is registered as {entry.value}, which cannot be loaded: {error}. "
            "Mend or reinstall the package that provides it."
        ) from error


def _built_in() -> dict[str, Fitter]:
    swarms = {name: SwarmFitter(name) for name in swarm.METHODS}
    return {"ls": least_squares, **swarms, "de": differential_evolution, "multistart": multistart}


def _plug_ins() -> EntryPoints:
    from importlib.metadata import entry_points

    return entry_points(group="geomagkrig.fitters")
