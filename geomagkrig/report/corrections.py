"""What was done to the readings: each correction, and how much better the lines agree for it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.dates import AutoDateLocator, DateFormatter

from geomagkrig._arrays import Floats
from geomagkrig.errors import rounded
from geomagkrig.processing.levelling.comparisons import at_crossovers
from geomagkrig.processing.levelling.recording import Recording
from geomagkrig.report.figures._axes import BLUE, GREY, colour_bar, frame_map, literal
from geomagkrig.report.figures._samples import MAX_POINTS
from geomagkrig.report.maps import site_pictures
from geomagkrig.report.page import HALF, STRIP, Picture, Section, picture
from geomagkrig.survey.lines.neighbours import lines_to_check, side_by_side
from geomagkrig.survey.plane import direction, spread_rows
from geomagkrig.survey.survey import Survey, revised

#: The columns that hold what was subtracted from each reading.
_SUBTRACTED = {
    "diurnal": "The diurnal variation that was subtracted.",
    "igrf": "The main field (IGRF) that was subtracted.",
    "level": "The level errors that were subtracted.",
    "microlevel": "The corrugation that microlevelling subtracted.",
    "low_pass": "What the low-pass filter subtracted.",
    "high_pass": "What the high-pass filter subtracted.",
    "zero_median": "The median of each line, which was subtracted.",
}
#: A pause longer than this is cut out of the base record's axis.
_PAUSE = np.timedelta64(3, "h")
#: The misfits of a large survey are measured on about this many of its samples.
_MOST_SAMPLES = 1_000_000
#: No more lines than this are listed.
_MOST_LINES = 500


def corrections_section(survey: Survey) -> Section | None:
    """None if the readings are as they were read."""
    if not survey.history:
        return None
    rows = spread_rows(len(survey), MAX_POINTS)
    shown = {name: np.asarray(column[rows]) for name, column in survey.columns.items()}
    pictures = _of_base(survey, shown) + _of_columns(survey, shown)
    if not (misfits := _misfits(survey)):
        return Section("The corrections", steps=survey.history, pictures=pictures)
    pictures += [
        picture(f"Misfits {where}, before and after.", HALF, _histograms, *pair, survey.units)
        for where, pair in misfits.items()
    ]
    rows_of_table = {where.capitalize(): _medians(*pair) for where, pair in misfits.items()}
    headings = ["Number", f"As logged ({survey.units})", f"Corrected ({survey.units})"]
    table = pd.DataFrame.from_dict(rows_of_table, "index", columns=headings)
    table.index.name = "Median misfit of the lines"
    note = (
        "A misfit is the amount by which lines disagree. The corrections were partly fitted to "
        "these same misfits, so they may flatter. Readings that were dropped take no part."
    )
    return Section(
        "The corrections", steps=survey.history, table=table, notes=[note], pictures=pictures
    )


def _of_base(survey: Survey, shown: dict[str, np.ndarray]) -> list[Picture]:
    if "diurnal" not in shown or "time" not in shown:
        return []
    order = np.argsort(shown["time"])[: np.count_nonzero(~np.isnat(shown["time"]))]
    time, field = shown["time"][order], shown["diurnal"][order]
    if len(time) < 2 or time[0] == time[-1]:
        return []
    caption = "The base record at the time of each reading, despiked and less its datum."
    return [picture(caption, (STRIP[0], 2.4), _base_record, time, field, survey)]


def _base_record(ax: Axes, time: np.ndarray, field: Floats, survey: Survey) -> None:
    clock = "UTC" if survey.source.utc else "the survey's clock"
    steps, days = np.diff(time, prepend=time[0]), np.datetime_as_string(time, "D")
    resumes = np.flatnonzero(steps > _PAUSE)
    if len(resumes) or time[-1] - time[0] > np.timedelta64(1, "D"):
        hours = np.cumsum(np.where(steps > _PAUSE, _PAUSE / 12, steps) / np.timedelta64(1, "h"))
        ax.plot(hours, field, ".", color=BLUE, markersize=1.5)
        firsts = np.unique(days, return_index=True)[1]
        firsts = firsts[:: len(firsts) // 9 + 1]
        count = (time[firsts].astype("datetime64[D]") - np.datetime64(days[0])).astype(int) + 1
        labels = days[firsts] if survey.source.dated else [f"Day {day}" for day in count]
        ax.set_xticks(hours[firsts], labels, ha="left")
        ax.grid(axis="x", linewidth=0.4)
        ax.set_xlabel(f"Each day's hours of survey ({clock}), with long pauses left out")
    else:
        ax.plot(time, field, ".", color=BLUE, markersize=1.5)
        ax.xaxis.set_major_locator(AutoDateLocator(minticks=3))
        is_brief = time[-1] - time[0] < np.timedelta64(10, "m")
        ax.xaxis.set_major_formatter(DateFormatter("%H:%M" + ":%S" * bool(is_brief)))
        ax.set_xlabel(f"Time{f' from {days[0]}' * survey.source.dated} ({clock})")
    ax.set_ylabel(literal(f"Variation ({survey.units})"))
    ax.spines[["top", "right"]].set_visible(False)


def _of_columns(survey: Survey, shown: dict[str, np.ndarray]) -> list[Picture]:
    maps = [
        (text, shown[name], survey.units) for name, text in _SUBTRACTED.items() if name in shown
    ]
    if "lag_dx" in shown and "lag_dy" in shown:
        azimuth = survey.geometry.azimuth or 0
        moved = -(shown["lag_dx"] + 1j * shown["lag_dy"])
        # Lines that run across the main ones are moved too, so the sign goes on the whole distance.
        signed = np.copysign(np.abs(moved), (moved / direction(azimuth + 20)).real)
        text = "How far each reading was moved back for lag. The sign shows the way it was moved."
        maps.append((text, signed, "m"))
    places = shown["easting"], shown["northing"], survey.geometry.spacing
    return [
        each
        for text, column, unit in maps
        for each in site_pictures(survey, text, HALF, _column_map, *places, column, unit)
    ]


def _column_map(
    ax: Axes, east: Floats, north: Floats, spacing: float, column: Floats, units: str
) -> None:
    is_signed = column.min() <= 0 <= column.max()
    reach = np.quantile(np.abs(column), 0.995) or 1
    colours = ("RdBu_r", CenteredNorm(0, reach)) if is_signed else ("viridis", Normalize())
    # Dots as wide as the lines are apart, in points, fill the map and hide no neighbour.
    scale = 72 * min(3.7 / (np.ptp(east) or 1), 3.1 / (np.ptp(north) or 1))
    size = np.clip(np.nan_to_num(spacing) * scale, 0.7, 5) ** 2
    dots = ax.scatter(east, north, size, column, cmap=colours[0], norm=colours[1], linewidths=0)
    ax.set_facecolor("#e6e8eb")
    ax.margins(0.02)
    frame_map(ax)
    colour_bar(ax, dots, units).ax.ticklabel_format(useOffset=False)


def _misfits(survey: Survey) -> dict[str, tuple[Floats, Floats]]:
    """The misfits as logged and as corrected, by where they are measured."""
    columns = survey.columns
    if "raw" not in columns:
        return {}
    logged = revised(survey, value=columns["raw"])
    if "lag_dx" in columns and "lag_dy" in columns:
        east, north = survey.easting + columns["lag_dx"], survey.northing + columns["lag_dy"]
        logged = revised(logged, easting=east, northing=north)

    def crossing(survey: Survey) -> Floats:
        means = Recording.of(survey, _MOST_SAMPLES)
        return np.zeros(0) if means is None else at_crossovers(means, means).value

    def beside(survey: Survey) -> Floats:
        if not survey.geometry.blocks:
            return np.zeros(0)
        trios = side_by_side(lines_to_check(survey), survey.geometry, 3, 1)
        return trios.sums(trios.read())

    kinds = {"at crossovers": crossing, "between neighbouring lines": beside}
    pairs = {where: (measure(logged), measure(survey)) for where, measure in kinds.items()}
    return {where: pair for where, pair in pairs.items() if all(map(len, pair))}


def _medians(before: Floats, after: Floats) -> list[str]:
    return [f"{len(after):,}", *(rounded(np.median(np.abs(each))) for each in (before, after))]


def levels_section(survey: Survey) -> Section | None:
    """What levelling added to each line. None if the survey was not levelled."""
    if survey.levels is None or not len(survey.levels):
        return None
    levels, notes = survey.levels, ["The drift is the change from the line's start to its end."]
    if len(levels) > _MOST_LINES:
        notes.append(f"These are the {_MOST_LINES} largest of {len(levels):,} corrections.")
        levels = levels.loc[levels["correction"].abs().nlargest(_MOST_LINES).index.sort_values()]
    table = pd.DataFrame(
        {
            "Readings": levels["samples"].map("{:,}".format),
            f"Mean added ({survey.units})": levels["correction"].map("{:+z,.2f}".format),
            f"Drift ({survey.units})": levels["drift"].map("{:+z,.2f}".format),
        }
    ).set_index(pd.Index(levels["line"].astype(str), name="Line"))
    return Section("The correction of each line", table=table, notes=notes)


def _histograms(ax: Axes, before: Floats, after: Floats, units: str) -> None:
    """The few misfits beyond the axis are counted in its end bins."""
    limit = max(1.1 * np.quantile(np.abs(each), 0.95) for each in (before, after)) or 1
    bins = np.linspace(-limit, limit, 42)
    for misfits, label, colour in [(before, "as logged", GREY), (after, "corrected", BLUE)]:
        ax.hist(misfits.clip(-limit, limit), list(bins), color=colour, alpha=0.75, label=label)
    ax.set(xlabel=literal(f"Misfit ({units})"), ylabel="Number")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend()
