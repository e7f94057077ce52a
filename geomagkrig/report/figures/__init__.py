"""Figures. Each function draws on the Matplotlib Axes that it is given, and needs no screen.

A map is drawn in the coordinates of its survey or grid, whatever its tick labels show, so anything
else in that CRS can be plotted on top.

Examples
--------
>>> import geomagkrig as gk
>>> from matplotlib.figure import Figure
>>> survey = gk.example_survey().select(slice(None, None, 10))
>>> figure = Figure(figsize=(10, 4), layout="compressed")
>>> left, right = figure.subplots(1, 2)
>>> gk.figures.tracks(left, survey)
>>> gk.figures.shaded_map(right, gk.RBF().fit(survey).grid(cell=100))
>>> figure.savefig("maps.png", dpi=50)
"""

from geomagkrig.report.figures._fits import (
    aggregation_rate,
    convergence,
    coverage,
    misfit_bars,
    variogram,
    variogram_cloud,
    variogram_map,
)
from geomagkrig.report.figures._grids import (
    contour_map,
    error_map,
    layer_map,
    shaded_map,
    strike_map,
)
from geomagkrig.report.figures._samples import (
    measured_contours,
    predicted_against_observed,
    residual_histogram,
    residual_map,
    tracks,
)

__all__ = [
    "aggregation_rate",
    "contour_map",
    "convergence",
    "coverage",
    "error_map",
    "layer_map",
    "measured_contours",
    "misfit_bars",
    "predicted_against_observed",
    "residual_histogram",
    "residual_map",
    "shaded_map",
    "strike_map",
    "tracks",
    "variogram",
    "variogram_cloud",
    "variogram_map",
]
