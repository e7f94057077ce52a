"""Fitting a variogram model, posed as a search of the unit cube that every fitter shares.

Each takes `curves`, the model's semivariance at the experimental lags, with one row a candidate.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from geomagkrig._arrays import Floats
from geomagkrig.variogram.experimental import ExperimentalVariogram, shortest_lags
from geomagkrig.variogram.models import VariogramModel
from geomagkrig.variogram.shapes import SHAPES, UNBOUNDED

Misfit = Callable[[Floats, ExperimentalVariogram], Floats]


def weighted_residuals(curves: Floats, measured: ExperimentalVariogram) -> Floats:
    """Relative to the model and weighted by pairs (Cressie, 1985), so that short lags count."""
    floor = 1e-30 * (measured.semivariance.max() or 1.0)
    weights = np.sqrt(measured.pairs / measured.pairs.sum())
    return weights * (curves - measured.semivariance) / np.maximum(curves, floor)


def plain_residuals(curves: Floats, measured: ExperimentalVariogram) -> Floats:
    return (curves - measured.semivariance) / np.sqrt(len(measured.lags))


def weighted(curves: Floats, measured: ExperimentalVariogram) -> Floats:
    return np.square(weighted_residuals(curves, measured)).sum(axis=-1)


def squares(curves: Floats, measured: ExperimentalVariogram) -> Floats:
    return np.square(plain_residuals(curves, measured)).sum(axis=-1)


def mae(curves: Floats, measured: ExperimentalVariogram) -> Floats:
    return np.abs(curves - measured.semivariance).mean(axis=-1)


def mape(curves: Floats, measured: ExperimentalVariogram) -> Floats:
    """In percent, over the bins whose semivariance is not zero."""
    used = measured.semivariance > 0
    relative = np.abs(curves[..., used] / measured.semivariance[used] - 1)
    return 100 * relative.sum(axis=-1) / max(used.sum(), 1)


OBJECTIVES: dict[str, Misfit] = {f.__name__: f for f in (weighted, squares, mae, mape)}
#: For the objectives that are sums of squares, what is squared.
RESIDUALS: dict[str, Misfit] = {"weighted": weighted_residuals, "squares": plain_residuals}


Objective = str | Callable[[VariogramModel], float]

_EXPONENTS = (0.05, 1.95)
#: How close to a face of the cube counts as on it.
_ON_BOUND = 1e-3


class _Axis:
    """Maps 0 to `low` and 1 to `high`: finely within `width` of `focus`, ever coarser beyond."""

    def __init__(self, low: float, high: float, focus: float, width: float) -> None:
        self._focus, self._width = focus, width
        self._first, self._last = np.arcsinh((np.array([low, high]) - focus) / width)

    def __call__(self, fraction: Floats) -> Floats:
        place = self._first + fraction * (self._last - self._first)
        return self._focus + self._width * np.sinh(place)


class FitProblem:
    """The function that a fitter minimises, with its `bounds` and a reasonable `start`.

    Sill and range trade against each other along a narrow curved valley, so the sill is not
    searched directly. The axes, each from 0 to 1, are:

    0. the nugget: logarithmic, but linear near zero so that zero is reached;
    1. the rise above the nugget at the middle lag: logarithmic, finest near the measured value;
    2. the range: logarithmic, finest among the measured lags. For the power model it is the
       exponent, and the linear model has no third axis.
    """

    def __init__(
        self,
        experimental: ExperimentalVariogram,
        name: str,
        objective: Objective,
        advance: Callable[[int], object],
    ) -> None:
        self._measured, self._name, self._objective = experimental, name, objective
        self._advance = advance
        self._names = ["nugget", "partial_sill"]
        if name != "linear":
            self._names.append("exponent" if name == "power" else "range")
        self.bounds = [(0.0, 1.0)] * len(self._names)
        #: The lowest value so far, after each call.
        self.best: list[float] = []

        lags, semivariance = experimental.lags, experimental.semivariance
        self._top = semivariance.max()
        relative = semivariance / self._top if self._top else np.ones(len(lags))
        self._middle_lag = middle = experimental.max_lag / 2
        lowest, most_nugget = relative[relative > 0].min(), 2.0
        if isinstance(objective, str) and self._top:
            # Without this cap, the many long pairs can force a nugget that takes signal for noise.
            most_nugget = float(np.clip(10 * shortest_lags(experimental)[0] / self._top, 1e-6, 2))
        self._nugget = _Axis(0.0, most_nugget, focus=0.0, width=0.02 * min(lowest, most_nugget))
        expected = max(np.interp(middle, lags, relative), 0.01)
        self._log_rise = _Axis(np.log(1e-3), np.log(10), focus=np.log(expected), width=0.05)
        # Lags at which samples do not differ at all lie well within the range.
        shortest = lags[(lags > 0) & (relative > 1e-12)].min(initial=middle)
        self._log_range = _Axis(
            np.log(shortest / 2), np.log(40 * middle), np.log(middle), width=1.0
        )

    def __call__(self, x: ArrayLike) -> Floats:
        """The objective at one point of the cube, or at each row of an array of points."""
        x = np.clip(x, 0.0, 1.0)
        if isinstance(self._objective, str):
            values = OBJECTIVES[self._objective](self._curves(x), self._measured)
        else:
            custom = self._objective
            values = np.apply_along_axis(lambda point: float(custom(self.model(point))), -1, x)
        values = np.where(np.isfinite(values), values, np.inf)
        self.best.append(min([float(values.min()), *self.best[-1:]]))
        self._advance(values.size)
        return values[()]

    @property
    def is_sum_of_squares(self) -> bool:
        return isinstance(self._objective, str) and self._objective in RESIDUALS

    def residuals(self, x: Floats) -> Floats:
        """What the objective squares and sums. If it is no such sum, Cressie's residuals."""
        name = str(self._objective) if self.is_sum_of_squares else "weighted"
        return RESIDUALS[name](self._curves(x), self._measured)

    @property
    def start(self) -> Floats:
        """The best point of a coarse lattice over the cube, judged by `residuals`."""
        axes = np.meshgrid(*[np.linspace(0.03, 0.97, 12)] * len(self.bounds))
        lattice = np.stack(axes, axis=-1).reshape(-1, len(self.bounds))
        return lattice[np.square(self.residuals(lattice)).sum(axis=-1).argmin()]

    def model(self, x: Floats) -> VariogramModel:
        azimuth, ratio = self._measured.anisotropy or (0.0, 1.0)
        nugget, partial_sill, range_, exponent = (np.asarray(p).item() for p in self._decode(x))
        return VariogramModel(
            self._name,
            nugget=nugget,
            partial_sill=partial_sill,
            range=range_,
            exponent=exponent,
            azimuth=azimuth,
            ratio=ratio,
        )

    def on_bounds(self, x: Floats) -> tuple[str, ...]:
        """The parameters that a bound held back. A nugget of zero is not held back."""
        held = (x > 1 - _ON_BOUND) | (x < _ON_BOUND)
        held[0] = x[0] > 1 - _ON_BOUND
        return tuple(
            name for name, flag in zip(self._names, held, strict=True) if flag and self._top
        )

    def _decode(self, x: Floats) -> tuple[Floats, Floats, Floats | float, Floats | float]:
        """Nugget, partial sill, range and exponent, as columns that broadcast against lags."""
        first, second, third = x[..., :1], x[..., 1:2], x[..., 2:]
        nugget = self._top * self._nugget(first)
        rise = self._top * np.exp(self._log_rise(second))
        range_ = self._middle_lag if self._name in UNBOUNDED else np.exp(self._log_range(third))
        exponent = np.interp(third, (0, 1), _EXPONENTS) if self._name == "power" else 1.0
        risen = SHAPES[self._name]((self._middle_lag / range_) ** 2, exponent)  # type: ignore[arg-type]
        return nugget, rise / risen, range_, exponent

    def _curves(self, x: Floats) -> Floats:
        nugget, partial_sill, range_, exponent = self._decode(x)
        r2 = (self._measured.lags / range_) ** 2
        return nugget + partial_sill * SHAPES[self._name](r2, exponent)  # type: ignore[arg-type]
