"""What the readings show of their own noise."""

from __future__ import annotations

import numpy as np

from geomagkrig.survey.survey import Survey


def reading_noise(survey: Survey) -> float:
    """An upper bound on the variance of one reading's noise, from second differences on lines."""
    geometry = survey.geometry
    if geometry.rows is None:
        return np.inf
    bends = [np.empty(0)]
    for line in np.flatnonzero(~geometry.is_tie)[:: 1 + len(survey) // 50_000]:
        rows = geometry.rows.of(slice(line, line + 1))
        heading = np.radians(geometry.heading[line])
        along = survey.easting[rows] * np.sin(heading) + survey.northing[rows] * np.cos(heading)
        bends.append(np.diff(survey.value[rows][np.argsort(along, kind="stable")], 2))
    squares = np.sort(np.concatenate(bends) ** 2) / 6
    # The smaller 80% of squared normal deviates have a mean of 0.438.
    return float(squares[: len(squares) * 4 // 5].mean() / 0.438) if len(squares) > 1 else np.inf
