"""The columns of a trend, for universal kriging and for the variogram of its residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig.columns import batches, map_rows
from geomagkrig.errors import InputError, option
from geomagkrig.survey.survey import Survey

#: Any other name of a trend is that of a column.
POLYNOMIALS = ("linear", "quadratic")
#: A combination of columns with less than this share of the variance of the largest is constant.
_FLAT = 1e-12


@dataclass(frozen=True)
class Trend:
    """A plane, a quadratic surface or a covariate, centred and scaled on a survey."""

    name: str
    #: Of easting and northing, or of the covariate.
    centre: tuple[float, ...]
    scale: float

    @classmethod
    def of(cls, survey: Survey, name: str) -> Trend:
        inputs = [survey.easting, survey.northing]
        if name not in POLYNOMIALS:
            inputs = [_covariate(survey, name)]
        limits = [(float(column.min()), float(column.max())) for column in inputs]
        half_width = max(high - low for low, high in limits) / 2
        return cls(name, tuple((low + high) / 2 for low, high in limits), half_width or 1.0)

    @property
    def covariate(self) -> str | None:
        """The name of the survey's column, if the trend follows one."""
        return None if self.name in POLYNOMIALS else self.name

    def columns(self, easting: Floats, northing: Floats, covariate: Floats | None = None) -> Floats:
        """A row for each term but the constant, between −1 and 1 within the survey."""
        if self.covariate is not None:
            assert covariate is not None
            return (np.asarray(covariate)[None] - self.centre[0]) / self.scale
        x = (np.asarray(easting) - self.centre[0]) / self.scale
        y = (np.asarray(northing) - self.centre[1]) / self.scale
        return np.array([x, y] if self.name == "linear" else [x, y, x * x, x * y, y * y])

    def coefficients(self, survey: Survey) -> Floats:
        """The constant and the factor on each column, by ordinary least squares."""
        inputs, level = self._inputs(survey), float(survey.value.mean())
        products: Floats = np.zeros(())
        for rows in batches(len(survey)):
            value = np.asarray(survey.value[rows]) - level
            terms = self.columns(*(column[rows] for column in inputs))
            table = np.vstack([np.ones(len(value)), terms, value])
            products = products + table @ table.T
        # Readings on one line leave a term unsettled, which the shortest solution sets to zero.
        solution = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=_FLAT)[0]
        solution[0] += level
        return solution

    def residuals(self, survey: Survey) -> Survey:
        """The survey less its least-squares trend."""
        constant, *factors = self.coefficients(survey)

        def residual(value: Floats, *inputs: Floats) -> Floats:
            return value - constant - factors @ self.columns(*inputs)

        return survey.with_values(map_rows(residual, survey.value, *self._inputs(survey)))

    def _inputs(self, survey: Survey) -> list[Floats]:
        covariates = [] if self.covariate is None else [survey.columns[self.covariate]]
        return [survey.easting, survey.northing, *covariates]


def _covariate(survey: Survey, name: str) -> Floats:
    numeric = [key for key in survey.columns if key not in ("value", "time")]
    if name not in numeric:
        raise InputError(
            f"Unknown trend {name!r}. Give linear, quadratic, or a column that the survey holds: "
            f"{', '.join(numeric)}. read_survey keeps other columns if covariates= names them."
        )
    column = survey.columns[name]
    if missing := int(np.count_nonzero(~np.isfinite(column))):
        raise InputError(
            f"The covariate {name!r} is missing at {missing:,} of the {len(survey):,} readings, "
            f"and {option('--trend')} needs it at every one. Fill it in, or leave those out."
        )
    if column.min() == column.max():
        raise InputError(f"The covariate {name!r} is the same everywhere, so it gives no trend.")
    return column
