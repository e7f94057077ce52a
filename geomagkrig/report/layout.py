"""What a map sheet shows, and where each part goes on the page. Lengths are in inches."""

from __future__ import annotations

import textwrap
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon, Rectangle
from matplotlib.textpath import text_to_path
from scipy import ndimage

from geomagkrig._arrays import Floats
from geomagkrig.errors import GeomagkrigWarning
from geomagkrig.grid.ground import ground_steps
from geomagkrig.grid.lattice import Lattice, Window
from geomagkrig.report.facts import METHODS
from geomagkrig.report.figures._axes import INK, RING, frame_map, literal, mark_places
from geomagkrig.report.figures._grids import Palette
from geomagkrig.report.maps import draw_tracks, sites_of
from geomagkrig.survey.plane import Points, as_columns

if TYPE_CHECKING:
    import pandas as pd

#: The pixels of a sheet's panels together.
PIXELS = 3_000_000
_A4 = 210 / 25.4, 297 / 25.4
#: The page's margin, the room for a panel's coordinates, and that below the panels.
_MARGIN, _GUTTER, _FOOT = 0.55, 0.46, 1.6
_SCALES = np.outer(10.0 ** np.arange(-1, 10), [1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5]).ravel()
#: Fading starts, and is full, where ± one standard deviation spans these shares of the colours.
_DOUBT = 0.2, 0.5


@dataclass(frozen=True)
class Content:
    lattice: Lattice
    cells: Floats
    #: The standard deviation of each cell, if the map is to fade by it.
    std: Floats | None
    palette: Palette
    title: str
    subtitle: str
    units: str
    levels: Floats
    tracks: list[Points]
    targets: pd.DataFrame | None
    method: str

    @cached_property
    def sites(self) -> list[Window]:
        return sites_of(~np.isnan(self.cells))

    def image(self, window: Window, panels: int = 1) -> tuple[Lattice, np.ndarray]:
        """Some cells as RGBA bytes, from the south, and the lattice that the picture fills."""
        lattice, window = self._reduced(window, PIXELS / panels)
        cells = self.cells[window]
        if min(cells.shape) < 2:
            cells = cells.repeat(2, axis=0).repeat(2, axis=1)
        side = int(max(cells.shape) * np.sqrt(PIXELS / panels / cells.size))
        image = self.palette.paint(cells, side)
        if self.std is not None:
            value, std = self.cells[window], self.std[window]
            doubt = self.palette.shares(value + std) - self.palette.shares(value - std)
            opacity = np.interp(np.nan_to_num(doubt), _DOUBT, [1, 0.15])
            zoom = np.divide(image.shape[:2], opacity.shape)
            image[..., 3] *= ndimage.zoom(opacity, zoom, order=1, mode="nearest", grid_mode=True)
        return lattice, (255 * image).round().astype(np.uint8)

    def contours(self, window: Window) -> list[Points]:
        lattice, window = self._reduced(window, PIXELS / 4)
        if min(lattice.rows, lattice.columns) < 2:
            return []
        cells = np.ma.masked_invalid(self.cells[window])
        lines: Any = contour_generator(lattice.easting, lattice.northing, cells).lines
        return [line @ [1, 1j] for level in self.levels for line in lines(level)]

    def _reduced(self, window: Window, most: float) -> tuple[Lattice, Window]:
        """Every nth cell, each from the middle of the larger cell that it stands for."""
        part = self.lattice.part(window)
        step = int(np.sqrt(part.rows * part.columns / most)) | 1
        step = step if step < min(part.rows, part.columns) else 1
        rows, columns = (slice(span.start + step // 2, span.stop, step) for span in window)
        high, wide = self.cells[rows, columns].shape
        sides: Any = {"cell": step * part.cell, "cell_north": step * part.cell_north}
        return replace(part, **sides, rows=high, columns=wide), (rows, columns)


@dataclass(frozen=True)
class _Plan:
    page: tuple[float, float]
    panels: list[Window]
    columns: int
    #: The ground that each panel spans, east and north, in metres.
    span: Floats
    title: list[str]

    @property
    def rows(self) -> int:
        return -(-len(self.panels) // self.columns)

    @property
    def head(self) -> float:
        return _MARGIN + 0.27 * len(self.title) + 0.36

    @property
    def finest(self) -> float:
        """The least denominator of a scale at which the panels fit."""
        room = np.subtract(self.page, [2 * _MARGIN, self.head + _FOOT + _MARGIN])
        each = room / [self.columns, self.rows] - _GUTTER
        return float((self.span / 0.0254 / each.clip(1e-3)).max())


def draw_sheet(figure: Figure, content: Content, *, whole_page: bool) -> None:
    """On an A4 page, which unless it is `whole_page` is cut short below what it holds."""
    with warnings.catch_warnings(action="ignore", category=GeomagkrigWarning):
        steps = ground_steps(content.lattice)
    cell = np.hypot(*steps)
    plan = _best_plan(content, cell)
    scale = _SCALES[np.searchsorted(_SCALES[:-1], plan.finest)]
    size = plan.span / 0.0254 / (scale if whole_page else plan.finest)
    inches_a_metre = size[0] / plan.span[0]
    used = plan.head + plan.rows * (size[1] + _GUTTER) + _FOOT + _MARGIN
    width, height = plan.page[0], plan.page[1] if whole_page else used
    figure.set_size_inches(width, height)
    page = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height), zorder=-1)
    page.set_axis_off()

    title = literal("\n".join(plan.title))
    page.text(_MARGIN, height - _MARGIN, title, size=15, va="top", linespacing=1.25)
    parts = [content.subtitle, f"gridded by {METHODS.get(content.method, content.method)}"]
    subtitle = _wrapped(", ".join(filter(None, parts[: 1 + bool(content.method)])), 9, width, 1)[0]
    page.text(
        _MARGIN, height - plan.head + 0.2, literal(subtitle[:1].upper() + subtitle[1:]), size=9
    )

    left, crowded = (width - plan.columns * (size[0] + _GUTTER) + _GUTTER) / 2, 0
    left = max(left, _MARGIN + _GUTTER)
    for number, window in enumerate(plan.panels):
        row, column = divmod(number, plan.columns)
        x = left + column * (size[0] + _GUTTER)
        y = height - plan.head - row * (size[1] + _GUTTER) - size[1]
        ax = _axes(figure, x, y, *size)
        crowded += _panel(ax, content, window, plan.span / cell, len(plan.panels))
        if len(plan.panels) > 1:
            kind = "Site" if len(content.sites) > 1 else "Strip"
            ax.set_title(f"{kind} {number + 1} of {len(plan.panels)}", loc="right", size=7, pad=2.5)
        # Each axis is named once.
        ax.xaxis.label.set_visible(number == len(plan.panels) - 1)
        ax.yaxis.label.set_visible(column == 0 and row == (plan.rows - 1) // 2)

    top = height - used + _MARGIN + _FOOT - 0.25
    _colour_bar(_axes(figure, _MARGIN + 0.2, top - 0.2, 3.9, 0.16), content)
    _scale_bar(page, width - _MARGIN - 0.85, top - 0.16, inches_a_metre)
    _north_arrow(page, width - _MARGIN - 0.2, top - 0.25, steps, content.lattice)
    if key := _key(content, crowded):
        corner = _MARGIN / width, (top - 0.68) / height
        columns = 2 if width < 10 else 3
        figure.legend(handles=key, loc="upper left", bbox_to_anchor=corner, ncols=columns, **_KEY)
    crs = content.lattice.crs
    code = crs and crs.to_authority()
    facts = [
        f"{crs.name}{f' ({code[0]}:{code[1]})' if code else ''}" if crs else "Local coordinates",
        f"Cells of {content.lattice.cell_in_words}",
        *[f"Scale 1:{scale:,.10g} on A4"] * whole_page,
    ]
    bottom = height - used + _MARGIN
    page.plot([_MARGIN, width - _MARGIN], [bottom + 0.17] * 2, color=INK, linewidth=0.5)
    page.text(
        _MARGIN, bottom, literal(_wrapped(". ".join(facts) + ".", 7.5, width, 1)[0]), size=7.5
    )


def draw_legend(figure: Figure, content: Content) -> None:
    """The title and the colour bar alone."""
    title = _wrapped(content.title, 10, 4.2 + 2 * _MARGIN, 3)
    figure.set_size_inches(4.5, 0.9 + 0.18 * len(title))
    figure.text(0.03, 0.93, literal("\n".join(title)), size=10, va="top")
    _colour_bar(_axes(figure, 0.3, 0.5, 3.9, 0.16), content)


def _best_plan(content: Content, cell: Floats) -> _Plan:
    """The way to fill the page at the largest scale. Cutting a site into strips must gain much."""
    cuts = [content.sites]
    if len(content.sites) == 1:
        cuts += [_strips(content, count, cell) for count in range(2, 7)]
    plans, costs = [], []
    for panels, page in product(filter(None, cuts), [_A4, _A4[::-1]]):
        span = (
            np.array([[box[k].stop - box[k].start for k in (1, 0)] for box in panels]).max(0) * cell
        )
        span = np.maximum(span, span.max() / 14)
        title = _wrapped(content.title, 15, page[0], 3)
        for columns in range(1, len(panels) + 1):
            plans.append(_Plan(page, panels, columns, span, title))
            is_cut = len(panels) > len(content.sites)
            penalty = (1.45 + 0.12 * len(panels) if is_cut else 1) * (1 if page == _A4 else 1.12)
            costs.append(plans[-1].finest * penalty)
    return plans[int(np.argmin(costs))]


def _strips(content: Content, count: int, cell: Floats) -> list[Window]:
    """A site cut along its length: from west to east, or from north to south."""
    site = content.sites[0]
    lengths = [span.stop - span.start for span in site]
    axis = int(np.argmax(lengths * cell[::-1]))
    edges = np.linspace(site[axis].start, site[axis].stop, count + 1).round().astype(int)
    strips = []
    for start, stop in pairwise(edges):
        along = slice(start, stop)
        known = ~np.isnan(content.cells[:, along] if axis else content.cells[along])
        if len(used := np.flatnonzero(known.any(axis=axis))):
            across = slice(used[0], used[-1] + 1)
            strips.append((across, along) if axis else (along, across))
    return strips if axis else strips[::-1]


def _wrapped(text: str, size: float, page_width: float, most_lines: int) -> list[str]:
    """Lines that fit between the margins, the last cut short if it must be."""
    for letters in range(int(page_width * 160 / size), 5, -3):
        lines = textwrap.wrap(text, letters, max_lines=most_lines, placeholder=" …") or [""]
        widths = (
            text_to_path.get_text_width_height_descent(line, FontProperties(size=size), False)[0]
            for line in lines
        )
        if max(widths) / 72 < page_width - 2 * _MARGIN:
            break
    return lines


def _axes(figure: Figure, x: float, y: float, width: float, height: float) -> Axes:
    box = np.divide([x, y, width, height], np.tile(figure.get_size_inches(), 2))
    ax = figure.add_axes(tuple(box))
    ax.tick_params(labelsize=7, length=2.5, pad=2, color=INK)
    return ax


def _panel(ax: Axes, content: Content, window: Window, span: Floats, panels: int) -> int:
    """Draw `span` cells around a window. Returns how many targets have no room for a name."""
    lattice, image = content.image(window, panels)
    ax.imshow(image, origin="lower", extent=lattice.region, interpolation="none")
    west, east, south, north = content.lattice.part(window).region
    wide, high = span * [content.lattice.cell, content.lattice.cell_north]
    ax.set_xlim((west + east - wide) / 2, (west + east + wide) / 2)
    ax.set_ylim((south + north - high) / 2, (south + north + high) / 2)
    frame_map(ax, lattice.crs, kilometres=False)
    ax.set_aspect("auto")  # The box is already true to the ground.
    ax.spines[:].set_color(INK)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(7.5)
        axis.labelpad = 2.5
    if content.palette.colours.name == "gray_r":
        ax.set_facecolor("#e9f0f7")  # White is a value.
    contours = LineCollection(list(map(as_columns, content.contours(window))), **_CONTOUR)
    ax.add_collection(contours, autolim=False)
    draw_tracks(ax, content.tracks)
    if (targets := content.targets) is None:
        return 0
    names, flagged = targets["target"].tolist(), (targets["flag"] != "").to_numpy()
    return mark_places(ax, targets["place"].to_numpy(), names, flagged)


_CONTOUR: dict[str, Any] = {"color": "#33281c", "linewidth": 0.25, "alpha": 0.75}
_KEY: dict[str, Any] = {"fontsize": 7.5, "borderpad": 0, "borderaxespad": 0, "labelspacing": 0.4}


def _key(content: Content, crowded: int) -> list[Any]:
    key: list[Any] = []
    if (targets := content.targets) is not None:
        label = "Target" + f" ({crowded:,} too crowded to number)" * bool(crowded)
        key.append(Line2D([], [], marker="o", ms=6, label=label, **RING))
        if (targets["flag"] != "").any():
            key.append(Line2D([], [], marker="s", ms=6, label="Target with no sure depth", **RING))
    if content.tracks:
        style: Any = (
            {"lw": 0.6} if len(content.tracks[0]) > 1 else {"marker": ".", "ms": 2, "lw": 0}
        )
        key.append(Line2D([], [], color="black", label="Where readings were taken", **style))
    if len(content.levels):
        label = f"Contours every {content.levels[1] - content.levels[0]:,.6g} {content.units}"
        key.append(Line2D([], [], label=literal(label), **_CONTOUR))
    if content.std is not None:
        colour = content.palette.colours(0.8)
        key.append(Patch(facecolor=colour, alpha=0.25, label="Faded where the colour is in doubt"))
    return key


def _colour_bar(ax: Axes, content: Content) -> None:
    low, high = content.palette.values[[0, -1]]
    is_even = len(content.palette.values) == 2
    beyond = [is_even and (content.cells < low).any(), is_even and (content.cells > high).any()]
    extend = ["neither", "min", "max", "both"][np.dot(beyond, [1, 2])]
    bar = ax.figure.colorbar(content.palette.mappable, ax, orientation="horizontal", extend=extend)
    content.palette.label(bar, content.units)
    bar.outline.set(linewidth=0.4, edgecolor=INK)
    ax.xaxis.label.set_fontsize(7.5)


def _scale_bar(page: Axes, right: float, y: float, inches_a_metre: float) -> None:
    most = 1.75 / inches_a_metre
    lengths = 10 ** np.floor(np.log10(most)) * np.array([1, 2, 4, 5])
    length = lengths[lengths <= most][-1]
    parts = 5 if length == lengths[-1] else 4
    left, part = right - length * inches_a_metre, length * inches_a_metre / parts
    for k in range(parts):
        fill = "white" if k % 2 else INK
        page.add_patch(Rectangle((left + k * part, y), part, 0.07, fc=fill, ec=INK, lw=0.5))
    unit, size = ("km", 1000) if length >= 1000 else ("m", 1)
    labels = {left: "0", right: f"{length / size:,g} {unit}"}
    labels |= {(left + right) / 2: f"{length / size / 2:,g}"} if parts == 4 else {}
    for x, label in labels.items():
        page.text(x, y - 0.06, label, size=7, ha="center", va="top")


def _north_arrow(page: Axes, x: float, y: float, steps: Floats, lattice: Lattice) -> None:
    """To true north, or up a local grid."""
    east, north = np.linalg.solve(steps, [0, 1]) * np.hypot(*steps)
    turn = complex(east, north) / abs(complex(east, north))
    for side, fill in [(0.07j, INK), (-0.07j, "white")]:
        corners = complex(x, y) + turn * np.array([0.2, -0.2 + side, -0.11])
        page.add_patch(Polygon(as_columns(corners), fc=fill, ec=INK, lw=0.5))
    tip = complex(x, y) + 0.29 * turn
    page.text(tip.real, tip.imag, "N", size=8, ha="center", va="center")
    kind = "true" if lattice.crs and lattice.crs.geodetic_crs else "grid"
    page.text(x, y - 0.37, kind, size=7, ha="center", va="top")
