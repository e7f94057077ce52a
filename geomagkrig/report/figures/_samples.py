"""Figures of a survey's samples, and of their residuals in a validation.

`residuals` is one method's rows of `Comparison.residuals`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from geomagkrig.errors import rounded
from geomagkrig.report.facts import TIES, kinds_of_line
from geomagkrig.report.figures._axes import (
    BLUE,
    CONTOUR_LINES,
    FIELD_COLOURS,
    INK,
    RED,
    colour_bar,
    contour_levels,
    finish_contours,
    frame_map,
    literal,
    space_ticks,
)
from geomagkrig.survey.lines.profiles import profiles
from geomagkrig.survey.plane import Points, as_columns
from geomagkrig.survey.survey import Survey

if TYPE_CHECKING:
    import pandas as pd

#: The most samples drawn; of more, every nth.
MAX_POINTS = 60_000
#: Red is kept for the ties.
BLOCK_COLOURS = BLUE, "#e39a1d", "#2f9e77", "#8659b5", "#3fb4cf", "#8c6239", "#d873b0", "#7c8a1e"


def tracks(ax: Axes, survey: Survey) -> None:
    """Where the readings were taken, with a colour for each block of lines and red for the ties."""
    geometry = survey.geometry
    if geometry.line is None:
        x, y = (axis[:: _stride(len(survey))] for axis in (survey.easting, survey.northing))
        ax.scatter(x, y, s=_dot_area(len(survey)) / 2, color=BLUE, linewidths=0)
    else:
        paths, width = track_paths(survey), np.clip(70 / geometry.lines, 0.3, 0.9)
        for number, (kind, lines) in enumerate(kinds_of_line(geometry).items()):
            colour = RED if kind == TIES else BLOCK_COLOURS[number % len(BLOCK_COLOURS)]
            pieces = [as_columns(piece) for line in lines for piece in paths[line]]
            label = f"{kind} ({len(lines):,})"
            ax.add_collection(LineCollection(pieces, colors=colour, lw=width, label=label))
        ax.autoscale_view()
        legend = ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, borderpad=0)
        for line in legend.get_lines():
            line.set_linewidth(2)
    frame_map(ax)


def track_paths(survey: Survey) -> list[list[Points]]:
    """For each line, some of its positions in order, cut wherever readings are missing."""
    geometry, stride = survey.geometry, _stride(len(survey))
    origin = complex(survey.easting[0], survey.northing[0])
    paths: list[list[Points]] = [[] for _ in range(geometry.lines)]
    for batch in profiles(survey):
        longest = np.maximum(batch.spacing[batch.line], 5 * geometry.sample_spacing)
        starts = np.abs(np.diff(batch.place, prepend=0)) > longest
        starts[batch.starts] = True
        first = np.flatnonzero(starts)
        for line, piece in zip(batch.line[first], np.split(batch.place, first[1:]), strict=True):
            paths[line].append(origin + np.append(piece[::stride], piece[-1]))
    return paths


def measured_contours(ax: Axes, survey: Survey, *, levels: ArrayLike | None = None) -> None:
    """Contours of the readings themselves, joined by flat triangles."""
    shown = survey.select(slice(None, None, _stride(len(survey))))
    mesh = Triangulation(shown.easting, shown.northing)
    sides = np.hypot(*(np.ptp(axis[mesh.triangles], axis=1) for axis in (mesh.x, mesh.y)))
    mesh.set_mask(sides > 4 * np.median(sides))  # These span bays and gaps.
    levels = contour_levels(shown.value) if levels is None else levels
    filled = ax.tricontourf(mesh, shown.value, levels=levels, cmap=FIELD_COLOURS, extend="both")
    ax.tricontour(mesh, shown.value, levels=levels, **CONTOUR_LINES)
    finish_contours(ax, filled, survey.units)


def residual_map(ax: Axes, residuals: pd.DataFrame, *, units: str = "nT") -> None:
    """Each test sample's error at its position, the largest on top."""
    shown = residuals.iloc[:: _stride(len(residuals))].sort_values("error", key=abs)
    limit = _error_limit(residuals)
    dots = ax.scatter(
        shown["easting"],
        shown["northing"],
        c=shown["error"],
        s=_dot_area(len(shown)),
        cmap="RdBu_r",
        norm=Normalize(-limit, limit),
        linewidths=0,
    )
    ax.set_facecolor("#e6e8eb")
    ax.margins(0.02)
    frame_map(ax)
    colour_bar(ax, dots, _error_label(units), extend="both")


def residual_histogram(ax: Axes, residuals: pd.DataFrame, *, units: str = "nT") -> None:
    """The spread of the errors. The few beyond the axis are counted above it."""
    error, limit = residuals["error"], _error_limit(residuals)
    ax.hist(error, bins=61, range=(-limit, limit), color=BLUE)
    ax.axvline(0, color=INK, linewidth=0.6)
    if beyond := np.count_nonzero(error.abs() > limit):
        note = f"{beyond:,} beyond the axis, from {rounded(error.min())} to {rounded(error.max())}"
        ax.set_title(note, loc="right", size="small")
    ax.set(xlabel=literal(_error_label(units)), ylabel="Test samples", xlim=(-limit, limit))


def predicted_against_observed(ax: Axes, residuals: pd.DataFrame, *, units: str = "nT") -> None:
    """Predictions against readings, with the line on which they would be equal."""
    shown = residuals.iloc[:: _stride(len(residuals))]
    ax.scatter(shown["observed"], shown["predicted"], s=5, color=BLUE, alpha=0.35, linewidths=0)
    both = shown[["observed", "predicted"]].to_numpy()
    ends = [both.min(), both.max()]
    ax.plot(ends, ends, color=INK, linewidth=0.7)
    ax.set(xlabel=literal(f"Observed ({units})"), ylabel=literal(f"Predicted ({units})"))
    for axis in (ax.xaxis, ax.yaxis):
        space_ticks(axis)
    ax.set_aspect("equal")


def _stride(count: int) -> int:
    return count // MAX_POINTS + 1


def _dot_area(count: int) -> float:
    return float(np.clip(100_000 / count, 2, 24))


def _error_limit(residuals: pd.DataFrame) -> float:
    return float(residuals["error"].abs().quantile(0.98)) or 1.0


def _error_label(units: str) -> str:
    return f"Predicted − observed ({units})"
