"""Write a survey with its corrections and history, and know such a file when it is read back."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import IO
from urllib.parse import quote, unquote

import numpy as np
import pyarrow as pa

from geomagkrig._arrays import run_starts
from geomagkrig._files import PathLike, check_outputs, staged
from geomagkrig.columns import batches
from geomagkrig.errors import InputError, option, warn
from geomagkrig.io.csv_output import as_text
from geomagkrig.io.formats import ubc
from geomagkrig.io.formats.crs_names import take_stated_crs
from geomagkrig.io.text.layout import HASH_LABEL, holds_reading
from geomagkrig.io.text.names import split_unit
from geomagkrig.io.text.numbers import is_number
from geomagkrig.io.text.table import COVARIATE, Table
from geomagkrig.survey.survey import NANOTESLAS, Survey, require_survey

ENDINGS = (".csv", ".xyz", ".parquet", ".obs")
_FIRST = ("easting", "northing", "height", "time", "value", "raw")
_IN_METRES = ("easting", "northing", "height", "clearance", "lag_dx", "lag_dy")
_BATCH = 1 << 17

_VERSION = 1
_BANNER = re.compile(r'"?[#/] geomagkrig survey format (\d{1,4})\b')
_CRS_LINE = re.compile(r'"?[#/] CRS:')
_FACT = re.compile(r'"?[#/] (Height|Covariate): ([^\s",;]+)')
#: Columns that say where and with what a reading was made, whichever field is read.
_CIRCUMSTANCES = ("height", "clearance", "recording", "sensor")
#: Names that the reader has its own use for.
_RESERVED = re.compile(
    r"easting|northing|height|time|date|value|line.*|x|y|flight|log|kind|counter"
)


def write_survey(
    survey: Survey,
    path: PathLike,
    *,
    field: str | Sequence[float] | None = None,
    thin: float | None = None,
) -> None:
    """Write the readings, whole or not at all, in a file that `read_survey` reads back.

    The columns are `line`, `easting`, `northing`, `height` and `time` where they are known,
    `value`, `raw`, and one for each correction, which holds what was subtracted. The CRS and the
    history are in comments above the header, or in Parquet's metadata.

    Parameters
    ----------
    survey
        Any survey, corrected or not.
    path
        A name that ends in .csv, .xyz (Geosoft) or .parquet; or in .obs for UBC-GIF observations,
        which hold only the position, elevation, anomaly and uncertainty of each reading.
    field
        For .obs: the main field's inclination and declination, in degrees down and east of true
        north, and perhaps its strength in nT. By default it is the IGRF's.
    thin
        For .obs: average along the lines over this many metres.

    Examples
    --------
    >>> import tempfile, geomagkrig as gk
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gk.write_survey(gk.example_survey(), f"{folder}/survey.csv")
    ...     gk.read_survey(f"{folder}/survey.csv").crs.to_string()
    'EPSG:32651'
    """
    require_survey(survey)
    ending = Path(path).suffix.lower()
    if ending not in ENDINGS:
        raise InputError(f"Cannot write {path}: give a name that ends in {', '.join(ENDINGS)}.")
    if ending != ".obs" and (field is not None or thin is not None):
        raise InputError(f"{option('--field')} and {option('--thin')} are only for an .obs file.")
    check_outputs([path], survey.source.files)
    with staged(path) as draft, draft.open("wb") as file:
        if ending == ".obs":
            ubc.write(survey, file, field, thin)
        elif ending == ".parquet":
            _write_parquet(survey, file)
        else:
            _write_text(survey, file, geosoft=ending == ".xyz")


def _tables(survey: Survey) -> Iterator[tuple[np.ndarray | None, dict[str, pa.Array]]]:
    """Batches of rows: their line numbers, and the other columns by the names that are written."""
    columns = {"raw": survey.value, **survey.columns}
    order = [name for name in _FIRST if name in columns]
    order += [name for name in columns if name not in _FIRST]
    line = survey.geometry.line if survey.line_index is None else survey.line_index
    unit = "" if survey.units == "nT" else f"({survey.units})"
    for rows in batches(len(survey), _BATCH):
        table = {}
        for name in order:
            cells = np.asarray(columns[name][rows])
            if name == "time":
                zone = "UTC" if survey.source.utc else None
                table[name] = pa.array(cells.astype("datetime64[us]"), pa.timestamp("us", zone))
            else:
                table[name + unit * (name == "value")] = pa.array(cells, from_pandas=True)
        yield None if line is None else np.asarray(line[rows]), table


def _labels(survey: Survey) -> list[str]:
    names = range(survey.geometry.lines) if survey.line_names is None else survey.line_names
    return list(map(str, names))


def _covariates(survey: Survey) -> list[str]:
    return [name for name in survey.columns if COVARIATE + name in survey.source.columns]


def _crs(survey: Survey) -> str:
    if survey.crs is None:
        return "local"
    code = survey.crs.to_epsg(100)
    return f"EPSG:{code}" if code else survey.crs.to_wkt()


def _write_parquet(survey: Survey, file: IO[bytes]) -> None:
    from pyarrow.parquet import ParquetWriter

    # Under this key, pandas restores them as the DataFrame's attrs.
    facts = {"crs": _crs(survey), "units": survey.units, "history": survey.history}
    facts["height_kind"] = survey.source.height_kind
    facts["covariates"] = _covariates(survey)
    metadata = {"PANDAS_ATTRS": json.dumps(facts | {"version": _VERSION})}
    labels, writer = pa.array(_labels(survey), pa.string()), None
    for line, columns in _tables(survey):
        if "time" in columns and not survey.source.dated:
            columns["time"] = _time_text(columns["time"], survey)
        table = pa.table(({} if line is None else {"line": labels.take(line)}) | columns)
        writer = writer or ParquetWriter(file, table.schema.with_metadata(metadata))
        writer.write_table(table)
    assert writer is not None
    writer.close()


def _write_text(survey: Survey, file: IO[bytes], *, geosoft: bool) -> None:
    import pyarrow.compute as pc

    mark, separator, missing = ("/ ", " ", "*") if geosoft else ("# ", ",", "")
    labels = pa.array(map(_xyz_header if geosoft else _csv_cell, _labels(survey)), pa.string())
    comments = [f"geomagkrig survey format {_VERSION}", *map(_comment, survey.history)]
    comments.append(f"CRS: {_crs(survey)}")
    if survey.height is not None and survey.source.height_kind:
        comments.append(f"Height: {survey.source.height_kind}")
    # A user's own names must each be one word, and no formula.
    words = {name: re.sub(r"\W+", "_", name) for name in _covariates(survey)}
    comments += [f"Covariate: {word}" for word in words.values()]
    previous = None
    for number, (line, columns) in enumerate(_tables(survey)):
        cells = {
            words.get(name, name): _text(name, each, survey).fill_null(missing)
            for name, each in columns.items()
        }
        if line is not None and not geosoft:
            cells = {"line": labels.take(line)} | cells
        if number == 0:
            header = mark * geosoft + separator.join(cells)
            file.write("".join([*(f"{mark}{c}\n" for c in comments), header, "\n"]).encode())
        rows = pc.binary_join_element_wise(*cells.values(), separator)
        if geosoft and len(rows):
            line = np.zeros(len(rows), int) if line is None else line
            opens = np.zeros(len(rows), bool)
            opens[run_starts(line)] = True
            opens[0], previous = line[0] != previous, line[-1]
            names = labels if len(labels) else pa.array([_xyz_header("0")])
            headers = names.take(pa.array(line, mask=~opens)).fill_null("")
            rows = pc.binary_join_element_wise(headers, rows, "")
        if len(rows):
            whole = pa.ListArray.from_arrays([0, len(rows)], rows)
            file.write(pc.binary_join(whole, "\n")[0].as_buffer())
            file.write(b"\n")


def _text(name: str, cells: pa.Array, survey: Survey) -> pa.Array:
    if name == "time":
        return _time_text(cells, survey)
    if name in _covariates(survey):
        return cells.cast(pa.string())
    size = max(NANOTESLAS.get(survey.units.partition("/")[0], 1), 1)
    decimals = 4 if name in _IN_METRES else 6 + round(np.log10(size))
    rounded = np.round(cells.to_numpy(zero_copy_only=False), decimals) + 0.0
    return pa.array(rounded, from_pandas=True).cast(pa.string())


def _time_text(times: pa.Array, survey: Survey) -> pa.Array:
    """ISO 8601 to the millisecond, or finer if need be; only the clock if the date is unknown."""
    import pyarrow.compute as pc

    ticks = times.cast(pa.int64()).fill_null(0).to_numpy()
    naive = times.cast(pa.timestamp("us"))
    text = (naive if (ticks % 1000).any() else naive.cast(pa.timestamp("ms"))).cast(pa.string())
    text = pc.binary_replace_slice(text, *((10, 11, "T") if survey.source.dated else (0, 11, "")))
    return pc.binary_join_element_wise(text, "Z" * survey.source.utc, "")


def _csv_cell(label: str) -> str:
    """With a leading ' if a spreadsheet would run the label, or a reader take it for a comment."""
    is_plain = holds_reading(f"{label},0") or re.match(HASH_LABEL, f"{label},0")
    text = as_text(label) if is_plain and not label.startswith("'") else f"'{label}"
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[",\n]|^[#/]', text) else text


def _xyz_header(label: str) -> str:
    """Geosoft's labels are one word, after the kind of line. A tie's label has its kind already.

    What a word cannot hold is spelled as in a URL, so that no two labels become one.
    """
    if re.fullmatch(r"(?i)(tie|trend|base|test|random|special) [0-9][0-9.]*", label):
        return f"{label}\n"
    word = re.sub(r"^:|[^\w.:/#-]", lambda found: quote(found[0], safe=""), label or " ")
    return f"Line {word}\n"


def _comment(sentence: str) -> str:
    """On one line, and with no cell that a spreadsheet would run."""
    return re.sub(r'([,;"])\s*(?=[=+\-@])', r"\1 '", " ".join(sentence.split()))


def take_comments(table: Table, lines: list[str]) -> None:
    """If the file opens with our banner, take its history and its CRS from the comments."""
    lines = lines[1:] if lines and not _BANNER.match(lines[0]) else lines  # as for "sep=,"
    if not lines or not (banner := _BANNER.match(lines[0])):
        return
    steps = list(takewhile(lambda line: not _CRS_LINE.match(line), lines[1:100]))
    if len(steps) < len(lines[1:100]):
        take_stated_crs(table, lines[len(steps) + 1 :][:1])
        facts = [
            (found[1], found[2]) for found in map(_FACT.match, lines[len(steps) :][:100]) if found
        ]
        covariates = [name for fact, name in facts if fact == "Covariate"]
        take_columns(table, dict(facts).get("Height"), covariates)
        table.exact_label = _from_record if "Line header" in table.head else _from_cell
        # Whoever wrote a line here meant to keep it, whatever it is called.
        table.roles.pop("kind", None)
        take_history(table, (step.strip('#/ ",;') for step in steps), int(banner[1]))


def _from_record(word: str) -> str:
    return unquote(word).strip()


def _from_cell(cell: str) -> str:
    return cell.removeprefix("'")


def take_columns(table: Table, height_kind: object, covariates: object) -> None:
    if isinstance(covariates, list):
        wanted = {str(name).lower() for name in covariates}
        table.covariates = [name for name in table.head if name.lower() in wanted]
    table.roles |= {name.lower(): name for name in table.head if name.lower() in _CIRCUMSTANCES}
    if height_kind in ("altitude", "clearance"):
        table.height_kind = str(height_kind)


def take_history(table: Table, steps: Iterable[str], version: int = _VERSION) -> None:
    """Keep `raw` and each correction, so that no correction is made a second time."""
    if version > _VERSION:
        warn("A later release of geomagkrig wrote this survey, so some of it may not be read.")
    fields = [name for name in table.head if split_unit(name)[0].lower() == "value"]
    if not fields:
        return
    table.roles["value"], table.history = max(fields), tuple(steps)
    is_recased = not table.roles["value"].startswith("value")
    table.corrections = [
        name
        for name, cells in table.head.items()
        if re.fullmatch("[a-z_]+", name.lower() if is_recased else name)
        and not _RESERVED.fullmatch(name.lower())
        and name.lower() not in _CIRCUMSTANCES
        and name not in table.covariates
        and any(map(is_number, cells[:100]))
    ]
