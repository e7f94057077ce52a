"""The kinds of classical kriging beyond ordinary kriging at points: universal, simple and block."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geomagkrig.columns import map_rows
from geomagkrig.errors import InputError, option, require_positive
from geomagkrig.grid.raster import Raster
from geomagkrig.interpolate.execution.jobs import Job
from geomagkrig.interpolate.neighbourhoods.samples import Samples
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.stationary.solver import StationarySolver
from geomagkrig.survey.survey import Survey, revised
from geomagkrig.variogram.models import VariogramModel
from geomagkrig.variogram.shapes import UNBOUNDED
from geomagkrig.variogram.trend import POLYNOMIALS, Trend


@dataclass(frozen=True)
class Kind:
    """`Kriging` describes the options. Within the fit, a covariate's column is "covariate"."""

    trend: str | None
    #: That of the covariate: a path or a grid.
    raster: Any
    mean: float | None
    block: float | None

    @classmethod
    def of(
        cls, trend: str | tuple[str, Any] | None, mean: float | None, block: float | None
    ) -> Kind:
        if trend is None or isinstance(trend, str):
            name, _, path = (trend or "").partition("=")
            return cls(name or None, path or None, mean, block)
        return cls(trend[0], trend[1], mean, block)

    def require_sound(self, model: str, anisotropy: Any) -> None:
        """Refuse options that contradict each other, this model or this anisotropy."""
        if self.block is not None:
            require_positive("side of a block", self.block)
        if self.mean is not None and not np.isfinite(self.mean):
            raise InputError(f"{option('--mean')} takes a finite number; got {self.mean}.")
        if self.mean is not None and self.trend is not None:
            raise InputError(
                f"{option('--mean')} says that the mean is known, and {option('--trend')} that it "
                "is to be found. Give only one of them."
            )
        if self.mean is not None and (unbounded := sorted({*model.split("+")} & {*UNBOUNDED})):
            raise InputError(
                f"Simple kriging needs a sill, and the {unbounded[0]} model has none. Choose "
                f"another model, or leave out {option('--mean')}."
            )
        if anisotropy == "local" and (others := [*self.options, *["model"] * ("+" in model)]):
            raise InputError(
                f"{option('--anisotropy local')} is for ordinary kriging with a single structure. "
                f"With this {option('--' + others[0])}, choose global, none or an azimuth and a "
                "ratio."
            )
        if self.raster is not None and not self.covariate:
            raise InputError(
                f"A {self.trend} trend takes no raster. Give {option('--trend')} only its name."
            )

    @property
    def options(self) -> dict[str, Any]:
        """Those that were given."""
        options = {"trend": self.trend, "mean": self.mean, "block": self.block}
        return {key: given for key, given in options.items() if given is not None}

    @property
    def covariate(self) -> str:
        """The name of the survey's column that the trend follows, if any."""
        return "" if self.trend is None or self.trend in POLYNOMIALS else self.trend

    @property
    def fitted_trend(self) -> str | None:
        return "covariate" if self.covariate else self.trend

    def with_covariate(self, survey: Survey) -> Survey:
        if not self.covariate:
            return survey
        Trend.of(survey, self.covariate)  # It refuses a column that cannot serve.
        return revised(survey, covariate=survey.columns[self.covariate])

    def inputs(self, survey: Survey) -> dict[str, Raster]:
        """The covariate of every target, if its raster was given."""
        if self.raster is None:
            return {}
        return {"covariate": Raster.of(self.raster, survey.crs, self.covariate)}

    def require_covariate(self, is_known: bool) -> None:
        if self.covariate and not is_known:
            raise InputError(
                f"The trend follows {self.covariate!r}, so that is needed wherever the field is "
                f"estimated. Give {option('--trend')} its raster, as in {self.covariate}=RASTER, "
                "or give the points a column of it."
            )

    def samples(self, sampling: Sampling) -> Samples:
        if not self.covariate:
            return sampling.plain
        thinned = sampling.thinned[0]
        covariate = sampling.without_conflicts(revised(thinned, value=thinned.columns["covariate"]))
        pairs = map_rows(lambda *pair: np.column_stack(pair), sampling.plain.value, covariate.value)
        return replace(sampling.plain, value=pairs)

    def jobs(self, survey: Survey, samplings: list[Sampling], model: VariogramModel) -> list[Job]:
        trend = Trend.of(survey, self.fitted_trend) if self.fitted_trend else None
        slopes = tuple(trend.coefficients(survey)[1:]) if trend else ()
        jobs = []
        for each in samplings:
            solver = StationarySolver(model, each.zone.frame, trend, slopes, self.mean, self.block)
            job = Job.of(solver, self.samples(each), each.zone)
            jobs.append(replace(job, margin=solver.margin))
        return jobs

    def __str__(self) -> str:
        words = "ordinary kriging"
        if self.mean is not None:
            words = f"simple kriging with a mean of {self.mean:g}"
        elif self.covariate:
            words = f"kriging with {self.covariate} as an external drift"
        elif self.trend:
            words = f"universal kriging with a {self.trend} trend"
        return words + (f", of blocks {self.block:g} m wide" if self.block else "")
