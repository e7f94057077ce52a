"""The surface on which a grid is to lie, as the user names it or leaves it to the survey."""

from __future__ import annotations

import os
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from geomagkrig.errors import InputError, option, warn
from geomagkrig.grid.raster import Raster
from geomagkrig.interpolate.heights.reduction import Heights, has_heights
from geomagkrig.survey.plane import spread_rows
from geomagkrig.survey.survey import Survey

#: With fewer readings than this, their heights are used only for a named surface.
_FEWEST = 100


@dataclass(frozen=True)
class SurfaceChoice:
    #: None, "flown", a level in metres, or a raster.
    given: Any

    def __post_init__(self) -> None:
        if isinstance(self.given, Real) and not np.isfinite(float(self.given)):
            raise InputError(f"{option('--surface')} takes a finite level; got {self.given}.")

    @property
    def is_named(self) -> bool:
        return not (self.given is None or (isinstance(self.given, str) and self.given == "flown"))

    def uses_heights(self, survey: Survey, *, by_default: bool) -> bool:
        if self.is_named and not has_heights(survey):
            raise InputError(
                f"{option('--surface')} needs the sensor's height at most readings. Name its "
                f"column with {option('--height')}."
            )
        is_open = self.given is None and by_default and len(survey) >= _FEWEST
        return self.is_named or (is_open and has_heights(survey) and bool(np.ptp(survey.value)))

    def name(self, heights: Heights | None) -> str:
        """For the raster's tag."""
        if not self.is_named:
            return (
                f"smooth, through the {heights.column}s" if heights and heights.share else "flown"
            )
        if isinstance(self.given, Real):
            return f"{float(self.given):g} m"
        is_path = isinstance(self.given, str | os.PathLike)
        return Path(self.given).name if is_path else "a given grid"

    def inputs(self, survey: Survey, heights: Heights | None) -> dict[str, float | Raster]:
        """The height of every target, if a surface is named. It warns of one that is unfit."""
        if not (self.is_named and heights):
            return {}
        rows = spread_rows(len(survey), 20_000)
        east, north = np.asarray(survey.easting[rows]), np.asarray(survey.northing[rows])
        surface: float | Raster
        if isinstance(self.given, Real):
            height = np.full(len(rows), surface := float(self.given))
        else:
            height = (surface := Raster.of(self.given, survey.crs, "surface"))(east, north)
        if (missing := np.isnan(height)).all():
            raise InputError(
                f"The raster of {option('--surface')} misses the survey. Check its CRS."
            )
        if missing.any():
            warn(
                f"The raster of {option('--surface')} has no height at {missing.mean():.1%} of the "
                "readings, so the grid is blank there."
            )
        heights.warn_of_descent(east, north, height, "The surface lies")
        return {"height": surface}
