"""Leave out the lines, times and areas that the user knows to be bad."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np

from geomagkrig._arrays import Bools, Floats
from geomagkrig.columns import map_rows
from geomagkrig.errors import InputError, option, warn
from geomagkrig.survey.survey import Survey, require_survey, revised

_NUMBERED = re.compile(r"(?:(.*):)?(\D*?)(\d+(?:\.\d+)?)")
_CLOCK = re.compile(r"\d\d?:\d\d.*")
_DAY = timedelta(days=1)


def exclude(survey: Survey, polygons: Any = None, *, lines: Any = None, time: Any = None) -> Survey:
    """Leave out the readings on some lines, in some spans of time or inside polygons.

    Parameters
    ----------
    survey
        Any readings.
    polygons
        Anything that `clip_grid` takes, or a list of such.
    lines
        Labels and ranges of numbers, as text such as "1010,1020-1040" or as a list. Lines that
        were found from the positions are numbered from 0.
    time
        A span such as "2024-05-01T10:15/10:40", a pair of datetimes, or a list of spans. Both ends
        belong to it, and either may be left open. It is on the clock of `survey.time`, and needs
        no date if only one day of the survey has those hours.

    Returns
    -------
    The other readings. `source.dropped` counts those left out, and `history` names them.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> survey = gk.example_survey()
    >>> len(survey.line_names), len(gk.exclude(survey, lines="1001,1005-1007").line_names)
    (28, 24)
    """
    require_survey(survey)
    cuts: list[tuple[str, str, Bools]] = []
    if names := _line_names(lines):
        cuts.append(("excluded lines", f"on lines {', '.join(names)}", _on_lines(survey, names)))
    cuts += [("excluded times", *_during(survey, span)) for span in _spans(time)]
    cuts += [("excluded areas", *_inside(survey, each)) for each in _listed(polygons)]
    if not cuts:
        return survey

    keep = map_rows(lambda value: np.ones(len(value), bool), survey.value)
    for reason, where, cut in cuts:
        if count := int(np.count_nonzero(cut & keep)):
            step = f"Excluded {count:,} reading{'s' * (count > 1)} {where}."
            survey = revised(survey, step, source=survey.source.dropping({reason: count}))
            keep &= ~cut
    if not keep.any():
        raise InputError(f"No reading is left. {' '.join(survey.history[-len(cuts) :])}")
    return survey.select(keep)


def _listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _line_names(given: Any) -> list[str]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    items = given if several else _listed(given)
    return [name for item in items for name in map(str.strip, str(item).split(",")) if name]


def _on_lines(survey: Survey, names: list[str]) -> Bools:
    line = survey.line_index
    if survey.line_names is not None and len(survey.line_names) > 1:
        labels = [str(label).strip() for label in survey.line_names]
    elif (line := survey.geometry.line) is not None:
        labels = [str(number) for number in range(survey.geometry.lines)]
    else:
        raise InputError("No line can be excluded: the readings are scattered points.")
    # The reader puts a sensor after a label, and a recording before one that is not unique.
    passes = [re.sub(r"/\d+$", "", text) if "sensor" in survey.columns else text for text in labels]
    bare = [text.rpartition(":")[2] for text in passes]

    chosen = np.zeros(len(labels), bool)
    for name in names:
        spelling = next((each for each in (labels, passes, bare) if name in each), None)
        if spelling:
            found = [place for place, label in enumerate(spelling) if label == name]
        else:
            found = _numbered(name, passes)
        if not found:
            shown = labels if len(labels) < 9 else [*labels[:4], "…", *labels[-3:]]
            raise InputError(
                f"There is no line {name} to exclude. The lines are {', '.join(shown)}."
            )
        # Recordings that each count from 1, or traverses and ties, may share a number.
        numbers = {passes[k]: _parts(passes[k])[2] for k in found}
        if len(set(numbers.values())) < len(numbers):
            raise InputError(
                f"{name} could be any of the lines {', '.join(list(numbers)[:8])}. Give those to "
                "exclude by their whole labels."
            )
        chosen[found] = True
    return map_rows(chosen.take, line)


def _parts(label: str) -> tuple[str, str, float | None]:
    """The recording, the letters and the number of a label such as day2.csv:L1010."""
    match = _NUMBERED.fullmatch(label.strip())
    return (match[1] or "", match[2].strip().upper(), float(match[3])) if match else ("", "", None)


def _numbered(name: str, labels: list[str]) -> list[int]:
    """The places of the labels that have this number, or lie in this range."""
    recording, _, span = name.rpartition(":")
    ends = [_parts(end) for end in re.split(r"(?<=\d)\s*-", span)]
    numbers = [number for *_, number in ends if number is not None]
    if not len(numbers) == len(ends) <= 2:
        return []
    return [
        place
        for place, (own_recording, letters, number) in enumerate(map(_parts, labels))
        if recording in ("", own_recording)
        and ends[0][1] in ("", letters)
        and number is not None
        and min(numbers) <= number <= max(numbers)
    ]


def _spans(given: Any) -> list[str]:
    items = _listed(given)
    if len(items) == 2 and not any(isinstance(x, list | tuple) or "/" in str(x) for x in items):
        items = [items]
    pairs = ("/".join("" if x is None else str(x) for x in _listed(item)) for item in items)
    return [span.strip() for pair in pairs for span in pair.split(",")]


def _during(survey: Survey, span: str) -> tuple[str, Bools]:
    """The span in words, and the readings in it."""
    if survey.time is None or np.isnat(survey.time).all():
        raise InputError(f"{span} cannot be excluded: the readings have no times.")
    limits = (extreme.reduce(survey.time) for extreme in (np.fmin, np.fmax))
    first, last = (limit.astype("datetime64[us]").item() for limit in limits)
    if span.count("/") != 1 or not span.strip("/ "):
        raise _unreadable(span)
    ends = [_moment(survey, text.strip(), span) for text in span.split("/")]

    days: list[date] = [end for end in ends if isinstance(end, date)][:1]
    days = days or [first.date() + k * _DAY for k in range(-1, (last - first).days + 2)]
    found = []
    for day in days:
        start, end = (
            _on_day(moment, day, clock) if moment is not None else limit
            for moment, clock, limit in zip(ends, (time.min, time.max), (first, last), strict=True)
        )
        if end < start and None not in ends:
            # Hours alone may run over midnight, but hardly for most of a day.
            if not isinstance(ends[1], time) or start - end < _DAY / 2:
                raise InputError(f"The span {span} ends before it starts.")
            end += _DAY
        if (
            None in ends
            and len(days) > 1
            and not first <= (end if ends[0] is None else start) <= last
        ):
            continue
        within = (survey.time >= np.datetime64(start)) & (survey.time <= np.datetime64(end))
        if within.any():
            found.append((f"from {_in_words(survey, start, end)}", within))
        if len(found) > 1:
            raise InputError(
                f"The survey has readings at {span} on several days. Give each span its date, as "
                f"in {start.isoformat(timespec='minutes')}/{end:%H:%M}."
            )
    if not found:
        warn(f"No reading was made in {span}. They run from {_in_words(survey, first, last)}.")
    return found[0] if found else ("", np.isnat(survey.time) & False)


def _moment(survey: Survey, text: str, span: str) -> date | time | None:
    """A date, a time of day, or both; None for an open end."""
    moment: date | time | None = None
    with suppress(ValueError):
        if _CLOCK.fullmatch(text):
            moment = time.fromisoformat(text if text[2] == ":" else f"0{text}")
        else:
            moment = (datetime if len(text) > 10 else date).fromisoformat(text)
    if text and moment is None:
        raise _unreadable(span)
    if isinstance(moment, date) and not survey.source.dated:
        raise InputError(
            f"The readings have no dates, so give {span} as times of day, or date them with "
            f"{option('--date')}."
        )
    if isinstance(moment, datetime | time) and moment.utcoffset() and not survey.source.utc:
        raise InputError(
            f"The zone of the survey's clock is not known. Give {span} as that clock showed it."
        )
    return moment


def _on_day(moment: date | time, day: date, clock: time) -> datetime:
    """The moment without a zone, and with this day or this time of day if it lacks one."""
    if isinstance(moment, time):
        moment = datetime.combine(day, moment)
    elif not isinstance(moment, datetime):
        moment = datetime.combine(moment, clock)
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def _unreadable(span: str) -> InputError:
    return InputError(
        f"{span!r} is no span of time. Give FROM/TO, such as 10:15/10:40 or "
        "2024-05-01T10:15/2024-05-02T08:00."
    )


def _in_words(survey: Survey, start: datetime, end: datetime) -> str:
    dated = survey.source.dated
    first = f"{start:%Y-%m-%d %H:%M:%S}" if dated else f"{start:%H:%M:%S}"
    last = f"{end:%Y-%m-%d %H:%M:%S}" if dated and end.date() != start.date() else f"{end:%H:%M:%S}"
    return f"{first} to {last}{' UTC' * survey.source.utc}"


def _inside(survey: Survey, source: Any) -> tuple[str, Bools]:
    """The polygons in words, and the readings in them."""
    from matplotlib.path import Path

    from geomagkrig.io.polygons import read_outline

    outline = read_outline(source)
    polygons = outline.projected(survey.crs, survey.region)

    def in_any(x: Floats, y: Floats) -> Bools:
        order, inside = np.argsort(x), np.zeros(len(x), bool)
        points = np.column_stack([x, y])[order]
        rising = x[order]
        for rings in polygons:
            (west, south), (east, north) = rings[0].min(axis=0), rings[0].max(axis=0)
            near = np.arange(rising.searchsorted(west), rising.searchsorted(east, "right"))
            near = near[(points[near, 1] >= south) & (points[near, 1] <= north)]
            outer, *holes = (Path(ring).contains_points(points[near]) for ring in rings)
            inside[order[near[outer & ~np.any(holes, axis=0)]]] = True
        return inside

    inside = map_rows(in_any, survey.easting, survey.northing)
    name = outline.name.replace("The polygon", "the polygons")
    if not inside.any():
        warn(
            f"No reading lies inside {name}. Positions should be longitude then latitude, or in a "
            "CRS that the file states, or in the survey's own coordinates."
        )
    return f"inside {name}", inside
