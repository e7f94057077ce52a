"""Arrays that may be larger than memory. Only this folder knows of chunks and scratch files.

A short column is a plain NumPy array. A long one is mapped from a scratch file, and NumPy's
arithmetic, reductions and indexing then work on it a chunk at a time, so the same code serves both.
The names here are for what NumPy has no word for: building columns piece by piece, and sorting.
"""

from geomagkrig.columns.column import (
    ColumnBuilder,
    batch_size,
    batches,
    from_runs,
    in_bands,
    join,
    join_tables,
    map_rows,
)

__all__ = [
    "ColumnBuilder",
    "batch_size",
    "batches",
    "from_runs",
    "in_bands",
    "join",
    "join_tables",
    "map_rows",
]
