"""The swarms by name, and the function that runs one."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, require_choice
from geomagkrig.swarm import variants
from geomagkrig.swarm.loop import Swarm

if TYPE_CHECKING:
    from scipy.optimize import Bounds, OptimizeResult

SWARMS: dict[str, type[Swarm]] = {
    "pso": variants.Original,
    "cfpso": variants.Compression,
    "acfpso": variants.AdaptiveCompression,
    "bpso": variants.ConstantInertia,
    "lwpso": variants.LinearInertia,
    "epso": variants.ExponentialInertia,
    "tvac": variants.VaryingAcceleration,
    "cpso": variants.Competition,
    "ecpso": variants.ExtendedCompetition,
    "apso": variants.AdaptiveInertia,
    "mutative-chaos": variants.MutativeChaos,
    "chaos-perturbation": variants.ChaosPerturbation,
    "sdpso": variants.SubDimension,
}
METHODS = tuple(SWARMS)


def minimize(
    function: Callable[[Floats], ArrayLike],
    bounds: ArrayLike | Bounds,
    method: str = "cfpso",
    *,
    seed: int | np.random.Generator | None = None,
    particles: int | None = None,
    iterations: int | None = None,
    evaluations: int | None = None,
    vectorized: bool = False,
) -> OptimizeResult:
    """Search a box for the least value of a function, with a particle swarm.

    Parameters
    ----------
    function
        Takes a point and returns a number. A value that is not finite counts as the worst.
    bounds
        A finite (low, high) pair for each variable, or a `scipy.optimize.Bounds`.
    method
        The swarm to use, which is one of `METHODS`.
    seed
        The same seed gives the same search.
    particles
        The size of the swarm. The default is that of the method's paper.
    iterations
        The number of steps. The default is that of the method's paper.
    evaluations
        The most points to try. Given without `iterations`, it alone sets the length of the search,
        and the method's schedules stretch to fit.
    vectorized
        Whether `function` takes an array of shape (points, variables) and returns a value for each
        row. The number of rows may differ from call to call.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x` is the best point and `fun` its value. `nfev` and `nit` count the evaluations and the
        steps. A swarm has no test of convergence, so `success` is false only if no finite value
        was found. `history` holds four arrays with an entry for each step: "best" (the least value
        so far), "evaluations" (the number so far), "compression_factor" (the mean weight on the
        old velocity) and "aggregation_rate" (the particles' mean distance from the best position,
        divided by the largest such distance, before they move).

    Examples
    --------
    >>> from geomagkrig import swarm
    >>> def bowl(point):
    ...     return (point[0] - 3) ** 2 + (point[1] + 1) ** 2
    >>> result = swarm.minimize(bowl, [(-10, 10), (-5, 5)], iterations=100, seed=0)
    >>> result.x.round(3).tolist()
    [3.0, -1.0]
    """
    from scipy.optimize import OptimizeResult

    require_choice("swarm method", method, METHODS)
    counts = {"particles": particles, "iterations": iterations, "evaluations": evaluations}
    for name, count in counts.items():
        if count is not None and not (isinstance(count, Integral) and count > 0):
            raise InputError(f"The number of {name} must be a positive integer; got {count!r}.")

    variant = SWARMS[method]
    swarm = variant(
        _on_rows(function, vectorized),
        _box(bounds),
        np.random.default_rng(seed),
        particles or variant.default_particles,
        iterations or (np.inf if evaluations else variant.default_iterations),
        evaluations or np.inf,
    )
    swarm.run()
    success = swarm.leader_value < np.inf
    return OptimizeResult(
        x=swarm.leader,
        fun=swarm.leader_value,
        nfev=swarm.evaluations,
        nit=swarm.iteration,
        success=success,
        message="The search ran its full length." if success else "No finite value was found.",
        history={name: np.array(entries) for name, entries in swarm.history.items()},
    )


def _box(bounds: ArrayLike | Bounds) -> Floats:
    """The bounds as rows of (low, high)."""
    from scipy.optimize import Bounds

    pairs = np.column_stack([bounds.lb, bounds.ub]) if isinstance(bounds, Bounds) else bounds
    advice = f"Give a finite (low, high) pair for each variable, with low ≤ high; got {bounds!r}."
    try:
        box = np.array(pairs, dtype=float)
    except (TypeError, ValueError):
        raise InputError(advice) from None
    is_pairs = box.ndim == 2 and box.shape[1] == 2 and box.size > 0
    # Bounds near the largest float are as good as infinite: a step across them overflows.
    if not (is_pairs and (np.abs(box) <= 1e300).all() and (box[:, 0] <= box[:, 1]).all()):
        raise InputError(advice)
    return box


def _on_rows(
    function: Callable[[Floats], ArrayLike], vectorized: bool
) -> Callable[[Floats], Floats]:
    def values_at(points: Floats) -> Floats:
        points = points.copy()  # The function may write to its argument.
        found = function(points) if vectorized else [function(point) for point in points]
        values = np.asarray(found, dtype=float)
        if values.size != len(points):
            raise InputError(
                f"The function must return one number a point; it gave {values.size} for "
                f"{len(points)}. With vectorized=True, each row of its argument is a point."
            )
        return values.ravel()

    return values_at
