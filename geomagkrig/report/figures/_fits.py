"""Figures of variograms, of the fitters at work, and of how well the errors are stated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from geomagkrig._arrays import Floats
from geomagkrig.errors import InputError, require_choice, require_positive
from geomagkrig.report.figures._axes import BLUE, GREY, INK, RED, colour_bar, literal
from geomagkrig.variogram.bins import azimuths_of, expected
from geomagkrig.variogram.experimental import default_window, prepared
from geomagkrig.variogram.pairs import Pairs

if TYPE_CHECKING:
    import pandas as pd

    from geomagkrig.survey.survey import Survey
    from geomagkrig.variogram.bins import ExperimentalVariogram
    from geomagkrig.variogram.fitting import VariogramFit
    from geomagkrig.variogram.models import VariogramModel

#: The most pairs that a cloud shows.
_CLOUD = 30_000
DASHES = ["-", (0, (6, 3)), (0, (3, 3)), (0, (1, 2))]


def variogram(
    ax: Axes, experimental: ExperimentalVariogram, fits: Sequence[VariogramFit] = ()
) -> None:
    """The experimental variogram, the pairs behind each point, and each fitted curve.

    Several directions each get a colour, and their pairs are not drawn.
    """
    if len(azimuths_of(experimental)) > 1:
        _directions(ax, experimental, fits)
    else:
        _one_direction(ax, experimental, fits)
    ax.set(xlabel="Lag (m)", xlim=(0, 1.04 * experimental.lags.max()))
    subject = "Semivariance of the residuals" if experimental.trend else "Semivariance"
    ax.set_ylabel(literal(f"{subject} ({experimental.units}²)"))
    ax.set_ylim(bottom=0)
    _legend(ax, "upper left")


def _directions(
    ax: Axes, experimental: ExperimentalVariogram, fits: Sequence[VariogramFit]
) -> None:
    lags, curves = experimental.lags, [expected(experimental, fit.model) for fit in fits]
    for place, azimuth in enumerate(azimuths_of(experimental)):
        own, colour = experimental.azimuth == azimuth, f"C{place % 10}"
        label = f"towards {azimuth:g}°"
        ax.plot(lags[own], experimental.semivariance[own], "o", color=colour, ms=4, label=label)
        for number, curve in enumerate(curves):
            ax.plot(lags[own], curve[own], **_pen(number, colour))
    for number, fit in enumerate(fits):
        label = literal(f"{fit.model.name} by {fit.fitter}")
        ax.plot([], label=label, **_pen(number, INK))


def _one_direction(
    ax: Axes, experimental: ExperimentalVariogram, fits: Sequence[VariogramFit]
) -> None:
    lags = experimental.lags
    end = 1.04 * lags.max()
    counts = ax.twinx()
    width = 0.8 * np.median(np.diff(lags, prepend=0))
    counts.bar(lags, experimental.pairs, width, color="#d9dee4")
    counts.set_ylim(0, 3.5 * experimental.pairs.max())
    counts.set_yticks([tick for tick in counts.get_yticks() if tick <= counts.get_ylim()[1] / 2])
    counts.yaxis.set_major_formatter("{x:,.0f}")
    counts.set_ylabel("Pairs (bars)", loc="bottom")
    ax.set_zorder(counts.get_zorder() + 1)
    ax.patch.set_visible(False)

    ax.plot(lags, experimental.semivariance, "o", color=INK, ms=4, zorder=3, label="experimental")
    fine = np.linspace(0, end, 300)[1:]
    for number, fit in enumerate(fits):
        label = literal(f"{fit.model.name} by {fit.fitter}")
        if fit.model.ratio == 1 or experimental.anisotropy:
            ax.plot(fine, fit.model(fine), label=label, **_pen(number))
        else:  # Each bin has its own mix of directions.
            ax.plot(lags, expected(experimental, fit.model), label=label, **_pen(number))


def variogram_map(
    ax: Axes,
    survey: Survey,
    *,
    max_lag: float | None = None,
    trend: str | None = None,
    thin: float = 0.0,
    all_pairs: bool = False,
    seed: int = 0,
) -> None:
    """The semivariance at each offset east and north. Its valley runs along the strike.

    The options are those of `experimental_variogram`, but the default `max_lag` is three times as
    long. On line data, each row of cells holds the pairs that are so many lines apart.
    """
    survey = prepared(survey, trend, thin)
    reach, geometry = 3 * default_window(survey) if max_lag is None else max_lag, survey.geometry
    require_positive("largest lag", reach)
    along = across = reach / np.clip(np.sqrt(len(survey)) / 2.5, 3, 24)
    axis = 1j
    if geometry.blocks and geometry.spacing > 0:  # One line has no spacing.
        across = geometry.spacing * np.ceil(across / geometry.spacing)
        along = max(along, geometry.sample_spacing)
        axis = 1j * np.exp(-1j * np.radians(geometry.azimuth or 0.0))
    u, v = (
        size * (np.arange(-np.ceil(reach / size) - 1, np.ceil(reach / size) + 1) + 0.5)
        for size in (along, across)
    )
    sums = np.zeros((3, len(u) - 1, len(v) - 1))
    for east, north, _, difference, weight in Pairs(survey, reach, seed, all_pairs=all_pairs):
        offset = (east + 1j * north) / axis
        for total, term in zip(sums, (None, weight, weight * difference**2 / 2), strict=True):
            total += np.histogram2d(offset.real, offset.imag, (u, v), weights=term)[0]
    pairs, weights, squares = sums + sums[:, ::-1, ::-1]  # A pair has either offset.
    if not pairs.any():
        raise InputError("No two samples lie within the lags of the map. Give a longer one.")
    enough = pairs > np.median(pairs[pairs > 0]) / 10
    corners = np.add.outer(u, 1j * v) * axis
    semivariance = np.ma.masked_array(squares / np.where(enough, weights, 1), ~enough)
    cells = ax.pcolormesh(corners.real, corners.imag, semivariance, cmap="viridis", vmin=0)
    limits = (-1.05 * reach, 1.05 * reach)
    ax.set(xlabel="Lag east (m)", ylabel="Lag north (m)", xlim=limits, ylim=limits, aspect=1)
    colour_bar(ax, cells, f"Semivariance ({survey.units}²)")


def variogram_cloud(
    ax: Axes,
    survey: Survey,
    *,
    max_lag: float | None = None,
    trend: str | None = None,
    thin: float = 0.0,
    all_pairs: bool = False,
    seed: int = 0,
) -> None:
    """Half the squared difference of each pair against its lag, on a square-root scale.

    A spike shows as a streak of pairs far above the rest. The options are those of
    `experimental_variogram`. Of many pairs, the largest differences are drawn with a sample of the
    rest.
    """
    survey = prepared(survey, trend, thin)
    reach = default_window(survey) if max_lag is None else max_lag
    require_positive("largest lag", reach)
    pairs = Pairs(survey, reach, seed, all_pairs=all_pairs, favour_anomalies=False)
    rng, chance = np.random.default_rng(seed), 2 * _CLOUD / max(pairs.candidates, 1)
    shown, largest = [], np.empty((2, 0))
    for batch in pairs:
        points = np.array([batch.lag, batch.difference**2 / 2])
        shown.append(points[:, rng.random(len(batch.lag)) < chance])
        largest = np.hstack([largest, points])
        largest = largest[:, np.argsort(largest[1])[-_CLOUD // 100 :]]
    dots: dict[str, Any] = {"ms": 2.5, "mew": 0, "alpha": 0.5, "rasterized": True}
    ax.plot(*np.hstack([largest[:, :0], *shown]), ".", color=BLUE, **dots)
    if chance < 1:
        ax.plot(*largest, ".", color=RED, label="the largest; the rest are a sample", **dots)
        _legend(ax, "upper left")
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.abs(y)), np.square))
    ax.set(xlabel="Lag (m)", xlim=(0, reach))
    ax.set_ylim(bottom=0)
    ax.set_ylabel(literal(f"Half the squared difference ({survey.units}²)"))


def model_among_ground(
    ax: Axes, model: VariogramModel, mean: ExperimentalVariogram, median: ExperimentalVariogram
) -> None:
    """A curve that was not fitted to these points. Quiet and active ground are decades apart."""
    fine = np.geomspace(0.8 * mean.lags.min(), 1.1 * mean.lags.max(), 200)
    ax.plot(mean.lags, mean.semivariance, "o", color=GREY, ms=4, label="all ground (mean)")
    ax.plot(median.lags, median.semivariance, "o", color=INK, ms=4, label="typical ground (median)")
    ax.plot(fine, model(fine), color=BLUE, linewidth=1.8, label=f"{model.name} model")
    ax.set(xscale="log", yscale="log" if mean.semivariance.any() else "linear", xlabel="Lag (m)")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    ax.set_ylabel(literal(f"Semivariance ({mean.units}²)"))
    _legend(ax, "upper left")


def convergence(ax: Axes, fits: Sequence[VariogramFit]) -> None:
    """The best objective so far, against the evaluations that were spent.

    Several runs of one fitter, as in a study's `fits`, give a median and a band of the quartiles.
    """
    by_fitter: dict[tuple[str, str], list[dict[str, Floats]]] = {}
    for fit in fits:
        by_fitter.setdefault((fit.fitter, fit.model.name), []).append(fit.history)
    for number, ((name, _), runs) in enumerate(by_fitter.items()):
        if max(len(run["best"]) for run in runs) < 2:
            continue
        spent = np.unique(np.concatenate([run["evaluations"] for run in runs]))
        spent = spent[spent >= max(run["evaluations"][0] for run in runs)]
        best = [run["best"][run["evaluations"].searchsorted(spent, "right") - 1] for run in runs]
        low, median, high = np.quantile(best, [0.25, 0.5, 0.75], axis=0, method="nearest")
        pen: dict[str, Any] = {"color": _pen(number)["color"], "linewidth": 1.2}
        ax.step(
            spent,
            median,
            where="post",
            label=literal(name),
            marker="o",
            ms=3,
            markevery=[-1],
            **pen,
        )
        if len(runs) > 1:
            ax.fill_between(spent, low, high, step="post", alpha=0.18, color=pen["color"], lw=0)
    positive = all(fit.objective > 0 for fit in fits)
    ax.set(xscale="log", yscale="log" if positive else "linear")
    ax.set(xlabel="Evaluations", ylabel="Best objective")
    _legend(ax, "upper right")


def aggregation_rate(ax: Axes, fits: Sequence[VariogramFit]) -> None:
    """Each swarm's mean distance from its best position, over the largest such distance."""
    for number, fit in enumerate(fits):
        if np.isfinite(rate := fit.history["aggregation_rate"]).sum() > 1:
            steps, colour = np.arange(1, len(rate) + 1), _pen(number)["color"]
            ax.plot(steps, rate, color=colour, linewidth=1.2, label=literal(fit.fitter))
    ax.set(xlabel="Iteration", ylim=(0, 1), ylabel="Aggregation rate")
    _legend(ax, "upper right")


def coverage(ax: Axes, residuals: pd.DataFrame) -> None:
    """The share of errors inside each stated interval, for the `residuals` of a comparison.

    A true error map lies on the diagonal, and one that is too narrow lies below it.
    """
    from scipy.special import ndtri

    stated = np.linspace(0, 0.999, 112)
    ax.plot([0, 100], [0, 100], color=GREY, linewidth=0.8)
    with_std = residuals[residuals["std"] > 0].groupby("method", sort=False)
    for number, (method, rows) in enumerate(with_std):
        sizes = np.sort(np.abs(rows["error"] / rows["std"]))
        actual = sizes.searchsorted(ndtri(0.5 + stated / 2), "right") / len(sizes)
        ax.plot(100 * stated, 100 * actual, label=literal(method), **_pen(number))
    ax.set(xlabel="Stated coverage (%)", ylabel="Actual coverage (%)", aspect=1)
    ax.set(xlim=(0, 100), ylim=(0, 100))
    _legend(ax, "upper left")


def misfit_bars(
    ax: Axes, fits: Sequence[VariogramFit], measure: str = "mae", *, units: str = "nT"
) -> None:
    """Each fit's distance from the experimental variogram; `measure` is "mae" or "mape"."""
    labels = {"mae": f"MAE of the variogram ({units}²)", "mape": "MAPE of the variogram (%)"}
    require_choice("measure", measure, labels)
    misfits = [getattr(fit, measure) for fit in fits]
    rows = range(len(fits))
    bars = ax.barh(rows, misfits, 0.65, color=[_pen(row)["color"] for row in rows])
    ax.bar_label(bars, fmt="%.4g", padding=3)
    ax.set_yticks(rows, [literal(fit.fitter) for fit in fits])
    ax.invert_yaxis()
    ax.margins(x=0.2)
    ax.set_xlabel(literal(labels[measure]))


def _pen(number: int, colour: str | None = None) -> dict[str, Any]:
    # Good fitters reach one curve: the dashes let each show through the next.
    return {
        "color": colour or f"C{number % 10}",
        "linestyle": DASHES[number % len(DASHES)],
        "linewidth": 1.8,
    }


def _legend(ax: Axes, corner: Any) -> None:
    if entries := len(ax.get_legend_handles_labels()[0]):
        ax.legend(loc=corner, frameon=False, fontsize="small", ncols=1 + entries // 9)
