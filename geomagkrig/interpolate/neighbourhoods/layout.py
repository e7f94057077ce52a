"""Lengths that follow from how a survey is laid out: thinning, tiles, cells and blanking."""

from __future__ import annotations

import numpy as np

from geomagkrig._arrays import about
from geomagkrig._tuning import TUNING
from geomagkrig.interpolate.neighbourhoods.frame import Frame, cell_numbers
from geomagkrig.interpolate.neighbourhoods.tiles import CORE, MOST_IN_CORE
from geomagkrig.survey.lines.blocks import Block
from geomagkrig.survey.lines.geometry import Geometry
from geomagkrig.survey.plane import direction
from geomagkrig.survey.survey import Survey

_ROUND_NUMBERS = np.array([1, 2, 2.5, 5, 10])
#: A finer block sets the default cell only as far as the grid stays under this many cells.
_MOST_CELLS = 10_000_000


def default_thinning(geometry: Geometry) -> float:
    """Metres; 0 for scattered points, and for lines whose samples are sparse already."""
    distance = geometry.spacing / TUNING.means_per_spacing
    return distance if geometry.sample_spacing < distance / 1.4 else 0.0


def default_cell(survey: Survey, finest: Geometry) -> float:
    """A round number near a quarter of the line spacing, or half that of scattered points."""
    west, east, south, north = survey.region
    share = 2 if finest.line is None else 4
    smallest = np.sqrt((east - west) * (north - south) / _MOST_CELLS)
    ideal = min(max(finest.spacing / share, smallest), survey.geometry.spacing / share)
    choices = _ROUND_NUMBERS * 10 ** np.floor(np.log10(ideal))
    return float(f"{choices[np.abs(np.log(choices / ideal)).argmin()]:.3g}")


def frame_unit(geometry: Geometry) -> float:
    """The side of a square that holds about six samples, once they are thinned."""
    # Scattered points and sparsely sampled lines need wider tiles.
    area = 0.9 * TUNING.means_per_spacing * geometry.spacing * geometry.sample_spacing
    return float(max(0 if geometry.line is None else geometry.spacing, np.sqrt(area)))


def choose_frame(survey: Survey) -> Frame:
    geometry, unit = survey.geometry, frame_unit(survey.geometry)
    # An odd offset keeps regularly spaced samples off the edges of tiles.
    origin = survey.easting.mean() + 0.01371 * unit, survey.northing.mean() + 0.02183 * unit
    frame = Frame(float(origin[0]), float(origin[1]), geometry.azimuth or 0.0, unit)
    while geometry.line is None and _fullest_core(frame, survey) > MOST_IN_CORE / 3:
        frame = Frame(frame.easting, frame.northing, frame.azimuth, frame.unit / 1.5)
    return frame


def _fullest_core(frame: Frame, survey: Survey) -> int:
    """The most places, however many readings each has, in a square as large as a tile's core."""
    step = -(-len(survey) // 1_000_000)
    points = frame.place(survey.easting[::step], survey.northing[::step])
    places = np.unique(cell_numbers(points, 0.01), return_index=True)[1]
    cells = cell_numbers(points[:, places], 2 * max(CORE))
    return step * int(np.quantile(np.unique(cells, return_counts=True)[1], 1 if step == 1 else 0.9))


def default_blank(survey: Survey, block: Block | None) -> float:
    """Far enough to bridge a missing line and the survey's sparser parts, but not a lone gap."""
    geometry = survey.geometry
    if geometry.line is None:  # Scattered points.
        from scipy.spatial import KDTree

        # A long survey is judged on its first rows, which may be a part or a sample of it.
        points = np.column_stack([survey.easting[:1_000_000], survey.northing[:1_000_000]])
        fourth = KDTree(points).query(about(20_000, points), [min(5, len(points))])[0]
        return float(max(1.5 * np.quantile(fourth, 0.95), geometry.spacing))
    if block is None:  # Among random tracks, one place in 400 is further than this from all.
        return 3 * geometry.spacing
    across = (geometry.outline[block.lines].mean(axis=1) / direction(block.azimuth)).imag
    spacing = block.spacing if np.isfinite(block.spacing) else geometry.spacing
    gaps = np.sort(np.diff(np.sort(across)))
    # A gap that recurs is a line spacing. The wider it is, the more often it must recur.
    modest = gaps[gaps < 5 * spacing]
    seen_twice = modest[-2] if len(modest) > 1 else 0.0
    seen_often = gaps[-3 - len(gaps) // 50] if len(gaps) > 5 else 0.0
    return float(max(1.2 * spacing, 0.75 * max(seen_twice, seen_often)))
