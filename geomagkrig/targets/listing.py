"""A survey's list of targets: search it a tile at a time, and judge each dipole that is found."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from pyproj import Proj
from scipy.sparse.csgraph import connected_components

from geomagkrig._arrays import Floats, about, run_starts
from geomagkrig._progress import progress
from geomagkrig.errors import InputError, option, require_positive, rounded, warn
from geomagkrig.grid.ground import field_direction, middle_date
from geomagkrig.interpolate.execution.threads import single_threaded_blas
from geomagkrig.survey.survey import Survey, require_area
from geomagkrig.targets.dipoles import TENSORS, Fit, is_one_sheet, moment_of
from geomagkrig.targets.search import Search
from geomagkrig.targets.windows import Readings

COLUMNS = [
    *("target", "easting", "northing", "depth", "easting_std", "northing_std", "depth_std"),
    *("height", "amplitude", "moment", "inclination", "declination", "misfit", "flag"),
]
#: What a flagged row leaves empty.
_WITHHELD = ["depth", "depth_std", "height", "moment", "inclination", "declination"]
_NANOTESLA = {"nT": 1, "gamma": 1, "pT": 1e-3, "µT": 1e3, "μT": 1e3, "uT": 1e3}
#: Errors are widened by this, since the fit takes the background and far neighbours as known.
_ALLOWANCE = 1.15
#: The most readings in a tile, without its margin.
_TILE = 70_000
#: West, east, south and north.
_Box = tuple[float, float, float, float]


def find_targets(
    survey: Survey, *, field: tuple[float, float] | None = None, max_depth: float | None = None
) -> pd.DataFrame:
    """Find compact sources, by fitting dipoles to the readings at their heights.

    Parameters
    ----------
    survey
        Readings of the total field or its anomaly, in nT. They need no levelling.
    field
        The main field's inclination and declination in degrees. By default the IGRF's, if the
        survey has a CRS and a date. Without it, only the moments' directions are unknown.
    max_depth
        The deepest source to list, in metres below the sensor. By default six line spacings,
        or 4 m if that is more, plus the sensor's clearance.

    Returns
    -------
    pandas.DataFrame
        A row for each target, the strongest first. `easting`, `northing` and `depth` below the
        sensor are in metres, each with a standard deviation such as `depth_std`. `height` is the
        source's, in the datum of the survey's heights. `amplitude` is from trough to peak in nT.
        `moment` is in A m², along `inclination` and `declination`. `misfit` is the share of the
        anomaly that is left unexplained. `flag` is "misfit", "extended" or "unresolved" where no
        depth can be trusted, and the depth and moment are then NaN. `attrs` holds the "crs" and
        some "notes" on the search.

    Examples
    --------
    >>> import numpy as np
    >>> import geomagkrig as gk
    >>> east, north = (axis.ravel() for axis in np.mgrid[0:20, 0:20:0.2])
    >>> squares = (east - 8.3) ** 2 + (north - 11) ** 2 + 1.5**2
    >>> value = 100 * (3 * 1.5**2 / squares - 1) / squares**1.5
    >>> value += np.random.default_rng(0).normal(0, 0.2, len(value))
    >>> targets = gk.find_targets(gk.Survey(east, north, value, line=east))
    >>> targets[["easting", "northing", "depth", "moment"]].round(1)
       easting  northing  depth  moment
    0      8.3      11.0    1.5     1.0
    """
    require_area(survey)
    if survey.units not in _NANOTESLA:
        raise InputError(
            f"Targets are fitted to the field in nT, and readings in {survey.units} would give "
            f"false depths or moments. For a gradiometer, leave out {option('--gradient')}."
        )
    if max_depth is None:
        max_depth = max(6 * survey.geometry.spacing, 4) + _clearance(survey)
    require_positive("greatest depth", max_depth)
    main_field = _MainField(survey, field)
    margin = 1.5 * max_depth + 2 * survey.geometry.spacing
    boxes, rows, counts = _tiles(survey, margin), list[dict[str, Any]](), Counter[str]()
    with single_threaded_blas(), progress("Finding targets", len(boxes), "tile") as advance:
        for box in boxes:
            found = _search(survey, box, margin, max_depth, main_field, counts)
            rows += _not_yet_listed(found, rows, survey.geometry.spacing / 2)
            advance(1)
    table = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[1:-1], float))
    table = table.sort_values("amplitude", ascending=False, ignore_index=True)
    table["target"] = np.arange(1, len(table) + 1)
    table.loc[table["flag"] != "", _WITHHELD] = np.nan
    notes = [
        f"Sources were sought down to {rounded(max_depth)} m below the sensor.",
        main_field.words,
    ]
    if counts["deep"]:
        notes.append(f"Anomalies from deeper sources, which are not listed: {counts['deep']:,}.")
    if counts["spikes"]:
        notes.append("Spikes of a single reading were passed over.")
    if counts["flat"]:
        warn(
            "The anomalies fit better without the survey's heights, so these were not used"
            f"{' in part of it' * (counts['flat'] < len(boxes))}. Check the column of heights."
        )
    if counts["against field"] > max(2, counts["with field"]):
        warn(
            "Most anomalies do not suit the main field's direction, so they were fitted without "
            f"it. Check {option('--field')}: on a local grid the declination is from the grid's "
            "north."
        )
    table.attrs = {"crs": survey.crs.to_wkt() if survey.crs else "local", "notes": notes}
    return table


def _clearance(survey: Survey) -> float:
    heights = survey.height if survey.source.height_kind == "clearance" else None
    heights = survey.columns.get("clearance", heights)
    known = np.zeros(0) if heights is None else np.asarray(about(10_000, heights))
    known = known[known > 0]
    return float(np.median(known)) if len(known) else 0.0


class _MainField:
    """The tensors that a moment can make in the main field, if its direction is known."""

    def __init__(self, survey: Survey, field: Any) -> None:
        #: The tensor of a unit moment to the east, the north and up; and the bearing of north.
        self.tensors, self.convergence = None, 0.0
        self.words = "The main field's direction is not known, so neither are those of the moments."
        crs, date = survey.crs, middle_date(survey)
        is_placed = crs is not None and crs.geodetic_crs is not None
        if field is None and not (is_placed and date):
            return
        known = field_direction(field, survey.region, crs, date)
        self.words = (
            f"The main field has an inclination of {known.inclination:g}° and a declination of "
            f"{known.declination:g}° ({known.source})."
        )
        if is_placed:
            projection, middle = Proj(crs), np.reshape(survey.region, (2, 2)).mean(axis=1)
            factors = projection.get_factors(*projection(middle[0], middle[1], inverse=True))
            self.convergence = float(np.nan_to_num(factors.meridian_convergence, posinf=0))
        dip, bearing = np.radians([known.inclination, known.declination - self.convergence])
        along = np.r_[np.cos(dip) * np.array([np.sin(bearing), np.cos(bearing)]), -np.sin(dip)]
        self.tensors = TENSORS @ along

    def angles(self, tensor: Floats) -> dict[str, float]:
        assert self.tensors is not None
        east, north, up = np.linalg.lstsq(self.tensors, tensor, rcond=None)[0]
        return {
            "inclination": np.degrees(np.arctan2(-up, np.hypot(east, north))),
            "declination": (np.degrees(np.arctan2(east, north)) + self.convergence + 180) % 360
            - 180,
        }


def _tiles(survey: Survey, margin: float) -> list[_Box]:
    """Boxes that cover the plane, each with few enough readings if its margin allows."""
    points = np.c_[about(100_000, survey.easting), about(100_000, survey.northing)]
    most = _TILE * len(points) / len(survey)

    def divided(box: _Box, points: Floats) -> list[_Box]:
        sides = np.ptp(points, axis=0)
        axis = int(sides.argmax())
        if len(points) <= most or sides[axis] < 8 * margin:
            return [box]
        cut = float(np.mean(points[:, axis]))
        low, high, is_low = list(box), list(box), points[:, axis] < cut
        low[2 * axis + 1] = high[2 * axis] = cut
        halves: Any = (tuple(low), points[is_low]), (tuple(high), points[~is_low])
        return [tile for half in halves for tile in divided(*half)]

    return divided((-np.inf, np.inf, -np.inf, np.inf), points)


def _inside(box: _Box, margin: float, east: Any, north: Any) -> Any:
    return (
        (east >= box[0] - margin)
        & (east < box[1] + margin)
        & (north >= box[2] - margin)
        & (north < box[3] + margin)
    )


def _search(
    survey: Survey,
    box: _Box,
    margin: float,
    max_depth: float,
    main_field: _MainField,
    counts: Counter[str],
) -> list[dict[str, Any]]:
    rows = np.asarray(np.flatnonzero(_inside(box, margin, survey.easting, survey.northing)))
    if len(rows) < 30:
        return []
    readings, origin, spikes = _readings(survey, rows)
    search = Search(readings, max_depth)
    search.run()
    counts.update(spikes=spikes, flat=search.readings is not readings)
    has_heights = survey.height is not None and search.readings is readings
    found = []
    for dipole, in_body in zip(search.dipoles, _in_bodies(search), strict=True):
        if not _inside(box, readings.spacing / 4, *(dipole.place + origin)[:2]):
            continue
        if dipole.depth > max_depth:
            counts["deep"] += 1
            continue
        row = _judged(search.fit_around(dipole), in_body, main_field, counts)
        for name, start in zip(("easting", "northing", "height"), origin, strict=True):
            row[name] += start
        found.append(row if has_heights else row | {"height": np.nan})
    return _one_for_each_body(found)


def _readings(survey: Survey, rows: np.ndarray) -> tuple[Readings, Floats, int]:
    """These rows in order along their lines, the origin of their places, and a count of spikes."""
    geometry = survey.geometry
    height = np.zeros(len(rows)) if survey.height is None else np.asarray(survey.height[rows])
    place = np.c_[np.asarray(survey.easting[rows]), np.asarray(survey.northing[rows]), height]
    value = np.asarray(survey.value[rows]) * _NANOTESLA[survey.units]
    if geometry.line is None:  # Strips stand in for lines.
        line = ((place[:, 0] - place[:, 0].min()) // geometry.spacing).astype(int)
        heading = np.zeros(len(rows))
    else:
        line = np.asarray(geometry.line[rows]).astype(int)
        heading = np.radians(geometry.heading[line])
    for name in {"sensor", "recording"} & set(survey.columns):  # Each has a level of its own.
        kinds, kind = np.unique(np.asarray(survey.columns[name][rows]), return_inverse=True)
        line = line + kind * (line.max() + 1) * (len(kinds) > 1)
    _, first, line = np.unique(line, return_index=True, return_inverse=True)
    order = np.lexsort((place[:, 0] * np.sin(heading) + place[:, 1] * np.cos(heading), line))
    place, value, line = place[order], value[order] - np.median(value), line[order]
    known = np.flatnonzero(np.isfinite(place[:, 2]))
    has_heights = len(known) > 0
    place[:, 2] = np.interp(np.arange(len(line)), known, place[known, 2]) if has_heights else 0
    origin = np.median(place, axis=0)

    steps = np.hypot(*np.diff(place[:, :2], axis=0).T)[np.diff(line) == 0]
    step = float(np.median(steps[steps > 0])) if steps.any() else geometry.spacing
    kept = ~_is_spike(value) if step < geometry.spacing / 1.9 else np.ones(len(value), bool)
    table, line = np.c_[place - origin, value][kept], line[kept]
    # Readings far closer than any source that the lines could resolve only cost time.
    group = max(int(geometry.spacing / 16 / step), 1)
    starts = np.union1d(run_starts(line), np.arange(0, len(line), group))
    table = np.add.reduceat(table, starts) / np.diff(starts, append=len(line))[:, None]
    sin, cos, zero = np.sin(heading[first]), np.cos(heading[first]), np.zeros(len(first))
    axes = np.array([[sin, cos, zero], [cos, -sin, zero], [zero, zero, zero + 1]]).transpose(
        2, 0, 1
    )
    readings = Readings(
        table[:, :3].copy(), table[:, 3].copy(), line[starts], axes, geometry.spacing, group * step
    )
    return readings, np.add(origin, [0, 0, 0 if has_heights else np.nan]), int((~kept).sum())


def _is_spike(value: Floats) -> np.ndarray:
    """Readings far from both neighbours, which are themselves undisturbed."""
    steps = np.abs(np.diff(np.pad(value, 2, "reflect")))
    jump = np.minimum(steps[1:-2], steps[2:-1])
    return (jump > 4 * np.maximum(steps[:-3], steps[3:])) & (
        jump > 6 * np.mean(steps[steps <= np.quantile(steps, 0.9)])
    )


def _judged(
    fit: Fit, in_body: bool, main_field: _MainField, counts: Counter[str]
) -> dict[str, Any]:
    """The row of a fit's first dipole, in the coordinates of its tile."""
    dipole, excess, misfit = fit.dipoles[0], fit.excess(0), fit.misfit(0)
    window, at = fit.problem.window, 5 * len(fit.places)
    own = np.r_[:5, at : at + 3]
    estimate = np.r_[dipole.tensor, dipole.place]
    covariance = fit.covariance(excess)[np.ix_(own, own)]
    row: dict[str, Any] = {"misfit": misfit}

    if main_field.tensors is not None:
        # Of the tensor's five numbers, two must be nought in this field.
        nought = np.c_[np.linalg.svd(main_field.tensors)[0][:, 3:].T, np.zeros((2, 3))]
        weight, departure = np.linalg.pinv(nought @ covariance @ nought.T), nought @ estimate
        suits = departure @ weight @ departure < 14
        counts["with field" if suits else "against field"] += 1
        if suits:
            gain = covariance @ nought.T @ weight
            estimate, covariance = (
                estimate - gain @ departure,
                covariance - gain @ nought @ covariance,
            )
            row |= main_field.angles(estimate[:5])
    std = _ALLOWANCE * np.sqrt(np.abs(covariance.diagonal()[5:]))
    depth = dipole.depth + dipole.place[2] - estimate[7]

    # A broad source looks like a deeper dipole. Would the depth change if this one could spread?
    by_size = fit.by_size(0)
    wider = fit.covariance(excess, by_size)
    change = wider[:, -3:] @ (by_size.T @ fit.residual) / excess
    has_size = change[-3:] @ np.linalg.pinv(wider[-3:, -3:]) @ change[-3:] > 16
    std[2] = np.hypot(std[2], change[at + 2] * has_size)
    readings = window.readings
    ways = (window.place - dipole.place) @ [1, 1j, 0]
    angles = np.sort(np.angle(ways))
    is_outside = np.diff(angles, append=angles[0] + 2 * np.pi).max() > np.pi
    if is_outside and np.abs(ways).min() > 0.75 * readings.spacing:
        flag = "unresolved"
    elif excess > 2 and misfit * np.sqrt(1 - 1 / excess) > 0.25:
        flag = "misfit"
    elif in_body or (has_size and abs(change[at + 2]) > 0.1 * depth):
        flag = "extended"
    elif std[2] > 0.25 * depth or depth < 1.05 * fit.problem.depths[0]:
        flag = "unresolved"
    else:
        flag = ""
    fitted = dipole.field_at(readings.place[window.rows], readings.line[window.rows])
    return row | {
        **dict(zip(("easting", "northing", "height"), estimate[5:], strict=True)),
        "depth": depth,
        # The middle of a body that is no dipole is known only to a part of its size.
        "easting_std": np.hypot(std[0], dipole.depth / 2 * (flag in ("misfit", "extended"))),
        "northing_std": np.hypot(std[1], dipole.depth / 2 * (flag in ("misfit", "extended"))),
        "depth_std": std[2],
        "amplitude": min(np.ptp(fitted), np.ptp(fitted + readings.residual[window.rows])),
        "moment": moment_of(estimate[:5]),
        "flag": flag,
    }


def _in_bodies(search: Search) -> np.ndarray:
    """Whether each dipole only stands in for part of a larger body, such as a pipe or a slab."""
    sites = np.array([each.site for each in search.dipoles]).reshape(-1, 3)
    apart = np.hypot(*(sites[:, None, :2] - sites[:, :2]).T) / (sites[:, None, 2] + sites[:, 2])
    chain = connected_components(apart < 0.7)[1]
    in_body = np.bincount(chain)[chain] >= 5
    # Four or more in a straight row, at one depth.
    linked = (apart < 1.2) & (np.abs(np.log(sites[:, None, 2] / sites[:, 2])) < 0.5) & (apart > 0)
    ways = [
        np.angle((sites[row, :2] - at[:2]) @ [1, 1j]) for row, at in zip(linked, sites, strict=True)
    ]
    inner = np.array([(np.cos(way[:, None] - way) < -0.9).any() for way in ways], bool)
    inner &= linked[:, inner].any(axis=1)
    in_body |= linked[:, inner].any(axis=1)
    nearest = [[k for k in np.argsort(row)[:4] if row[k] < 1.7] for row in apart]
    groups = {tuple(sorted(near[:size])) for near in nearest for size in range(2, len(near) + 1)}
    for group in map(list, sorted(groups, key=lambda group: (-len(group), group))):
        if not in_body[group].all():
            in_body[group] |= is_one_sheet(search.fit_of([search.dipoles[k] for k in group]))
    return in_body


def _one_for_each_body(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Flagged dipoles that touch a stronger one describe its body, and draw it towards them."""
    kept = [row for row in rows if not row["flag"]]
    left = sorted((row for row in rows if row["flag"]), key=lambda row: -row["amplitude"])
    while left:
        sites = np.array([[row[k] for k in ("easting", "northing", "depth")] for row in left])
        touches = np.hypot(*(sites - sites[0]).T[:2]) <= np.abs(sites[:, 2] + sites[0, 2])
        weights = touches * np.array([row["amplitude"] + 1e-100 for row in left])
        east, north, _ = np.average(sites, axis=0, weights=weights)
        kept.append(left[0] | {"easting": east, "northing": north})
        left = [row for row, gone in zip(left, touches, strict=True) if not gone]
    return kept


def _not_yet_listed(
    found: list[dict[str, Any]], listed: list[dict[str, Any]], radius: float
) -> list[dict[str, Any]]:
    """A target on the edge of a tile is found from both sides."""
    known = np.array([complex(row["easting"], row["northing"]) for row in listed])
    return [
        row
        for row in found
        if not (np.abs(known - complex(row["easting"], row["northing"])) < radius).any()
    ]
