"""A survey in words. Every command prints these, so nothing heavy is imported here."""

from __future__ import annotations

from math import isfinite
from typing import TYPE_CHECKING

from geomagkrig.errors import rounded

if TYPE_CHECKING:
    from geomagkrig._arrays import Ints
    from geomagkrig.survey.lines.geometry import Geometry
    from geomagkrig.survey.survey import Survey

TIES = "Tie lines"
METHODS = {"idw": "inverse distance weighting", "rbf": "a thin-plate spline"}


def survey_facts(survey: Survey) -> dict[str, str]:
    """What was read and dropped, and how the samples lie."""
    source, least, most = survey.source, survey.value.min(), survey.value.max()
    facts = {
        "Format": source.format,
        "Columns": "\n".join(f"{role}: {name}" for role, name in source.columns.items()),
        "Samples": f"{len(survey):,}",
        "Dropped": "\n".join(f"{n:,}: {reason}" for reason, n in source.dropped.items()) or "none",
        "Layout": _layout(survey.geometry),
        "Time": _time(survey),
        "Values": f"{rounded(least, 6)} to {rounded(most, 6)} {survey.units}",
        "CRS": survey.crs.name if survey.crs else "none (plain metres)",
        "Notes": "\n".join(source.notes),
    }
    return {label: text for label, text in facts.items() if text}


def time_span(survey: Survey) -> tuple[str, str] | None:
    """The first and last reading's times in ISO 8601, with no date or zone that is not known."""
    import numpy as np

    if survey.time is None or np.isnat(first := np.fmin.reduce(survey.time)):
        return None
    start, end = (
        str(time.astype("datetime64[s]"))[0 if survey.source.dated else 11 :]
        + "Z" * survey.source.utc
        for time in (first, np.fmax.reduce(survey.time))
    )
    return start, end


def _time(survey: Survey) -> str:
    ends = [end.removesuffix("Z").replace("T", " ") for end in time_span(survey) or ()]
    if all(end.endswith(" 00:00:00") for end in ends):  # Only the dates are known.
        return " to ".join(dict.fromkeys(end[:10] for end in ends))
    return " to ".join(ends) + " UTC" * survey.source.utc


def _layout(geometry: Geometry) -> str:
    apart, blocks = _apart(geometry.spacing), geometry.blocks
    if geometry.line is None:
        return f"scattered points about{apart}" if apart else "points that cover no area"
    if not blocks:
        text = f"{counted(geometry.lines, 'track')} in all directions{apart and ', about'}{apart}"
    elif len(blocks) == 1:
        text = _lines(len(blocks[0].lines), geometry.spacing, blocks[0].azimuth)
    else:
        text = f"{geometry.lines - geometry.tie_lines:,} lines in {len(blocks)} blocks"
    if geometry.tie_lines:
        text += f", and {counted(geometry.tie_lines, 'tie line')}"
    if isfinite(geometry.sample_spacing):
        text += f"; a sample every {metres(geometry.sample_spacing)}"
    for number, block in enumerate(blocks if len(blocks) > 1 else (), 1):
        text += f"\nBlock {number}: {_lines(len(block.lines), block.spacing, block.azimuth)}"
    return text


def _lines(count: int, spacing: float, azimuth: float) -> str:
    return f"{counted(count, 'line')}{_apart(spacing)} at {round(azimuth) % 180}°"


def _apart(spacing: float) -> str:
    return f" {metres(spacing)} apart" if isfinite(spacing) else ""


def metres(distance: float) -> str:
    return f"{distance:,.0f} m" if distance >= 100 else f"{rounded(distance)} m"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def kinds_of_line(geometry: Geometry) -> dict[str, Ints]:
    """The lines of each block and then the ties, under the names that the summary gives them."""
    kinds = {f"Block {number}": block.lines for number, block in enumerate(geometry.blocks, 1)}
    if len(kinds) < 2:
        kinds = {"Lines" if kinds else "Tracks": (~geometry.is_tie).nonzero()[0]}
    return kinds | ({TIES: geometry.is_tie.nonzero()[0]} if geometry.tie_lines else {})
