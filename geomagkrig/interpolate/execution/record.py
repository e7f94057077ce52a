"""What an estimator keeps of its survey for grids, tags and the summary."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from geomagkrig.errors import rounded
from geomagkrig.grid.ground import middle_date
from geomagkrig.interpolate.execution.jobs import (
    Mosaic,
)
from geomagkrig.interpolate.neighbourhoods.layout import default_cell
from geomagkrig.interpolate.neighbourhoods.sampling import Sampling
from geomagkrig.interpolate.neighbourhoods.zones import main_zone
from geomagkrig.survey.survey import Survey


@dataclass(frozen=True)
class FitRecord:
    region: tuple[float, float, float, float]
    crs: Any
    units: str
    #: The least and the greatest reading.
    limits: tuple[float, float]
    #: Metres: the default cell, and the main zone's frame unit, thinning and blanking distance.
    cell: float
    unit: float
    thin: float
    blank: float
    #: For the grid's attributes, and for the summary.
    attrs: dict[str, str]
    words: dict[str, str]

    @classmethod
    def of(cls, survey: Survey, samplings: list[Sampling], mosaic: Mosaic) -> FitRecord:
        main = samplings[main_zone((each.zone for each in samplings), survey)]
        finest = samplings[0].zone.survey.geometry
        cell = default_cell(survey, finest)

        count = sum(np.count_nonzero(job.samples.reach) for job in mosaic.jobs)
        used = f"{count:,} of {len(survey):,} samples"
        if lengths := [f"{rounded(each.distance)}" for each in samplings if _was_thinned(each)]:
            used += f", as means over {' or '.join(dict.fromkeys(lengths))} m"
        if repeats := main.thinned[1]:
            where = "across sensors" if "sensor" in survey.columns else "at repeated positions"
            used += f"; {repeats:,} merged {where}"
        words = {"Used": used}
        if finest.spacing < survey.geometry.spacing / 1.2:
            is_limited = cell > finest.spacing / 2.5
            words["Cell"] = (
                f"{cell:g} m by default, {'which is too coarse for' if is_limited else 'to suit'} "
                f"the closest data, {rounded(finest.spacing)} m apart"
                + is_limited
                * ". A finer grid of the whole survey would be very large"
            )

        attrs = {"history": json.dumps(survey.history)} if survey.history else {}
        if date := middle_date(survey):
            attrs["date"] = str(date)
        limits = float(survey.value.min()), float(survey.value.max())
        lengths_in_use = main.zone.frame.unit, main.distance * _was_thinned(main), main.zone.blank
        return cls(
            survey.region, survey.crs, survey.units, limits, cell, *lengths_in_use, attrs, words
        )


def _was_thinned(sampling: Sampling) -> bool:
    thinned, repeats = sampling.thinned
    return len(thinned) + repeats < len(sampling.zone.survey)
