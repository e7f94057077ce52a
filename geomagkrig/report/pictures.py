"""The pictures of a survey's tracks, profiles, model and validation, with their captions."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from geomagkrig._arrays import Floats
from geomagkrig.interpolate.estimator import Estimator
from geomagkrig.interpolate.kriging import Kriging
from geomagkrig.report import figures
from geomagkrig.report.facts import TIES, kinds_of_line
from geomagkrig.report.figures._axes import BLUE, GREY, INK, literal
from geomagkrig.report.figures._fits import model_among_ground
from geomagkrig.report.maps import Overlay, site_pictures
from geomagkrig.report.page import FULL, HALF, STRIP, Picture, Section, picture
from geomagkrig.survey.lines.profiles import profiles_of
from geomagkrig.survey.plane import spread_rows
from geomagkrig.survey.survey import Survey
from geomagkrig.variogram.experimental import experimental_variogram

if TYPE_CHECKING:
    from geomagkrig.validation.scores import Comparison
    from geomagkrig.validation.study import Study


def of_model(survey: Survey, estimator: Estimator) -> list[Picture]:
    """A kriging's curve over the experimental variogram, whether or not it was fitted to that."""
    if not isinstance(estimator, Kriging) or estimator.fit_:
        return of_fits([estimator])
    model = estimator.variogram_
    ellipse = (model.azimuth, model.ratio) if model.ratio > 1 else None
    mean, median = (
        experimental_variogram(survey, estimator=name, anisotropy=ellipse, seed=estimator.seed)
        for name in ("matheron", "dowd")
    )
    caption = (
        "The model over the experimental variogram of the whole survey. The mean is ruled by the "
        "strongest anomalies, and the median (Dowd's estimator) by typical ground. "
    )
    if estimator.variogram is not None:
        caption += "The model was given, and not fitted."
    else:
        caption += (
            "The model was fitted to the readings themselves, and not to these points. Where it "
            "follows the local amplitude, the curve is only that of its local part on typical "
            "ground: the kriging scales it from place to place and adds a regional part, so the "
            "points may lie above it."
        )
    return [picture(caption, STRIP, model_among_ground, model, mean, median)]


def of_fits(estimators: Iterable[Any]) -> list[Picture]:
    """The variograms of those estimators that fitted one, and their fitters' progress."""
    fitted = [each for each in estimators if getattr(each, "fit_", None) is not None]
    if not fitted:
        return []
    # Curves belong on one plot only with the points to which they were all fitted.
    experimental = fitted[-1].experimental_
    fits = [
        each.fit_
        for each in fitted
        if np.array_equal(each.experimental_.semivariance, experimental.semivariance)
    ]
    caption = "The experimental variogram and the fitted model."
    if any(fit.fitter == "likelihood" for fit in fits):
        caption += " Likelihood fits the samples themselves, so its curve may miss these points."
    made = [picture(caption, STRIP, figures.variogram, experimental, fits)]
    if len(fits) > 1:
        made += [
            picture(text, HALF, figures.misfit_bars, fits, measure, units=experimental.units)
            for measure, text in [("mae", "Absolute misfit."), ("mape", "Relative misfit.")]
        ]
    if any(np.isfinite(fit.history["aggregation_rate"]).any() for fit in fits):
        made += [
            picture("Convergence of the fit.", HALF, figures.convergence, fits),
            picture("How closely the particles gather.", HALF, figures.aggregation_rate, fits),
        ]
    return made


def of_study(study: Study) -> tuple[Picture, Picture]:
    bands = "The best objective so far: the median of the runs, and a band between the quartiles."
    return (
        picture(bands, FULL, figures.convergence, study.fits),
        picture(
            "The fitted models.", STRIP, figures.variogram, study.experimental, study.best_fits()
        ),
    )


def of_residuals(survey: Survey, table: Comparison) -> list[Picture]:
    """The errors of the method with the lowest RMSE."""
    name = table["rmse"].idxmin()
    residuals = table.residuals[table.residuals["method"] == name]
    plots = [
        (f"The errors of {name}.", HALF, figures.residual_histogram),
        (f"Predictions of {name} against the readings.", HALF, figures.predicted_against_observed),
    ]
    where = f"Where {name} errs."
    made = site_pictures(survey, where, FULL, figures.residual_map, residuals, units=table.units)
    made += [picture(*plot, residuals, units=table.units) for plot in plots]
    if table["coverage"].notna().any():
        caption = "Stated against actual coverage. A true error map lies on the diagonal."
        made.append(picture(caption, HALF, figures.coverage, table.residuals))
    return made


MOST_PROFILES = 5
#: A profile reaches this many line spacings either way, so that single readings can be seen.
_REACH = 20
_MOST_READINGS = 3000


def profiles_section(survey: Survey, estimator: Estimator, overlay: Overlay) -> Section | None:
    """None if the survey has no lines on the grid."""
    if survey.geometry.line is None or not (chosen := _telling_rows(survey, overlay)):
        return None
    note = (
        "The curve is the grid, read between its cells along the line. It misses a reading where "
        "that is noisy, or where an anomaly is narrower than a few cells."
        if overlay.reduction == 1
        else "The grid is too large for this page to hold whole, so the curve is the estimate at "
        "each reading's own position. The grid's cells may cut a narrow peak lower."
    )
    note += " Below each profile is its misfit: the readings minus the curve."
    pictures = [_profile(survey, estimator, overlay, row, why) for row, why in chosen.items()]
    return Section("The grid against the readings", notes=[note], pictures=pictures)


def _telling_rows(survey: Survey, overlay: Overlay) -> dict[int, str]:
    """Readings to centre the profiles on, each on a line of its own, and why each was chosen."""
    geometry, rows = survey.geometry, spread_rows(len(survey), 200_000)
    assert geometry.line is not None
    east, north, value, line = (
        np.asarray(c[rows]) for c in (survey.easting, survey.northing, survey.value, geometry.line)
    )
    misfit = np.abs(overlay.read("value", east + 1j * north) - value)
    if np.isnan(misfit).all():
        return {}
    strength = np.abs(value - np.median(value)) + 0 * misfit  # NaN off the grid.
    scores = {"over the strongest anomaly": strength}
    if overlay.reduction == 1:
        scores["where the grid misses the readings most"] = misfit
    spread = pd.Series(strength).groupby(line).transform("std").to_numpy()
    centre = np.abs(east - east.mean() + 1j * (north - north.mean()))
    ordinary = np.abs(pd.Series(spread).rank(pct=True).to_numpy() - 0.5) < 0.15
    scores["a line of ordinary relief"] = np.where(ordinary, -centre, np.nan)
    for kind, lines in reversed(kinds_of_line(geometry).items()):
        if kind == TIES or kind.startswith("Block"):
            why = "a tie line" if kind == TIES else f"in {kind.lower()}"
            scores[why] = np.where(np.isin(line, lines), strength, np.nan)
    chosen: dict[int, str] = {}
    free = np.isfinite(misfit)
    for why, score in scores.items():
        if len(chosen) < MOST_PROFILES and np.isfinite(score[free]).any():
            best = np.nanargmax(np.where(free, score, np.nan))
            chosen[int(rows[best])] = why
            free &= line != line[best]
    return chosen


def _profile(survey: Survey, estimator: Estimator, overlay: Overlay, row: int, why: str) -> Picture:
    assert survey.geometry.line is not None
    number = int(survey.geometry.line[row])
    line = profiles_of(survey, np.array([number]))
    reach, middle = _REACH * line.spacing[number], line.along[np.abs(line.rows - row).argmin()]
    start = np.clip(middle - reach, 0, max(line.length[number] - 2 * reach, 0))
    near = np.flatnonzero((line.along >= start) & (line.along <= start + 2 * reach))
    near = near[:: len(near) // _MOST_READINGS + 1]
    points = line.place[near] + complex(survey.easting[0], survey.northing[0])
    layers = {name: overlay.read(name, points) for name in ("value", "std") if name in overlay.grid}
    if overlay.reduction > 1:
        layers = estimator.predict_layers(points.real, points.imag)
    name = (
        "A line"
        if survey.line_names is None
        else f"Line {survey.line_names[survey.line_index[row]]}"
    )
    ends = " to ".join(f"{end.real:.0f} E, {end.imag:.0f} N" for end in points[[0, -1]])
    data = line.along[near], line.value[near], layers["value"], layers.get("std"), survey.units
    return picture(f"{name}, {why}. It is shown from {ends}.", (STRIP[0], 2.7), _draw, *data)


def _draw(
    ax: Axes, along: Floats, readings: Floats, grid: Floats, std: Floats | None, units: str
) -> None:
    """The readings and the grid, and below them the difference on a scale of its own."""
    below = ax.inset_axes((0, -0.5, 1, 0.44), sharex=ax)
    dots = {"color": INK, "linewidths": 0, "s": np.clip(1500 / len(along), 1.5, 9), "zorder": 3}
    ax.scatter(along, readings, label="readings", **dots)
    ax.plot(along, grid, color=BLUE, linewidth=2.4, alpha=0.55, label="grid")
    ax.set_ylabel(literal(units))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.tick_params(labelbottom=False)
    ax.margins(x=0.005)
    below.axhline(0, color=GREY, linewidth=0.6)
    below.scatter(along, readings - grid, **dots)
    if std is not None:
        band: dict[str, Any] = {"color": BLUE, "alpha": 0.18, "linewidth": 0}
        below.fill_between(along, -1.96 * std, 1.96 * std, **band)
        ax.fill_between([], [], label="95% interval", **band)
    below.set(xlabel="Distance along the line (m)", ylabel="Misfit")
    for each in (ax, below):
        each.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3, borderpad=0)
