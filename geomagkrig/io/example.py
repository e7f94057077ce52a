"""The synthetic survey that ships with the package, as delivered and as logged."""

from __future__ import annotations

import lzma
from pathlib import Path

import numpy as np

from geomagkrig._arrays import Floats
from geomagkrig._files import PathLike, check_outputs, staged
from geomagkrig.errors import InputError
from geomagkrig.processing.igrf import main_field
from geomagkrig.processing.lag import moved_back
from geomagkrig.survey.crs import transform
from geomagkrig.survey.survey import Survey

START = np.datetime64("2024-05-20T01:00:00", "ms")
#: Seconds between readings, for a turn, and between the base's readings.
_READING, _TURN, _BASE = 0.4, 40, 10
#: Metres that the sensor trails the GPS, and nT that it reads high or low by heading.
LAG, HEADING_ERROR = 12.0, 6.0
#: The rows at which the sensor loses lock, and for how many readings.
DROPOUTS = {3100: 1, 9050: 4, 14_400: 7}


def raw_files(survey: Survey) -> tuple[bytes, bytes]:
    """The log and the base record, as CSV."""
    rng, line = np.random.default_rng(0), survey.line_index
    seconds = _READING * np.arange(len(survey)) + _TURN * line
    ticks = np.arange(-600.0, seconds[-1] + 600, _BASE)
    diurnal = 25 * np.sin(ticks / 3000) + np.cumsum(rng.normal(0, 0.25, len(ticks)))

    # The main field is as good as a plane over three kilometres, so a few places give it.
    few = slice(None, None, 499)
    plane = np.column_stack([np.ones(len(survey)), survey.easting, survey.northing, survey.height])
    places = transform(survey.easting[few], survey.northing[few], survey.crs, "EPSG:4326")
    strength = np.linalg.norm(main_field(*places, survey.height[few], START), axis=0)
    total = survey.value + plane @ np.linalg.lstsq(plane[few], strength, rcond=None)[0]
    total += np.interp(seconds, ticks, diurnal)
    total += HEADING_ERROR * np.cos(np.radians(survey.geometry.heading))[line]
    for row, count in DROPOUTS.items():
        total[row : row + count] -= 9_000

    logged = moved_back(survey, -LAG)
    longitude, latitude = transform(logged.easting, logged.northing, survey.crs, "EPSG:4326")
    labels = np.asarray(survey.line)
    log = zip(labels, _stamps(seconds), longitude, latitude, survey.height, total, strict=True)
    base = zip(_stamps(ticks), np.round(strength.mean()) + 120 + diurnal, strict=True)
    texts = (
        ["line,time,longitude,latitude,height_m,total_field_nt"]
        + ["{},{},{:.7f},{:.7f},{:.1f},{:.2f}".format(*row) for row in log],
        ["time,total_field_nt"] + ["{},{:.2f}".format(*row) for row in base],
    )
    first, second = ("\n".join([*rows, ""]).encode() for rows in texts)
    return first, second


def _stamps(seconds: Floats) -> np.ndarray:
    times = START + np.rint(1000 * seconds).astype("timedelta64[ms]")
    return np.datetime_as_string(times, timezone="UTC")


def example_survey() -> Survey:
    """A synthetic airborne survey of dipoles and dykes: 25 lines of 3 km, 100 m apart, and ties.

    Returns
    -------
    The total-field anomaly in nT, at positions in UTM zone 51N.

    Examples
    --------
    >>> import geomagkrig as gk
    >>> len(gk.example_survey())
    20000
    """
    from geomagkrig.io.reading import read_survey

    return read_survey(_archive())


def write_example(path: PathLike, *, raw: bool = False) -> list[Path]:
    """Write the survey of `example_survey` as CSV. No other file is ever overwritten.

    Parameters
    ----------
    path
        Where to write.
    raw
        Write it as an instrument logs it: with times, the main field, diurnal variation, lag,
        heading error and dropouts. Its base record goes beside it, with `_base` in its name.

    Returns
    -------
    The survey's file, and then the base record's if there is one.

    Examples
    --------
    >>> import tempfile, geomagkrig as gk
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [file.name for file in gk.write_example(f"{folder}/raw.csv", raw=True)]
    ['raw.csv', 'raw_base.csv']
    """
    path = Path(path)
    texts = {path: lzma.decompress(_archive().read_bytes())}
    if raw:
        paths = path, path.with_stem(f"{path.stem}_base")
        texts = dict(zip(paths, raw_files(example_survey()), strict=True))
    check_outputs(texts, ())
    for each, text in texts.items():
        # Whoever copies the command from the manual may have a real survey of the same name.
        if each.is_file() and each.read_bytes() not in (text, b""):
            raise InputError(f"{each} already exists, and is not the example. Choose another name.")
    with staged(path) as draft:
        for each, text in texts.items():
            draft.with_name(each.name).write_bytes(text)
    return list(texts)


def _archive() -> Path:
    """A wheel holds the file inside the package; a checkout holds it beside the package."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "data" / "example.csv.xz"
    return installed if installed.exists() else package.parent / "data" / installed.name
