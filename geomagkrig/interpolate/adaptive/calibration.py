"""Scale the model's variances so that ±1.96 standard deviations hold 95% of withheld readings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geomagkrig._arrays import Bools, Floats, Ints
from geomagkrig._tuning import TUNING

#: What was withheld around a reading: nothing else, a stretch of its line, or the whole line.
ALONE, STRETCH, LINE = range(3)
_AIM, _DEVIATIONS = 0.95, 1.96
#: The limits of a factor.
_LEAST, _MOST = 0.3, 100.0
#: With this many readings of a kind, what they show counts half.
_HALF_TRUSTED = 30


class Trial(NamedTuple):
    """For each withheld reading: its error, the model's variance and sill there, and its kind."""

    error: Floats
    variance: Floats
    sill: Floats
    kind: Ints
    #: Which half of the ground it lies in.
    half: Bools
    #: A number for the square of one line spacing that it lies in.
    square: Ints

    def where(self, keep: Bools) -> Trial:
        return Trial._make(column[keep] for column in self)

    def log_factor(self, variance: Callable[[float], Floats]) -> float:
        """Of the factor at which `variance(factor)` gives the aimed coverage, found by halving."""
        count, (low, high) = len(self.error), np.log([_LEAST, _MOST])
        for _ in range(11 if count else 0):
            middle = (low + high) / 2
            is_enough = self.covered(variance(np.exp(middle))).mean() >= _AIM
            low, high = (low, middle) if is_enough else (middle, high)
        return float(high * count / (count + _HALF_TRUSTED))

    def covered(self, variance: Floats) -> Bools:
        return self.error**2 <= _DEVIATIONS**2 * variance


@dataclass(frozen=True)
class Calibration:
    #: The factors on the model's variance beside the readings, and between the lines.
    near: float = 1.0
    far: float = 1.0
    #: The model's variance over its sill, at which one factor gives way to the other.
    turn: float = 1.0
    #: A variance between the lines that even the quietest ground has.
    floor: float = 0.0
    #: The factor on the noise, and a further noise as a share of the local sill.
    noise: float = 1.0
    detail: float = 0.0
    #: For each kind of reading, the share inside the 95% interval; NaN if it was not tried.
    coverage: tuple[float, ...] = (np.nan,) * 3

    def of_reading(self, variance: Floats, sill: Floats, noise: float) -> Floats:
        between = variance / (variance + self.turn * sill + 1e-300)
        field = variance * self.near + ((self.far - self.near) * variance + self.floor) * between
        return field + self.noise * noise + self.detail * sill

    @classmethod
    def fit(cls, trial: Trial, noise: float, unevenness: float) -> Calibration:
        """Its `coverage` is measured on each half of the ground, as calibrated on the other.

        `unevenness` runs from 0 for a stationary field to 1 for one of very mixed amplitude.
        """
        covered = np.zeros(len(trial.error), bool)
        for half in trial.half, ~trial.half:
            found, own = cls._fit(trial.where(~half), noise, unevenness), trial.where(half)
            covered[half] = own.covered(found.of_reading(own.variance, own.sill, noise))
        kinds = (covered[trial.kind == kind] for kind in (ALONE, STRETCH, LINE))
        coverage = tuple(float(each.mean()) if len(each) else np.nan for each in kinds)
        return replace(cls._fit(trial, noise, unevenness), coverage=coverage)

    @classmethod
    def _fit(cls, trial: Trial, noise: float, unevenness: float) -> Calibration:
        alone, stretch, line = (trial.where(trial.kind == k) for k in (ALONE, STRETCH, LINE))
        usual = float(np.log(np.interp(unevenness, (0, 1), TUNING.usual_inflation)))
        if not len(line.error):
            return cls(np.exp(usual), np.exp(usual))
        stretch = stretch if len(stretch.error) else line

        def measured(own: Trial, floor: float = 0) -> float:
            # Too little variance is the field's fault. Too much may be the noise's as well.
            return own.log_factor(lambda f: f * own.variance + min(f, 1) * (noise + floor))

        # Errors of level and height, and bodies that no line touched, are as large on quiet ground
        # as elsewhere. They are what its errors have beyond those of the rest.
        is_quiet = line.variance <= np.quantile(line.variance, 1 / 3)
        active = np.exp(max(measured(line.where(~is_quiet)), usual))
        needed = (line.error / _DEVIATIONS) ** 2 - active * line.variance - noise
        floor = max(float(np.quantile(needed[is_quiet], TUNING.quiet_coverage)), 0)

        # A few withheld lines have most often missed the worst, so a low factor is raised towards
        # the usual one, and a small trial gets a margin; both as far as the error is not noise.
        far = float(
            np.interp(TUNING.weight_of_lines, (0, 1), (measured(stretch), measured(line, floor)))
        )
        squares = len(np.unique(line.square))
        weight, margin = 1 / (1 + squares / TUNING.trusted_squares), unevenness / np.sqrt(squares)
        of_field = np.median(line.variance / (line.variance + noise + 1e-300))
        far = float(np.exp(far + of_field * (weight * max(usual - far, 0) + margin)))
        turns = [np.median(own.variance / own.sill) for own in (stretch, line)]
        found = cls(1.0, far, float(np.multiply(TUNING.turn, turns).min()), floor, min(far, 1))
        near = stretch.log_factor(
            lambda factor: replace(found, near=factor).of_reading(
                stretch.variance, stretch.sill, noise
            )
        )
        found = replace(found, near=float(np.exp(near)))
        if not len(alone.error):
            return found

        # What a line's readings have beyond the model is detail, which grows with the field.
        base = found.of_reading(alone.variance, alone.sill, noise)
        typical = float(np.median(base / alone.sill))
        extra = alone.log_factor(lambda factor: base + max(factor - 1, 0) * typical * alone.sill)
        return replace(found, detail=max(float(np.expm1(extra)), 0) * typical)
