"""What the figures share: map frames, colour bars and literal text."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patheffects import withStroke
from matplotlib.ticker import Locator, MaxNLocator
from numpy.typing import ArrayLike
from pyproj import CRS

from geomagkrig._arrays import Floats
from geomagkrig.errors import rounded
from geomagkrig.survey.plane import Points
from geomagkrig.targets.files import xml_text

INK, BLUE, RED, GREY = "#26303b", "#2b6cb0", "#d6452f", "#9aa5b1"
#: The order of hues that interpreters know: blue lows, through green and yellow, to pink highs.
FIELD_COLOURS = LinearSegmentedColormap.from_list(
    "field",
    [
        *("#2a2f9e", "#1f62d6", "#1ea0e8", "#2ccbc4", "#4cd36e", "#a9e04a"),
        *("#fbe93f", "#fdb72b", "#f9792a", "#ee3b3b", "#ec3f9b", "#f9a4e6"),
    ],
)
CONTOUR_LINES: dict[str, Any] = {"colors": INK, "linewidths": 0.25, "linestyles": "solid"}
RING: dict[str, Any] = {
    "markerfacecolor": "none",
    "markeredgecolor": "black",
    "markeredgewidth": 0.8,
    "linestyle": "",
    "path_effects": [withStroke(linewidth=2, foreground="white")],
}


def literal(text: object) -> str:
    """`text` as Matplotlib will print it unchanged, with no dollar sign read as mathematics."""
    return xml_text(text).replace("$", r"\$")


class _Spaced(Locator):
    """Round ticks, as many as leave room between their labels."""

    def __init__(self, write: Callable[[float], str]) -> None:
        self._write = write

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        box, label = axis.axes.bbox, axis.majorTicks[0].label1
        points = (box.width if axis.axis_name == "x" else box.height) * 72 / axis.axes.figure.dpi
        lies_along = (axis.axis_name == "x") == (label.get_rotation() == 0)
        chosen: list[float] = []
        for bins in range(1, 25):
            ticks = MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=1).tick_values(low, high)
            letter = 0.64 * label.get_size() * (high - low) / points
            length = letter * (max(len(self._write(tick)) for tick in ticks) if lies_along else 2)
            # An upright label must not reach past the frame, among other labels.
            margin = min(length / 2, 0.4 * (high - low)) * (label.get_rotation() != 0)
            inside = [tick for tick in ticks if low + margin <= tick <= high - margin]
            if ticks[1] - ticks[0] < length + 3 * letter or bins > 8:
                if chosen or inside:
                    return chosen or inside[:1]
            else:
                chosen = inside
        return chosen


def _in_full(number: float) -> str:
    return rounded(round(number, 9), 10).replace("-", "−")


def space_ticks(axis: Axis, write: Callable[[float], str] = _in_full) -> None:
    axis.set_major_locator(_Spaced(write))
    axis.set_major_formatter(lambda position, _: write(position))


def frame_map(ax: Axes, crs: CRS | None = None, *, kilometres: bool = True) -> None:
    """Give a map equal scales on the ground and whole coordinates, in kilometres if it is large."""
    unit = "metre" if crs is None else crs.axis_info[0].unit_name
    names, scale, stretch = ("Easting", "Northing"), 1, 1.0
    if crs is not None and crs.is_geographic:
        names, stretch = ("Longitude", "Latitude"), 1 / np.cos(np.radians(np.mean(ax.get_ylim())))
    elif kilometres and unit == "metre" and np.ptp([ax.get_xlim(), ax.get_ylim()], 1).max() > 2000:
        unit, scale = "km", 1000
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=True):
        space_ticks(axis, lambda position: _in_full(position / scale))
        axis.set_label_text(f"{name} ({'m' if unit == 'metre' else unit})")
    ax.tick_params(axis="y", labelrotation=90)
    for label in ax.get_yticklabels():
        label.set_verticalalignment("center")
    ax.set_aspect(stretch)


def mark_places(
    ax: Axes, places: Points, names: Sequence[object], flagged: ArrayLike = False, size: float = 7
) -> int:
    """Ring the places within a finished frame, or box those that are flagged; `size` is in points.

    Each name goes where it hides no other name or mark. Returns how many found no room.
    """
    scale, frame = 72 / ax.figure.dpi, ax.bbox
    at = ax.transData.transform(np.c_[places.real, places.imag]) * scale
    low, high = frame.get_points() * scale
    shown = np.flatnonzero(((at >= low) & (at <= high)).all(axis=1))
    plate = {"boxstyle": "round,pad=0.1", "facecolor": "white", "linewidth": 0, "alpha": 0.85}
    for marker, kind in (("o", False), ("s", True)):
        own = places[shown][np.broadcast_to(flagged, len(places))[shown] == kind]
        ax.plot(own.real, own.imag, marker, ms=size, **RING, scalex=False, scaley=False)
    # The middle and the half sides of each mark, and then of each name.
    taken, crowded = np.c_[at[shown], np.full((len(shown), 2), size / 2)], 0
    for k in shown.tolist():
        half = np.array([0.33 * len(str(names[k])), 0.5]) * size + 1.2
        ways = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
        middles = at[k] + ways * (half + size / 2 + 0.5)
        hides = (np.abs(middles[:, None] - taken[:, :2]) < taken[:, 2:] + half).all(axis=2)
        free = ~hides.any(axis=1) & ((middles - half > low) & (middles + half < high)).all(axis=1)
        if not free.any():
            crowded += 1
            continue
        taken = np.vstack([taken, np.r_[middles[free][0], half]])
        where, offset = (places[k].real, places[k].imag), middles[free][0] - at[k]
        label = ax.annotate(literal(names[k]), where, offset, textcoords="offset points")
        label.set(size=size, ha="center", va="center_baseline", bbox=plate)
    return crowded


def colour_bar(ax: Axes, colours: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """A bar beside `ax`, as tall as the map unless that is a thin strip."""
    aspect = ax.get_data_ratio() * float(ax.get_aspect())
    width, height = 0.03 * max(1, aspect), max(1, 0.35 / aspect)
    beside = ax.inset_axes((1 + width, (1 - height) / 2, width, height))
    bar = ax.figure.colorbar(colours, cax=beside, label=literal(label), **options)
    bar.outline.set_visible(False)
    return bar


def fixed_point(step: float) -> Callable[[float], str]:
    """Writes numbers with enough decimals to tell apart those that differ by `step`."""
    decimals = max(0, 1 - int(np.floor(np.log10(2 * (step or 1)))))
    return lambda number: f"{number:z.{decimals}f}".replace("-", "−")


def contour_levels(values: Floats) -> Floats:
    """Round levels over the bulk of `values`, so that one peak does not take them all."""
    return np.asarray(MaxNLocator(16).tick_values(*np.nanquantile(values, [0.005, 0.995])))


def finish_contours(ax: Axes, filled: ScalarMappable, units: str, crs: CRS | None = None) -> None:
    frame_map(ax, crs)
    colour_bar(ax, filled, f"Field ({units})")
