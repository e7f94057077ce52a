"""Tables whose columns have types already: Parquet files and DataFrames."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from geomagkrig.io.formats import geometry, own_files
from geomagkrig.io.formats.geometry import Geometry
from geomagkrig.io.text.numbers import is_numeric
from geomagkrig.io.text.streams import damaged, require_size, size_limit
from geomagkrig.io.text.table import HEAD_ROWS, Batch, Table, unique_names

if TYPE_CHECKING:
    import pandas as pd

#: Takes the indices of the columns to read and the most rows to a batch; gives those columns.
Batches = Callable[[list[int], int], Iterable[Sequence[pa.Array]]]


def read_parquet(file: IO[bytes]) -> Table:
    import pyarrow.parquet

    limit = size_limit(file)
    try:
        parquet = pyarrow.parquet.ParquetFile(file)
        names, metadata = parquet.schema_arrow.names, parquet.metadata.metadata or {}
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise damaged(error) from None
    require_size(parquet.metadata.num_rows, limit)

    def batches(indices: list[int], rows: int) -> Iterator[Sequence[pa.Array]]:
        # Columns are asked for by name, so if two share one, all are read.
        wanted = [names[i] for i in indices] if len(set(names)) == len(names) else None
        try:
            for batch in parquet.iter_batches(rows, columns=wanted):
                batch.validate(full=True)
                yield batch.select(wanted or indices).columns
        except (pa.ArrowException, OSError, KeyError) as error:
            raise damaged(error) from None

    points = geometry.of_geoparquet(metadata) or geometry.of_parquet(parquet.schema, metadata)
    table = typed_table("GeoParquet" if points else "Parquet", names, batches, points)
    with suppress(ValueError, KeyError, AttributeError):
        _take_attributes(table, json.loads(metadata[b"PANDAS_ATTRS"]))
    return table


def read_frame(frame: pd.DataFrame) -> Table:
    if any(name is not None and name not in frame for name in frame.index.names):
        frame = frame.reset_index()
    columns, points = [], None
    for name, column in frame.items():
        if column.dtype.name == "geometry":
            shapes: Any = column.array
            if points is None or name == getattr(frame, "active_geometry_name", None):
                points = Geometry(str(name), geometry.parsed_crs(shapes.crs))
            binary = [None if shape is None else shape.wkb for shape in shapes]
            columns.append(pa.array(binary, pa.binary()))
            continue
        try:
            columns.append(pa.array(column))
        except (pa.ArrowException, OverflowError):  # text among numbers, or Python objects
            columns.append(pa.array(column.map(str, na_action="ignore")))
    # A frame made from an array has its columns numbered from 0.
    names = ["" if isinstance(name, int) else str(name) for name in frame.columns]
    format = "GeoDataFrame" if points else "DataFrame"
    table = arrow_table(format, pa.table(columns, names=names), points)
    _take_attributes(table, frame.attrs)
    return table


def _take_attributes(table: Table, attributes: Mapping[Any, Any]) -> None:
    """What `Survey.to_dataframe` and `write_survey` leave in a DataFrame's `attrs`."""
    crs, units = attributes.get("crs"), attributes.get("units")
    if table.geometry is None and crs is not None:
        table.crs = "local" if crs == "local" else geometry.parsed_crs(crs)
    if isinstance(units, str):
        table.units["value"] = units
        history, version = attributes.get("history"), attributes.get("version")
        own_files.take_columns(table, attributes.get("height_kind"), attributes.get("covariates"))
        if "version" in attributes:
            table.exact_label = str
        if "raw" in table.head:
            steps = map(str, history) if isinstance(history, list | tuple) else ()
            own_files.take_history(table, steps, version if isinstance(version, int) else 1)


def arrow_table(format: str, table: pa.Table, points: Geometry | None = None) -> Table:
    def batches(indices: list[int], rows: int) -> Iterator[Sequence[pa.Array]]:
        return (batch.columns for batch in table.select(indices).to_batches(rows))

    return typed_table(format, table.column_names, batches, points)


def typed_table(
    format: str, given: list[str], batches: Batches, points: Geometry | None = None
) -> Table:
    """A table of these columns. A column of `points` is replaced by their coordinates."""
    names = unique_names(given)
    #: By name: the index of the column, and the axis if it is that of the points.
    places: dict[str, tuple[int, int | None]] = {name: (i, None) for i, name in enumerate(names)}

    def columns(wanted: list[str], rows: int) -> Iterator[dict[str, pa.Array]]:
        indices = sorted({places[name][0] for name in wanted})
        for batch in batches(indices, rows):
            cells, xyz = {}, None
            for name in wanted:
                index, axis = places[name]
                cells[name] = batch[indices.index(index)]
                if axis is not None:
                    xyz = geometry.coordinates(cells[name]) if xyz is None else xyz
                    cells[name] = pa.array(xyz[axis], mask=np.isnan(xyz[axis]))
            yield cells

    def read(texts: Collection[str], marks: Mapping[str, str | None]) -> Iterator[Batch]:
        for cells in columns(list({*texts, *marks}), 2**18):
            yield Batch.sound(
                {n: c if n not in texts and _is_typed(c) else _as_text(c) for n, c in cells.items()}
            )

    if points and points.column in given:
        index = given.index(points.column)
        del places[names[index]]
        places |= {name: (index, axis) for axis, name in enumerate(geometry.COLUMNS)}
    first = next(columns(list(places), HEAD_ROWS), None)
    head: dict[str, Sequence[str]] = {
        name: [cell or "" for cell in _as_text(first[name]).to_pylist()] if first else []
        for name in places
    }
    table = Table(format, head, read)
    for name in geometry.COLUMNS if points else ():
        if not any(head.get(name, ())):
            head.pop(name, None)
    if points and geometry.COLUMNS[0] in head:
        table.geometry, table.crs = geometry.COLUMNS[:2], points.crs
    elif points:
        table.notes.append("The geometries are not points, so they were not used.")
    return table


def _is_typed(cells: pa.Array) -> bool:
    return is_numeric(cells) or isinstance(cells.type, pa.TimestampType | pa.DurationType)


def _as_text(cells: pa.Array) -> pa.Array:
    try:
        return cells.cast(pa.string())
    except pa.ArrowException:  # geometries, lists and the like
        return pa.nulls(len(cells), pa.string())
