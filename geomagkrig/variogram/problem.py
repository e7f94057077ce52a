"""Fitting a variogram model, posed as a search of the unit cube that every fitter shares."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, option
from geomagkrig.variogram.bins import ExperimentalVariogram, azimuths_of, bearings_of, shortest_lags
from geomagkrig.variogram.models import (
    VariogramModel,
    build_model,
    parameter_names,
    shapes_of,
    suffix,
)
from geomagkrig.variogram.shapes import SHAPES, UNBOUNDED

#: Takes the model's semivariance at the experimental lags, with one row for each candidate.
Misfit = Callable[[Floats, ExperimentalVariogram], Floats]
Objective = str | Callable[[VariogramModel], float]
#: Parameters that are held, by their names in `VariogramModel.parameters`.
Fix = Mapping[str, float]


def weighted_residuals(curves: Floats, measured: ExperimentalVariogram) -> Floats:
    """Relative to the model and weighted by pairs (Cressie, 1985), so that short lags count."""
    floor = 1e-30 * (measured.semivariance.max() or 1.0)
    weights = np.sqrt(measured.pairs / measured.pairs.sum())
    return weights * (curves - measured.semivariance) / np.maximum(curves, floor)


def plain_residuals(curves: Floats, measured: ExperimentalVariogram) -> Floats:
    return (curves - measured.semivariance) / np.sqrt(len(measured.lags))


def lag_weighted_residuals(curves: Floats, measured: ExperimentalVariogram) -> Floats:
    """Weighted by pairs over the squared lag, as gstat does by default."""
    lags = measured.lags
    shortest = lags[lags > 0].min(initial=measured.max_lag)  # It stands in for a lag of zero.
    return np.sqrt(measured.pairs) / np.maximum(lags, shortest) * (curves - measured.semivariance)


def _sum_of_squares(residuals: Misfit) -> Misfit:
    return lambda curves, measured: np.square(residuals(curves, measured)).sum(axis=-1)


def mae(curves: Floats, measured: ExperimentalVariogram) -> Floats:
    return np.abs(curves - measured.semivariance).mean(axis=-1)


def mape(curves: Floats, measured: ExperimentalVariogram) -> Floats:
    """In percent, over the bins whose semivariance is not zero."""
    used = measured.semivariance > 0
    relative = np.abs(curves[..., used] / measured.semivariance[used] - 1)
    return 100 * relative.sum(axis=-1) / max(used.sum(), 1)


#: For the objectives that are sums of squares, what is squared.
RESIDUALS: dict[str, Misfit] = {
    "weighted": weighted_residuals,
    "lag_weighted": lag_weighted_residuals,
    "squares": plain_residuals,
}
OBJECTIVES = {name: _sum_of_squares(each) for name, each in RESIDUALS.items()}
OBJECTIVES |= {"mae": mae, "mape": mape}

EXPONENTS = (0.05, 1.95)
MOST_RATIO = 10.0
#: How close to a face of the cube counts as on it.
_ON_BOUND = 1e-3
#: The most points that are tried in looking for a start.
_SCOUTS = 12**3


class Family:
    """The models of one name, with some parameters held. The structures share one anisotropy.

    `free` lists what is left to fit. The anisotropy is among that if `fits_anisotropy`, or if
    half of it is held.
    """

    def __init__(self, name: str, fix: Fix | None = None, fits_anisotropy: bool = False) -> None:
        self.name, self.fix = name, _checked(name, fix)
        #: Each structure's shape, by what ends the names of its parameters.
        self.shapes = {suffix(place): shape for place, shape in enumerate(shapes_of(name))}
        names = ["nugget"]
        for end, shape in self.shapes.items():
            names += [f"partial_sill{end}"]
            names += {"linear": [], "power": [f"exponent{end}"]}.get(shape, [f"range{end}"])
            if shape != "power" and self.fix.get(f"exponent{end}", 1) != 1:
                raise InputError(f"Only the power model has an exponent to fix, and not {shape}.")
            loose = f"partial_sill{end}" in self.fix and f"range{end}" not in self.fix
            if shape in UNBOUNDED and loose:
                raise InputError(
                    f"The partial sill of a {shape} model is its rise at a lag of its range, so "
                    f"fix range{end} too."
                )
        if self.fix.get("ratio") != 1 and (fits_anisotropy or {"azimuth", "ratio"} & {*self.fix}):
            names += ["azimuth", "ratio"]
        self.free = [each for each in names if each not in self.fix]
        self.model({})  # Refuses a value that no model can have.

    def model(self, found: Mapping[str, float]) -> VariogramModel:
        """The member with these free parameters. Any sill or range that is not given is 1."""
        numbers = dict(found) | self.fix
        shared = {key: value for key, value in numbers.items() if key in ("azimuth", "ratio")}
        first = {"partial_sill": 1.0, "range": 1.0, **shared}
        defaults = {key + end: value for end in self.shapes for key, value in first.items()}
        return build_model(self.name, defaults | numbers)

    @property
    def has_scale(self) -> bool:
        """Whether a variance is held above zero, so that the model may not be scaled."""
        return any(held for key, held in self.fix.items() if key.startswith(("nugget", "partial")))


def _checked(name: str, fix: Fix | None) -> dict[str, float]:
    if not isinstance(fix, Mapping | None):
        raise InputError(f'fix takes a mapping, such as {{"nugget": 0}}; got {fix!r}.')
    known = parameter_names(name)
    for key, value in (fix or {}).items():
        if key not in known:
            raise InputError(
                f"{option('--fix')} names {key!r}, which a {name} model does not have. "
                f"Choose from: {', '.join(known)}."
            )
        if not isinstance(value, Real):
            raise InputError(f"{option('--fix')} needs a number for {key}; got {value!r}.")
    return {key: float(value) for key, value in (fix or {}).items()}


class BudgetSpent(Exception):
    """Ends a search that asks for more evaluations than it was given."""


class _Axis:
    """Maps 0 to `low` and 1 to `high`: finely within `width` of `focus`, ever coarser beyond."""

    def __init__(self, low: float, high: float, focus: float, width: float) -> None:
        self._focus, self._width = focus, width
        self._first, self._last = np.arcsinh((np.array([low, high]) - focus) / width)

    def __call__(self, fraction: Floats) -> Floats:
        place = self._first + fraction * (self._last - self._first)
        return self._focus + self._width * np.sinh(place)


class FitProblem:
    """The function that a fitter minimises, with its `bounds`, a `start` and a `budget`.

    There is an axis from 0 to 1 for each free parameter, in the order of `Family.free`:

    - the nugget is logarithmic, but linear near zero so that zero is reached;
    - a partial sill trades against its range along a narrow curved valley, so the axis is the
      structure's rise at the middle lag: logarithmic, and finest near the measured value;
    - a range is logarithmic, and finest among the measured lags. If the anisotropy is fitted, it
      is the geometric mean of the longest and the shortest;
    - azimuth and ratio together are log(ratio) times the cosine and sine of twice the azimuth, so
      that no wall of the cube cuts the circle of directions.

    Every model that is tried against the lags counts against the budget, in `start` and
    `residuals` too. If the objective is a function of the model instead, only its calls count.
    """

    def __init__(
        self,
        experimental: ExperimentalVariogram,
        family: Family,
        objective: Objective,
        budget: int | None = None,
        *,
        is_costly: bool = False,
        advance: Callable[[int], object] = lambda steps: None,
    ) -> None:
        self._measured, self._family, self._objective = experimental, family, objective
        self._advance = advance
        self.bounds = [(0.0, 1.0)] * len(family.free)
        #: The most evaluations that the search may use, or None to leave that to the fitter.
        self.budget = budget
        #: Whether an evaluation is slow enough to call for a shorter search.
        self.is_costly = is_costly
        self.evaluations = 0
        #: The best point so far; and after each call, its value and the evaluations until then.
        self.best_point: Floats = np.full(len(self.bounds), 0.5)
        self.history: dict[str, list[float]] = {"best": [], "evaluations": []}

        self._is_directional = bool({"azimuth", "ratio"} & {*family.free}) or any(
            held != 1 for key, held in family.fix.items() if key.startswith("ratio")
        )
        if self._is_directional:
            _require_directions(experimental, family)
            self._bearings = bearings_of(experimental)

        order = np.argsort(experimental.lags, kind="stable")
        lags, semivariance = experimental.lags[order], experimental.semivariance[order]
        self._top = semivariance.max()
        relative = semivariance / self._top if self._top else np.ones(len(lags))
        self._middle_lag = middle = experimental.max_lag / 2
        lowest, most_nugget = relative[relative > 0].min(), 2.0
        if isinstance(objective, str) and self._top:
            # Without this cap, the many long pairs can force a nugget that takes signal for noise.
            most_nugget = float(np.clip(10 * shortest_lags(experimental)[0] / self._top, 1e-6, 2))
        self._nugget = _Axis(0.0, most_nugget, focus=0.0, width=0.02 * min(lowest, most_nugget))
        expected = max(np.interp(middle, lags, relative), 0.01) / len(family.shapes)
        least, width = (1e-3, 0.05) if len(family.shapes) == 1 else (1e-5, 0.5)
        self._log_rise = _Axis(np.log(least), np.log(10), np.log(expected), width)
        # Lags at which samples do not differ at all lie well within the range.
        shortest = lags[(lags > 0) & (relative > 1e-12)].min(initial=middle)
        self._log_range = _Axis(
            np.log(shortest / 2), np.log(40 * middle), np.log(middle), width=1.0
        )

    def __call__(self, x: ArrayLike) -> Floats:
        """The objective at one point of the cube, or at each row of an array of points."""
        x = np.clip(x, 0.0, 1.0)
        rows = self._allowed(x)
        values = self.value(rows)
        self._record(rows, values, x)
        return values.reshape(x.shape[:-1])[()]

    def value(self, rows: Floats) -> Floats:
        """The objective at each row, off the record."""
        if isinstance(objective := self._objective, str):
            values = OBJECTIVES[objective](self._curves(rows), self._measured)
        else:
            values = np.array([float(objective(self.model(row))) for row in rows])
        return np.where(np.isfinite(values), values, np.inf)

    @property
    def is_sum_of_squares(self) -> bool:
        return isinstance(self._objective, str) and self._objective in RESIDUALS

    @property
    def has_local_minima(self) -> bool:
        """Whether the model is nested, or its anisotropy is to be fitted."""
        return len(self._family.shapes) > 1 or "azimuth" in self._family.free

    def residuals(self, x: ArrayLike) -> Floats:
        """What the objective squares and sums. If it is no such sum, Cressie's residuals."""
        x = np.clip(x, 0.0, 1.0)
        if not isinstance(self._objective, str):
            curves = self._curves(x.reshape(-1, len(self.bounds)))
            return weighted_residuals(curves, self._measured).reshape(*x.shape[:-1], -1)
        rows = self._allowed(x)
        name = str(self._objective) if self.is_sum_of_squares else "weighted"
        residuals = RESIDUALS[name](self._curves(rows), self._measured)
        self._record(rows, np.square(residuals).sum(axis=-1), x, self.is_sum_of_squares)
        return residuals.reshape(*x.shape[:-1], -1)

    @property
    def start(self) -> Floats:
        """The best of many points spread over the cube, judged by `residuals`."""
        return self.starts[0].copy()

    @cached_property
    def starts(self) -> Floats:
        """All those points, from the best to the worst. They take at most a quarter of a budget."""
        axes, count = len(self.bounds), max(min(_SCOUTS, (self.budget or np.inf) // 4), 1)
        if axes <= 3:
            ticks = np.linspace(0.03, 0.97, min(int(count ** (1 / axes) + 1e-9), 12))
            points = np.stack(np.meshgrid(*[ticks] * axes), axis=-1).reshape(-1, axes)
        else:  # Steps of the roots of primes fill a cube of many axes more evenly than a lattice.
            primes = [n for n in range(2, 20 * axes) if all(n % k for k in range(2, n))]
            points = 0.03 + 0.94 * (np.outer(np.arange(count) + 1, np.sqrt(primes[:axes])) % 1)
        return points[np.square(self.residuals(points)).sum(axis=-1).argsort(kind="stable")]

    def model(self, x: ArrayLike) -> VariogramModel:
        decoded = self._decode(np.asarray(x, dtype=float))
        found = {key: np.asarray(value).item() for key, value in decoded.items()}
        if self._measured.anisotropy:
            found["azimuth"], found["ratio"] = self._measured.anisotropy
        return self._family.model(found)

    def on_bounds(self, x: Floats) -> tuple[str, ...]:
        """The parameters that a bound held back. A nugget of zero is not held back."""
        held = dict(zip(self._family.free, (x > 1 - _ON_BOUND) | (x < _ON_BOUND), strict=True))
        if "nugget" in held:
            held["nugget"] = x[0] > 1 - _ON_BOUND
        held.pop("azimuth", None)
        if "ratio" in held:
            held["ratio"] = self.model(x).ratio > MOST_RATIO ** (1 - 2 * _ON_BOUND)
        return tuple(name for name, flag in held.items() if flag and self._top)

    def _allowed(self, x: Floats) -> Floats:
        """As many of these points as the budget has room for, as rows."""
        if x.shape[-1:] != (len(self.bounds),):
            raise InputError(f"A point of this problem holds {len(self.bounds)} numbers.")
        if self.evaluations == self.budget:
            raise BudgetSpent
        return x.reshape(-1, len(self.bounds))[: self.budget and self.budget - self.evaluations]

    def _record(self, rows: Floats, values: Floats, asked: Floats, is_own: bool = True) -> None:
        """`is_own` is false for the values of another objective, which can only suggest a point."""
        self.evaluations += len(rows)
        self._advance(len(rows))
        best, lowest = self.history["best"], values.argmin()
        if not best or (is_own and values[lowest] < best[-1]):
            self.best_point = rows[lowest].copy()
        if is_own:
            best.append(min([*best[-1:], float(values[lowest])]))
            self.history["evaluations"].append(self.evaluations)
        if rows.size < asked.size:
            raise BudgetSpent

    def _decode(self, x: Floats) -> dict[str, Any]:
        """The parameters by name, as columns that broadcast against the lags."""
        axes = {name: x[..., place, None] for place, name in enumerate(self._family.free)}
        found: dict[str, Any] = self._family.fix | _ellipse_at(axes)
        if "nugget" in axes:
            found["nugget"] = self._top * self._nugget(axes["nugget"])
        for end, shape in self._family.shapes.items():
            sill, range_, exponent = (key + end for key in ("partial_sill", "range", "exponent"))
            longer = np.sqrt(found.get(f"ratio{end}", found.get("ratio", 1.0)))
            if range_ in axes:
                found[range_] = np.exp(self._log_range(axes[range_])) * longer
            if exponent in axes:
                found[exponent] = np.interp(axes[exponent], (0, 1), EXPONENTS)
            if sill in axes:
                r2 = (self._middle_lag * longer / found.setdefault(range_, self._middle_lag)) ** 2
                rise = self._top * np.exp(self._log_rise(axes[sill]))
                found[sill] = rise / SHAPES[shape](r2, found.get(exponent, 1.0))
        return found

    def _curves(self, rows: Floats) -> Floats:
        found = self._decode(rows)
        curves = found["nugget"] + np.zeros((len(rows), 1))
        for end, shape in self._family.shapes.items():
            r2 = (self._measured.lags / found[f"range{end}"]) ** 2
            exponent: Any = found.get(f"exponent{end}", 1.0)
            if self._is_directional:
                azimuth = np.expand_dims(found.get(f"azimuth{end}", found.get("azimuth", 0.0)), -1)
                ratio = np.expand_dims(found.get(f"ratio{end}", found.get("ratio", 1.0)), -1)
                across = np.sin(np.radians(self._bearings - azimuth)) ** 2
                r2 = r2[..., None] * (1 + (ratio**2 - 1) * across)
                exponent = np.expand_dims(exponent, -1)
                risen = SHAPES[shape](r2, exponent).mean(axis=-1)
            else:
                risen = SHAPES[shape](r2, exponent)
            curves = curves + found[f"partial_sill{end}"] * risen
        return curves


def _ellipse_at(axes: dict[str, Floats]) -> dict[str, Floats]:
    if "azimuth" in axes and "ratio" in axes:
        turn = (2 * axes["azimuth"] - 1) + 1j * (2 * axes["ratio"] - 1)
        return {
            "azimuth": np.angle(turn, deg=True) / 2 % 180,
            "ratio": MOST_RATIO ** np.minimum(np.abs(turn), 1),
        }
    if "azimuth" in axes:  # Some directions come twice, so that each lies away from a wall once.
        return {"azimuth": 240 * axes["azimuth"] % 180}
    return {"ratio": MOST_RATIO ** axes["ratio"]} if "ratio" in axes else {}


def _require_directions(experimental: ExperimentalVariogram, family: Family) -> None:
    if experimental.anisotropy:
        raise InputError(
            f"The lags are already stretched by {option('--anisotropy')}. Leave that out, or "
            "neither fit nor fix the azimuth and the ratio."
        )
    needed = {"azimuth": 3, "ratio": 2}
    least = max((needed.get(name, 0) for name in family.free), default=0)
    if len(azimuths_of(experimental)) < least:
        raise InputError(
            f"Fitting the anisotropy needs pairs in {least} directions or more. Give "
            f"{option('--azimuth')} several, such as 0, 45, 90 and 135."
        )
