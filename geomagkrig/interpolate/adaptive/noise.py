"""What the readings show of their own errors: the noise of each, and the level of each line."""

from __future__ import annotations

import numpy as np

from geomagkrig.survey.lines.neighbours import lines_to_check, neighbour_misfits
from geomagkrig.survey.survey import Survey


def level_variance(survey: Survey) -> float:
    """Of the offsets by which whole lines stand above or below their neighbours.

    Within one patch, geology along a line looks just like an offset. Over the whole line it
    averages out, to a known error.
    """
    if not survey.geometry.blocks or survey.geometry.lines < 4:
        return 0.0
    misfits = neighbour_misfits(lines_to_check(survey), survey.geometry)
    if len(misfits.value) < 2:
        return 0.0
    typical, by_chance = 1.48 * np.median(np.abs(misfits.value)), 2 * np.median(misfits.error)
    # Geology that runs along the lines bends several the same way, which offsets do not.
    order = np.argsort(survey.geometry.track[misfits.lines[:, 1]], kind="stable")
    bend = misfits.value[order].clip(-2 * typical, 2 * typical)
    zigzag = np.interp(bend[1:] @ bend[:-1] / (bend @ bend + 1e-300), (0.1, 0.4), (1, 0))
    # A misfit holds its own line's offset, and half of each neighbour's.
    return float(zigzag * max(typical**2 - by_chance**2, 0) / 1.5)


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
